"""Keeping computed signals in step with their sensors. Their values are stored like any others."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np
from sqlalchemy import bindparam, delete, insert, select
from sqlalchemy.orm import Session

from app.analysis.formulas import Term, parse
from app.fleet.farms import mark_unchecked
from app.fleet.store import tiles
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import Sensor, SignalTile, Turbine
from app.grid import day_of, time_of
from app.vocabulary import STEPS_PER_DAY

_STEPS_AT_ONCE = 100 * STEPS_PER_DAY
# Built once, since every live sample asks it.
_FORMULAS = (
    select(Sensor.slot, Sensor.formula)
    .where(Sensor.farm_id == bindparam("farm_id"), Sensor.formula.is_not(None))
    .order_by(Sensor.slot)  # one may use those that were there before it
)

_Plan = list[
    tuple[int, Term, dict[str, int | None]]
]  # each signal's slot, its formula and its sensors' slots


def follow_changes(session: Session, changed: Mapping[Turbine, range]) -> None:
    """Call this after every write to signals, with the steps that it touched. The caller holds the turbines."""
    plans = {farm_id: _plan(session, farm_id) for farm_id in {turbine.farm_id for turbine in changed}}
    for turbine, steps in changed.items():
        if steps:
            mark_unchecked(turbine, time_of(steps.start), time_of(steps.stop))
        for first in steps[::_STEPS_AT_ONCE] if plans[turbine.farm_id] else ():
            last = min(first + _STEPS_AT_ONCE, steps.stop) - 1
            _compute(session, turbine, plans[turbine.farm_id], day_of(first), day_of(last))


def _plan(session: Session, farm_id: int) -> _Plan:
    connection = session.connection()
    terms = {slot: parse(formula) for slot, formula in connection.execute(_FORMULAS, {"farm_id": farm_id})}
    if not terms:
        return []
    names = {name for term in terms.values() for name in term.sensors}
    used = select(Sensor.name, Sensor.slot).where(Sensor.farm_id == farm_id, Sensor.name.in_(names))
    slots = {name: slot for name, slot in connection.execute(used)}  # noqa: C416
    return [(slot, term, {name: slots.get(name) for name in term.sensors}) for slot, term in terms.items()]


def _compute(session: Session, turbine: Turbine, plan: _Plan, first_day: date, last_day: date) -> None:
    connection, own = session.connection(), SignalTile.turbine_id == turbine.id
    slots = {each for slot, _, inputs in plan for each in (slot, *inputs.values()) if each is not None}
    query = select(SignalTile.day, SignalTile.slot_group, SignalTile.data).where(
        own,
        SignalTile.slot_group.in_({slot // SLOTS_PER_TILE for slot in slots}),
        SignalTile.day.between(first_day, last_day),
    )
    stored: dict[date, dict[int, bytes]] = defaultdict(dict)
    for day, group, data in connection.execute(query.execution_options(blobs=True)).all():
        stored[day][group] = data
    changed_days, rows, filled = defaultdict(list), [], set()
    for day, packed in stored.items():
        unpacked = defaultdict(
            tiles.empty_tile, {group: tiles.unpack(data) for group, data in packed.items()}
        )
        changed_groups = set()
        for slot, term, inputs in plan:
            values = term.evaluate(
                {name: _row(unpacked, each) for name, each in inputs.items()}, STEPS_PER_DAY
            )
            if not np.array_equal(values, before := _row(unpacked, slot), equal_nan=True):
                before[:] = values
                changed_groups.add(slot // SLOTS_PER_TILE)
            filled |= set() if np.isnan(values).all() else {slot}
        for group in changed_groups:
            changed_days[group].append(day)
            if count := tiles.count_rows(tile := unpacked[group]):
                place = {"turbine_id": turbine.id, "slot_group": group, "day": day}
                rows.append(place | {"rows": count, "data": tiles.pack(tile)})
    for group, days in changed_days.items():
        connection.execute(
            delete(SignalTile).where(own, SignalTile.slot_group == group, SignalTile.day.in_(days))
        )
    if rows:
        connection.execute(insert(SignalTile), rows)
    if new := sorted(filled.difference(turbine.slots)):
        turbine.slots = [*turbine.slots, *new]


def _row(unpacked: Mapping[int, np.ndarray], slot: int | None) -> np.ndarray:
    if slot is None:
        return np.full(STEPS_PER_DAY, np.nan)
    return unpacked[slot // SLOTS_PER_TILE][slot % SLOTS_PER_TILE]
