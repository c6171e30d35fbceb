"""Each day's lowest and highest value, read from the heads of the tiles, for charts of a long time."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import LargeBinary, bindparam, case, func, select
from sqlalchemy.orm import Session

from app.fleet.store import tiles
from app.fleet.store.signals import read_values_of
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import SignalTile
from app.grid import day_of
from app.vocabulary import STEPS_PER_DAY

_HAS_PEAKS = func.substr(SignalTile.data, 1, 1, type_=LargeBinary) == bytes([tiles.FORMAT])
_HEAD = case((_HAS_PEAKS, func.substr(SignalTile.data, 1, tiles.PEAKS_END)), else_=SignalTile.data)
_HEADS = (
    select(SignalTile.turbine_id, SignalTile.day, _HEAD)
    .where(
        SignalTile.turbine_id.in_(bindparam("turbine_ids", expanding=True)),
        SignalTile.slot_group == bindparam("group"),
        SignalTile.day.between(bindparam("first_day"), bindparam("last_day")),
    )
    .execution_options(blobs=True)
)


def read_peaks(
    session: Session, turbine_ids: Sequence[int], slots: Sequence[int], steps: range
) -> tuple[np.ndarray, np.ndarray]:
    """Their steps and their values, in single precision. Both are (turbines, slots, two for each UTC day)."""
    midnights = np.arange(steps.start - steps.start % STEPS_PER_DAY, steps.stop, STEPS_PER_DAY)
    peaks = tiles.no_peaks(len(turbine_ids), len(slots), len(midnights))
    places, first_day = {each: place for place, each in enumerate(turbine_ids)}, day_of(steps.start)
    groups, rows = np.divmod(slots, SLOTS_PER_TILE)
    wanted = {"turbine_ids": turbine_ids, "first_day": first_day, "last_day": day_of(steps.stop - 1)}
    for group in set(groups.tolist()):
        if found := session.connection().execute(_HEADS, wanted | {"group": group}).all():
            (owners, days, heads), columns = zip(*found, strict=True), np.flatnonzero(groups == group)
            cells = (
                [places[each] for each in owners],
                np.c_[columns],
                [(day - first_day).days for day in days],
            )
            peaks[cells] = tiles.unpack_peaks(heads, rows[columns])
    for day in {0, len(midnights) - 1}:
        low, high = int(midnights[day]), int(midnights[day]) + STEPS_PER_DAY
        if low < steps.start or high > steps.stop:  # the day's own peaks may lie outside
            for each, values in read_values_of(session, dict.fromkeys(turbine_ids, slots), low, high):
                values[: max(steps.start - low, 0)] = values[steps.stop - low :] = np.nan
                peaks[places[each], :, day] = tiles.find_peaks(values.T)
    at = np.clip(midnights[:, np.newaxis] + peaks["steps"], steps[0], steps[-1])
    shape = (*peaks.shape[:2], -1)
    return at.reshape(shape), peaks["values"].reshape(shape)
