"""The signal store: ten-minute values in, the very same values out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import groupby, islice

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
    """The same for several turbines, in one query. They are unpacked a few at a time, when their turn comes."""
    columns = {turbine_id: tuple(own) for turbine_id, own in slots.items()}
    groups = {group for own in set(columns.values()) for group in _places_by_group(own)}
    found: dict[tuple[int, int], dict[int, bytes]] = defaultdict(dict)
    if stop > first and groups:
        first_day = day_of(first)
        for turbine_id, group, day, data in tiles_of(session, slots, groups, first_day, day_of(stop - 1)):
            found[turbine_id, group][(day - first_day).days] = data
    steps = range(first, max(first, stop))
    at_once = max(tiles.UNPACKED_AT_ONCE // (1 + len(steps) // STEPS_PER_DAY), 1)
    for own, alike in groupby(columns, columns.__getitem__):
        while some := list(islice(alike, at_once)):
            yield from zip(some, _unpack(found, some, own, steps), strict=True)


def _unpack(
    found: dict[tuple[int, int], dict[int, bytes]],
    turbine_ids: list[int],
    slots: tuple[int | None, ...],
    steps: range,
) -> np.ndarray:
    """A (turbines, steps, slots) array. Takes their tiles out of `found`, which has them by group and day."""
    before = steps.start % STEPS_PER_DAY
    days, wanted = -(-(before + len(steps)) // STEPS_PER_DAY), slice(before, before + len(steps))
    of_tile, of_all = (wanted, slice(None)) if days == 1 else (slice(None), wanted)
    shape = len(turbine_ids), len(slots), days, len(steps) if days == 1 else STEPS_PER_DAY
    values = np.full(shape, np.nan)
    for group, (columns, rows_in_tile) in _places_by_group(slots).items():
        by_day = (found.pop((each, group), {}).items() for each in turbine_ids)
        if cells := [(owner, day, data) for owner, own in enumerate(by_day) for day, data in own]:
            owners, numbers, packed = zip(*cells, strict=True)
            values[owners, columns[:, None], numbers] = tiles.unpack_many(packed, rows_in_tile, of_tile)
    return values.reshape(*shape[:2], days * shape[3])[:, :, of_all].swapaxes(1, 2)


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
