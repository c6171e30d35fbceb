from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from app.analysis.sequences import count_sequences
from app.analysis.stoppages import Alarm, PowerRecord, Stoppage, find_recurrences, find_stoppages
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


def test_a_sequence_carries_each_stoppage_that_it_led_to_once():
    rows = [("warm", 0), ("hot", 5), ("warm", 6), ("hot", 7), ("warm", 500), ("hot", 505)]
    events = pd.DataFrame(
        [("A", code, at(minute), None) for code, minute in rows],
        columns=["turbine", "code", "starts_at", "ends_at"],
    )
    stop = Stoppage("A", at(5), at(125), 2, 3.5, "hot", "", "fault", 2, ("hot",))
    found = count_sequences(events, stoppages=[stop])[0]
    assert (found.codes, found.count, found.stoppages, found.hours_lost, found.energy_lost_mwh) == (
        ("warm", "hot"),
        3,
        1,
        2,
        3.5,
    )


def test_a_stop_recurs_when_neither_chance_nor_a_longer_log_explains_it():
    def many(**counts):
        return [
            Stoppage(name, at(0), at(60), 1, 1, "7", "", "fault", 1, ("7",))
            for name, count in counts.items()
            for _ in range(count)
        ]

    days = {"A": 100, "B": 100, "C": 100}
    assert [
        (each.turbine, each.stoppages, each.expected) for each in find_recurrences(many(A=12, B=1, C=1), days)
    ] == [("A", 12, 1)]
    assert find_recurrences(many(A=5, B=2, C=1), days) == []
    assert find_recurrences(many(A=12, B=1, C=1), days | {"A": 1000}) == []
    assert find_recurrences(many(A=12), {"A": 100}) == []
