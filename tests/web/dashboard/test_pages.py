import csv
import io
import re
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
import zstandard
from sqlalchemy import select

from app.fleet.tables import Farm, Turbine
from app.jobs.tables import Job
from app.monitoring.scoring.days import unpack_rows
from app.monitoring.tables import TurbineDay
from app.monitoring.training import reference
from app.monitoring.views.health_history import HealthHistory
from app.vocabulary import MODE_NUMBERS, AlertKind, AlertState, OperatingMode
from app.web.charts.health_history import health_history_figure
from tests.alerts.samples import add_alert
from tests.conftest import application_for
from tests.web.dashboard.marked_up_farm import BEARING, FARM, ONSET, SPEC, TURBINE, firing_alert
from tests.web.visitors import signed_in


def read(client, path, **query):
    response = client.get(path, params=query or None, headers={"Accept": "text/html"})
    assert response.status_code == 200, response.text
    return response.text


def listed(client, path="/alerts", **query):
    return [int(number) for number in re.findall(r'name="alert" value="(\d+)"', read(client, path, **query))]


def test_a_name_in_place_of_an_id_is_a_page_that_does_not_exist(client):
    answer = client.get("/farms/North/production", headers={"Accept": "text/html"})
    assert answer.status_code == 404 and "nothing at this address" in answer.text


def test_the_inbox_filters_searches_and_pages(client, database):
    with database.writing() as session:
        ids = [add_alert(session, state=AlertState.RESOLVED).id for _ in range(55)]
    assert listed(client, farm="North", order="oldest", severity="") == ids[:50]
    assert listed(client, farm="North", order="oldest", page=2) == ids[50:]
    for page in (2, 9):
        assert listed(client, farm="North", search="t01", order="oldest", page=page) == ids[50:]
    assert listed(client, search="%{x}") == [firing_alert(client)["id"]]
    assert not set(ids) & set(listed(client, state="firing") + listed(client, "/farms/1/alerts"))
    assert "No alert matches" in read(client, "/turbines/1/alerts", status="closed")


def test_selected_alerts_are_closed_together_and_the_way_back_stays_on_the_site(client):
    chosen = {"alert": listed(client), "action": "false_alarm"}
    assert client.post("/alerts/selected", data=chosen | {"back": "//example.org/alerts"}).status_code == 422
    assert listed(client) == chosen["alert"] != []
    client.post("/alerts/selected", data=chosen)
    assert (listed(client), sorted(listed(client, status="closed"))) == ([], sorted(chosen["alert"]))


def test_the_export_holds_the_filtered_alerts_and_no_formula(client, database):
    with database.writing() as session:
        add_alert(
            session, assignee="=1+1", causes=[{"sensor": "s", "importance": 1, "deviation": -2, "unit": "°C"}]
        )
    exported = client.get("/alerts", params={"farm": "North", "format": "csv"}).content.decode("utf-8-sig")
    (row,) = csv.DictReader(io.StringIO(exported))
    assert (row["assignee"], row["deviation"], row["starts_at"]) == ("'=1+1", "-2", "2024-03-01T00:00:00Z")


def test_an_alert_page_shows_how_earlier_ones_ended_and_what_the_logbook_says(client, database):
    with database.writing() as session:
        add_alert(session, farm=FARM, turbine="WT02", sensor=BEARING, closing_reason="confirmed_fault")
    path = f"/alerts/{firing_alert(client)['id']}"
    client.post(f"{path}/comments", data={"text": "Noisy <at> load"})
    client.post(f"{path}/assignee", data={"assignee": "night shift"})
    html = read(client, path)
    for expected in (
        "<strong>Confirmed fault",
        "&lt;script&gt;alert(2)",
        "Noisy &lt;at&gt; load",
        "night shift",
    ):
        assert expected in html


def test_a_new_normal_is_promised_retraining_and_can_be_taken_back(client):
    path = f"/alerts/{firing_alert(client)['id']}"
    assert "Retraining is offered once" in client.post(f"{path}/close", data={"reason": "new_normal"}).text
    assert client.post("/turbines/1/learn-new-normal").status_code == 409
    assert "Retraining is offered" not in client.post(f"{path}/reopen").text


@pytest.mark.parametrize("kind", AlertKind)
@pytest.mark.parametrize("turbine", [TURBINE, "WT03", "never heard of"])
def test_an_alert_without_a_model_or_data_behind_it_still_has_its_page(client, database, kind, turbine):
    causes = [{"sensor": "wind_speed", "importance": 1, "deviation": 2, "unit": "m/s"}] * (kind != "data_gap")
    times = {"starts_at": ONSET, "raised_at": ONSET, "sensor": "wind_speed" if causes else ""}
    with database.writing() as session:
        alert = add_alert(session, farm=FARM, turbine=turbine, kind=kind, causes=causes, **times)
    for part in (
        "",
        "/charts",
        "/charts/proof",
        "/charts/neighbours",
        "/reconstruction",
        "/trend",
        "/analysis",
        "/work-order",
    ):
        read(client, f"/alerts/{alert.id}{part}")
    assert "Not estimated" in read(client, f"/alerts/{alert.id}/energy")
    assert client.get(f"/api/v1/alerts/{alert.id}/evidence").json()["lost_energy"] is None


def test_a_farm_or_turbine_without_signals_says_what_to_do(client, database):
    with database.writing() as session:
        session.add(Farm(id=2, name="Empty"))
        session.flush()
        session.add(Turbine(id=9, farm_id=2, name="T09"))
    for path in ("/farms/2", "/farms/2/models", "/turbines/9"):
        assert "Upload files" in read(client, path)
    assert "No model yet" in read(client, "/turbines/9/model")
    assert "Train one" in read(client, "/turbines/3")
    assert "No signals yet" in read(client, "/")


@pytest.mark.parametrize(
    ("query", "start", "end"),
    [
        ({}, "2025-04-06T05:30", "2025-04-30T05:30"),
        ({"start": "2030-01-01", "end": "2030-01-03"}, "2025-04-28T05:30", "2025-04-30T05:30"),
        ({"start": "1990-01-01", "end": "2100-01-01"}, "2025-03-01T05:30", "2025-04-30T05:30"),
        ({"end": "1990-01-01"}, "2025-03-01T05:30", "2025-03-01T06:30"),
        (
            {"start": "2025-04-20T00:01", "end": "2025-04-20T00:02", "layer": "bias"},
            "2025-04-20T00:01",
            "2025-04-20T01:01",
        ),
        (
            {"explain_start": "2025-03-20", "explain_end": "2025-03-21"},
            "2025-03-06T00:00",
            "2025-03-28T00:00",
        ),
        (
            {"explain_start": "2025-04-20", "explain_end": "2025-04-21"},
            "2025-04-06T05:30",
            "2025-04-30T05:30",
        ),
        ({"around": "2025-03-20", "component": "none such"}, "2025-03-06T00:00", "2025-03-27T00:00"),
    ],
)
def test_the_timeline_fits_any_range_to_the_turbines_history(client, query, start, end):
    figure = client.get("/turbines/1/charts/timeline", params=query).json()
    assert figure["window"] == {"start": start, "end": end}


def test_reference_periods_are_read_in_the_farms_zone_and_training_is_asked_for(client, database):
    form = {"start": ["2025-03-01T05:30", ""], "end": ["2025-03-31T05:30", ""], "train": "true"}
    assert "1 turbine to go" in client.post("/turbines/1/reference-periods", data=form).text
    assert client.post("/turbines/1/reference-periods", data=form | {"end": ["", ""]}).status_code == 422
    client.post("/turbines/1/excluded-sensors", data={"excluded": [1]})
    client.post("/farms/1/sensitivity", data={"sensitivity": "2"})
    with database.reading() as session:
        turbine = session.get(Turbine, 1)
        (period,) = reference.list_periods(session, turbine)
        assert (period.starts_at, period.ends_at) == (SPEC.start, SPEC.start + timedelta(days=30))
        assert session.scalars(select(Job.turbine_id).filter_by(kind="train")).all() == [1]
        assert len(reference.excluded_sensors(session, turbine)) == 1
        assert session.get(Farm, 1).sensitivity == 2


def test_a_viewer_sees_everything_and_is_offered_no_change(client, database, settings):
    viewer = signed_in(application_for(database, settings), "viewer")
    alert = f"/alerts/{firing_alert(client)['id']}"
    for path in ("/alerts", alert, f"{alert}/charts", "/farms/1/models", "/turbines/1/model"):
        buttons = re.findall(r"<button[^>]*>(?:<svg.*?</svg>)?\s*([^<]*)", read(viewer, path))
        assert set(buttons) <= {"", "Sign out", "Filter", "Print"}, path


def test_a_missing_page_explains_itself(client):
    response = client.get("/turbines/99", headers={"Accept": "text/html"})
    assert (response.status_code, "no turbine with the number 99" in response.text) == (404, True)


def test_the_health_heatmap_begins_with_scoring_unless_an_earlier_day_is_replayed(client):
    def first_day(**query):
        return client.get("/farms/1/charts/history", params=query).json()["data"][0]["x"][0]

    assert (first_day(), first_day(day="2025-04-10")) == ("2025-04-06", "2025-04-06")
    assert first_day(day="2025-03-10") == "2025-03-01"


def test_trouble_in_the_health_heatmap_has_a_sign_as_well_as_a_colour(client):
    cells, signs = client.get("/farms/1/charts/history").json()["data"]
    assert "WT03" not in signs["y"]  # it has no model, which is no trouble
    meanings = {"!!": "Critical", "!": "Warning", "i": "Info"}
    for day, turbine, sign in zip(signs["x"], signs["y"], signs["text"], strict=True):
        labels, column = cells["text"][cells["y"].index(turbine)], cells["x"].index(day)
        assert labels[column - 1] != labels[column] == meanings[sign]
    assert "WT02" in signs["y"]


def test_a_heatmap_of_one_day_has_a_cell_a_day_wide_and_one_tick():
    history = HealthHistory(
        [SimpleNamespace(id=1, name="WT01")], [date(2025, 4, 19)], np.zeros((1, 1), int), None
    )
    figure = health_history_figure(history, None)
    assert figure["data"][0]["x"] == ["2025-04-18T12:00", "2025-04-19T12:00"]
    assert figure["layout"]["xaxis"]["tickvals"] == [date(2025, 4, 19)]


def test_a_data_gap_has_the_same_word_in_the_list_as_on_the_map(client, database):
    with database.writing() as session:
        add_alert(session, farm=FARM, turbine="WT03", kind=AlertKind.DATA_GAP, component="")
    text = read(client, "/farms/1")
    assert re.search(r"WT03 · Data gap\s+New\s*No data", re.sub("<[^>]*>", "", text))
    assert 'aria-label="WT03: No data.' in text


def test_a_standstill_is_not_drawn_as_ready(client, database):
    def states():
        figure = client.get("/turbines/1/charts/timeline").json()
        return set(next(trace["text"][0] for trace in figure["data"] if trace.get("type") == "heatmap"))

    with database.writing() as session:
        for day in session.scalars(select(TurbineDay).filter_by(turbine_id=1)):
            rows = unpack_rows(day.rows).copy()
            rows["mode"] = MODE_NUMBERS[OperatingMode.READY]
            day.rows, day.mode_rows = zstandard.compress(rows.tobytes()), {"ready": len(rows)}
    assert states() == {"Ready"}
    with database.writing() as session:
        add_alert(session, farm=FARM, turbine=TURBINE, kind=AlertKind.STANDSTILL, starts_at=ONSET)
    assert states() == {"Ready", "Standstill"}
    assert "Standstill 100\u00a0%" in client.get("/farms/1").text


def test_a_page_past_the_end_of_the_logbook_shows_its_last_entries(client):
    assert "greased" in read(client, "/farms/1/logbook", page=2)
