"""Stoppages: each stop's burst of alarms as one event, named by its first alarm and weighed by what it cost."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from app.grid import step_at, step_of, time_of
from app.vocabulary import STEP, OperatingMode

_HOUR = timedelta(hours=1)
_ROWS_TO_SHOW = 3  # from an alarm to the stop's first row, where stamps may mark the end of an interval
_LEAST_LOAD = 0.05  # of rated power
_DIP = 0.7  # of the potential; a stop of three minutes leaves this
_LEAST_RECURRENCES, _LEAST_EXCESS, _FALSE_RECURRENCES = 5, 3.0, 0.05


class Alarm(NamedTuple):
    starts_at: datetime
    ends_at: datetime | None
    code: str
    message: str
    mode: OperatingMode | None
    events: int  # of its code in the whole log


@dataclass(frozen=True)
class PowerRecord:
    """In kW from step `first` on, and NaN where unknown."""

    first: int
    power: np.ndarray
    potential: np.ndarray
    rated: float


@dataclass(frozen=True)
class Stoppage:
    """`code`, `message` and `mode` are those of its first alarm. `codes` has all, in order."""

    turbine: str
    starts_at: datetime
    ends_at: datetime
    hours: float
    energy_lost_mwh: float | None  # None where the wind is unknown
    code: str
    message: str
    mode: OperatingMode | None
    alarms: int
    codes: tuple[str, ...]
    outlasts_log: bool = False  # it ends over a day after the last event of the farm's log begins


@dataclass(frozen=True)
class FirstAlarm:
    """The stoppages that one code began."""

    code: str
    stoppages: int
    turbines: int
    hours: float
    energy_lost_mwh: float | None


@dataclass(frozen=True)
class Recurrence:
    """A first alarm that stops one turbine far more often than the others. `expected` is at their rate."""

    turbine: str
    code: str
    stoppages: int
    expected: float
    hours: float
    energy_lost_mwh: float | None


@dataclass
class _Burst:
    ends_at: datetime
    alarms: list[Alarm] = field(default_factory=list)


def find_stoppages(turbine: str, alarms: Iterable[Alarm], record: PowerRecord) -> list[Stoppage]:
    """Oldest first. `record` reaches from the first alarm to some rows past the last one's end.

    Alarms are of one stoppage unless the turbine produced between them, or, where its power is unknown, unless
    ten minutes lie between them. Of alarms in the same second the rarest is the first, since a common one such as
    "Emergency circuit open" follows from many causes.
    """
    least = _LEAST_LOAD * record.rated
    running = (record.power > 0) & (record.power >= np.fmin(least, record.potential / 2))
    windy = record.potential >= least
    dipped = windy & (record.power < _DIP * record.potential)
    bursts: list[_Burst] = []
    for alarm in sorted(
        alarms,
        key=lambda each: (each.starts_at.replace(microsecond=0), not each.mode, each.events, each.code),
    ):
        row = step_of(alarm.starts_at) - record.first
        goes_on = bool(bursts) and alarm.starts_at <= bursts[-1].ends_at + STEP
        if bursts and not goes_on:
            between = slice(step_of(bursts[-1].ends_at) - record.first, row + 1)
            goes_on = (
                not (running[between] | np.isnan(record.power[between])).any()
                and alarm.starts_at < bursts[-1].ends_at + 24 * _HOUR
            )
        if (ends_at := _end_of_stop(alarm, record, running, windy, dipped)) is None:
            continue
        if not goes_on:
            bursts.append(_Burst(ends_at))
        bursts[-1].alarms.append(alarm)
        bursts[-1].ends_at = max(bursts[-1].ends_at, ends_at)
    shortfall = np.maximum(record.potential - np.maximum(np.nan_to_num(record.power), 0), 0)
    stoppages, counted_until = [], 0
    for burst in bursts:
        first = burst.alarms[0]
        rows = slice(
            max(step_of(first.starts_at) - record.first, counted_until),
            step_at(burst.ends_at) - record.first + 1,
        )
        lost = shortfall[rows] * np.where(
            np.isnan(record.power[rows]),
            _shares(rows, record.first, first.starts_at, burst.ends_at)[: len(shortfall[rows])],
            dipped[rows] | ~running[rows],
        )
        counted_until = rows.stop
        energy = (
            None
            if np.isnan(lost).all() and len(lost)
            else round(float(np.nansum(lost)) * (STEP / _HOUR) / 1000, 4)
        )
        hours, codes = (
            max((burst.ends_at - first.starts_at) / _HOUR, 0),
            tuple(dict.fromkeys(each.code for each in burst.alarms)),
        )
        stoppages.append(
            Stoppage(
                turbine,
                first.starts_at,
                burst.ends_at,
                round(hours, 3),
                energy,
                first.code,
                first.message,
                first.mode,
                len(burst.alarms),
                codes,
            )
        )
    return stoppages


def by_cost(each: Stoppage | FirstAlarm | Recurrence) -> tuple[float, float]:
    """A sort key, the costliest first."""
    return -(each.energy_lost_mwh or 0), -each.hours


def total_energy(stoppages: Iterable[Stoppage]) -> float | None:
    known = [each.energy_lost_mwh for each in stoppages if each.energy_lost_mwh is not None]
    return round(sum(known), 4) if known else None


def total_hours(stoppages: Iterable[Stoppage]) -> float:
    return round(sum(each.hours for each in stoppages), 3)


def first_alarms(stoppages: Iterable[Stoppage]) -> list[FirstAlarm]:
    """The costliest first."""
    totals = [
        FirstAlarm(code, len(own), len({each.turbine for each in own}), total_hours(own), total_energy(own))
        for code, own in _by_code(stoppages).items()
    ]
    return sorted(totals, key=by_cost)


def find_recurrences(stoppages: Sequence[Stoppage], logged_days: Mapping[str, float]) -> list[Recurrence]:
    """A binomial test of each turbine's share of a code's stoppages against its share of the logged days.

    The level is Bonferroni-corrected, so that one farm in twenty of alike turbines is shown one.
    """
    from scipy.special import bdtrc

    days = sum(logged_days.values())
    tested = {code: own for code, own in _by_code(stoppages).items() if len(own) >= _LEAST_RECURRENCES}
    found = []
    for code, alike in tested.items():
        for turbine, count in Counter(each.turbine for each in alike).items():
            if count < _LEAST_RECURRENCES or not 0 < (share := logged_days[turbine] / (days or 1)) < 1:
                continue
            expected, chance = (len(alike) - count) * share / (1 - share), bdtrc(count - 1, len(alike), share)
            if (
                count >= _LEAST_EXCESS * expected
                and chance * len(tested) * len(logged_days) < _FALSE_RECURRENCES
            ):
                own = [each for each in alike if each.turbine == turbine]
                found.append(
                    Recurrence(turbine, code, count, round(expected, 1), total_hours(own), total_energy(own))
                )
    return sorted(found, key=by_cost)


def _end_of_stop(
    alarm: Alarm, record: PowerRecord, running: np.ndarray, windy: np.ndarray, dipped: np.ndarray
) -> datetime | None:
    """None if the turbine ran on. It stands while it gives no power, and the alarm is active or there is wind."""
    logged_end, row = alarm.ends_at or alarm.starts_at, step_of(alarm.starts_at) - record.first
    soon = slice(row, row + _ROWS_TO_SHOW)
    if running[soon].all():
        return min(logged_end, alarm.starts_at + STEP) if dipped[soon].any() else None
    begin = stop = row + int(np.argmin(running[soon]))
    active_until = step_at(logged_end) - record.first
    while (
        stop < len(running)
        and not running[stop]
        and (stop < active_until or (windy[stop] and not np.isnan(record.power[stop])))
    ):
        stop += 1
    is_as_logged = stop == begin or (
        alarm.ends_at is not None and abs(stop - active_until) < _ROWS_TO_SHOW - 1
    )
    return logged_end if is_as_logged else time_of(record.first + stop)


def _shares(rows: slice, first: int, start: datetime, end: datetime) -> np.ndarray:
    """How much of each row lies between two times."""
    edges = np.arange(rows.start, max(rows.stop, rows.start) + 1)
    return np.diff(np.clip(edges, (start - time_of(first)) / STEP, (end - time_of(first)) / STEP))


def _by_code(stoppages: Iterable[Stoppage]) -> dict[str, list[Stoppage]]:
    groups = defaultdict(list)
    for each in stoppages:
        groups[each.code].append(each)
    return groups
