"""The list of a farm's imports, and undoing the latest."""

from collections import defaultdict
from datetime import timedelta

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import delete, exists, select
from sqlalchemy.orm import Session

from app.alerts.deletions import record_deletion
from app.errors import ConflictError, NotFoundError
from app.fleet.farms import farm_sensors, list_turbines, lock_turbines, mark_changed, name_key
from app.fleet.sensors import work_out_traits
from app.fleet.status_log.events import restore_events
from app.fleet.status_log.status_codes import review_log
from app.fleet.store import tiles
from app.fleet.store.editing import measure_turbine, put_tile
from app.fleet.store.feeds import forget_samples
from app.fleet.store.journal import REVERTIBLE_IMPORTS, EventChange, Journal
from app.fleet.store.tile_store import TILES_AT_ONCE, stored_tiles
from app.fleet.tables import (
    Farm,
    Import,
    LogbookEntry,
    Sensor,
    SignalTile,
    SqlSource,
    StatusCode,
    StatusEvent,
    TileChange,
    Turbine,
)
from app.grid import first_step_of, time_of
from app.imports.report import ImportReport
from app.monitoring.upkeep.merging import announce_alerts, drop_unused_sensors

REPORT = TypeAdapter(ImportReport)


def list_imports(
    session: Session, farm: Farm, *, before: int | None = None, limit: int = 100
) -> list[Import]:
    """The newest first. `before` is the id of the last import of the page before."""
    query = select(Import).where(Import.farm_id == farm.id).order_by(Import.id.desc()).limit(limit)
    return list(session.scalars(query if before is None else query.where(Import.id < before)))


def get_import(session: Session, farm: Farm, import_id: int) -> Import:
    record = session.get(Import, import_id) if 0 < import_id < 2**31 else None
    if record is None or record.farm_id != farm.id:
        raise NotFoundError(f'Farm "{farm.name}" has no import {import_id}. It may have been reverted.')
    return record


def revert_import(session: Session, farm: Farm, *, import_id: int | None = None) -> Import:
    """Undo the latest import. With `import_id`, only if that still is the latest.

    A turbine or farm that the import made goes too, unless something has been put in it since.
    """
    turbines = {turbine.id: turbine for turbine in lock_turbines(session, farm)}
    record = _latest(session, farm, import_id)
    journal = Journal.model_validate(record.undo)
    for turbine in turbines.values():
        _restore_tiles(session, record, turbine)
        for step in journal.sampled_steps.get(turbine.id, ()):
            forget_samples(session, turbine, range(step, step + 1))
    changes: dict[int, list[EventChange]] = defaultdict(list)
    for change in journal.events:
        changes[change.turbine_id].append(change)
    for turbine_id in changes.keys() & turbines.keys():
        restore_events(session, turbines[turbine_id], changes[turbine_id])
    for entry_id in journal.new_logbook_entries:
        session.execute(
            delete(LogbookEntry).filter_by(id=entry_id).where(LogbookEntry.turbine_id.in_(turbines))
        )
    session.delete(record)
    for turbine_id in journal.new_turbines:
        if turbine_id in turbines and _is_empty(session, turbines[turbine_id]):
            record_deletion(session, farm, [turbines[turbine_id]])
            session.delete(turbines.pop(turbine_id))
    session.flush()
    _restore_layout(session, turbines, journal)
    _restore_sensors(session, farm, journal)
    if journal.statements_before is not None:
        farm.statements = journal.statements_before
    review_log(session, farm, turbines.values())
    if journal.new_farm and _is_untouched(session, farm):
        session.delete(farm)
    session.flush()
    return record


def _latest(session: Session, farm: Farm, import_id: int | None) -> Import:
    if import_id is not None:
        get_import(session, farm, import_id)
    if not (newest := list_imports(session, farm, limit=1)):
        raise NotFoundError(f'Farm "{farm.name}" has no import to revert.')
    if import_id not in (None, (record := newest[0]).id):
        raise ConflictError(f"Import {import_id} is not the latest. Revert import {record.id} first.")
    if not record.revertible:
        raise ConflictError(
            f"Import {record.id} can no longer be reverted: stored data has been merged or mended since, or it was not "
            f"among the last {REVERTIBLE_IMPORTS}. Import corrected values over it, or delete the turbine."
        )
    return record


def _restore_tiles(session: Session, record: Import, turbine: Turbine) -> None:
    query = select(
        TileChange.day, TileChange.days, TileChange.slot_group, TileChange.cells, TileChange.replaced
    )
    query = query.filter_by(import_id=record.id, turbine_id=turbine.id).order_by(
        TileChange.day, TileChange.slot_group
    )
    done = 0
    while changes := session.execute(query.offset(done).limit(TILES_AT_ONCE)).all():
        if not done:
            mark_changed(turbine, since=time_of(first_step_of(changes[0].day)))
        done += len(changes)
        for first_day, days, group, cells, replaced in changes:
            before = tiles.empty_tile() if replaced is None else tiles.unpack(replaced)
            last_day = first_day + timedelta(days=days - 1)
            for _, day, data in stored_tiles(session, turbine.id, [group], first_day, last_day):
                put_tile(
                    session,
                    turbine,
                    group,
                    day,
                    np.where(tiles.unpack_cells(cells), before, tiles.unpack(data)),
                )
    if done:
        measure_turbine(session, turbine)


def _restore_layout(session: Session, turbines: dict[int, Turbine], journal: Journal) -> None:
    for turbine_id, before in journal.turbines_before.items():
        if (turbine := turbines.get(turbine_id)) is None or turbine_id in journal.new_turbines:
            continue
        name, rated_power = turbine.name, turbine.rated_power_kw
        taken = {name_key(other.name) for other in turbines.values() if other is not turbine}
        for field, value in before.items():
            if field != "name" or name_key(value) not in taken:
                setattr(turbine, field, value)
        if turbine.name != name:
            announce_alerts(session, [turbine])
        if turbine.rated_power_kw != rated_power and turbine.first_stamp:
            mark_changed(turbine, since=turbine.first_stamp)


def _restore_sensors(session: Session, farm: Farm, journal: Journal) -> None:
    drop_unused_sensors(session, farm)
    if described := journal.descriptions_before is not None:
        farm.descriptions = journal.descriptions_before or {}
    sensors = farm_sensors(session, farm.id)
    for sensor in sensors:
        sensor.stated_unit = journal.stated_units_before.get(sensor.id, sensor.stated_unit)
    judged = {*journal.stated_units_before, *journal.judged_sensors}
    due = [sensor for sensor in sensors if described or sensor.id in judged]
    work_out_traits(session, farm, due)


def _is_empty(session: Session, turbine: Turbine) -> bool:
    held = (
        exists().where(table.turbine_id == turbine.id) for table in (SignalTile, StatusEvent, LogbookEntry)
    )
    return not any(session.scalar(select(each)) for each in held)


def _is_untouched(session: Session, farm: Farm) -> bool:
    """A user who sets the farm's zone and then reverts, to import again, must find the zone still set."""
    held = (exists().where(table.farm_id == farm.id) for table in (Sensor, StatusCode, SqlSource))
    has_settings = farm.timezone != "UTC" or farm.live or farm.sensitivity != 1
    return not (
        has_settings or list_turbines(session, farm) or any(session.scalar(select(each)) for each in held)
    )
