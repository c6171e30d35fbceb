from datetime import timedelta

from fastapi.testclient import TestClient

from app.fleet.tables import Turbine
from tests.alerts.samples import START, add_alert
from tests.conftest import application_for


def test_the_dashboards_queries_run_on_either_database(each_database, each_settings):
    with each_database.writing() as session:
        alert = add_alert(session)
        turbine = session.get(Turbine, alert.turbine_id)
        turbine.first_stamp, turbine.last_stamp = START, START + timedelta(days=3)
    client = TestClient(
        application_for(each_database, each_settings, open_access=True), base_url="http://localhost"
    )
    for path in ("/farms", "/farms/1?day=2024-03-02", "/alerts", "/alerts/1", "/turbines/1"):
        assert alert.summary in client.get(path).text, path
    assert alert.summary in client.get("/turbines/1/charts/timeline").text
    assert "Warning" in client.get("/farms/1/charts/history").text
    assert "1 turbine to go" in client.post("/farms/1/train").text
