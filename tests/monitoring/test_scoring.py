import re
import shutil
from itertools import pairwise

import pytest
from pandas.testing import assert_frame_equal
from sqlalchemy import select

from app.alerts import handling
from app.alerts.queries import alert_history
from app.alerts.tables import Alert
from app.database.connection import open_database
from app.errors import InvalidInputError, NotEnoughDataError
from app.fleet.farms import get_farm
from app.fleet.tables import Farm, LogbookEntry
from app.imports.reverting import revert_import
from app.monitoring import models, new_normal, reference
from app.monitoring.alert_context import explain_surroundings
from app.monitoring.explanations import explain_window
from app.monitoring.scoring import due_turbines, score_turbine
from app.monitoring.tables import Checkpoint
from app.monitoring.timeline import read_heat, read_scores
from app.monitoring.training import train_turbine
from app.settings import Settings
from app.vocabulary import AlertKind, Assessment, ClosingReason
from tests.monitoring.small_farm import BEARING, alerts, day, feed, findings, rows, score_due, turbine_named


@pytest.fixture(scope="module")
def trained_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("trained")
    database = open_database(Settings(home=home, database_url=None))
    for number, name in enumerate(("WT01", "WT02"), start=1):
        feed(database, home, name, rows(name, -60, 0))
        train_turbine(database, number)
    database.close()
    return home


@pytest.fixture
def open_copy(trained_home, tmp_path):
    opened = []

    def copy():
        home = shutil.copytree(trained_home, tmp_path / str(len(opened)))
        opened.append(open_database(Settings(home=home, database_url=None)))
        return opened[-1]

    yield copy
    for database in opened:
        database.close()


@pytest.fixture
def farm(open_copy, tmp_path):
    """Twenty scored days, in which WT01's bearing runs hot from the fifth on."""
    database = open_copy()
    feed(database, tmp_path, "WT01", rows("WT01", 0, 20, hot=(5, 20)))
    feed(database, tmp_path, "WT02", rows("WT02", 0, 20))
    score_due(database)
    return database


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
    assert cause.deviation == pytest.approx(8, abs=1)
    assert alert.summary.startswith(
        f"{BEARING} is {cause.deviation:.2g} °C above normal and steady, since 5 May"
    )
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


def test_an_alert_that_a_retraining_resolves_speaks_of_the_past(farm):
    train_turbine(farm, 1, start=day(-60), end=day(20))
    score_due(farm)
    (alert,) = alerts(farm)
    assert (alert.state, alert.ends_at) == ("resolved", day(20))
    assert re.fullmatch(rf"{BEARING} was \S+ °C above normal from 5 May 2025 to 20 May 2025\.", alert.summary)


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
