"""The signal store: ten-minute values in, the very same values out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.fleet.farms import turbine_sensors
from app.fleet.store import tiles
from app.fleet.store.spool import TileSpool
from app.fleet.store.tile_store import tiles_of, write_tiles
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


def read_values(
    session: Session, turbine_id: int, slots: Sequence[int | None], first: int, stop: int
) -> np.ndarray:
    """A (steps, slots) array for `first <= step < stop`. None stands for a sensor without any values."""
    return next(read_values_of(session, {turbine_id: slots}, first, stop))[1]


def read_values_of(
    session: Session, slots: Mapping[int, Sequence[int | None]], first: int, stop: int
) -> Iterator[tuple[int, np.ndarray]]:
    """The same for several turbines, in one query. Each is unpacked only when its turn comes."""
    places = {turbine_id: _places_by_group(tuple(own)) for turbine_id, own in slots.items()}
    groups, first_day = {group for own in places.values() for group in own}, day_of(first)
    found: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
    if stop > first and groups:
        for turbine_id, group, day, data in tiles_of(session, slots, groups, first_day, day_of(stop - 1)):
            found[turbine_id, group][(day - first_day).days] = data
    origin, stop = first - first % STEPS_PER_DAY, max(first, stop)
    days = -((origin - stop) // STEPS_PER_DAY)
    for turbine_id, own in slots.items():
        values = np.full((len(own), days, STEPS_PER_DAY), np.nan)
        for group, (columns, rows_in_tile) in places[turbine_id].items():
            if by_day := found.pop((turbine_id, group), None):
                values[columns[:, None], [*by_day]] = tiles.unpack_many(list(by_day.values()), rows_in_tile)
        yield turbine_id, values.reshape(len(own), days * STEPS_PER_DAY)[:, first - origin : stop - origin].T


def write_signals(session: Session, turbine: Turbine, signals: pd.DataFrame, slots: Sequence[int]) -> Written:
    """Lay a frame's values over the stored ones. Its index is sorted and on the grid; NaN changes nothing."""
    session.flush()
    session.refresh(turbine, with_for_update={"key_share": True})
    with closing(TileSpool()) as spool:
        spool.add(turbine.name, signals, slots)
        written = write_tiles(session, turbine, spool, [turbine.name])
    return Written(written.added, written.replaced)


@lru_cache(maxsize=256)
def _places_by_group(slots: tuple[int | None, ...]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each group of slots, which of the given columns fall in it, and their rows in its tiles."""
    groups, rows = np.divmod(
        np.array([-1 if slot is None else slot for slot in slots], np.int64), SLOTS_PER_TILE
    )
    return {
        group: (np.flatnonzero(groups == group), rows[groups == group])
        for group in sorted(set(groups.tolist()) - {-1})
    }
