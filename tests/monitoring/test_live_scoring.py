import threading
from contextlib import closing

import numpy as np
import pytest
from safetensors.numpy import save
from sqlalchemy import event, select, text, update

from app.alerts.tables import ScoringMark
from app.analysis.registry import DETECTORS
from app.backup import restore_backup, write_backup
from app.database.connection import open_database
from app.fleet.farms import get_farm
from app.fleet.tables import Farm, Turbine
from app.jobs import live_scoring, queues
from app.jobs.requests import list_jobs
from app.jobs.rounds import Rounds
from app.monitoring.scoring import due
from app.monitoring.scoring.contexts import read_contexts
from app.monitoring.scoring.due import changed_farms, due_turbines
from app.monitoring.scoring.score import score_together, score_turbine
from app.monitoring.tables import Checkpoint, ModelVersion, TurbineDay
from app.monitoring.training import model_cache, models, reference
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from tests.monitoring.small_farm import day, feed, findings, rows, score_due, turbine_named
from tests.monitoring.toy_detector import CounterRunsBackwards

ROW = 1 / 144


@pytest.fixture(scope="module")
def backup(tmp_path_factory):
    """Five scored days. WT01's bearing has just turned hot."""
    home = tmp_path_factory.mktemp("live")
    with closing(open_database(Settings(home=home, database_url=None))) as database:
        for number, name in enumerate(("WT01", "WT02"), start=1):
            feed(database, home, name, rows(name, -60, 5, hot=(4.9, 20) if number == 1 else None))
            train_turbine(database, number, end=day(0))
        score_due(database)
        write_backup(database, home / "backup")
    return home / "backup"


@pytest.fixture
def farm(database, backup):
    restore_backup(database, backup)
    return database


def read(database, question):
    with database.reading() as session:
        return question(session)


def stored(database):
    days = select(TurbineDay.turbine_id, TurbineDay.day, TurbineDay.rows_assessed, TurbineDay.mode_rows)
    with database.reading() as session:
        return session.execute(days.order_by(TurbineDay.turbine_id, TurbineDay.day)).all()


def test_turbines_scored_together_get_what_each_gets_alone(each_database, backup, tmp_path):
    restore_backup(each_database, backup)
    with closing(open_database(Settings(home=tmp_path / "alone", database_url=None))) as alone:
        restore_backup(alone, backup)
        # In step, then with one behind, then with one that corrects an old row as the other catches up.
        for spans in (
            {"WT01": (5, 5.2), "WT02": (5, 5.2)},
            {"WT01": (5.2, 7), "WT02": (5.2, 6.01)},
            {"WT01": (7, 9), "WT02": (4, 9)},
        ):
            for database in (each_database, alone):
                for name, span in spans.items():
                    signals = rows(name, *span, hot=(4.9, 20) if name == "WT01" else None)
                    signals.loc[: day(4.01), "nacelle_temperature"] += 1
                    feed(database, tmp_path, name, signals)
            while waiting := read(each_database, due_turbines):
                score_together(each_database, waiting)
            score_due(alone)
            assert stored(each_database) == stored(alone)
        assert [(alert["turbine"], alert["kind"]) for alert in findings(alone)] == [("WT01", "behaviour")]
        assert findings(each_database) == findings(alone)


def test_a_live_sample_of_two_turbines_takes_no_more_queries_than_one_of_one(farm, tmp_path):
    statements = []
    event.listen(farm.engine, "before_cursor_execute", lambda *arguments: statements.append(arguments[2]))
    counts = []
    for number, turbine_ids in enumerate([[1, 2], [1, 2], [2]]):
        for name in ("WT01", "WT02"):
            feed(farm, tmp_path, name, rows(name, 5 + number * ROW - 1e-6, 5 + (number + 0.5) * ROW))
        statements.clear()
        score_together(farm, turbine_ids)
        counts.append(len(statements))
    assert 0 < counts[1] <= counts[2]


def test_the_three_hourly_comparison_waits_for_its_own_turn_or_the_next_row(farm, tmp_path):
    def push(first, stop):
        for name in ("WT01", "WT02"):
            feed(farm, tmp_path, name, rows(name, 5 + (first - 0.5) * ROW, 5 + (stop - 0.5) * ROW))
        score_together(farm, [1, 2])
        return {
            each.turbine_id: each.only_to_compare
            for each in read(farm, lambda session: due.due_in(session, None))
        }

    assert push(0, 5) == {}
    assert push(5, 6)[2] is True
    live_scoring.compare_live(farm, threading.Event(), [1, 2])
    assert push(6, 23) == {}
    assert push(23, 24)[2] is True
    assert push(24, 25) == {}


def test_a_turbine_that_cannot_be_scored_becomes_a_job_and_holds_up_no_other(farm, tmp_path):
    for name in ("WT01", "WT02"):
        feed(farm, tmp_path, name, rows(name, 5, 5.1))
    with farm.writing() as session:
        session.execute(
            update(ModelVersion).filter_by(turbine_id=1).values(digest="other", arrays=b"damaged")
        )
    live_scoring.score_live(farm, threading.Event(), [1, 2, 99])
    assert read(farm, due_turbines) == [1]
    assert [(job.kind, job.turbine_id) for job in read(farm, list_jobs)] == [("score", 1)]


def test_a_damaged_checkpoint_is_made_anew_and_the_alerts_are_the_same(farm, backup, tmp_path):
    with farm.writing() as session:
        session.execute(update(Checkpoint).filter_by(turbine_id=1).values(state=b"damaged"))
    with closing(open_database(Settings(home=tmp_path / "sound", database_url=None))) as sound:
        restore_backup(sound, backup)
        for database in (farm, sound):
            feed(database, tmp_path, "WT01", rows("WT01", 5, 9, hot=(4.9, 20)))
            score_due(database)
        assert "behaviour" in [alert["kind"] for alert in findings(sound)]
        assert (stored(farm), findings(farm)) == (stored(sound), findings(sound))
    assert b"damaged" not in read(farm, lambda session: session.scalars(select(Checkpoint.state)).all())


@pytest.mark.parametrize("change", ["rows", "sensitivity", "standstill", "model"])
def test_each_change_shows_without_going_through_the_turbines(farm, tmp_path, change):
    assert read(farm, changed_farms) == set()
    if change == "rows":
        feed(farm, tmp_path, "WT02", rows("WT02", 5, 5.1))
    with farm.writing() as session:
        if change == "sensitivity":
            reference.set_sensitivity(session, get_farm(session, "sim"), 2)
        elif change == "standstill":
            reference.set_alerting(session, get_farm(session, "sim"), standstill_hours=12)
        elif change == "model":
            session.execute(update(ModelVersion).values(active=False))
            models.activate(session, turbine_named(session, "WT01"), 1)
    assert read(farm, changed_farms) == {1}
    if change != "model":
        score_due(farm)
        assert read(farm, changed_farms) == set()


def test_looking_for_changes_reads_no_table_whole(each_database):
    with each_database.writing() as session:
        session.add(Farm(id=1, name="large"))
        session.flush()
        session.add_all(Turbine(farm_id=1, name=f"T{number}") for number in range(2000))
        session.flush()
        session.execute(text("ANALYZE"))
        explain = "EXPLAIN QUERY PLAN" if each_database.is_sqlite else "EXPLAIN"
        if not each_database.is_sqlite:  # it would rightly prefer that for the empty tables
            session.execute(text("SET LOCAL enable_seqscan = off"))
        query = due._CHANGED.compile(each_database.engine)
        plan = str(session.connection().exec_driver_sql(f"{explain} {query}").all())
    assert "ix_turbines_unscored" in plan and "ix_scoring_marks_unreviewed" in plan


def test_each_turbine_goes_to_one_worker_and_all_to_the_one_that_is_left(farm, tmp_path, monkeypatch):
    offered, opened = [], ["live@a", "live@b"]
    monkeypatch.setattr(queues, "own_queues", lambda *_: opened)
    monkeypatch.setattr(queues, "enqueue", offered.extend)
    for name in ("WT01", "WT02"):
        feed(farm, tmp_path, name, rows(name, 5, 5.1))
    for worker in "ab":
        live_scoring.ScoringPoller(farm, worker).look()
    assert [(work.queue, work.ids) for work in offered] == [("live@b", [1]), ("live@a", [2])] * 2
    opened.pop()
    live_scoring.ScoringPoller(farm, "a").look()
    assert (offered[-1].queue, offered[-1].ids) == ("live@a", [1, 2])


def limit_cache(monkeypatch, size):
    monkeypatch.setattr(model_cache, "_cache", None)  # so that the usual one comes back after the test
    model_cache.keep_models_up_to(size)


@pytest.mark.parametrize(("limit", "loaded_later"), [(10**9, {1: False, 2: True}), (0, {1: True, 2: True})])
def test_a_worker_loads_its_own_turbines_models_ahead_while_it_has_room(
    farm, monkeypatch, caplog, limit, loaded_later
):
    monkeypatch.setattr(queues, "own_queues", lambda *_: ["live@a", "live@b"])
    limit_cache(monkeypatch, limit)
    caplog.set_level("DEBUG", model_cache.__name__)
    live_scoring.preload_models(farm, threading.Event(), "b")
    assert bool(caplog.messages) == bool(limit)
    for turbine_id, is_loaded in loaded_later.items():
        caplog.clear()
        read(farm, lambda session, turbine_id=turbine_id: read_contexts(session, [turbine_id]))
        assert bool(caplog.messages) == is_loaded


def test_a_live_farm_that_falls_silent_is_found_though_nothing_has_changed(farm, monkeypatch):
    offered = []
    monkeypatch.setattr(queues, "own_queues", lambda *_: ["live@a"])
    monkeypatch.setattr(queues, "enqueue", offered.extend)
    monkeypatch.setattr(live_scoring, "_ROUND_SECONDS", 0)
    poller = live_scoring.ScoringPoller(farm, "a")
    poller.look()
    assert offered == []
    with farm.writing() as session:
        get_farm(session, "sim").live = True
    poller.look()
    assert read(farm, changed_farms) == set()
    live_scoring.score_live(farm, threading.Event(), offered[0].ids)
    assert [alert["kind"] for alert in findings(farm)] == ["data_gap"] * 2


def test_rounds_take_all_farms_first_and_then_one_at_a_time(database):
    with database.writing() as session:
        session.add_all(Farm(id=number, name=str(number)) for number in (2, 5, 9))
        rounds = Rounds(0)
        assert [rounds.next_farms(session) for _ in range(5)] == [{2, 5, 9}, {2}, {5}, {9}, {2}]


def test_a_turbine_is_compared_again_once_its_neighbour_has_learned_a_new_detector(farm):
    DETECTORS.append(CounterRunsBackwards())
    try:
        score_turbine(farm, 1)
        score_turbine(farm, 2)
        assert read(farm, due_turbines) == [1]
        assert not read(farm, lambda session: session.get(ScoringMark, 1).review_due)
    finally:
        DETECTORS.pop()


def test_the_models_used_longest_ago_make_room(monkeypatch):
    data, loads = save({"weights": np.zeros(1000)}), []
    limit_cache(monkeypatch, 2 * len(data))
    for digest in "abacab":
        model_cache.cached(digest, lambda digest=digest: loads.append(digest) or data, dict)
    assert "".join(loads) == "abcb"
