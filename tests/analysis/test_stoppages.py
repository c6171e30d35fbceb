from datetime import timedelta

import pandas as pd

from app.analysis.sequences import count_sequences
from app.analysis.stoppages import Alarm, Stoppage, alarms_by_stop, find_recurrences, logged_stoppages
from app.grid import time_of

FIRST = 2_800_000


def at(minutes):
    return time_of(FIRST) + timedelta(minutes=minutes)


def alarm(start, end, code, events=5):
    return Alarm(at(start), None if end is None else at(end), code, "", "fault", events)


def first_codes(alarms, *stops):
    found = alarms_by_stop(alarms, [(FIRST + first, FIRST + stop) for first, stop in stops])
    return [(first and first.code, len(own)) for first, own in found]


def test_the_first_alarm_is_the_earliest_and_in_one_second_the_rarest():
    alarms = [
        alarm(10, 40, "circuit open", 50),
        alarm(10, 40, "link lost"),
        alarm(42, 70, "pitch", 1),
        alarm(100, 110, "pitch", 1),
    ]
    assert first_codes(alarms, (1, 7), (10, 11)) == [("link lost", 3), ("pitch", 1)]


def test_an_alarm_names_a_stop_that_shows_two_rows_later_but_none_that_it_only_follows():
    assert first_codes([alarm(5, None, "trip")], (2, 9)) == [("trip", 1)]
    assert first_codes([alarm(5, None, "trip")], (3, 9)) == [(None, 0)]
    assert first_codes([alarm(65, None, "reboot")], (3, 9)) == [(None, 1)]


def test_an_alarm_that_is_still_active_names_a_stop_only_if_no_other_begins_with_it():
    alarms = [alarm(0, 900, "never reset"), alarm(200, 230, "pitch")]
    assert first_codes(alarms, (20, 23), (50, 55)) == [("pitch", 1), ("never reset", 1)]


def test_without_signals_the_log_gives_the_hours_and_no_energy():
    first, second = logged_stoppages("A", [alarm(5, 20, "a"), alarm(25, 35, "b"), alarm(90, 95, "a")])
    assert (first.hours, first.codes, first.energy_lost_mwh, second.starts_at) == (
        0.5,
        ("a", "b"),
        None,
        at(90),
    )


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
