"""Where there is data and where there is none, day by day."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.fleet.farms import turbine_sensors
from app.fleet.store.exploring import Selection, check_size
from app.fleet.store.signals import read_values
from app.fleet.tables import SignalTile
from app.grid import day_of, step_of
from app.vocabulary import STEPS_PER_DAY

MAX_COLUMNS = 750
MAX_CELLS = 150_000
DAYS_AT_ONCE = 30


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
    per_day = select(SignalTile.day, func.max(SignalTile.rows)).where(SignalTile.day.between(first, last))
    for place, turbine in enumerate(selection.turbines):
        for day, count in session.execute(per_day.filter_by(turbine_id=turbine.id).group_by(SignalTile.day)):
            rows[place, (day - first).days] = count
    return _coverage([turbine.name for turbine in selection.turbines], days, rows)


def sensor_coverage(session: Session, selection: Selection) -> Coverage:
    """Of the selection's first turbine: the chosen sensors, or all that it has."""
    turbine, days = selection.turbines[0], _days(selection)
    sensors = selection.sensors or turbine_sensors(session, turbine)
    check_size(selection, len(sensors))
    slots, rows = [sensor.slot for sensor in sensors], np.zeros((len(sensors), len(days)), np.uint8)
    for begin in range(0, len(days), DAYS_AT_ONCE):
        some = days[begin : begin + DAYS_AT_ONCE]
        values = read_values(
            session, turbine.id, slots, some.start * STEPS_PER_DAY, some.stop * STEPS_PER_DAY
        )
        present = ~np.isnan(values.T).reshape(len(slots), len(some), STEPS_PER_DAY)
        rows[:, begin : begin + len(some)] = present.sum(axis=2)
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
