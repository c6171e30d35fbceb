from itertools import pairwise
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from pandas.testing import assert_frame_equal
from sqlalchemy import select

from app.alerts import handling
from app.alerts.notifications import sending, targets
from app.alerts.notifications.tables import TargetKind
from app.alerts.queries import alert_history
from app.alerts.tables import Alert
from app.analysis.normal_behaviour import explanation
from app.analysis.registry import DETECTORS
from app.errors import InvalidInputError, NotEnoughDataError
from app.fleet.farms import get_farm
from app.fleet.tables import Farm, LogbookEntry
from app.grid import step_at
from app.imports.importing import file_source, run_import
from app.imports.reverting import revert_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.score import score_rows_of, score_turbine
from app.monitoring.scoring.summaries import read_blocks
from app.monitoring.tables import Checkpoint, TurbineDay
from app.monitoring.training import models, new_normal, reference
from app.monitoring.training.train import train_turbine
from app.monitoring.views.alert_context import explain_surroundings
from app.monitoring.views.explanations import explain_window
from app.monitoring.views.timeline import read_heat, read_scores
from app.settings import Settings
from app.vocabulary import AlertKind, Assessment, ClosingReason
from benchmarks.receiver import receiving
from tests.conftest import application_for
from tests.monitoring.small_farm import BEARING, alerts, day, feed, findings, rows, score_due, turbine_named
from tests.monitoring.toy_detector import CounterRunsBackwards


def comment_on(database, alert_id):
    with database.writing() as session:
        handling.comment(session, session.get(Alert, alert_id), author="ops", text="Greased it")


def notes(database, alert_id):
    with database.reading() as session:
        return [event.text for event in alert_history(session, session.get(Alert, alert_id)) if event.author]


def assert_same_history(*databases):
    histories = []
    for database in databases:
        with database.reading() as session:
            span = session, turbine_named(session, "WT01"), day(0), day(20)
            histories.append([read_scores(*span), read_heat(*span), read_heat(*span, layer="bias")])
    for one, other in zip(*histories, strict=True):
        assert_frame_equal(one, other, rtol=2e-3, atol=1e-3)  # heat is float16


def test_rows_are_trained_on_scored_and_explained_on_each_database(each_database, tmp_path):
    feed(each_database, tmp_path, "WT01", rows("WT01", -60, 20, hot=(5, 20)))
    train_turbine(each_database, 1, end=day(0))
    assert [scored.rows for scored in score_due(each_database)] == [20 * 144]
    (alert,) = alerts(each_database)
    (cause,) = alert.causes
    assert (cause.sensor, cause.unit, alert.state) == (BEARING, "°C", "firing")
    assert cause.interval[0] < cause.deviation < cause.interval[1]
    assert cause.typical == pytest.approx(8, abs=0.5) and cause.typical < cause.deviation < 10
    assert alert.summary.startswith(f"Generator rear bearing ({BEARING}) has run typically ")
    assert f"hotter than expected since 5 May 2025, and up to {cause.deviation:.2g} °C at" in alert.summary
    assert score_due(each_database) == []
    score_turbine(each_database, 1, start=day(0))
    assert alerts(each_database) == [alert]


def test_feeding_by_the_day_and_by_the_row_gives_what_feeding_all_at_once_does(farm, open_copy, tmp_path):
    piecemeal = open_copy()
    for first, last in pairwise([0, 3, 5, 5.4, *(5.5 + step / 144 for step in range(4)), 6, 7.3, 15, 20]):
        feed(piecemeal, tmp_path, "WT01", rows("WT01", first, last, hot=(5, 20)))
        score_due(piecemeal)  # WT02 is silent for now
        feed(piecemeal, tmp_path, "WT02", rows("WT02", first, last))
        score_due(piecemeal)
    assert findings(piecemeal) == findings(farm)
    assert_same_history(piecemeal, farm)


def test_a_live_row_replays_at_most_three_hours_and_leaves_few_checkpoints(open_copy, tmp_path):
    live, at_once = open_copy(), open_copy()
    replayed = []
    for first, last in pairwise([0, 1.5, *(1.5 + step / 144 for step in (1, 17, 18, 19, 40))]):
        feed(live, tmp_path, "WT01", rows("WT01", first, last))
        replayed.append(score_turbine(live, 1).rows)
    assert replayed == [216, 1, 17, 18, 1, 22]
    with live.reading() as session:
        assert session.scalars(select(Checkpoint.at).order_by(Checkpoint.at)).all() == [day(1), day(1.75)]
    feed(at_once, tmp_path, "WT01", rows("WT01", 0, last))
    score_turbine(at_once, 1)
    assert_same_history(live, at_once)


def test_rows_that_are_taken_back_leave_the_scored_day(open_copy, tmp_path):
    reverted, never_fed = open_copy(), open_copy()
    for database in (reverted, never_fed):
        feed(database, tmp_path, "WT01", rows("WT01", 0, 1.5))
        score_turbine(database, 1)
    feed(reverted, tmp_path, "WT01", rows("WT01", 1.5, 1.55))
    score_turbine(reverted, 1)
    with reverted.writing() as session:
        revert_import(session, get_farm(session, "sim"))
    score_turbine(reverted, 1)
    assert_same_history(reverted, never_fed)


def test_scoring_up_to_a_time_knows_nothing_of_what_came_after(open_copy, tmp_path):
    with_future, without = open_copy(), open_copy()
    feed(with_future, tmp_path, "WT01", rows("WT01", 0, 20, hot=(5, 20)))
    feed(without, tmp_path, "WT01", rows("WT01", 0, 8, hot=(5, 20)))
    for database in (with_future, without):
        score_turbine(database, 1, end=day(8))
    assert len(findings(without)) == 1
    assert findings(with_future) == findings(without)


def test_a_correction_is_rescored_and_the_alert_keeps_its_id_and_notes(farm, tmp_path):
    (before,) = alerts(farm)
    comment_on(farm, before.id)
    feed(farm, tmp_path, "WT01", rows("WT01", 0, 9))
    score_due(farm)
    (after,) = alerts(farm)
    assert (after.id, notes(farm, after.id)) == (before.id, ["Greased it"])
    assert abs((after.starts_at - day(9)).days) <= 1


def test_an_alert_that_a_correction_disproves_is_withdrawn(farm, tmp_path):
    feed(farm, tmp_path, "WT01", rows("WT01", 0, 20))
    score_due(farm)
    assert alerts(farm) == []
    with farm.reading() as session:
        assert session.scalars(select(Alert.withdrawn)).all() == [True]


def test_retraining_and_going_back_keep_the_alert_and_its_notes(farm):
    (before,) = alerts(farm)
    comment_on(farm, before.id)
    assert train_turbine(farm, 1, end=day(0), seed=7).number == 2
    score_due(farm)
    assert [(alert.id, alert.state) for alert in alerts(farm)] == [(before.id, "firing")]
    with farm.writing() as session:
        models.activate(session, turbine_named(session, "WT01"), 1)
    score_due(farm)
    (after,) = alerts(farm)
    assert (after.id, after.causes, notes(farm, after.id)) == (before.id, before.causes, ["Greased it"])


def test_going_back_takes_out_what_the_abandoned_model_found_before_the_earlier_ones_first_row(
    farm, tmp_path
):
    def scored_days():
        with farm.reading() as session:
            return session.execute(select(TurbineDay.day, TurbineDay.model_id).filter_by(turbine_id=1)).all()

    feed(farm, tmp_path, "WT01", rows("WT01", -20, 0, hot=(-18, -12)))
    score_due(farm)
    before, days = findings(farm), sorted(scored_days())
    train_turbine(farm, 1, start=day(-60), end=day(-20))
    score_due(farm)
    assert min(alert.raised_at for alert in alerts(farm)) < day(-10)
    assert len(scored_days()) == len(days) + 20
    with farm.writing() as session:
        models.activate(session, turbine_named(session, "WT01"), 1)
    score_due(farm)
    assert (findings(farm), sorted(scored_days())) == (before, days)
    with farm.reading() as session:
        blocks = read_blocks(session, 1, step_at(day(-20)) // 18, step_at(day(0)) // 18)
    assert not np.isfinite(blocks.values).any()


def test_the_same_data_and_seed_give_the_stored_model_back(farm):
    assert train_turbine(farm, 1, end=day(0)).number == 1


def test_training_uses_the_chosen_periods_and_leaves_out_excluded_sensors(farm):
    with farm.writing() as session:
        turbine = turbine_named(session, "WT01")
        reference.set_periods(
            session, turbine, [(day(-25), day(-10)), (day(-60), day(-40)), (day(-15), day(-5))]
        )
        reference.set_excluded_sensors(session, turbine, [BEARING.upper(), "active_power"])
    version = train_turbine(farm, 1)
    assert [(period["start"][:10], period["end"][:10]) for period in version.periods] == [
        ("2025-03-01", "2025-03-21"),
        ("2025-04-05", "2025-04-25"),
    ]
    assert version.dropped[BEARING] == "Excluded by a user."
    score_due(farm)
    assert alerts(farm) == []


def test_too_little_data_is_refused_with_the_amount_needed(farm):
    with pytest.raises(NotEnoughDataError, match=r"WT01: Too little data.* needs 14"):
        train_turbine(farm, 1, start=day(-5), end=day(0))


def test_the_refusal_names_the_days_that_a_logged_failure_took(open_copy):
    database = open_copy()
    with database.writing() as session:
        session.add(LogbookEntry(turbine_id=1, component="GEARBOX", remarks="", logged_at=day(-3)))
    with pytest.raises(NotEnoughDataError, match=r"32\.0 days around logged failures"):
        train_turbine(database, 1, start=day(-40), end=day(0))


def test_an_alerts_charts_show_its_cause_beside_a_far_larger_one(farm, tmp_path):
    later = rows("WT01", 0, 20)
    later.loc[day(5) : day(6), BEARING] += 8
    later["transformer_temperature"] += 25
    feed(farm, tmp_path, "WT01", later)
    with farm.reading() as session:
        turbine, alert = turbine_named(session, "WT01"), session.scalars(select(Alert)).one()
        unprompted = explain_window(session, turbine, day(0), day(20))
        shown = explain_surroundings(session, session.get(Farm, turbine.farm_id), turbine, alert)
    assert unprompted.bias[BEARING].abs().max() == 0
    assert shown.bias[BEARING][day(5) : day(6)].mean() == pytest.approx(8, abs=2)


def test_scored_rows_are_not_judged_again_for_an_alert_and_give_the_same_explanation(farm, tmp_path):
    later = rows("WT01", 0, 20, hot=(5, 20))
    later.loc[day(12) :, "nacelle_temperature"] = 21.5
    feed(farm, tmp_path, "WT01", later)

    def explained():
        with (
            farm.reading() as session,
            mock.patch.object(explanation, "judge_rows", wraps=explanation.judge_rows) as judging,
        ):
            turbine = turbine_named(session, "WT01")
            return explain_window(session, turbine, day(6), day(20), known_causes=[BEARING]), judging.called

    before_scoring, was_judged = explained()
    score_due(farm)
    after_scoring, was_judged_again = explained()
    assert (was_judged, was_judged_again) == (True, False)
    assert {BEARING, "nacelle_temperature"} <= {cause.sensor for cause in after_scoring.causes}
    assert_frame_equal(after_scoring.expected, before_scoring.expected)


def test_a_change_on_both_turbines_at_once_is_farm_wide(farm, tmp_path):
    assert [alert.farm_wide for alert in alerts(farm)] == [False]
    feed(farm, tmp_path, "WT02", rows("WT02", 0, 20, hot=(6, 20)))
    score_due(farm)
    assert [alert.farm_wide for alert in alerts(farm)] == [True, True]


def test_a_turbine_that_falls_silent_raises_a_data_gap_until_it_reports_again(open_copy, tmp_path):
    database = open_copy()
    feed(database, tmp_path, "WT01", rows("WT01", 0, 2))
    score_due(database)
    (gap,) = alerts(database, AlertKind.DATA_GAP)
    assert (gap.turbine, gap.starts_at, gap.state) == ("WT02", day(0), "firing")
    feed(database, tmp_path, "WT02", rows("WT02", 1, 2))
    score_due(database)
    assert [(alert.id, alert.ends_at) for alert in alerts(database)] == [(gap.id, day(1))]


def test_the_new_normal_resolves_the_alert_and_offers_retraining_when_there_is_enough_data(farm):
    with farm.writing() as session:
        alert = session.scalars(select(Alert)).one()
        handling.close(session, alert, author="ops", reason=ClosingReason.NEW_NORMAL)
    score_due(farm)
    assert [alert.state for alert in alerts(farm)] == ["resolved"]
    with farm.reading() as session:
        offer = new_normal.retraining_offer(session, turbine_named(session, "WT01"))
    assert (offer.since, offer.enough) == (alert.starts_at, False)


def test_a_new_sensitivity_makes_the_history_due_again(farm):
    with farm.writing() as session:
        with pytest.raises(InvalidInputError, match=r"from 0\.25 to 4"):
            reference.set_sensitivity(session, get_farm(session, "sim"), float("nan"))
        reference.set_sensitivity(session, get_farm(session, "sim"), 0.25)
        assert due_turbines(session) == [1, 2]
    score_due(farm)
    assert alerts(farm) == []  # it now takes 10 °C


@pytest.mark.parametrize("layer", ["residual", "bias"])
@pytest.mark.parametrize("first", [0, 10])
def test_the_timeline_shows_the_fault_in_score_and_heat(farm, layer, first):
    with farm.reading() as session:
        turbine = turbine_named(session, "WT01")
        scores = read_scores(session, turbine, day(0), day(20))
        heat = read_heat(session, turbine, day(first), day(20), layer=layer, max_columns=50)
    assessed = scores[scores["assessment"] == Assessment.ASSESSED]
    over = assessed["score"] > assessed["threshold"]
    assert over[: day(4)].mean() < 0.1 < 0.9 < over[day(5) :].mean()
    assert len(heat) <= 50
    assert heat.mean().idxmax() == BEARING


def test_a_new_detector_is_one_file_and_one_line_and_changes_no_other_alert(farm, tmp_path):
    before = alerts(farm)
    DETECTORS.append(CounterRunsBackwards())
    try:
        with receiving() as receiver:
            with farm.writing() as session:
                target = targets.create_target(
                    session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url
                )
            feed(farm, tmp_path, "WT02", rows("WT02", 20 - 1 / 144, 20).assign(energy_counter=5.0))
            for number in (1, 2):  # all rows first, as `rotorwatch score` has it
                score_rows_of(farm, number)
            score_due(farm)
            while sending.send_next(farm, target.id, base_url=""):
                pass
    finally:
        DETECTORS.pop()
    client = TestClient(
        application_for(farm, Settings(home=tmp_path), open_access=True), base_url="http://127.0.0.1"
    )
    (toy,) = [alert for alert in client.get("/api/v1/alerts").json()["items"] if alert["sources"] == ["toy"]]
    assert (toy["turbine"], toy["causes"][0]["sensor"]) == ("WT02", "energy_counter")
    assert toy["summary"] in client.get("/alerts").text
    assert [each.payload["data"]["id"] for each in receiver.received] == [toy["id"]]
    assert [alert for alert in alerts(farm) if alert.id != toy["id"]] == before


def test_the_order_in_which_turbines_report_makes_no_difference(open_copy, tmp_path):
    weak = rows("WT01", 0, 20)
    weak.loc[day(2) :, ["active_power", "grid_current_l1", "grid_current_l2", "grid_current_l3"]] *= 0.92
    signals, results = {"WT01": weak, "WT02": rows("WT02", 0, 20)}, []
    for order in (["WT01", "WT02"], ["WT02", "WT01"]):
        database = open_copy()
        for name in order:
            feed(database, tmp_path, name, signals[name])
            score_due(database)
        results.append(findings(database))
    assert [alert["kind"] for alert in results[0]] == ["underperformance"]
    assert results[0] == results[1]


def test_a_standstill_names_its_first_alarm_and_a_change_names_a_new_setting(open_copy, tmp_path):
    database, signals = open_copy(), rows("WT01", 0, 20, hot=(14, 20))
    stop = signals["active_power"][: day(10)].rolling(72).min().idxmax() - pd.Timedelta(hours=12)
    idle = signals[signals["active_power"] < 0].iloc[0].drop(["wind_speed", "ambient_temperature"])
    signals.loc[stop : stop + pd.Timedelta(hours=10), idle.index] = idle.to_numpy()
    signals["fan_temperature_setpoint"] = np.where(signals.index < day(14), 45.0, 60.0)
    feed(database, tmp_path, "WT01", signals)
    ends = stop + pd.Timedelta(hours=10)
    (log := tmp_path / "log.csv").write_text(
        "turbine,code,message,category,start,end\n"
        f"WT01,7001,Safety chain open,Fault,{(stop + pd.Timedelta(seconds=3)).isoformat()},{ends.isoformat()}\n"
        f"WT01,120,Brake fault,Fault,{(stop + pd.Timedelta(seconds=9)).isoformat()},{ends.isoformat()}\n"
    )
    run_import(database, [file_source(log, ReadOptions())], farm="sim")
    score_turbine(database, 1)
    standstill, change = alerts(database)
    assert standstill.summary.endswith("It stopped with “Safety chain open”.")
    assert [(each.kind, each.at) for each in change.circumstances] == [("setting", day(14))]
    assert "fan_temperature_setpoint went from 45 to 60" in change.summary


def test_a_repair_is_judged_by_what_follows_and_a_failure_by_its_warning(open_copy, tmp_path):
    database = open_copy()
    feed(database, tmp_path, "WT01", rows("WT01", 0, 10, hot=(3, 20)))
    score_turbine(database, 1)
    client = TestClient(
        application_for(database, Settings(home=tmp_path), open_access=True), base_url="http://127.0.0.1"
    )
    (alert,) = alerts(database)
    home = f"/api/v1/alerts/{alert.id}"
    assert client.get(f"{home}/repair").status_code == 404
    assert client.post(f"{home}/close", json={"reason": "repaired", "note": "Greased"}).status_code == 200
    assert client.get(f"{home}/repair").json()["outcome"] == "too_early"
    feed(database, tmp_path, "WT01", rows("WT01", 10, 20, hot=(3, 20)))
    score_turbine(database, 1)
    verdict = client.get(f"{home}/repair").json()
    assert (verdict["outcome"], verdict["deviation"]) == ("did_not_work", pytest.approx(8, abs=1.5))

    logbook = "/api/v1/farms/sim/logbook"
    failure = {"turbine": "WT01", "logged_at": day(19).isoformat(), "component": "GENERATOR_BEARING"}
    added = client.post(logbook, json=failure).json()
    assert client.post(logbook, json=failure).json() == added
    assert [(each["repair"], each["remarks"]) for each in client.get(logbook).json()] == [
        (False, ""),
        (True, "Greased"),
    ]
    backtest = client.get("/api/v1/farms/sim/backtest").json()
    lead = (day(19) - alert.raised_at).total_seconds() / 86_400
    assert (backtest["warned"], backtest["led_to_nothing"]) == (1, [])
    assert [each["lead_days"] for each in backtest["incidents"]] == [pytest.approx(lead, abs=0.01)]
    client.patch(f"{logbook}/{added['id']}", json={"component": "Gearbox"})
    backtest = client.get("/api/v1/farms/sim/backtest").json()
    assert (backtest["warned"], [each["id"] for each in backtest["led_to_nothing"]]) == (0, [alert.id])
    assert (
        client.patch(f"{logbook}/{added['id']}", json={"logged_at": "2999-01-01T00:00Z"}).status_code == 422
    )
    assert client.delete(f"{logbook}/{added['id']}").status_code == 204
    assert client.get("/api/v1/farms/sim/backtest").json()["incidents"] == []
