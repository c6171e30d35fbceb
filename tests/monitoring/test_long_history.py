"""New rows and corrections read little of a long history, and give what all of it gives."""

from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from sqlalchemy import select, update

from app.alerts.tables import ScoringMark
from app.analysis.blocks import BLOCK_STEPS
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.fleet.logbook import add_entry
from app.grid import step_at, time_of
from app.monitoring.scoring import neighbourhood
from app.monitoring.scoring.review import review_turbines
from app.monitoring.scoring.score import score_turbine
from app.monitoring.scoring.summaries import read_blocks
from app.monitoring.tables import Checkpoint, StoredBaseline, StoredFinding, TurbineDay
from app.monitoring.training.train import train_turbine
from tests.monitoring.small_farm import BEARING, alerts, feed, findings, score_due, turbine_named

SPEC = FarmSpec(turbines=2, days=660, training_days=120, trips_per_year=0)
OIL = "gearbox_oil_temperature"
TODAY = 420
HEAT = {"WT01": [(OIL, 20, 50, 8), (BEARING, 260, 999, 8)], "WT02": [("nacelle_temperature", 10, 999, 8)]}


def day(number):
    return SPEC.train_until + timedelta(days=number)


@cache
def _simulated(name):
    return simulate_turbine(SPEC, SPEC.turbine_names.index(name)).signals


def rows(name, first, last, *more):
    signals = _simulated(name).copy()
    for sensor, start, end, size in (*HEAT[name], *more):
        signals.loc[(signals.index >= day(start)) & (signals.index < day(end)), sensor] += size
    return signals[(signals.index >= day(first)) & (signals.index < day(last))]


@pytest.fixture(scope="module")
def old_home(built_once):
    def build(database, settings):
        for number, name in enumerate(HEAT, start=1):
            feed(database, settings.home, name, rows(name, -120, TODAY))
            train_turbine(database, number, end=day(0))
        score_due(database)

    return built_once("long history", build)


@pytest.fixture
def farm(open_copy, old_home):
    return open_copy(old_home)


@pytest.fixture
def reads(monkeypatch):
    """From when each reading of summaries began."""
    starts = []

    def noting(session, turbine_id, first, stop):
        starts.append(time_of(first * BLOCK_STEPS))
        return read_blocks(session, turbine_id, first, stop)

    monkeypatch.setattr(neighbourhood, "read_blocks", noting)
    return starts


def live(database, folder, first, last, **more):
    for name in HEAT:
        feed(database, folder, name, rows(name, first, last, *more.get(name, ())))
    score_due(database)


def review_all(database):
    with database.writing() as session:
        session.execute(update(ScoringMark).values(review_due=True, settled_with=0, rebased_with=0))
    review_turbines(database, [1, 2])


def heat_of(database, sensor, turbine="WT01"):
    found = alerts(database, "behaviour")
    return [each for each in found if each.turbine == turbine and each.causes[0].sensor == sensor]


def told(database):
    """All of WT01's alerts. WT02 has one that is over a year old, whose figures may be a day behind."""
    news = ("kind", "severity", "starts_at", "raised_at", "ends_at", "episodes")
    return [
        each if each["turbine"] == "WT01" else [each[name] for name in news] for each in findings(database)
    ]


def test_faults_come_and_go_as_a_review_of_the_whole_history_has_them(farm, tmp_path):
    (old,), (lasting,) = heat_of(farm, OIL), heat_of(farm, BEARING)
    assert old.ends_at < day(70) and lasting.starts_at < day(265) and lasting.ends_at is None
    further = {
        "WT01": [(OIL, TODAY + 1, 999, 10), (BEARING, TODAY + 2, 999, -8)],
        "WT02": [(BEARING, TODAY + 9, 999, 12)],
    }
    for first in range(TODAY, TODAY + 16, 4):
        live(farm, tmp_path, first, first + 4, **further)
        found = told(farm)
        review_all(farm)
        assert told(farm) == found
    assert [(each.id == old.id, each.ends_at is None) for each in heat_of(farm, OIL)] == [
        (True, False),
        (False, True),
    ]
    (ended,), (new,) = heat_of(farm, BEARING), heat_of(farm, BEARING, "WT02")
    assert (ended.id, ended.starts_at) == (lasting.id, lasting.starts_at)
    assert abs(ended.ends_at - day(TODAY + 2)) < timedelta(days=2)
    assert day(TODAY + 9) <= new.starts_at <= day(TODAY + 12)  # its first three days are calm


def test_a_problem_of_many_episodes_comes_back_under_its_id_after_five_months(database, tmp_path):
    signals = _simulated("WT01").copy()
    for first in (60, 80, 100, 255, TODAY - 5):
        signals.loc[day(first) : day(first + 10), OIL] += 8
    feed(database, tmp_path, "WT01", signals[: day(TODAY - 6)])
    train_turbine(database, 1, end=day(0))
    score_due(database)
    (before,) = heat_of(database, OIL)
    feed(database, tmp_path, "WT01", signals[day(TODAY - 6) : day(TODAY)])
    score_due(database)
    (after,) = heat_of(database, OIL)
    assert (after.id, len(before.episodes), len(after.episodes), after.ends_at) == (before.id, 4, 5, None)


@pytest.mark.parametrize(("turbine_id", "days"), [(1, 390), (2, 270)])
def test_a_review_without_news_leaves_the_first_months_unread(farm, reads, turbine_id, days):
    before = findings(farm)
    assert heat_of(farm, "nacelle_temperature", "WT02")[0].starts_at < day(15)
    with farm.writing() as session:
        session.execute(update(ScoringMark).values(review_due=True, rebased_with=0))
    review_turbines(farm, [turbine_id])
    assert min(reads) > day(TODAY - days)
    assert findings(farm) == before


def test_a_repair_that_is_logged_a_year_late_is_judged_with_its_own_time(farm):
    with farm.writing() as session:
        add_entry(
            session,
            turbine_named(session, "WT01"),
            logged_at=day(50),
            component="gearbox",
            repair=True,
        )
    score_due(farm)
    with farm.reading() as session:
        assert day(50) in session.scalars(select(StoredBaseline.began_at)).all()


def scores_of(database):
    """WT01's days, findings and checkpoints, and its summaries."""
    days = select(TurbineDay.day, TurbineDay.rows_assessed, TurbineDay.rows_anomalous)
    with database.reading() as session:
        queries = days, select(StoredFinding.key, StoredFinding.settled_at), select(Checkpoint.at)
        listed = [set(session.execute(each.filter_by(turbine_id=1))) for each in queries]
        blocks = read_blocks(session, 1, *(step_at(day(each)) // BLOCK_STEPS for each in (0, TODAY)))
    return listed, blocks.columns(sorted(blocks.names))


def test_a_correction_of_old_rows_scores_some_months_and_withdraws_their_alert(farm, tmp_path):
    (old,) = heat_of(farm, OIL)
    feed(farm, tmp_path, "WT01", rows("WT01", 20, 50, (OIL, 20, 50, -8)))
    assert score_turbine(farm, 1).rows < 180 * 144
    score_due(farm)
    assert old.id not in [each.id for each in heat_of(farm, OIL) if not each.withdrawn]

    (listed, summaries), found = scores_of(farm), findings(farm)
    assert score_turbine(farm, 1, start=day(0)).rows == TODAY * 144
    assert (scores_of(farm)[0], findings(farm)) == (listed, found)
    np.testing.assert_allclose(scores_of(farm)[1], summaries, rtol=0.01, atol=0.02)
