import subprocess
import sys

import pytest
from fastapi.testclient import TestClient

from app.database.connection import open_database
from app.fleet.farms import get_farm
from app.imports.importing import import_files
from app.ingest.results import ReadOptions
from app.jobs.insight_requests import request_all_insights
from app.settings import Settings
from app.web.application import create_app
from tests.alerts.samples import add_alert
from tests.conftest import command_environment
from tests.insights.conftest import HOT_ROWS, OIL, RANDOM_ROWS, STAMPS, run_waiting_jobs

FARM = "/api/v1/farms/North"


def diagnose(client, row):
    return client.get(f"{FARM}/turbines/T01/diagnosis", params={"at": STAMPS[row].isoformat()}).json()


def test_the_default_faults_leave_out_notices_and_mark_the_random_code(client):
    classes = client.get(f"{FARM}/diagnosis").json()["classes"]
    assert [(fault["code"], fault["reliable"]) for fault in classes] == [("7", True), ("9", False)]


def test_a_row_is_explained_by_the_stored_model_and_always_alike(client):
    found = diagnose(client, HOT_ROWS[2] + 1)
    assert found["code"] == "7"
    assert found["explanation"]["lime"][0]["sensor"] == found["explanation"]["shap"][0]["sensor"] == OIL
    assert found["explanation"]["shap"][0]["normal"] == pytest.approx(55, abs=1)
    assert diagnose(client, HOT_ROWS[2] + 1) == found


def test_an_unreliable_fault_is_not_offered_even_for_rows_that_the_model_has_learnt(client):
    assert {diagnose(client, row)["code"] for row in RANDOM_ROWS} == {None}


def test_a_hidden_code_is_no_longer_offered_counted_or_trained(client, database, settings):
    assert client.put(f"{FARM}/hidden-codes", json={"codes": ["7"]}).json() == {"codes": ["7"]}
    run_waiting_jobs(database, settings)
    assert diagnose(client, HOT_ROWS[2] + 1)["code"] is None
    assert client.get(f"{FARM}/sequences").json()["sequences"] == []
    assert client.post(f"{FARM}/diagnosis", json={"codes": ["7"]}).status_code == 409


def test_a_turbine_has_a_graph_for_normal_operation_and_for_each_fault_group(client):
    graph = client.get(f"{FARM}/turbines/T01/causal-graph").json()
    assert [(edge["cause"], edge["effect"], edge["delay_minutes"]) for edge in graph["edges"]] == [
        ("load", OIL, 20)
    ]
    groups = {group["name"]: group for group in graph["fault_groups"]}
    assert list(groups) == ["7 Oil <i>hot</i>", "9 Link lost"]
    assert groups["9 Link lost"]["graph"]["windows"] == 8 * (48 - 3)  # 6 h before, 1 h of fault, 1 h after


def test_a_fault_group_with_too_few_rows_says_so(client, database, settings):
    body = {"end": STAMPS[500].isoformat(), "training_steps": 20}
    assert client.post(f"{FARM}/turbines/T01/causal-graph", json=body).status_code == 202
    run_waiting_jobs(database, settings)
    group = client.get(f"{FARM}/turbines/T01/causal-graph").json()["fault_groups"][0]
    assert group["graph"] is None
    assert "needs 200 windows" in group["problem"]


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("sequences", {"window_minutes": -1}, 422),
        ("sequences", {"turbine": "T99"}, 404),
        ("diagnosis", {"codes": ["404"]}, 404),
        ("diagnosis", {"lead_minutes": 15}, 422),
        ("turbines/T01/causal-graph", {"significance": 2}, 422),
        ("turbines/T01/causal-graph", {"start": "2024-02-01T00:00Z", "end": "2024-01-01T00:00Z"}, 422),
    ],
)
def test_a_request_that_cannot_work_is_refused_before_it_becomes_a_job(client, path, body, status):
    assert client.post(f"{FARM}/{path}", json=body).status_code == status
    assert client.get("/api/v1/jobs?state=waiting").json()["items"] == []


def test_all_analyses_can_be_asked_for_at_once_and_skip_a_turbine_without_signals(database):
    with database.writing() as session:
        add_alert(session, turbine="T02")
        jobs = request_all_insights(session, get_farm(session, "North"))
    assert [(job.kind, job.turbine_id) for job in jobs] == [
        ("sequences", None),
        ("diagnosis", None),
        ("causal", 1),
    ]


def test_a_time_without_readings_is_not_diagnosed(client):
    response = client.get(f"{FARM}/turbines/T01/diagnosis?at=2020-01-01")
    assert response.status_code == 409
    assert "too few readings" in response.json()["detail"]


def test_results_and_the_model_are_kept_on_postgresql(postgresql_url, small_farm_files, tmp_path):
    settings = Settings(home=tmp_path, database_url=postgresql_url)
    database = open_database(settings)
    with database.writing() as session:
        import_files(session, small_farm_files, farm="North", options=ReadOptions())
    client = TestClient(create_app(database, settings, open_access=True), base_url="http://localhost")
    assert client.get(f"{FARM}/sequences").status_code == 404
    client.post(f"{FARM}/sequences")
    client.post(f"{FARM}/diagnosis", json={"codes": ["7"], "model": "svm", "balancing": "undersampling"})
    run_waiting_jobs(database, settings)
    assert client.get(f"{FARM}/sequences").json()["sequences"][0]["count"] == 9
    assert diagnose(client, HOT_ROWS[0] + 1)["code"] == "7"
    database.close()


def test_the_web_process_explains_without_torch(settings):
    script = f"""
import sys
from fastapi.testclient import TestClient
from app.database.connection import open_database
from app.settings import load_settings
from app.web.application import create_app
client = TestClient(create_app(open_database(), load_settings(), open_access=True), base_url="http://localhost")
row = client.get("{FARM}/turbines/T01/diagnosis?at={STAMPS[HOT_ROWS[0]]:%Y-%m-%dT%H:%M}").json()
print(row["code"], client.get("/turbines/1/causal-graph").status_code, "torch" in sys.modules)
"""
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=command_environment(settings), text=True
    )
    assert output.split() == ["7", "200", "False"]
