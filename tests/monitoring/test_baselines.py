"""A repaired part gets a new baseline, so that its next fault is found at its true size."""

import itertools

import pytest
from sqlalchemy import select

from app.fleet.logbook import store_entries
from app.fleet.tables import Farm
from app.monitoring.renewal.changes import list_changes, set_adapts, undo_change
from app.monitoring.views.explanations import explain_window
from tests.monitoring.small_farm import BEARING, alerts, day, feed, findings, rows, score_due, turbine_named


def bearing(*steps, first=0, last=36):
    """Each step is a day, and what the bearing gains from then on."""
    signals = rows("WT01", first, last)
    for number, size in steps:
        signals.loc[signals.index >= day(number), BEARING] += size
    return signals


@pytest.fixture
def run(open_copy, tmp_path):
    def scored(*steps, logged=None, batches=(0, 36), adapts=True):
        database = open_copy()
        with database.writing() as session:
            set_adapts(session, session.scalar(select(Farm)), adapts)
            if logged is not None:
                store_entries(
                    session, turbine_named(session, "WT01"), [(day(logged), "Generator", "Replaced")]
                )
        for first, last in itertools.pairwise(batches):
            feed(database, tmp_path, "WT01", bearing(*steps, first=first, last=last))
            feed(database, tmp_path, "WT02", rows("WT02", first, last))
            score_due(database)
        return database

    return scored


def changes(database):
    with database.reading() as session:
        return list_changes(session, turbine_named(session, "WT01"))


def hot(database):
    return [
        each for each in alerts(database, "behaviour") if each.causes[0].deviation > 0 and not each.withdrawn
    ]


def test_a_fault_after_a_cooling_repair_is_found_at_its_size_however_the_rows_came(run):
    steps = (2, -12), (26, 12)
    database = run(*steps, logged=2)

    (alert,), (change,) = hot(database), changes(database)
    assert alert.causes[0].sensor == BEARING and alert.causes[0].typical == pytest.approx(12, abs=1.5)
    assert day(26) < alert.raised_at < day(29)
    assert (change.title, change.at) == ("Generator: new baseline", day(2))
    assert change.reason.count(" on ") == 2 and BEARING in change.reason  # the entry, and no other sensor
    with database.reading() as session:
        repaired, faulty = (
            explain_window(session, turbine_named(session, "WT01"), day(n), day(n + 4)) for n in (18, 28)
        )
    assert not repaired.anomalous
    assert (faulty.measured - faulty.expected)[BEARING].mean() == pytest.approx(12, abs=2)
    assert findings(run(*steps, logged=2, batches=(0, 3.4, 7.1, 20, 36))) == findings(database)


def test_a_step_to_cooler_that_nobody_logged_becomes_the_baseline_and_can_be_undone(run):
    database = run((2, -12), (28, 12))
    (change,) = changes(database)
    assert "no entry in the logbook" in change.reason and abs(change.at - day(2)).days < 1
    assert len(hot(database)) == 1

    with database.writing() as session:
        undo_change(session, turbine_named(session, "WT01"), change.id)
    score_due(database)
    assert not hot(database)
    assert [(each.id, each.undone) for each in changes(database)] == [(change.id, True)]


@pytest.mark.parametrize("steps", [[(2, 12)], [(2, 12), (10, -4)], [(10, 9)]], ids=["same", "less", "new"])
def test_a_part_that_is_hot_after_its_repair_is_not_learned_as_normal(run, steps):
    database = run(*steps, logged=10, batches=(0, 22))

    assert [each.title for each in changes(database)] == ["Generator: still hot"]
    assert [each.state for each in hot(database)] == ["firing"]


def test_a_part_that_is_cool_for_some_days_after_an_entry_keeps_its_baseline(run):
    database = run((2, -8), (8, 8), logged=2, batches=(0, 30))

    assert [each.title for each in changes(database)] == ["Generator: baseline kept"]
    assert all(each.state == "resolved" for each in hot(database))


def test_a_replaced_part_may_run_a_little_warmer(run):
    database = run((10, 3), logged=10, batches=(0, 30))

    assert [each.title for each in changes(database)] == ["Generator: new baseline"]
    assert all(each.state == "resolved" for each in hot(database))


def test_a_baseline_is_shown_while_it_is_learned(run):
    (change,) = changes(run((2, -12), logged=2, batches=(0, 3)))
    assert change.learning and change.title == "Generator: a new baseline is being learned"


def test_a_farm_that_has_switched_them_off_gets_no_baseline_until_it_switches_them_on(run):
    database = run((2, -12), logged=2, batches=(0, 12), adapts=False)
    assert not changes(database)

    with database.writing() as session:
        set_adapts(session, session.scalar(select(Farm)), True)
    score_due(database)
    assert [each.title for each in changes(database)] == ["Generator: new baseline"]
