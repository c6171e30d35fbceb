"""The latest readings of many turbines, in one query."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy import false, or_, select
from sqlalchemy.orm import Session

from app.database.id_lists import among
from app.fleet.store.tiles import SLOTS_PER_TILE, unpack_many
from app.fleet.tables import SignalTile
from app.grid import day_of, first_step_of


def read_latest(
    session: Session, wanted: Mapping[int, tuple[tuple[int, ...], range]]
) -> dict[int, list[float | None]]:
    """By turbine id, the last finite value of each of its slots within its steps."""
    latest: dict[int, list[float | None]] = {key: [None] * len(slots) for key, (slots, _) in wanted.items()}
    alike = defaultdict(list)
    for key, asked in wanted.items():
        alike[asked].append(key)
    conditions = [
        among(SignalTile.turbine_id, keys)
        & SignalTile.slot_group.in_({slot // SLOTS_PER_TILE for slot in slots})
        & SignalTile.day.between(day_of(steps.start), day_of(steps.stop - 1))
        for (slots, steps), keys in alike.items()
    ]
    query = select(SignalTile.turbine_id, SignalTile.slot_group, SignalTile.day, SignalTile.data)
    found: dict[tuple[date, int, tuple[int, ...], range], dict[int, bytes]] = defaultdict(dict)
    for key, group, day, data in (
        session.connection()
        .execute(query.where(or_(false(), *conditions)).execution_options(blobs=True))
        .all()
    ):
        found[day, group, *wanted[key]][key] = data
    for (day, group, slots, steps), packed in sorted(found.items(), key=lambda item: item[0][0]):
        places = [place for place, slot in enumerate(slots) if slot // SLOTS_PER_TILE == group]
        origin = first_step_of(day)
        within = slice(max(steps.start - origin, 0), steps.stop - origin)
        values = unpack_many(list(packed.values()), np.array(slots)[places] % SLOTS_PER_TILE, within)
        keys, finite = list(packed), np.isfinite(values)
        for (row, turbine, _), value in zip(
            np.argwhere(finite).tolist(), values[finite].tolist(), strict=True
        ):
            latest[keys[turbine]][places[row]] = value  # in order of time, so the last stays
    return latest
