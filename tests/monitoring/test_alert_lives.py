"""An alert through retraining, corrections, recurrences and repairs, on the small simulated farm."""

import os
import random
from contextlib import suppress

import pytest
from sqlalchemy import select

from app.alerts import handling
from app.alerts.notifications import targets
from app.alerts.notifications.tables import Delivery, TargetKind
from app.alerts.tables import Alert, AlertEvent
from app.analysis.judging import problems
from app.errors import NotEnoughDataError
from app.fleet.logbook import add_entry
from app.fleet.tables import LogbookEntry
from app.monitoring.repairs import judge_repair
from app.monitoring.training import models
from app.monitoring.training.train import train_turbine
from app.times import format_time
from app.vocabulary import ClosingReason
from tests.monitoring.small_farm import BEARING, alerts, day, feed, rows, score_due, turbine_named

OIL, WINDING = "gearbox_oil_temperature", "generator_winding_1_temperature"


def go_on(database, folder, first, last, *, hot=None, by=8):
    signals = rows("WT01", first, last)
    if hot:
        signals.loc[day(hot[0]) : day(hot[1]), BEARING] += by
    feed(database, folder, "WT01", signals)
    feed(database, folder, "WT02", rows("WT02", first, last))
    score_due(database)
    return alerts(database, "behaviour", "overheating")


def close(database, alert_id, reason, **options):
    with database.writing() as session:
        handling.close(session, session.get(Alert, alert_id), author="ann", reason=reason, **options)


def verdict(database, alert_id):
    with database.reading() as session:
        return judge_repair(session, turbine_named(session, "WT01"), session.get(Alert, alert_id))


@pytest.fixture
def told(farm):
    """Gives the events that a webhook has been sent since the last call."""
    with farm.writing() as session:
        targets.create_target(session, name="hook", kind=TargetKind.WEBHOOK, url="http://127.0.0.1:9/unused")
    seen = set()

    def news():
        with farm.reading() as session:
            new = session.scalars(
                select(Delivery).where(Delivery.id.not_in(seen)).order_by(Delivery.id)
            ).all()
        seen.update(each.id for each in new)
        return [each.event for each in new if each.alert["causes"]]

    return news


def test_a_new_model_leaves_out_the_time_under_a_warning_which_goes_on_until_the_data_ends_it(farm, tmp_path):
    (before,) = alerts(farm)
    version = train_turbine(farm, 1, start=day(-60), end=day(20))
    assert models.learned_periods(version) == [(day(-60), before.starts_at)]
    score_due(farm)
    (alert,) = alerts(farm)
    assert (alert.id, alert.state, alert.summary) == (before.id, "firing", before.summary)
    (alert,) = go_on(farm, tmp_path, 20, 36, hot=(20, 28))
    assert (alert.id, alert.starts_at, alert.state) == (before.id, before.starts_at, "resolved")
    assert day(27.5) < alert.ends_at < day(30) and alert.causes[0].typical == pytest.approx(8, abs=1)


def test_a_period_that_lies_under_a_firing_warning_is_refused_with_what_to_do(farm):
    with pytest.raises(
        NotEnoughDataError, match=r"under open warnings \(alert 1\)\. To learn from that time, close"
    ):
        train_turbine(farm, 1, start=day(0), end=day(20))


def test_an_upgrade_that_finds_nothing_leaves_a_warning_firing(farm, monkeypatch):
    (before,) = alerts(farm)
    monkeypatch.setattr(problems, "_VERSION", -1)
    monkeypatch.setattr(problems, "screen_findings", lambda *_: [])
    assert score_due(farm)
    assert [(each.id, each.state, each.severity) for each in alerts(farm)] == [
        (before.id, "firing", before.severity)
    ]


def test_a_fault_that_comes_back_is_a_further_episode_and_returns_to_the_inbox(farm, tmp_path, told):
    (alert,) = go_on(farm, tmp_path, 20, 26)
    assert alert.state == "resolved" and day(19.5) < alert.ends_at < day(21)
    close(farm, alert.id, ClosingReason.CONFIRMED_FAULT)
    (again,) = go_on(farm, tmp_path, 26, 40, hot=(34, 40))
    assert (again.id, again.state, again.status, len(again.episodes)) == (alert.id, "firing", "new", 2)
    assert "in 2 episodes" in again.summary and again.reason == "It had been closed, but has come back."
    assert told() == ["alert.reopened"]


def test_a_further_fault_on_the_part_is_announced(farm, tmp_path, told):
    (before,) = alerts(farm)
    go_on(farm, tmp_path, 20, 23, hot=(20, 23))
    assert told() == []
    (alert,) = go_on(farm, tmp_path, 23, 27, hot=(23, 27), by=17)
    assert (alert.id, alert.severity) == (before.id, "critical") and told() == ["alert.escalated"]


def test_an_id_follows_its_sensor_when_corrected_rows_part_a_problem_in_two(farm, tmp_path):
    def correct(bearing_from):
        signals = rows("WT01", 0, 20, hot=(bearing_from, 20))
        signals.loc[day(3) :, WINDING] += 4.5
        feed(farm, tmp_path, "WT01", signals)
        score_due(farm)
        return {each.id: [cause.sensor for cause in each.causes] for each in alerts(farm, "behaviour")}

    (bearing,) = alerts(farm)
    close(farm, bearing.id, ClosingReason.CONFIRMED_FAULT, note="The bearing is noisy.")
    assert correct(bearing_from=5) == {bearing.id: [BEARING, WINDING]}
    parted = correct(bearing_from=11)
    assert parted.pop(bearing.id)[0] == BEARING and [each[0] for each in parted.values()] == [WINDING]


def test_a_repair_that_did_not_work_comes_back_to_the_inbox_and_notifies(farm, tmp_path, told):
    close(farm, 1, ClosingReason.REPAIRED)
    assert verdict(farm, 1).outcome == "too_early"
    (alert,) = go_on(farm, tmp_path, 20, 24, hot=(20, 24))
    assert (alert.state, alert.status, alert.closing_reason) == ("firing", "new", None)
    assert verdict(farm, 1).outcome == "did_not_work" and alert.reason.startswith("The repair did not work")
    assert told() == ["alert.reopened"]


def test_a_repair_that_worked_ends_the_alert_and_its_verdict_follows_the_date_and_a_reopening(farm, tmp_path):
    close(farm, 1, ClosingReason.REPAIRED)
    (alert,) = go_on(farm, tmp_path, 20, 24)
    assert (alert.ends_at, alert.status, verdict(farm, 1).outcome) == (day(20), "closed", "worked")
    close(farm, 1, ClosingReason.REPAIRED, repaired_at=day(10))
    assert (verdict(farm, 1).repaired_at, verdict(farm, 1).outcome) == (day(10), "did_not_work")
    with farm.writing() as session:
        handling.reopen(session, session.get(Alert, 1), author="ann")
        assert session.scalars(select(LogbookEntry.logged_at)).all() == [day(10)]
    assert verdict(farm, 1) is None


def test_a_repair_gets_no_credit_for_the_next_one(farm, tmp_path):
    go_on(farm, tmp_path, 20, 26)
    close(farm, 1, ClosingReason.REPAIRED, repaired_at=day(18))

    def log(moment):
        with farm.writing() as session:
            add_entry(session, turbine_named(session, "WT01"), logged_at=moment, component="GENERATOR")
        score_due(farm)
        return verdict(farm, 1)

    assert log(day(18.5)).outcome == "worked"  # the same work, and the alert was over within three days
    assert log(day(19.9)).outcome == "did_not_work"


def test_a_repair_after_the_end_of_the_data_says_so(farm, tmp_path):
    go_on(farm, tmp_path, 20, 24)
    close(farm, 1, ClosingReason.REPAIRED, repaired_at=day(300))
    assert verdict(farm, 1).outcome == "too_early"
    assert f"data ends before it, at {format_time(day(24))}" in verdict(farm, 1).summary


def test_a_wrong_time_that_brought_the_alert_back_is_corrected_and_a_repair_can_be_undone(farm, tmp_path):
    close(farm, 1, ClosingReason.REPAIRED, repaired_at=day(10))
    (alert,) = go_on(farm, tmp_path, 20, 21.5, hot=(20, 20.01))
    assert (alert.state, alert.status) == ("firing", "new")
    with farm.writing() as session:
        handling.correct_repair(session, session.get(Alert, 1), author="ann", repaired_at=day(20))
        assert session.scalars(select(LogbookEntry.logged_at)).all() == [day(20)]
    assert verdict(farm, 1).outcome == "too_early"
    score_due(farm)
    (alert,) = alerts(farm)
    assert (alert.ends_at, alert.status, alert.reason, verdict(farm, 1).outcome) == (
        day(20),
        "closed",
        "",
        "worked",
    )
    with farm.writing() as session:
        handling.reopen(session, session.get(Alert, 1), author="ann", undo_repair=True)
        assert session.scalars(select(LogbookEntry)).all() == []
    score_due(farm)
    assert alerts(farm)[0].state == "firing"


def test_a_repair_that_brought_the_alert_back_can_be_undone(farm, tmp_path):
    close(farm, 1, ClosingReason.REPAIRED, repaired_at=day(10))
    score_due(farm)
    with farm.writing() as session:
        alert = session.get(Alert, 1)
        assert alert.status == "new"
        handling.reopen(session, alert, author="ann", undo_repair=True)
        assert session.scalars(select(LogbookEntry)).all() == []
        assert alert.reason == ""
    assert verdict(farm, 1) is None


def test_a_limit_that_the_part_has_reached_makes_its_alert_critical(open_copy, tmp_path):
    farm = open_copy()
    (alert,) = go_on(farm, tmp_path, 0, 10, hot=(5, 10), by=4.5)
    assert alert.severity != "critical"
    with farm.writing() as session:
        handling.set_limit(
            session, session.get(Alert, alert.id), author="ann", limit=alert.figures["peak"] - 1
        )
    score_due(farm)
    assert alerts(farm)[0].severity == "critical"


@pytest.mark.parametrize("seed", range(int(os.environ.get("ROTORWATCH_TEST_SEEDS", 2))))
def test_an_id_keeps_its_meaning_and_its_notes_and_a_fault_that_goes_on_is_never_resolved(
    farm, tmp_path, seed
):
    """The bearing is hot throughout. The oil's faults come and go, since they are put into the files and taken out."""
    chance, now, meanings, notes = random.Random(seed), 20, {}, {}
    (bearing,) = alerts(farm)

    def send(first, last, oil=0):
        signals = rows("WT01", first, last, hot=(5, 99))
        signals[OIL] += oil
        feed(farm, tmp_path, "WT01", signals)

    def retrain():
        end = chance.choice([-10, 0, 8, now - 3, now])
        with suppress(NotEnoughDataError):
            options = {"seed": chance.randrange(9), "keep_failures": chance.random() < 0.3}
            train_turbine(farm, 1, start=day(end - chance.choice([25, 40])), end=day(end), **options)

    def change_version():
        with farm.writing() as session:
            turbine = turbine_named(session, "WT01")
            models.activate(session, turbine, chance.choice(models.list_versions(session, turbine)).number)

    def correct():
        send(
            first := chance.randrange(now - 6),
            chance.randrange(first + 5, now + 1),
            chance.choice([-9, 0, 9]),
        )

    def go_further():
        nonlocal now
        feed(farm, tmp_path, "WT02", rows("WT02", now, now + 5))
        send(now, now := now + 5, chance.choice([0, 9]))

    def close_one():
        reason = chance.choice(
            [ClosingReason.CONFIRMED_FAULT, ClosingReason.REPAIRED, ClosingReason.SENSOR_DEFECT]
        )
        alert = chance.choice(alerts(farm))
        if alert.status != "closed":
            close(farm, alert.id, reason, note=(note := f"Note {len(notes)}"))
            notes[note] = alert.id

    steps = [
        retrain,
        retrain,
        change_version,
        change_version,
        correct,
        correct,
        go_further,
        go_further,
        close_one,
        close_one,
    ]
    chance.shuffle(steps)
    for step in steps:
        step()
        score_due(farm)
        with farm.reading() as session:
            for alert in session.scalars(select(Alert)):
                meaning = (
                    alert.turbine_id,
                    alert.component,
                    [each["deviation"] > 0 for each in alert.causes[:1]],
                )
                assert meanings.setdefault(alert.id, meaning) == meaning, step.__name__
                assert alert.reason or not alert.withdrawn
            written = session.execute(
                select(AlertEvent.text, AlertEvent.alert_id).filter_by(author="ann")
            ).all()
            kept = session.get(Alert, bearing.id)
            assert (kept.state, kept.withdrawn, kept.sensor) == ("firing", False, BEARING), step.__name__
            assert kept.severity != "info"
        assert {text.partition(": ")[2]: alert_id for text, alert_id in written} == notes
