from datetime import timedelta
from urllib.parse import quote

import pytest

from app.demo.simulation import simulate_turbine
from app.times import format_time
from tests.web.dashboard.marked_up_farm import (
    BEARING,
    FARM,
    HEALTHY,
    ONSET,
    REMARK,
    SPEC,
    TURBINE,
    firing_alert,
)

AT_FARM = f"/api/v1/farms/{quote(FARM)}"
AT_TURBINE = f"{AT_FARM}/turbines/{quote(TURBINE)}"
LAST_DAYS = {"start": format_time(SPEC.end - timedelta(days=4)), "end": format_time(SPEC.end)}


def read(client, path, **query):
    response = client.get(path, params=query)
    assert response.status_code == 200, response.text
    return response.json()


def test_farms_and_turbines_are_listed_and_found_by_name(client):
    (farm,) = read(client, "/api/v1/farms")["items"]
    assert (farm["name"], farm["turbines"], farm["now"]) == (FARM, 3, format_time(SPEC.end))
    assert read(client, AT_FARM) == farm
    assert read(client, f"{AT_FARM}/turbines")["items"][0] == read(client, AT_TURBINE)
    assert read(client, AT_TURBINE)["first_stamp"] == format_time(SPEC.start)


def test_health_is_given_for_now_for_an_earlier_day_and_by_day(client):
    faulty, _, untrained = read(client, f"{AT_FARM}/health")["turbines"]
    assert faulty["health"] in ("warning", "critical")
    assert faulty["alerts"][0]["causes"][0]["sensor"] == BEARING
    assert (untrained["health"], untrained["doubt"]) == ("unassessed", "no_model")
    assert sum(faulty["modes"].values()) == pytest.approx(1)
    before = str(ONSET.date() - timedelta(days=2))
    assert read(client, f"{AT_FARM}/health", day=before)["turbines"][0]["health"] == "normal"
    history = read(client, f"{AT_FARM}/health/days", start=before)
    days = history["turbines"][0]["health"]
    assert (history["days"][0], len(days), days[0], days[-1]) == (before, 18, "normal", faulty["health"])


def test_scores_come_for_every_ten_minutes_and_are_null_where_not_assessed(client):
    scores = read(client, f"{AT_TURBINE}/scores", **LAST_DAYS)
    assert (scores["timestamps"][0], len(scores["score"])) == (LAST_DAYS["start"], 4 * 144)
    assert [score is not None for score in scores["score"]] == [
        each == "assessed" for each in scores["assessment"]
    ]
    assert max(filter(None, scores["score"])) > scores["threshold"][0]


@pytest.mark.parametrize("layer", ["residual", "bias"])
def test_the_heatmap_is_hottest_at_the_faulty_sensor(client, layer):
    heatmap = read(client, f"{AT_TURBINE}/heatmap", layer=layer, max_columns=10, **LAST_DAYS)
    totals = [sum(filter(None, row)) for row in heatmap["values"]]
    assert heatmap["sensors"][totals.index(max(totals))] == BEARING
    assert len(heatmap["timestamps"]) == len(heatmap["values"][0]) <= 10


def test_an_explanation_gives_the_fault_at_its_true_size(client):
    explanation = read(client, f"{AT_TURBINE}/explanation", series=1, **LAST_DAYS)
    cause, (series,) = explanation["causes"][0], explanation["series"]
    assert (cause["sensor"], cause["deviation"]) == (BEARING, pytest.approx(14, abs=3))
    assert len(series["expected"]) == len(explanation["timestamps"]) == 4 * 144


def test_evidence_gives_the_days_to_a_limit(client):
    path = f"/api/v1/alerts/{firing_alert(client)['id']}"
    client.put(f"{path}/limit", json={"limit": 150}).raise_for_status()
    evidence = read(client, f"{path}/evidence")
    assert evidence["forecast"]["outlook"] == "approaching"
    assert evidence["forecast"]["per_day"] == pytest.approx(1, abs=0.3)
    assert evidence["reconstruction"]


def test_the_energy_lost_is_what_the_same_turbine_would_have_made_without_its_fault(client):
    alert = firing_alert(client, "WT02")
    healthy, askew = (simulate_turbine(spec, 1).signals["active_power"] for spec in (HEALTHY, SPEC))
    lost_kwh = (healthy - askew)[alert["starts_at"] :].sum() / 6
    energy = read(client, f"/api/v1/alerts/{alert['id']}/evidence")["lost_energy"]
    assert energy["running_kwh"] == pytest.approx(lost_kwh, rel=0.2)


def test_models_and_what_users_decide_about_them_can_be_read_back(client):
    (version,) = read(client, f"{AT_TURBINE}/models")["items"]
    assert (version["active"], version["trained_until"]) == (True, format_time(SPEC.train_until))
    assert "energy_counter" in version["dropped"]
    assert client.post(f"{AT_TURBINE}/models/1/activate").json() == version
    decisions = {
        f"{AT_TURBINE}/reference-periods": {"periods": [LAST_DAYS]},
        f"{AT_TURBINE}/excluded-sensors": {"sensors": [BEARING]},
        f"{AT_FARM}/sensitivity": {"sensitivity": 2},
    }
    for path, body in decisions.items():
        assert client.put(path, json=body).json() == read(client, path) == body


def test_the_logs_of_a_turbine_are_given_for_a_range(client):
    events = read(client, f"{AT_TURBINE}/status-events", **LAST_DAYS)["items"]
    assert events
    assert REMARK in [entry["remarks"] for entry in read(client, f"{AT_TURBINE}/logbook")["items"]]
    assert all(LAST_DAYS["start"] <= event["starts_at"] < LAST_DAYS["end"] for event in events)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/api/v1/farms/South", 404, "no farm"),
        (f"{AT_FARM}/turbines/T99/scores", 404, "no turbine"),
        (f"{AT_TURBINE}/scores?start=yesterday", 422, "not a time"),
        (f"{AT_TURBINE}/heatmap?start=2025-04-02&end=2025-04-01", 422, "before the end"),
        (f"{AT_TURBINE}/explanation?start=2020-01-01&end=2020-01-02", 409, "nothing to explain"),
        (f"{AT_FARM}/turbines/WT03/explanation?start=2025-04-01&end=2025-04-02", 409, "no model"),
        (f"{AT_FARM}/health?day=0001-01-01", 422, "outside"),
        (f"{AT_FARM}/health/days?start=2000-01-01", 413, "at most"),
    ],
)
def test_a_request_that_cannot_be_met_is_told_why(client, path, status, cause):
    response = client.get(path)
    assert (response.status_code, cause in response.json()["detail"]) == (status, True)


def test_health_is_by_utc_day_unless_the_farms_own_days_are_asked_for(client):
    """The data ends at midnight UTC, which is 05:30 on the next day in the farm's zone."""
    health = f"{AT_FARM}/health"
    for local, last, replayed_until in (
        (False, "2025-04-29", "2025-04-21T00:00:00Z"),
        (True, "2025-04-30", "2025-04-20T18:30:00Z"),
    ):
        assert client.get(f"{health}/days", params={"local": local}).json()["days"][-1] == last
        assert client.get(health, params={"day": "2025-04-20", "local": local}).json()["at"] == replayed_until
    assert client.get("/farms/1/charts/history").json()["data"][0]["x"][-1] == "2025-04-30"
