"""Renaming, merging and deleting turbines and farms."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import pandas as pd
from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from app.alerts.changes import record_change
from app.alerts.deletions import record_deletion
from app.alerts.notifications.tables import Target
from app.alerts.rules.definitions import move_rules
from app.alerts.rules.tables import Rule
from app.alerts.sentences import sentences_of
from app.alerts.tables import Alert, AlertEventKind
from app.errors import ConflictError, InvalidInputError
from app.fleet.configuration import LAYOUT_RANGES, place_turbine
from app.fleet.farms import (
    farm_sensors,
    find_farm,
    lock_farm_name,
    lock_turbines,
    name_key,
    turbines_by_key,
    valid_name,
)
from app.fleet.logbook import move_entries
from app.fleet.setting_changes import amend_names
from app.fleet.status_log.events import read_events, store_events
from app.fleet.status_log.status_codes import refresh_codes
from app.fleet.store.feeds import forget_samples
from app.fleet.store.journal import forget_undo
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.store.spool import TileSpool
from app.fleet.store.tile_store import write_tiles
from app.fleet.tables import Farm, MovedStop, Sensor, SignalTile, SqlSource, StatusCode, Turbine
from app.grid import index_of, step_at
from app.ingest.lexicon.conversion import Conversion
from app.monitoring.sensor_models.tables import VirtualSensor
from app.monitoring.tables import ExcludedSensor
from app.monitoring.upkeep.computed_signals import compute_history, rename_in_formulas
from app.vocabulary import STEPS_PER_DAY, AlertState

COPY_STEPS = 30 * STEPS_PER_DAY
# Two turbines are taken for different machines if so many values differ, and this share of those that both have.
_MANY_DISAGREEMENTS, _DISAGREEING_SHARE = 1000, 0.25


def rename_turbine(session: Session, farm: Farm, turbine: Turbine, name: str) -> None:
    """The old name stays as an alias, so files that still use it find the turbine."""
    name = valid_name(name, of="turbine")
    holder = turbines_by_key(turbines := lock_turbines(session, farm)).get(name_key(name))
    if holder is not None and holder is not turbine and name_key(holder.name) == name_key(name):
        raise ConflictError(
            f'Farm "{farm.name}" already has a turbine "{holder.name}". Merge the two instead.', field="name"
        )

    def renamed(turbine_id: int, own: str, aliases: list[str]) -> tuple[str, list[str]]:
        if turbine_id == turbine.id:
            own, aliases = name, [*aliases, own]
        return own, [alias for alias in aliases if name_key(alias) != name_key(name)]

    amend_names(session, farm, renamed)
    if name != turbine.name:
        for each in turbines:
            each.name, each.aliases = renamed(each.id, each.name, each.aliases)
        announce_alerts(session, [turbine])


def rename_farm(session: Session, farm: Farm, name: str) -> None:
    name = valid_name(name, of="farm")
    turbines = lock_turbines(session, farm)
    lock_farm_name(session, name)
    if (holder := find_farm(session, name)) not in (None, farm) and holder is not None:
        raise ConflictError(f'There already is a farm "{holder.name}". Merge the two instead.', field="name")
    if name != farm.name:
        farm.name = name
        announce_alerts(session, turbines)


def delete_turbine(session: Session, farm: Farm, turbine: Turbine) -> None:
    """With its signals, events, models and alerts. This cannot be undone."""
    lock_turbines(session, farm)
    record_deletion(session, farm, [turbine])
    session.delete(turbine)
    session.flush()
    drop_unused_sensors(session, farm)
    refresh_codes(session, farm)


def delete_farm(session: Session, farm: Farm) -> None:
    record_deletion(session, farm, lock_turbines(session, farm))
    session.delete(farm)
    session.flush()


def merge_turbines(
    session: Session, farm: Farm, source: Turbine, *, into: Turbine, force: bool = False
) -> int:
    """Move one turbine's data to another, and return how many values disagreed. There, `into` keeps its own.

    Without `force`, it is refused if so many disagree that they seem to be two machines.
    """
    if source is into:
        raise InvalidInputError(f'"{source.name}" cannot be merged into itself.')
    lock_turbines(session, farm)
    disagreements = _absorb(session, source, into, {slot: slot for slot in source.slots}, force=force)
    forget_undo(session, farm.id)
    return disagreements


def merge_farms(session: Session, source: Farm, *, into: Farm, force: bool = False) -> int:
    """Move a farm's turbines to another, merging those of the same name. Returns how many values disagreed."""
    if source is into:
        raise InvalidInputError(f'"{source.name}" cannot be merged into itself.')
    if source.simulated != into.simulated:
        raise ConflictError("A simulated farm cannot be merged with a real one.")
    turbines = {
        farm: lock_turbines(session, farm) for farm in sorted((source, into), key=lambda farm: farm.id)
    }
    slots = _move_sensors(session, source, into)
    move_rules(session, source, into=into)
    known = turbines_by_key(turbines[into])
    disagreements = 0
    for turbine in turbines[source]:
        if (target := known.get(name_key(turbine.name))) is None:
            _move_turbine(session, turbine, into, slots)
        else:
            disagreements += _absorb(session, turbine, target, slots, force=force)
    for key in (
        StatusCode.code,
        VirtualSensor.name,
        Target.id,
        SqlSource.id,
    ):  # where both farms have one, that of `into` stays
        table = key.class_
        taken = select(key).where(table.farm_id == into.id)
        moving = update(table).where(table.farm_id == source.id, key.not_in(taken)).values(farm_id=into.id)
        session.execute(moving, execution_options={"synchronize_session": False})
    into.descriptions = source.descriptions | into.descriptions
    session.delete(source)
    compute_history(session, lock_turbines(session, into))
    refresh_codes(session, into)
    forget_undo(session, into.id)
    return disagreements


def describe_merge(source: str, into: str, disagreements: int) -> str:
    kept = f' {disagreements:,} values differed, and those of "{into}" were kept.' if disagreements else ""
    return f'Merged "{source}" into "{into}".{kept}'


def announce_alerts(session: Session, turbines: list[Turbine]) -> None:
    """An alert carries its farm's and turbine's names, so clients that poll must see it again."""
    session.flush()
    for alert in session.scalars(
        select(Alert).where(Alert.turbine_id.in_([each.id for each in turbines]))
    ).all():
        record_change(session, alert)


def drop_unused_sensors(session: Session, farm: Farm) -> None:
    """Those that no turbine has, unless a user has said something about them."""
    used = {
        slot for slots in session.scalars(select(Turbine.slots).filter_by(farm_id=farm.id)) for slot in slots
    }
    sensors = farm_sensors(session, farm.id)
    is_set = {each.id for each in sensors if each.corrections or each.excluded or each.formula or each.limits}
    unused = [each.id for each in sensors if each.slot not in used and each.id not in is_set]
    left_out = select(ExcludedSensor.sensor_id)
    session.execute(delete(Sensor).where(Sensor.id.in_(unused), Sensor.id.not_in(left_out)))


def _move_sensors(session: Session, source: Farm, into: Farm) -> dict[int, int]:
    """The new slot of each old one."""
    known = {name_key(sensor.name): sensor for sensor in farm_sensors(session, into.id)}
    free = max((sensor.slot for sensor in known.values()), default=-1) + 1
    slots, moving = {}, farm_sensors(session, source.id)
    for sensor in moving:
        if (same := known.get(name_key(sensor.name))) is None:
            continue
        if name_key(sensor.formula or "") != name_key(same.formula or ""):
            raise ConflictError(
                f'"{sensor.name}" does not have the same formula in both farms. Remove the computed signal first.'
            )
        if same.name != sensor.name:
            rename_in_formulas(session, source, sensor.name, same.name, Conversion())
        if not same.limits and same.unit == sensor.unit:
            same.alarm_limit, same.trip_limit = sensor.alarm_limit, sensor.trip_limit
    for sensor in moving:
        if (same := known.get(name_key(sensor.name))) is None:
            slots[sensor.slot] = free
            sensor.farm_id, sensor.slot, free = into.id, free, free + 1
        else:
            slots[sensor.slot] = same.slot
            session.execute(update(ExcludedSensor).filter_by(sensor_id=sensor.id).values(sensor_id=same.id))
    session.flush()
    return slots


def _move_turbine(session: Session, turbine: Turbine, farm: Farm, slots: dict[int, int]) -> None:
    """It keeps its models and alerts. Its tiles are cut anew, since the other farm numbers its sensors otherwise."""
    with closing(TileSpool()) as spool:
        for signals in _in_batches(session, turbine):
            spool.add(turbine.name, signals, [slots[slot] for slot in turbine.slots])
        session.execute(delete(SignalTile).filter_by(turbine_id=turbine.id))
        forget_samples(session, turbine)
        turbine.farm_id, turbine.slots = farm.id, []
        write_tiles(session, turbine, spool, [turbine.name])
    announce_alerts(session, [turbine])


def _absorb(session: Session, source: Turbine, into: Turbine, slots: dict[int, int], *, force: bool) -> int:
    disagreements = _copy_signals(session, source, into, [slots[slot] for slot in source.slots], force=force)
    if events := read_events(session, source):
        store_events(session, into, [*events, *read_events(session, into)])
    move_entries(session, source, into=into)
    session.execute(update(MovedStop).filter_by(turbine_id=source.id).values(turbine_id=into.id))
    session.execute(update(Rule).filter_by(turbine_id=source.id).values(turbine_id=into.id))
    place_turbine(
        into, {field: getattr(source, field) for field in LAYOUT_RANGES if getattr(into, field) is None}
    )
    names = {name_key(name): name for name in (*into.aliases, source.name, *source.aliases)}
    into.aliases = [name for key, name in names.items() if key != name_key(into.name)]
    for alert in session.scalars(select(Alert).where(Alert.turbine_id == source.id)).all():
        # The model that raised it goes. It keeps its notes, and rescoring raises again what is still true.
        happening = None if alert.withdrawn else AlertEventKind.WITHDRAWN
        alert.turbine_id, alert.withdrawn, alert.state, alert.episode = into.id, True, AlertState.RESOLVED, ""
        alert.ends_at = alert.ends_at or max(alert.raised_at, source.last_stamp or alert.raised_at)
        for name, text in sentences_of(
            alert, alert.ends_at, session.get_one(Farm, into.farm_id).timezone
        ).items():
            setattr(alert, name, text)
        record_change(
            session, alert, happening, text=f'Turbine "{source.name}" was merged into "{into.name}".'
        )
    session.delete(source)
    session.flush()
    return disagreements


def _copy_signals(session: Session, source: Turbine, into: Turbine, slots: list[int], *, force: bool) -> int:
    disagreements = shared = 0
    computed = select(Sensor.slot).where(Sensor.farm_id == into.farm_id, Sensor.formula.is_not(None))
    is_measured = ~np.isin(slots, session.scalars(computed).all())
    with closing(TileSpool()) as spool:
        for signals in _in_batches(session, source):
            first = step_at(signals.index[0])
            kept = read_values(session, into.id, slots, first, first + len(signals))
            taken = ~np.isnan(kept)
            in_both = taken & is_measured & signals.notna()
            shared += int(np.count_nonzero(in_both))
            disagreements += int(np.count_nonzero(in_both & (signals != kept)))
            spool.add(into.name, signals.mask(taken), slots)
        if not force and disagreements > max(_MANY_DISAGREEMENTS, _DISAGREEING_SHARE * shared):
            raise ConflictError(
                f'"{source.name}" and "{into.name}" seem to be different turbines: {disagreements:,} of the '
                f"{shared:,} values that both have differ, and merging would lose them. Nothing was changed. "
                "If they are one turbine, force the merge."
            )
        write_tiles(session, into, spool, [into.name])
    return disagreements


def _in_batches(session: Session, turbine: Turbine) -> Iterator[pd.DataFrame]:
    for first in stored_steps(turbine, None, None)[::COPY_STEPS]:
        values = read_values(session, turbine.id, turbine.slots, first, first + COPY_STEPS)
        yield pd.DataFrame(values, index=index_of(np.arange(first, first + COPY_STEPS)))
