import numpy as np
import pytest
from fastapi.testclient import TestClient

from app.accounts.tokens import create_token
from app.fleet.tables import Farm
from app.jobs.kinds import Task
from app.jobs.tables import Job
from app.jobs.uploads import import_uploaded
from app.monitoring.training.reference import set_periods
from app.times import parse_time
from app.vocabulary import UserRole
from app.web import receiving
from tests.conftest import application_for
from tests.fleet.samples import at, log, signals

FARM = "/api/v1/farms/north"


def client_of(database, settings, role):
    with database.writing() as session:
        secret = create_token(session, name=role, role=role).secret
    return TestClient(application_for(database, settings), headers={"Authorization": f"Bearer {secret}"})


def test_a_file_is_taken_as_the_body_or_as_a_form_and_can_be_reverted(client, site, settings):
    body = "Time,x\n2024-03-01 01:00,1\n"
    options = {"turbine": "A", "timezone": "Europe/Paris", "name": "march.csv"}
    assert client.post(f"{FARM}/imports", params=options | {"dry_run": True}, content=body).json()["dry_run"]
    assert site.rows(Farm) == []
    client.post(f"{FARM}/imports", params=options, content=body)
    files = [("files", ("../a.csv", signals(x=[2]))), ("files", ("b.csv", log((0, 10, 7, "Fault"))))]
    report = client.post(f"{FARM}/imports", files=files).json()
    assert client.get(f"{FARM}/imports/{report['import_id']}").json() == report
    listed = client.get(f"{FARM}/imports").json()["items"]
    assert [each["files"] for each in listed] == [["a.csv", "b.csv"], ["march.csv"]]
    assert client.post(f"{FARM}/imports/{listed[1]['id']}/revert").status_code == 409
    assert client.post(f"{FARM}/imports/{listed[0]['id']}/revert").status_code == 200
    assert client.get(f"{FARM}/turbines/A/export").text == "timestamp,x\n2024-03-01T00:00:00Z,1\n"
    assert list((settings.home / "uploads").iterdir()) == []


def test_a_file_can_be_left_to_a_worker_which_may_run_it_twice(client, site, settings):
    response = client.post(f"{FARM}/imports?background=true", content=signals(x=[1]))
    assert (response.status_code, site.rows(Farm)) == (202, [])
    [job] = site.rows(Job)
    task = Task(site.database, settings, job.id, None, None, job.arguments, "", lambda *_: None)
    assert import_uploaded(task) == import_uploaded(task)
    assert site.values() == {"x": [1]}


def test_bad_and_oversized_files_are_refused_with_the_cause(client, site, monkeypatch):
    refused = client.post(f"{FARM}/imports?name=notes.pdf", content=b"%PDF-1.7\n" + bytes(range(256)))
    assert (refused.status_code, "notes.pdf" in refused.json()["detail"]) == (422, True)
    assert (
        client.post(f"{FARM}/imports", data={"turbine": "A"}, files={"files": signals(x=[1])}).status_code
        == 422
    )
    monkeypatch.setattr(receiving, "MAX_FILE_BYTES", 100)
    large = signals(x=range(20)).encode()
    assert client.post(f"{FARM}/imports", content=iter([large])).status_code == 413
    assert client.post("/upload", data={"farm": "north"}, files={"files": large}).status_code == 413
    assert site.rows(Farm) == []


def test_live_rows_are_stored_all_or_nothing_and_a_retry_is_safe(client, site):
    rows = [{"turbine": "A", "timestamp": at(10 * step), "x": step + 0.1, "y": None} for step in range(2)]
    assert client.post(f"{FARM}/rows", json={"rows": rows}).json()["changed"]
    assert not client.post(f"{FARM}/rows", json=rows).json()["changed"]
    refused = client.post(f"{FARM}/rows", json=[rows[0] | {"x": 5}, {"turbine": "A", "x": 6}])
    assert (refused.status_code, "row 2" in refused.json()["detail"]) == (422, True)
    assert site.values() == {"x": [0.1, 1.1]}


def test_a_push_in_the_wrong_form_is_told_what_to_change(client):
    def refusal(**request):
        answer = client.post(f"{FARM}/rows", **request)
        assert answer.status_code == 422
        return answer.json()["detail"]

    row, as_json = {"turbine": "A", "timestamp": at(0), "x": 1}, {"Content-Type": "application/json"}
    assert "Content-Type: application/json" in refusal(content="turbine,timestamp,x")
    assert "as a list" in refusal(json=row)
    assert "not one JSON value. At character 3" in refusal(content="{}\n{}", headers=as_json)
    assert "add any_time=true to the query" in refusal(json=[row | {"timestamp": "1970-01-01T00:00Z"}])


def test_a_pushed_row_years_ahead_is_warned_of_and_can_be_reverted(client, site):
    site.load(signals(x=[1, 2]))
    plain, ahead = (
        client.post(f"{FARM}/rows", json=[{"turbine": "A", "timestamp": stamp, "x": 3}]).json()
        for stamp in (at(20), "2026-03-01T00:00Z")
    )
    assert (plain["warnings"], plain["import_id"]) == ([], None)
    assert "2026-03-01T00:00:00Z, far ahead of the farm's other rows" in ahead["warnings"][0]
    client.post(f"{FARM}/rows", json=[{"turbine": "A", "timestamp": at(30), "x": 4}])
    client.post(f"{FARM}/imports/{ahead['import_id']}/revert").raise_for_status()
    assert site.values() == {"x": [1, 2, 3, 4]}


def test_the_demo_takes_no_real_data(client, database):
    with database.writing() as session:
        session.add(Farm(name="demo", simulated=True))
    assert client.post(f"{FARM}/imports", content=signals(x=[1])).status_code == 409


def test_an_analyst_corrects_and_only_an_admin_merges_or_deletes(site, settings):
    analyst, admin = (client_of(site.database, settings, role) for role in (UserRole.ANALYST, UserRole.ADMIN))
    assert analyst.post("/api/v1/farms", json={"name": "north", "timezone": "Mars"}).status_code == 422
    site.load(signals(**{"Wind (m/s)": [1]}), signals("B", x=[2]), log((0, 10, "7/1", "Fault")))
    assert analyst.patch(FARM, json={"timezone": "Europe/Oslo", "live": True}).json()["live"]
    assert analyst.patch(f"{FARM}/turbines/B", json={"latitude": 91}).status_code == 422
    assert analyst.patch(f"{FARM}/turbines/B", json={"name": "C", "latitude": 5}).json()["aliases"] == ["B"]
    sensor = analyst.patch(
        f"{FARM}/sensors/Wind (m%2Fs)", json={"component": "Mast", "excluded": True}
    ).json()
    assert analyst.get(f"{FARM}/sensors?turbine=A").json()["items"] == [sensor]
    assert (sensor["component"], sensor["excluded"]) == ("Mast", True)
    assert analyst.put(f"{FARM}/status-codes/7%2F1/mode", json={"mode": "ready"}).json()["corrected"]
    analyst.delete(f"{FARM}/status-codes/7%2F1/mode")
    assert analyst.get(f"{FARM}/status-codes").json()["items"][0]["mode"] == "fault"
    for client, statuses in ((analyst, [403, 403, 403]), (admin, [200, 204, 204])):
        merged = client.post(f"{FARM}/turbines/C/merge", json={"into": "A"})
        responses = [merged, client.delete(f"{FARM}/turbines/A"), client.delete(FARM)]
        assert [response.status_code for response in responses] == statuses


def test_thinning_keeps_peaks_outliers_and_gaps(client, site):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 4000))
    y[[1234, 3000]], y[2000:2400] = (50, -40), np.nan
    x[500], y[500] = 3, 20
    site.load(signals(x=x, y=y))
    [series] = client.get(f"{FARM}/signals?sensor=y&max_points=100").json()["series"]
    points = dict(zip(series["times"], series["values"], strict=True))
    assert len(points) <= 100
    assert (points[at(12340)], points[at(30000)], None in series["values"]) == (50, -40, True)
    [cloud] = client.get(f"{FARM}/scatter?x=x&y=y&max_points=200").json()["turbines"]
    assert (len(cloud["x"]) <= 200, cloud["rows"]) == (True, 3600)
    assert {50, -40, 20} <= set(cloud["y"])


def test_a_days_coverage_is_that_of_its_best_covered_group_of_sensors(client, site):
    site.load(signals(**{f"s{number}": [1, 2] for number in range(32)}))
    site.load(signals(late=list(range(180))))
    assert client.get(f"{FARM}/coverage").json()["shares"] == {"A": [1, 0.25]}


def test_coverage_and_csv_tell_what_is_stored(client, site):
    site.load(signals(x=range(216), y=[*range(72), *[None] * 144]), signals("B", first=144, x=range(36)))
    assert client.get(f"{FARM}/coverage").json()["shares"] == {"A": [1, 0.5], "B": [0, 0.25]}
    assert client.get(f"{FARM}/coverage?turbine=A&by=sensor").json()["shares"] == {
        "x": [1, 0.5],
        "y": [0.5, 0],
    }
    download = client.get(f"{FARM}/signals.csv", params={"sensor": "x", "start": at(1440), "end": at(1450)})
    assert download.text == f"turbine,timestamp,x\nA,{at(1440)},144\nB,{at(1440)},0\n"
    assert client.get(f"{FARM}/signals?sensor=nope").status_code == 404


def test_the_power_curve_shows_a_loss_against_the_reference_and_leaves_out_curtailment(client, site):
    wind = np.tile([5.0, 6.0, 7.0], 100)
    power = wind * np.repeat([100, 90, 20], [100, 60, 140])
    site.load(signals(wind_speed=wind, active_power=power), log((1600, 3000, 1, "Curtailment")))
    turbine = site.turbine()
    with site.open() as (session, _):
        set_periods(session, turbine, [(parse_time(at(0)), parse_time(at(1000)))])
    curve = client.get(f"{FARM}/turbines/A/power-curve", params={"start": at(1000)}).json()
    assert [each["power"] for each in curve["reference_bins"]] == pytest.approx([500, 600, 700])
    assert [each["power"] for each in curve["bins"]] == pytest.approx([450, 540, 630])
