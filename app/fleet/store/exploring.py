"""Signals thinned out for charts, in such a way that no peak or outlier is lost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
from sqlalchemy.orm import Session

from app.errors import LimitExceededError, NotEnoughDataError
from app.fleet.farms import farm_sensors, get_sensor, get_turbine, list_turbines, name_key, turbines_by_key
from app.fleet.store.averaging import read_means
from app.fleet.store.peaks import read_peaks
from app.fleet.store.signals import read_values_of, stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.times import require_order
from app.vocabulary import STEP, STEPS_PER_DAY, Averaging

DEFAULT_SPAN = timedelta(days=30)
MAX_SERIES = 400
MAX_VALUES = 60_000_000  # read for one chart
_VALUES_AT_ONCE = 200_000
_DAYS_OF_PEAKS_AT_ONCE = 10_000
_MOST_TURBINE_DAYS = 3000  # that a chart unpacks, which takes about a tenth of a second

_Points = tuple[Turbine, np.ndarray, np.ndarray]  # steps and values, with a row for each sensor


@dataclass(frozen=True)
class Selection:
    farm: Farm
    turbines: list[Turbine]
    sensors: list[Sensor]
    start: datetime
    end: datetime

    def steps(self, turbine: Turbine) -> range:
        return stored_steps(turbine, self.start, self.end)


@dataclass(frozen=True)
class Series:
    turbine: Turbine
    sensor: Sensor
    steps: np.ndarray
    values: np.ndarray  # NaN marks a gap
    thinned: bool


@dataclass(frozen=True)
class Cloud:
    turbine: Turbine
    steps: np.ndarray
    x: np.ndarray
    y: np.ndarray
    rows: int  # before thinning


def select_signals(
    session: Session,
    farm: Farm,
    *,
    turbines: Sequence[str] = (),
    sensors: Sequence[str] = (),
    start: datetime | None = None,
    end: datetime | None = None,
    span: timedelta | None = DEFAULT_SPAN,
) -> Selection:
    """By default every turbine that has signals, over the last `span` of them. None spans them all."""
    require_order(start, end)
    everyone = list_turbines(session, farm)
    known_turbines = turbines_by_key(everyone)
    known_sensors = {name_key(each.name): each for each in farm_sensors(session, farm.id)} if sensors else {}
    named = [known_turbines.get(name_key(name)) or get_turbine(session, farm, name) for name in turbines]
    chosen = list(dict.fromkeys(named)) or [turbine for turbine in everyone if turbine.last_stamp]
    stamps = [stamp for turbine in chosen for stamp in (turbine.first_stamp, turbine.last_stamp) if stamp]
    if not stamps:
        whose = ", ".join(turbine.name for turbine in chosen) or farm.name
        raise NotEnoughDataError(f"No signals are stored for {whose} yet. Import a file of them first.")
    end = end or max(max(stamps), start or max(stamps)) + STEP
    start = start or min(max(min(stamps), end - span) if span else min(stamps), end - STEP)
    wanted = [known_sensors.get(name_key(name)) or get_sensor(session, farm, name) for name in sensors]
    return Selection(farm, chosen, list(dict.fromkeys(wanted)), start, end)


def check_size(selection: Selection, sensors: int) -> None:
    if sum(len(selection.steps(turbine)) for turbine in selection.turbines) * sensors > MAX_VALUES:
        raise LimitExceededError(
            f"That is more than {MAX_VALUES:,} values. Choose a shorter time, or fewer turbines or sensors."
        )


def read_series(
    session: Session, selection: Selection, *, max_points: int, exact: bool = True
) -> list[Series]:
    """One for each turbine and each sensor that it has, of at most `max_points` points.

    Unless it must be `exact`, a large selection is drawn from each day's peaks, in single precision.
    """
    _check_series(selection)
    rows = sum(len(selection.steps(turbine)) for turbine in selection.turbines)
    by_day = not exact and rows > _MOST_TURBINE_DAYS * STEPS_PER_DAY
    series = []
    for turbine, steps, values in (_read_peaks if by_day else _read_rows)(session, selection):
        for sensor, own_steps, own in zip(selection.sensors, steps, values, strict=True):
            if sensor.slot in turbine.slots:
                kept = peak_rows(own, max_points)
                series.append(
                    Series(turbine, sensor, own_steps[kept], own[kept], by_day or len(kept) < len(own))
                )
    return series


def read_mean_series(session: Session, selection: Selection, every: Averaging) -> list[Series]:
    """One for each turbine and each sensor that it has, with a point for each hour or day."""
    _check_series(selection)
    series, zone = [], selection.farm.timezone
    for turbine in selection.turbines:
        sensors = [sensor for sensor in selection.sensors if sensor.slot in turbine.slots]
        if parts := list(read_means(session, turbine, sensors, selection.steps(turbine), every, zone)):
            steps, means = map(np.concatenate, zip(*parts, strict=True))
            series += [
                Series(turbine, each, steps, own, False) for each, own in zip(sensors, means.T, strict=True)
            ]
    return series


def _check_series(selection: Selection) -> None:
    if (count := len(selection.turbines) * len(selection.sensors)) > MAX_SERIES:
        raise LimitExceededError(f"That makes {count:,} series, and the limit is {MAX_SERIES}. Choose fewer.")
    check_size(selection, len(selection.sensors))


def _read_rows(session: Session, selection: Selection) -> Iterator[_Points]:
    for turbine, first, values in _read(session, selection, selection.sensors):
        yield turbine, np.broadcast_to(first + np.arange(len(values)), values.T.shape), values.T


def _read_peaks(session: Session, selection: Selection) -> Iterator[_Points]:
    slots = [sensor.slot for sensor in selection.sensors]
    for steps, turbines in _batches(selection, _DAYS_OF_PEAKS_AT_ONCE * STEPS_PER_DAY):
        if steps:
            yield from zip(
                turbines, *read_peaks(session, [each.id for each in turbines], slots, steps), strict=True
            )


def read_clouds(
    session: Session, selection: Selection, x: Sensor, y: Sensor, *, max_points: int
) -> list[Cloud]:
    """One sensor against another, in at most `max_points` points a turbine."""
    check_size(selection, 2)
    return [thin_cloud(*each, max_points) for each in _read(session, selection, [x, y])]


def _read(
    session: Session, selection: Selection, sensors: list[Sensor]
) -> Iterator[tuple[Turbine, int, np.ndarray]]:
    """Each turbine with its first step and its values."""
    slots = [sensor.slot for sensor in sensors]
    for steps, turbines in _batches(selection, _VALUES_AT_ONCE // max(len(slots), 1)):
        some = {turbine.id: turbine for turbine in turbines}
        for each, values in read_values_of(session, dict.fromkeys(some, slots), steps.start, steps.stop):
            yield some[each], steps.start, values


def _batches(selection: Selection, rows: int) -> Iterator[tuple[range, list[Turbine]]]:
    """Turbines with the same steps share a query, up to so many rows."""
    for steps, alike in groupby(selection.turbines, selection.steps):
        turbines, size = list(alike), max(rows // max(len(steps), 1), 1)
        for place in range(0, len(turbines), size):
            yield steps, turbines[place : place + size]


def thin_cloud(turbine: Turbine, first: int, pairs: np.ndarray, max_points: int) -> Cloud:
    """Keep one point in each cell of a grid, so crowded places thin out and lone points stay."""
    rows = kept = np.flatnonzero(np.isfinite(pairs).all(axis=1))
    if len(rows) > max_points:
        points = np.ascontiguousarray(pairs[rows].T)
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        shares = (points - low) / np.where(high > low, high - low, 1)
        extremes = np.concatenate([shares.argmin(axis=1), shares.argmax(axis=1)])
        # In any order, since always keeping a cell's leftmost would draw stripes.
        cells, chosen = min(512, max_points), np.random.default_rng(0).permutation(len(rows))
        while len(chosen) + len(extremes) > max_points and cells:
            across, up = (shares[:, chosen] * (cells - 1)).astype(np.int64)
            places, holder = across * cells + up, np.empty(cells * cells, np.int64)
            holder[places] = chosen
            chosen = chosen[holder[places] == chosen]
            cells = cells * 2 // 3
        kept = rows[np.union1d(chosen, extremes)]
    return Cloud(turbine, first + kept, pairs[kept, 0], pairs[kept, 1], len(rows))


def peak_rows(values: np.ndarray, max_points: int) -> np.ndarray:
    """The rows of the lowest and the highest value in each stretch. An empty stretch keeps a gap."""
    if len(values) <= max_points:
        return np.arange(len(values))
    width = -(-len(values) // max(max_points // 2, 1))
    stretches = np.append(values, np.full(-len(values) % width, np.nan)).reshape(-1, width)
    missing = np.isnan(stretches)
    lowest = np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = np.where(missing, -np.inf, stretches).argmax(axis=1)
    starts = np.arange(len(stretches)) * width
    return np.union1d(starts + lowest, starts + highest)
