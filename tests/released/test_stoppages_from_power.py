"""`find_stoppages`, which only the callers of earlier releases use."""

from datetime import timedelta

import numpy as np
import pytest

from app.analysis.stoppages import Alarm, PowerRecord, find_stoppages
from app.grid import time_of

FIRST = 2_800_000


def at(minutes):
    return time_of(FIRST) + timedelta(minutes=minutes)


def alarm(start, end, code, events=5):
    return Alarm(at(start), None if end is None else at(end), code, "", "fault", events)


def stoppages(alarms, power, potential=1200):
    record = PowerRecord(FIRST, np.array(power, float), np.full(len(power), potential, float), 2000)
    return find_stoppages("A", alarms, record)


def test_a_burst_is_one_stoppage_named_by_the_rarer_of_its_first_alarms():
    alarms = [
        alarm(10, 40, "circuit open", events=50),
        alarm(10, 40, "link lost"),
        alarm(42, 70, "pitch"),
        alarm(100, 110, "pitch"),
    ]
    first, second = stoppages(alarms, [1200, 0, 0, 0, 0, 0, 0, 1200, 1200, 1200, 0, 1200, 1200])
    assert (first.code, first.codes, first.hours, first.energy_lost_mwh) == (
        "link lost",
        ("link lost", "circuit open", "pitch"),
        1,
        1.2,
    )
    assert (second.starts_at, second.energy_lost_mwh) == (at(100), 0.2)


def test_an_alarm_without_an_end_lasts_until_the_power_returns_and_one_that_stops_nothing_is_none():
    (stop,) = stoppages([alarm(10, None, "trip"), alarm(50, 80, "link")], [1200, 0, 0, 0, *[1200] * 6])
    assert (stop.ends_at, stop.energy_lost_mwh, stop.alarms) == (at(40), 0.6, 1)


@pytest.mark.parametrize(("potential", "energy"), [(1200, 0.5), (np.nan, None)])
def test_without_signals_the_log_gives_the_hours(potential, energy):
    first, _ = stoppages(
        [alarm(5, 20, "a"), alarm(25, 30, "b"), alarm(90, 95, "a")], [np.nan] * 14, potential
    )
    assert (first.ends_at, first.codes, first.energy_lost_mwh) == (at(30), ("a", "b"), energy)
