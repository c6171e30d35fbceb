"""Charts, drags and fields are in the farm's zone, and the browser is in another."""

from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest
from fastapi import Request
from jinja2 import ChoiceLoader, DictLoader
from playwright.sync_api import expect

from app.alerts.tables import Alert
from app.analysis.detection.history import Proof
from app.analysis.forecast import Forecast, Outlook
from app.fleet.status_log.notable_events import NotableEvent
from app.fleet.store.exploring import Selection, Series
from app.fleet.store.signals import read_signals
from app.fleet.tables import Farm, LogbookEntry, Sensor, Turbine
from app.grid import steps_of
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.jobs.requests import request_training
from app.jobs.tables import JobState
from app.monitoring.scoring.score import score_turbine
from app.monitoring.sensor_models.review import Heat
from app.vocabulary import MODE_NUMBERS, OperatingMode, Severity
from app.web import rendering
from app.web.charts import alert_context, timeline
from app.web.charts.explorer import series_figure
from app.web.charts.heat import heat_lane
from app.web.charts.lanes import stacked
from app.web.charts.proof import proof_figure
from app.web.charts.sensor_models import divergence_heatmap
from tests.alerts.samples import add_alert
from tests.browsing import wait_for_charts
from tests.conftest import application_for
from tests.web.dashboard.marked_up_farm import FARM, TURBINE
from tests.web.dashboard.pointing import drag_between_ticks, hover_over_peak, tick_labels, time_in

BERLIN = "Europe/Berlin"
CHARTS = """{% extends "layout/base.html" %}{% block content %}
{% for name, figure in figures.items() %}{{ ui.chart(name, figure) }}{% endfor %}{% endblock %}"""


def figures_with_a_spike(spike):
    """Each kind of time chart by its name, for the six hours around `spike`."""
    window = start, end = spike - timedelta(hours=3), spike + timedelta(hours=3)
    stamps = pd.date_range(start, end, freq="10min", inclusive="left")
    values = pd.Series(np.where(stamps == spike, 205.0, 30.0), stamps)
    modes = values.map({30: MODE_NUMBERS[OperatingMode.PRODUCING], 205: MODE_NUMBERS[OperatingMode.FAULT]})
    turbine, sensor = Turbine(id=1, name="T07"), Sensor(name="bearing", unit="°C")
    alert = Alert(id=1, severity=Severity.CRITICAL, starts_at=spike, ends_at=end, summary="Hot")
    lanes = {
        "score": timeline.score_lane(pd.DataFrame({"score": values, "threshold": 50}), BERLIN, None),
        "alerts": timeline.alert_lane([alert], BERLIN, *window),
        "events": timeline.event_lane([NotableEvent(spike, None, "7", "Hot", None)], BERLIN, *window),
        "logbook": timeline.logbook_lane([LogbookEntry(logged_at=spike, component="", remarks="")], BERLIN),
        "mode cells": timeline.mode_lane(modes, BERLIN, end),
        "sensor cells": heat_lane(values.to_frame("bearing"), {}, BERLIN, end),
    }
    figures = {name: stacked([lane], BERLIN, *window) for name, lane in lanes.items()}
    days = pd.DataFrame({"level": [1.0, 9.0, 1.0]}, pd.date_range(spike - timedelta(hours=36), periods=3))
    return figures | {
        "explorer": series_figure(
            Selection(Farm(timezone=BERLIN), [turbine], [sensor], *window),
            [Series(turbine, sensor, steps_of(stamps), values.to_numpy(), False)],
        ),
        "measured": alert_context.measured_figure(values.to_frame("b"), None, {"b": "°C"}, BERLIN, window),
        "neighbours": alert_context.neighbours_figure(
            pd.DataFrame({"T07": values, "T08": 30.0}), "b", "°C", BERLIN, window, window
        ),
        "proof": proof_figure(
            Proof("", "", pd.DataFrame({"measured": values, "expected": 30.0}), "°C", window),
            "b",
            BERLIN,
            window,
        ),
        "trend": alert_context.forecast_figure(Forecast(Outlook.TOO_EARLY, days, True), None, "°C", BERLIN),
        "divergence cells": divergence_heatmap(
            Heat([("b", "a")], stamps, values.to_numpy()[None]), BERLIN, flagged=()
        ),
    }


@pytest.mark.parametrize(
    ("spike", "point", "cell"),
    [
        ("2017-10-29T00:30Z", "29 Oct 2017, 02:30 CEST", "29 Oct 2017, 02:34 CEST"),
        ("2017-10-29T01:30Z", "29 Oct 2017, 02:30 CET", "29 Oct 2017, 02:34 CET"),
        ("2017-03-26T01:00Z", "26 Mar 2017, 03:00", "26 Mar 2017, 03:05"),
        (
            "2017-03-12T01:30Z",
            "12 Mar 2017, 02:30",
            "12 Mar 2017, 02:35",
        ),  # no such time where the browser is
    ],
)
def test_each_kind_of_chart_gives_a_spike_its_own_time_when_clocks_change(
    page, serve, database, settings, monkeypatch, spike, point, cell
):
    loader = ChoiceLoader([DictLoader({"charts.html": CHARTS}), rendering.environment.loader])
    monkeypatch.setattr(rendering.environment, "loader", loader)
    figures = figures_with_a_spike(datetime.fromisoformat(spike))
    application = application_for(database, settings, open_access=True)

    @application.get("/charts")
    def show(request: Request):
        return rendering.render(request, "charts.html", figures=figures)

    page.goto(serve(application) + "/charts")
    for name in figures:
        assert (cell if "cells" in name else point) in hover_over_peak(page, name), name


def test_a_stored_spike_is_read_at_the_farms_time_on_every_page(page, site, database, tmp_path):
    spike, on_the_farms_clocks = datetime(2025, 4, 10, 12, tzinfo=UTC), datetime(2025, 4, 10, 17, 30)
    sensor = "gearbox_oil_temperature"
    with database.writing() as session:
        rows = read_signals(session, session.get(Turbine, 1), start=spike, end=spike + timedelta(minutes=20))
    (rows[sensor] + [9, 6]).rename_axis("timestamp").to_csv(path := tmp_path / "spike.csv")
    run_import(database, [file_source(path, ReadOptions(turbine=TURBINE))], farm=FARM)
    score_turbine(database, 1)
    with database.writing() as session:
        causes = [{"sensor": sensor, "importance": 1.0, "deviation": 9.0, "unit": "°C"}]
        times = {"starts_at": spike, "raised_at": spike, "ends_at": spike + timedelta(hours=3)}
        alert = add_alert(session, farm=FARM, turbine=TURBINE, sensor=sensor, causes=causes, **times).id
    span = "start=2025-04-10T15:00&end=2025-04-10T20:00"
    charts = {
        f"/turbines/1?{span}": [("Score, alerts", "Score: %{y"), ("Score, alerts", "normal scatter")],
        f"/turbines/1/explanation?{span}": [("Measured and expected", "Difference"), ("ARCANA bias", "")],
        f"/farms/1/explorer?{span}&sensor={sensor}&turbine={TURBINE}": [("Over time", "")],
        f"/turbines/1/sensor-models?{span}": [("Divergence", "")],
        f"/turbines/1/sensor-models/sensor?{span}&name={sensor}": [("Measured and predicted", "Measured")],
        f"/alerts/{alert}/analysis": [("Measured against", "Difference")],
    }
    for address, wanted in charts.items():
        page.goto(site + address)
        for chart, trace in wanted:
            shift = time_in(hover_over_peak(page, chart, trace)) - on_the_farms_clocks
            assert timedelta() <= shift <= timedelta(minutes=5), (
                address,
                chart,
            )  # a cell is read at its middle

    page.goto(f"{site}/farms/1/explorer?view=coverage&start=2025-04-10T06:00&end=2025-04-12")
    assert "10 Apr 2025, 05:30\u00a0IST to 11 Apr 2025, 05:30\u00a0IST" in hover_over_peak(page, "Coverage")


def move_farm(database, zone):
    with database.writing() as session:
        session.get(Farm, 1).timezone = zone


def asked(page, *names):
    return [parse_qs(urlsplit(page.url).query)[name][0] for name in names]


def test_a_drag_into_the_repeated_hour_explains_that_window_and_keeps_its_meaning(page, site, database):
    move_farm(database, "America/Santiago")  # at midnight the clocks go back to 23:00
    page.goto(f"{site}/turbines/1?start=2025-04-05T21:30&end=2025-04-06T00:30")
    chart, panel = page.locator("#timeline"), page.locator("#explanation")
    drag_between_ticks(page, chart, "22:00", "23:00 -04")
    window = "5 Apr 2025, 22:00 -03 to 5 Apr 2025, 23:00 -04"
    expect(panel).to_contain_text(window)
    assert asked(page, "explain_end") == ["2025-04-05T23:00-04:00"]

    page.reload()
    page.get_by_text("Type the times instead").click()
    page.get_by_label("Explain from").fill("2025-04-05T23:30")  # in the first pass, and so before the end
    page.get_by_role("button", name="Explain", exact=True).click()
    expect(panel).to_contain_text("5 Apr 2025, 23:30 -03 to 5 Apr 2025, 23:00 -04")


def test_a_drag_across_the_missing_hour_explains_that_window(page, site, database):
    move_farm(database, "Africa/Cairo")  # at midnight the clocks go forward to 01:00
    page.goto(f"{site}/turbines/1?start=2025-04-24T21:00&end=2025-04-25T05:00")
    drag_between_ticks(page, chart := page.locator("#timeline"), "22:00", "03:00")
    expect(page.locator("#explanation")).to_contain_text("24 Apr 2025, 22:00 EET to 25 Apr 2025, 03:00 EEST")
    assert not {"00:00", "00:30"} & set(tick_labels(chart))


def test_each_zoom_of_the_explorer_shows_what_was_dragged(page, site, database):
    move_farm(database, "America/Santiago")
    page.goto(f"{site}/farms/1/explorer?start=2025-04-05T12:00&end=2025-04-06T12:00")
    drag_between_ticks(page, chart := page.locator("#figure"), "21:00", "03:00")
    expect(page.get_by_label("Until")).to_have_value("2025-04-06T03:00")
    drag_between_ticks(page, chart, "22:00", "01:00")
    expect(page.get_by_label("Until")).to_have_value("2025-04-06T01:00")
    drag_between_ticks(page, chart, "23:00 -04", "00:30")
    expect(page.get_by_label("Until")).to_have_value("2025-04-06T00:30")
    assert asked(page, "start", "end") == ["2025-04-05T23:00-04:00", "2025-04-06T00:30"]


def test_a_form_sends_a_time_of_the_repeated_hour_as_it_got_it(page, site, database):
    move_farm(database, "America/Santiago")
    page.goto(f"{site}/turbines/1/sensor-models?start=2025-04-06T03:30Z&end=2025-04-08")
    wait_for_charts(page)
    expect(page.get_by_label("From")).to_have_value("2025-04-05T23:30")
    page.get_by_label("Until").fill("2025-04-09T00:00")
    page.get_by_role("button", name="Show").click()
    page.wait_for_url("**end=2025-04-09*")
    assert asked(page, "start") == ["2025-04-05T23:30-04:00"]


def test_no_message_on_a_page_quotes_a_time_in_utc(client, database):
    def read(path, **query):
        return client.get(path, params=query, headers={"Accept": "text/html"}).text.replace("\xa0", " ")

    for brief in (True, False):
        said = read("/turbines/1/explanation", start="2024-08-22T00:00", end="2024-08-23T00:00", brief=brief)
        assert "nothing to explain from 22 Aug 2024, 00:00 IST" in said

    with database.writing() as session:
        job = request_training(session, session.get(Turbine, 3))
        job.state, job.message = JobState.FAILED, "Its signals run from 2025-03-01T00:00:00Z on."
    for path in ("/farms/1/models", "/turbines/3/model", "/jobs", f"/jobs/{job.id}"):
        assert "signals run from 1 Mar 2025, 05:30 IST" in read(path), path
