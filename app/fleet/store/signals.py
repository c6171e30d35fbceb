"""The signal store: ten-minute values in, the very same values out."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.fleet.farms import turbine_sensors
from app.fleet.store import tiles
from app.fleet.store.spool import TileSpool
from app.fleet.store.tile_store import stored_tiles, write_tiles
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import Sensor, Turbine
from app.grid import day_of, index_of, step_at
from app.vocabulary import STEPS_PER_DAY


@dataclass(frozen=True)
class Written:
    added: int  # values where there was none
    replaced: int  # values that differed from the stored ones


def read_signals(
    session: Session,
    turbine: Turbine,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    sensors: Sequence[Sensor] | None = None,
) -> pd.DataFrame:
    """Every step of the range that lies within the turbine's history, with NaN where there is no value."""
    sensors = turbine_sensors(session, turbine) if sensors is None else sensors
    steps = stored_steps(turbine, start, end)
    first, stop = steps.start, steps.stop
    values = read_values(session, turbine.id, [sensor.slot for sensor in sensors], first, stop)
    index = index_of(np.arange(first, stop))
    return pd.DataFrame(values, index=index, columns=[sensor.name for sensor in sensors], copy=False)


def stored_steps(turbine: Turbine, start: datetime | None, end: datetime | None) -> range:
    """The steps of a range that lie within the turbine's history."""
    if turbine.first_stamp is None or turbine.last_stamp is None:
        return range(0)
    first = step_at(max(turbine.first_stamp, start or turbine.first_stamp))
    stop = step_at(turbine.last_stamp) + 1
    return range(first, max(first, stop if end is None else min(stop, step_at(end))))


def read_values(session: Session, turbine_id: int, slots: Sequence[int], first: int, stop: int) -> np.ndarray:
    """A (steps, slots) array for `first <= step < stop`."""
    if stop <= first or not len(slots):
        return np.empty((max(stop - first, 0), len(slots)))
    origin = first - first % STEPS_PER_DAY
    days = -((origin - stop) // STEPS_PER_DAY)
    values = np.full((len(slots), days, STEPS_PER_DAY), np.nan)
    places, first_day = _places_by_group(slots), day_of(first)
    found: dict[int, dict[int, bytes]] = defaultdict(dict)
    for group, day, data in stored_tiles(session, turbine_id, list(places), first_day, day_of(stop - 1)):
        found[group][(day - first_day).days] = data
    for group, by_day in found.items():
        columns, rows_in_tile = places[group]
        values[np.ix_(columns, np.array([*by_day]))] = tiles.unpack_many(list(by_day.values()), rows_in_tile)
    return values.reshape(len(slots), -1)[:, first - origin : stop - origin].T


def write_signals(session: Session, turbine: Turbine, signals: pd.DataFrame, slots: Sequence[int]) -> Written:
    """Lay a frame's values over the stored ones. Its index is sorted and on the grid; NaN changes nothing."""
    session.flush()
    session.refresh(turbine, with_for_update={"key_share": True})
    with closing(TileSpool()) as spool:
        spool.add(turbine.name, signals, slots)
        written = write_tiles(session, turbine, spool, [turbine.name])
    return Written(written.added, written.replaced)


def _places_by_group(slots: Sequence[int]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each group of slots, which of the given columns fall in it, and their rows in its tiles."""
    groups, rows = np.divmod(np.asarray(slots, np.int64), SLOTS_PER_TILE)
    return {
        group: (np.flatnonzero(groups == group), rows[groups == group])
        for group in sorted(set(groups.tolist()))
    }
