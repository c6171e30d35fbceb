"""Stoppages from a record of power and potential, as they were found before the ledger gave them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from app.analysis.stoppages import Alarm, Stoppage
from app.grid import step_at, step_of, time_of
from app.vocabulary import STEP

_HOUR = timedelta(hours=1)
_ROWS_TO_SHOW = 3  # from an alarm to the stop's first row, where stamps may mark the end of an interval
_LEAST_LOAD = 0.05  # of rated power
_DIP = 0.7  # of the potential; a stop of three minutes leaves this


@dataclass(frozen=True)
class PowerRecord:
    """In kW from step `first` on, and NaN where unknown."""

    first: int
    power: np.ndarray
    potential: np.ndarray
    rated: float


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
