"""Changing and taking out stored values, which laying new ones over them cannot do."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from app.fleet.farms import mark_changed
from app.fleet.store import tiles
from app.fleet.store.computing import follow_changes
from app.fleet.store.tile_store import stored_tiles
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import SignalTile, Turbine
from app.grid import day_of, first_step_of, time_of
from app.vocabulary import STEPS_PER_DAY


def edit_values(
    session: Session,
    turbine: Turbine,
    slots: Sequence[int],
    steps: range,
    edit: Callable[[np.ndarray], np.ndarray],
    *,
    only: np.ndarray | None = None,
) -> int:
    """Replace the values of these slots and steps by what `edit` makes of them, and count those that change.

    `only` is a mask of steps by slots, outside which all stays. The caller holds the turbine's row.
    """
    if not steps:
        return 0
    groups, rows = np.divmod(np.asarray(slots, np.int64), SLOTS_PER_TILE)
    places = select(SignalTile.day, SignalTile.slot_group).where(
        SignalTile.turbine_id == turbine.id,
        SignalTile.slot_group.in_(set(groups.tolist())),
        SignalTile.day.between(day_of(steps[0]), day_of(steps[-1])),
    )
    changed, has_emptied = 0, False
    for day, group in session.execute(places).all():
        [(_, _, data)] = stored_tiles(session, turbine.id, [group], day, day)
        tile, origin = tiles.unpack(data), first_step_of(day)
        within = np.arange(max(steps.start - origin, 0), min(steps.stop - origin, STEPS_PER_DAY))
        cells = np.ix_(rows[groups == group], within)
        old, new = tile[cells], edit(tile[cells])
        if only is not None:
            new = np.where(only[np.ix_(origin + within - steps.start, groups == group)].T, new, old)
        if (differs := ~np.isnan(old) & (old != new)).any():
            tile[cells] = new
            put_tile(session, turbine, group, day, tile)
            since = time_of(origin + within[differs.any(axis=0).argmax()])
            mark_changed(turbine, since=since, until=time_of(origin + STEPS_PER_DAY))
            changed += int(differs.sum())
            has_emptied |= bool(np.isnan(new[differs]).any())
    if changed:
        follow_changes(session, {turbine: steps})
    if has_emptied:
        measure_turbine(session, turbine)
    return changed


def erase_values(
    session: Session, turbine: Turbine, slots: Sequence[int], steps: range, *, only: np.ndarray | None = None
) -> int:
    return edit_values(session, turbine, slots, steps, lambda values: np.full_like(values, np.nan), only=only)


def put_tile(session: Session, turbine: Turbine, group: int, day: date, tile: np.ndarray) -> None:
    """In place of one that is stored."""
    change = (
        delete(SignalTile)
        if np.isnan(tile).all()
        else update(SignalTile).values(data=tiles.pack(tile), rows=tiles.count_rows(tile))
    )
    session.connection().execute(change.filter_by(turbine_id=turbine.id, slot_group=group, day=day))


def measure_turbine(session: Session, turbine: Turbine) -> None:
    """Find a turbine's sensors and its first and last stamp afresh from its tiles."""
    of_turbine = SignalTile.turbine_id == turbine.id
    headers = select(SignalTile.slot_group, func.substr(SignalTile.data, 1, tiles.HEADER.size)).where(
        of_turbine
    )
    slots = {
        group * SLOTS_PER_TILE + row
        for group, header in session.execute(headers.distinct())
        for row in tiles.filled_slots(header)
    }
    turbine.slots = [slot for slot in turbine.slots if slot in slots]
    steps = [
        first_step_of(day) + int(step)
        for day in session.execute(
            select(func.min(SignalTile.day), func.max(SignalTile.day)).where(of_turbine)
        ).one()
        if day is not None
        for data in session.scalars(select(SignalTile.data).where(of_turbine, SignalTile.day == day))
        for step in np.flatnonzero(~np.isnan(tiles.unpack(data)).all(axis=0))
    ]
    turbine.first_stamp, turbine.last_stamp = (
        (time_of(min(steps)), time_of(max(steps))) if steps else (None, None)
    )
