"""A log that is off its signals is lined up with them, and no stored time moves. The turbine is simulated."""

import pandas as pd
import pytest

from app.analysis.diagnosis.report import DiagnosisSettings
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.lining_up import state_log_offset
from app.fleet.status_log.modes import read_modes
from app.fleet.tables import StatusCode, StatusEvent
from app.grid import step_at
from app.ingest.checks.clock import LogClock
from app.insights.diagnosis import update_diagnosis
from app.insights.stoppages import read_stoppages
from app.insights.store import find_scope
from tests.fleet.short_trips import BREAKER, EXCITATION, START, as_files, simulate

DAYS = 50  # over Europe's change to summer time
SIGNALS, LOG = simulate(DAYS)


def clock_of(site):
    with site.open() as (session, farm):
        return log_clock(session, farm.id)


def modes(site):
    turbine = site.turbine()
    with site.database.reading() as session:
        return read_modes(
            session, turbine, step_at(turbine.first_stamp), step_at(turbine.last_stamp)
        ).tolist()


@pytest.mark.parametrize(
    ("spoilt", "clock", "words"),
    [
        ({"stamps_mark_end": True}, LogClock(10), "mark the end"),
        ({"log_zone": "Etc/GMT-1"}, LogClock(-60), "1 h ahead of"),
        ({"log_zone": "Etc/GMT+5", "stamps_mark_end": True}, LogClock(310), "5 h behind"),
        (
            {"log_zone": "Europe/Lisbon"},
            LogClock(0, "Europe/Berlin", -60),
            "Only the log follows summer time",
        ),
    ],
)
def test_the_stops_tell_how_the_log_is_off_and_each_row_gets_its_true_mode(site, spoilt, clock, words):
    right = site.other("right")
    assert "share a clock" in right.load(*as_files(SIGNALS, LOG)).checked[-1]
    signals, log = as_files(SIGNALS, LOG, **spoilt)
    site.load(signals)
    exported = site.export()
    assert words in site.load(log).checked[-1]
    assert clock_of(site) == clock and site.export() == exported
    assert modes(site) == modes(right)
    site.revert()
    assert clock_of(site) == LogClock()


def test_a_log_of_other_weeks_moves_nothing(site):
    report = site.load(*as_files(SIGNALS, LOG.assign(Time=LOG["Time"] + pd.Timedelta(days=3, minutes=47))))
    assert "Too few logged stops" in report.checked[-1] and clock_of(site) == LogClock()


def test_a_users_offset_outlasts_imports_until_it_is_taken_back(site):
    signals, log = as_files(SIGNALS, LOG, stamps_mark_end=True)
    site.load(signals)
    with site.open() as (session, farm):
        state_log_offset(session, farm, 0)
    site.load(log)
    assert clock_of(site).minutes == 0
    with site.open() as (session, farm):
        assert "mark the end" in state_log_offset(session, farm, None)


def test_short_trips_are_diagnosed_as_well_with_stamps_at_the_end(site):
    scores = []
    for farm in (site, site.other("end")):
        farm.load(*as_files(SIGNALS, LOG, stamps_mark_end=farm is not site))
        with farm.database.reading() as session:
            scope = find_scope(session, farm.farm, None)
            first = min(each.starts_at for each in read_stoppages(session, scope).stoppages)
        assert first in set(LOG["Time"])
        classes = update_diagnosis(farm.database, scope, settings=DiagnosisSettings()).classes
        scores.append({each.code: each.f1 for each in classes})
    assert scores[0][EXCITATION] > 0.9 and scores[1] == pytest.approx(scores[0], abs=0.03)
    effects = {each.effect for each in site.rows(StatusCode) if each.code in (EXCITATION, BREAKER)}
    assert effects == {"stops"} and min(each.starts_at for each in site.rows(StatusEvent)) == START


@pytest.mark.parametrize("stamps_mark_end", [False, True])
def test_restarts_ten_minutes_after_each_stop_are_not_taken_for_the_stops(site, stamps_mark_end):
    report = site.load(
        *as_files(*simulate(15, trips=8, minutes_down=(10, 11)), stamps_mark_end=stamps_mark_end)
    )
    assert clock_of(site).minutes == 10 * stamps_mark_end and "Too few" not in report.checked[-1]
