"""Where there is data and where there is none, day by day."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from app.fleet.farms import turbine_sensors
from app.fleet.store.exploring import Selection, check_size
from app.fleet.store.signals import stored_steps
from app.fleet.store.tile_store import stored_tiles
from app.fleet.store.tiles import SLOTS_PER_TILE, count_values_of
from app.fleet.tables import SignalTile
from app.grid import day_of, step_of
from app.vocabulary import STEPS_PER_DAY

MAX_COLUMNS = 750
MAX_CELLS = 150_000
DAYS_AT_ONCE = 30

_OF_GROUPS = select(SignalTile.day).where(
    SignalTile.turbine_id == bindparam("turbine_id"),
    SignalTile.slot_group.in_(bindparam("groups", expanding=True)),
)
_IN_RANGE = _OF_GROUPS.add_columns(SignalTile.rows).where(
    SignalTile.day.between(bindparam("first"), bindparam("last"))
)
_BEST_ON_DAYS = (
    _OF_GROUPS.add_columns(func.max(SignalTile.rows))
    .where(SignalTile.day.in_(bindparam("days", expanding=True)))
    .group_by(SignalTile.day)
)


@dataclass(frozen=True)
class Coverage:
    names: list[str]  # of turbines or of sensors
    days: list[date]  # UTC; the first of each column
    days_per_column: int
    shares: np.ndarray  # (names, days): of the ten-minute steps, those that hold a value


def turbine_coverage(session: Session, selection: Selection) -> Coverage:
    """By each day's best covered group of sensors."""
    days = _days(selection)
    rows = np.zeros((len(selection.turbines), len(days)), np.uint8)
    first, last = day_of(days[0] * STEPS_PER_DAY), day_of(days[-1] * STEPS_PER_DAY)
    for place, turbine in enumerate(selection.turbines):
        groups = sorted({slot // SLOTS_PER_TILE for slot in turbine.slots})
        wanted = {"turbine_id": turbine.id, "groups": groups[:1], "first": first, "last": last}
        for day, count in session.connection().execute(_IN_RANGE, wanted).all():
            rows[place, (day - first).days] = count
        # A day that the first group fills is full, so the others are asked only about the rest.
        short = days[0] + np.flatnonzero(rows[place] < STEPS_PER_DAY)
        own = stored_steps(turbine, None, None)
        short = short[(short >= own.start // STEPS_PER_DAY) & (short * STEPS_PER_DAY < own.stop)]
        if groups[1:] and len(short):
            wanted |= {"groups": groups[1:], "days": [day_of(day * STEPS_PER_DAY) for day in short.tolist()]}
            for day, count in session.connection().execute(_BEST_ON_DAYS, wanted).all():
                rows[place, (day - first).days] = max(count, rows[place, (day - first).days])
    return _coverage([turbine.name for turbine in selection.turbines], days, rows)


def sensor_coverage(session: Session, selection: Selection) -> Coverage:
    """Of the selection's first turbine: the chosen sensors, or all that it has."""
    turbine, days = selection.turbines[0], _days(selection)
    sensors = selection.sensors or turbine_sensors(session, turbine)
    check_size(selection, len(sensors))
    slots = [sensor.slot for sensor in sensors]
    groups = sorted({slot // SLOTS_PER_TILE for slot in slots})
    counts = np.zeros((len(days), max(groups, default=0) + 1, SLOTS_PER_TILE), np.uint8)
    first = day_of(days[0] * STEPS_PER_DAY)
    for begin in range(0, len(days), DAYS_AT_ONCE):
        some = days[begin : begin + DAYS_AT_ONCE]
        span = day_of(some[0] * STEPS_PER_DAY), day_of(some[-1] * STEPS_PER_DAY)
        if found := stored_tiles(session, turbine.id, groups, *span):
            own_groups, dates, packed = zip(*found, strict=True)
            counts[[(day - first).days for day in dates], list(own_groups)] = count_values_of(packed)
    rows = counts.reshape(len(days), -1).T[slots]
    return _coverage([sensor.name for sensor in sensors], days, rows)


def _days(selection: Selection) -> range:
    """Those of the selection that lie within the turbines' history, and at least one."""
    spans = [steps for turbine in selection.turbines if (steps := selection.steps(turbine))]
    first = min((steps[0] for steps in spans), default=step_of(selection.start))
    last = max((steps[-1] for steps in spans), default=first)
    return range(first // STEPS_PER_DAY, last // STEPS_PER_DAY + 1)


def _coverage(names: list[str], days: range, rows: np.ndarray) -> Coverage:
    width = -(-len(days) // max(min(MAX_COLUMNS, MAX_CELLS // max(len(names), 1)), 1))
    starts = np.arange(0, len(days), width)
    lengths = np.diff(starts, append=len(days))
    shares = np.add.reduceat(rows, starts, axis=1, dtype=np.int64) / (lengths * STEPS_PER_DAY)
    return Coverage(names, [day_of(day * STEPS_PER_DAY) for day in days[::width]], width, shares)
