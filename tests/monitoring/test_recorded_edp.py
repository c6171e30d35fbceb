"""The alerts and the ledger of EDP's four turbines, against the files and as recorded in `recorded_edp.txt`.

A changed threshold shows in that file's diff. To write it again, set ROTORWATCH_TEST_RECORD=1.
"""

import json
import os
import shutil
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from app.alerts.queries import get_alert
from app.database.connection import open_database
from app.monitoring.views.alert_context import explain_surroundings, forecast_of, forecast_to_limit
from app.settings import Settings
from tests.conftest import application_for, run_command
from tests.monitoring.small_farm import score_due

RECORD = Path(__file__).with_name("recorded_edp.txt")
FARM = ("--farm", "edp")
CREDIT = "# Worked out from EDP's open wind-farm data (CC BY-SA 4.0)."


def alert_line(alert):
    """To the day, since a network that is trained on another processor may move an alert by some rows."""
    days = (alert[name][:10] if alert[name] else "firing" for name in ("starts_at", "raised_at", "ends_at"))
    energy = "" if alert["energy_lost_mwh"] is None else f" ({alert['energy_lost_mwh']:.0f} MWh)"
    return " ".join([alert["turbine"], *days, alert["kind"], alert["severity"], alert["title"]]) + energy


def ledger_line(figures):
    if figures["time_availability"] is None:
        return f"{figures['turbine']} is unknown"
    lost = ", ".join(f"{category} {mwh:.0f}" for category, mwh in figures["lost_mwh"].items() if mwh >= 0.5)
    available = f"available {figures['time_availability']:.3f}"
    return f"{figures['turbine']} produced {figures['produced_mwh']:.0f} MWh, {available}, lost: {lost}"


@pytest.fixture(scope="module")
def settings(real_data, tmp_path_factory):
    settings = Settings(home=tmp_path_factory.mktemp("edp"), database_url=None)
    files = [*real_data.glob("edp/signals-*"), *real_data.glob("edp/htw-*"), *real_data.glob("edp/status-*")]
    run_command(settings, "run", *sorted(files), *FARM, "--train-until", "2017-06-01")
    return settings


@pytest.fixture(scope="module")
def alerts(settings):
    return json.loads(run_command(settings, "alerts", *FARM, "--json").stdout)


@contextmanager
def api_of(settings):
    with closing(open_database(settings)) as database:
        yield TestClient(application_for(database, settings, open_access=True), base_url="http://localhost")


def of_heat(alerts):
    return [
        each
        for each in alerts
        if each["kind"] in ("behaviour", "overheating") and each["causes"][0]["unit"] == "°C"
    ]


def plain_residuals(signals, sensor):
    """By least squares on the power, its square and the outdoor air."""
    power = signals["Grd_Prod_Pwr_Avg"]
    inputs = pd.DataFrame({"power": power, "square": power**2, "air": signals["Amb_Temp_Avg"], "one": 1})
    is_fresh = ~signals.eq(signals.shift()).all(axis=1)
    producing = (power > 50) & is_fresh & inputs.notna().all(axis=1) & signals[sensor].notna()
    inputs, readings = inputs[producing], signals[sensor][producing]
    weights = np.linalg.lstsq(inputs[:"2017-05-31"], readings[:"2017-05-31"])[0]
    return readings - inputs.to_numpy() @ weights


def test_each_typical_heat_is_within_three_degrees_of_a_plain_regression(alerts, real_data):
    files = {each: real_data / f"edp/signals-{each}.csv.gz" for each in ("T01", "T06", "T07", "T11")}
    signals = {name: pd.read_csv(file, sep=";", index_col=1, parse_dates=[1]) for name, file in files.items()}
    assert len(of_heat(alerts)) > 8
    for alert in of_heat(alerts):
        cause = alert["causes"][0]
        during = plain_residuals(signals[alert["turbine"]], cause["sensor"])[
            alert["starts_at"] : alert["ends_at"]
        ]
        assert cause["typical"] == pytest.approx(during.median(), abs=3), alert["summary"]


def test_each_figure_of_a_heat_alert_can_be_read_off_its_chart(alerts, settings):
    with api_of(settings) as client:
        charts = [client.get(each["chart_url"]).json() for each in of_heat(alerts)]
    for alert, chart in zip(of_heat(alerts), charts, strict=True):
        cause, series = (
            alert["causes"][0],
            pd.DataFrame(chart["series"], pd.to_datetime(chart["timestamps"]), dtype=float),
        )
        first, last = pd.Timestamp(alert["starts_at"]), pd.Timestamp(alert["ends_at"] or "2018-01-01T00:00Z")
        during = series[first.floor("3h") : last - pd.Timedelta(minutes=1)]
        worst = during["daily" if "daily" in during else "difference"].dropna()
        assert max(worst, key=lambda size: size * cause["deviation"]) == pytest.approx(
            cause["deviation"], abs=0.1
        )
        if alert["kind"] == "behaviour":
            assert during["difference"].median() == pytest.approx(cause["typical"], abs=0.1)
        else:
            running = during["difference"][during["load"] > 2]
            assert running.median() == pytest.approx(cause["typical"], abs=1.5)
        if "peak" in alert["figures"]:
            assert during["peak" if "peak" in during else "measured"].max() == alert["figures"]["peak"]
        for size in (cause["typical"], cause["deviation"]):
            assert f"{round(abs(size), int(abs(size) < 9.95)):g} °C" in alert["summary"]


def test_the_trend_of_a_firing_alert_has_the_days_of_its_first_chart(alerts, settings):
    firing = [each for each in of_heat(alerts) if not each["ends_at"]]
    assert firing
    for alert in firing:
        with api_of(settings) as client:
            chart = client.get(alert["chart_url"]).json()
        with closing(open_database(settings)) as database, database.reading() as session:
            found = get_alert(session, alert["id"])
            explanation = explain_surroundings(session, found.farm, found.turbine, found.alert)
            forecast, _, _ = forecast_to_limit(session, found.turbine, found.alert, explanation)
            assert forecast_of(found.alert, explanation, alert["figures"]["peak"] - 1).outlook == "reached"
        drawn = pd.Series(chart["series"]["difference"], pd.to_datetime(chart["timestamps"]), dtype=float)
        assert (forecast.daily["deviation"] - drawn.resample("D").median()).abs().mean() < 0.1


def test_an_alert_of_seven_months_lists_the_logbook_of_its_whole_time(alerts, settings):
    (rough,) = (each for each in of_heat(alerts) if each["turbine"] == "T06" and len(each["episodes"]) > 3)
    with api_of(settings) as client:
        logbook = client.get(f"/api/v1/alerts/{rough['id']}/evidence").json()["logbook"]
    assert [each["logged_at"][:10] for each in logbook] == ["2017-08-19", "2017-10-17"]


def test_a_bearing_that_runs_roughly_for_months_is_not_critical_and_one_that_fails_is_a_warning_before(
    alerts,
):
    def of_bearing(turbine):
        return [
            each
            for each in of_heat(alerts)
            if each["turbine"] == turbine and "Gen_Bear" in each["causes"][0]["sensor"]
        ]

    assert len(of_bearing("T06")) <= 2 and len(of_bearing("T06")[0]["episodes"]) > 3
    critical = [(each["turbine"], each["kind"]) for each in alerts if each["severity"] == "critical"]
    assert len(critical) <= 4 and ("T07", "standstill") in critical
    assert any(
        each["severity"] != "info" and each["raised_at"] < "2017-08-20T06" for each in of_bearing("T07")
    )


@pytest.mark.parametrize(
    ("repaired_at", "outcome"),
    [
        ("2017-07-17T12:00Z", "did_not_work"),
        ("2017-07-18T12:00Z", "did_not_work"),
        ("2017-11-16T12:00Z", "did_not_work"),
        ("2017-12-17T12:00Z", "too_early"),
    ],
)
def test_a_repair_that_changed_nothing_leaves_the_rough_bearing_its_alert(
    alerts, settings, tmp_path, repaired_at, outcome
):
    """The bearing is quiet from 17 December, as it had been for weeks at a time before."""

    def firing(found):
        own = (each for each in of_heat(found) if each["turbine"] == "T06" and not each["ends_at"])
        return {each["id"]: each["status"] for each in own if "Bear2" in each["causes"][0]["sensor"]}

    (rough,) = firing(alerts)
    copy = Settings(home=shutil.copytree(settings.home, tmp_path / "home"), database_url=None)
    with closing(open_database(copy)) as database:
        client = TestClient(
            application_for(database, copy, open_access=True), base_url="http://localhost/api/v1"
        )
        client.post(
            f"/alerts/{rough}/close", json={"reason": "repaired", "repaired_at": repaired_at}
        ).raise_for_status()
        score_due(database)
        assert client.get(f"/alerts/{rough}/repair").json()["outcome"] == outcome
        found = client.get("/alerts", params={"turbine": "T06"}).json()["items"]
        assert firing(found) == ({rough: "new"} if outcome == "did_not_work" else {})


def test_the_alerts_and_the_ledger_of_edp_are_those_on_record(alerts, settings):
    period = ("--start", "2017-06-01", "--end", "2018-01-01")
    report = json.loads(run_command(settings, "report", *FARM, *period, "--json").stdout)
    lines = [
        CREDIT,
        *sorted(map(alert_line, alerts)),
        *map(ledger_line, (each for each in report["turbines"] if each["produced_mwh"])),
    ]
    if os.environ.get("ROTORWATCH_TEST_RECORD"):
        RECORD.write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert lines == RECORD.read_text(encoding="utf-8").splitlines()
