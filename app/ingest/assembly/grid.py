"""Bring sorted rows onto the 10-minute grid: move those near it, and sum up those that come faster."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.ingest.assembly.merging import group_starts, last_filled_rows, last_values
from app.ingest.assembly.spool import Values
from app.ingest.lexicon.stamps import HOUR, MINUTE, SECOND
from app.ingest.lexicon.zones import Times
from app.vocabulary import STEP, SensorRole, SensorTraits, Statistic

Rows = tuple[Times, Values]

STEP_LENGTH = int(STEP.total_seconds()) * SECOND
_SLOWEST_TO_AVERAGE = 6 * MINUTE
_LONGEST_SILENCE = HOUR
_MILLISECOND = 1000


@dataclass(frozen=True)
class Pace:
    interval: int = STEP_LENGTH

    @property
    def is_fast(self) -> bool:
        return self.interval <= _SLOWEST_TO_AVERAGE

    def slots(self, times: Times, *, marks_end: bool) -> Times:
        """The start of the ten minutes that each row belongs to."""
        if self.is_fast:
            return (times - marks_end) // STEP_LENGTH * STEP_LENGTH
        starts = times - marks_end * self.interval
        return (starts + STEP_LENGTH // 2 - 1) // STEP_LENGTH * STEP_LENGTH

    def __str__(self) -> str:
        for length, unit in ((HOUR, "h"), (MINUTE, "min")):
            if self.interval % length == 0:
                return f"{self.interval // length} {unit}"
        return f"{self.interval / SECOND:g} s"


def find_pace(windows: Iterable[Rows]) -> Pace:
    """Go by the median step, which gaps do not move. Slower data must show one steady step."""
    steps: Counter[int] = Counter()
    last = np.empty(0, np.int64)
    for times, _ in windows:
        lengths, counts = np.unique(np.diff(times, prepend=last), return_counts=True)
        precision = np.where(lengths < 10 * SECOND, _MILLISECOND, SECOND)
        rounded = -(-lengths // precision) * precision
        for length, count in zip(rounded.tolist(), counts.tolist(), strict=True):
            steps[length] += count
        last = times[-1:]
    del steps[0]
    if not steps:
        return Pace()
    ordered = sorted(steps)
    median = ordered[np.searchsorted(np.cumsum([steps[step] for step in ordered]), steps.total() // 2 + 1)]
    is_slower = median == ordered[0] >= 1.5 * STEP_LENGTH and steps[median] >= 2
    return Pace(median) if median <= _SLOWEST_TO_AVERAGE or is_slower else Pace()


def whole_slots(windows: Iterable[Rows], slots: Callable[[Times], Times]) -> Iterator[Rows]:
    """Cut the windows anew, so that no ten minutes are split between two."""
    held: Rows | None = None
    for times, values in windows:
        if held is not None:
            cut = bisect_left(held[0], slots(times[:1])[0], key=slots)
            if cut:
                yield held[0][:cut], held[1][:cut]
            if cut < len(held[0]):
                times, values = (
                    np.concatenate([held[0][cut:], times]),
                    np.concatenate([held[1][cut:], values]),
                )
        held = times, values
    if held is not None:
        yield held


def logged_on_change(windows: Iterable[Rows], width: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the columns in which a value is often followed by an empty cell, and those written steadily."""
    filled, lone = np.zeros(width), np.zeros(width)
    last = np.empty((0, width), bool)
    for _, values in windows:
        has_value = np.concatenate([last, ~np.isnan(values)])
        filled += has_value[:-1].sum(axis=0)
        lone += (has_value[:-1] & ~has_value[1:]).sum(axis=0)
        last = has_value[-1:]
    on_change = (lone > 0) & (lone >= 0.3 * filled)
    return on_change, (filled > 0) & ~on_change


def carry_forward(
    windows: Iterable[Rows], columns: NDArray[np.bool_], steady: NDArray[np.bool_]
) -> Iterator[Rows]:
    """Hold the last value of `columns` while `steady` ones are written, but not over a long silence."""
    held = np.full((1, int(columns.sum())), np.nan)
    held_at = np.zeros(1, np.int64)
    for times, values in windows:
        is_alive = ~np.isnan(values[:, columns | steady]).all(axis=1) | ~steady.any()
        rows = np.flatnonzero(is_alive)
        cells = np.concatenate([held, values[np.ix_(rows, columns)]])
        at = np.concatenate([held_at, times[rows]])
        wakes = np.append(False, np.diff(at) > _LONGEST_SILENCE)
        awake_since = np.maximum.accumulate(np.where(wakes, np.arange(len(at)), 0))
        source = last_filled_rows(cells)
        cells = np.where(source >= awake_since[:, None], np.take_along_axis(cells, source, axis=0), np.nan)
        values[np.ix_(rows, columns)] = cells[1:]
        held, held_at = cells[-1:], at[-1:]
        yield times, values


def summarise(slots: Times, values: Values, traits: Sequence[SensorTraits]) -> Rows:
    """One row for each slot, each sensor summed up in the way that suits it."""
    starts = group_starts(slots)
    result = np.empty((len(starts), values.shape[1]))
    methods = [_method(sensor) for sensor in traits]
    for method in set(methods):
        columns = np.array([other is method for other in methods])
        result[:, columns] = method(values[:, columns], starts)
    return slots[starts], result


def instead_of_mean(sensor: SensorTraits) -> str:
    """In words, what `summarise` takes of a sensor that it does not average."""
    ways: dict[object, str] = {
        last_values: "last value",
        _lowest: "minimum",
        _highest: "maximum",
        _pooled_deviation: "pooled deviation",
    }
    return ways.get(_method(sensor), "")


def _method(sensor: SensorTraits) -> Callable[[Values, NDArray[np.intp]], Values]:
    if sensor.role in (SensorRole.COUNTER, SensorRole.STATUS):
        return last_values
    match sensor.statistic:
        case Statistic.MINIMUM:
            return _lowest
        case Statistic.MAXIMUM:
            return _highest
        case Statistic.STANDARD_DEVIATION:
            return _pooled_deviation
    if sensor.role is SensorRole.DIRECTION:
        return _mean_radians if sensor.unit == "rad" else _mean_degrees
    return _mean


def _lowest(values: Values, starts: NDArray[np.intp]) -> Values:
    return np.fmin.reduceat(values, starts)


def _highest(values: Values, starts: NDArray[np.intp]) -> Values:
    return np.fmax.reduceat(values, starts)


def _mean(values: Values, starts: NDArray[np.intp]) -> Values:
    is_filled = ~np.isnan(values)
    counts = np.add.reduceat(is_filled, starts, dtype=np.int64)
    with np.errstate(invalid="ignore", over="ignore"):
        means = np.add.reduceat(np.where(is_filled, values, 0), starts) / counts
    # Rounding must not move the mean of equal values off that value.
    return np.clip(means, _lowest(values, starts), _highest(values, starts))


def _pooled_deviation(values: Values, starts: NDArray[np.intp]) -> Values:
    return np.sqrt(_mean(values**2, starts))


def _mean_degrees(values: Values, starts: NDArray[np.intp]) -> Values:
    """Directions that go below zero, as a vane's do, keep their sign."""
    angles = np.radians(values)
    means = np.degrees(np.arctan2(_mean(np.sin(angles), starts), _mean(np.cos(angles), starts))).round(10)
    lowest = _lowest(values, starts)
    return np.where(lowest == _highest(values, starts), lowest, np.where(lowest < 0, means, means % 360))


def _mean_radians(values: Values, starts: NDArray[np.intp]) -> Values:
    return np.radians(_mean_degrees(np.degrees(values), starts))
