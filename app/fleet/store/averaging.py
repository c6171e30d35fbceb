"""Hourly and daily means of signals, by the clocks of the farm's zone."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.fleet.store.signals import read_values
from app.fleet.tables import Sensor, Turbine
from app.grid import index_of, steps_of
from app.vocabulary import STEPS_PER_DAY, Averaging, SensorRole, Statistic

_PERIODS_AT_ONCE = {Averaging.HOUR: 30 * 24, Averaging.DAY: 30}


def read_means(
    session: Session, turbine: Turbine, sensors: Sequence[Sensor], steps: range, every: Averaging, zone: str
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, a month at a time, each period's first step and a (periods, sensors) array of means.

    A mean is of the rows within `steps` that have a value, and NaN if none has. Directions are averaged as angles.
    """
    if not steps:
        return
    edges, slots = _edges(steps, every, zone), [sensor.slot for sensor in sensors]
    angles = np.array(
        [
            each.role is SensorRole.DIRECTION and each.statistic is not Statistic.STANDARD_DEVIATION
            for each in sensors
        ],
        bool,
    )
    for place in range(0, len(edges) - 1, _PERIODS_AT_ONCE[every]):
        own = edges[place : place + _PERIODS_AT_ONCE[every] + 1]
        within = own.clip(steps.start, steps.stop)
        values = read_values(session, turbine.id, slots, int(within[0]), int(within[-1]))
        starts, radians = within[:-1] - within[0], np.radians(values[:, angles])
        means = _means(values, starts)
        degrees = np.degrees(np.arctan2(_means(np.sin(radians), starts), _means(np.cos(radians), starts)))
        is_signed = np.logical_or.reduceat(radians < 0, starts)  # as a vane's readings are
        means[:, angles] = np.where(is_signed, degrees.round(6), degrees.round(6) % 360)
        yield own[:-1], means


def _edges(steps: range, every: Averaging, zone: str) -> np.ndarray:
    """Return the first step of each period that the steps touch, and that of the period after them."""
    around = index_of(np.arange(steps.start - 2 * STEPS_PER_DAY, steps.stop + 2 * STEPS_PER_DAY))
    clocks = pd.DatetimeIndex(around.tz_convert(zone).tz_localize(None))
    begins = clocks.minute < 10 if every is Averaging.HOUR else np.diff(clocks.day, prepend=0) != 0
    edges = steps_of(around)[begins]
    return edges[edges.searchsorted(steps.start, "right") - 1 : edges.searchsorted(steps.stop) + 1]


def _means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, starts, dtype=np.int64)
    return np.add.reduceat(np.where(known, values, 0), starts) / np.where(counts, counts, np.nan)
