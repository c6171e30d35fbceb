"""The list of a farm's imports, and undoing the latest."""

from collections import defaultdict
from datetime import timedelta

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import delete, exists, func, select
from sqlalchemy.orm import Session

from app.alerts.deletions import record_deletion
from app.alerts.rules.tables import RuleMark
from app.alerts.tables import AcceptedDeviation, Alert
from app.errors import ConflictError, NotFoundError
from app.fleet.configuration import LAYOUT_RANGES, place_turbine
from app.fleet.farms import farm_sensors, list_turbines, lock_turbines, mark_changed, name_key
from app.fleet.logbook import take_out_entries
from app.fleet.schemas import RevertOut
from app.fleet.sensors import restore_sensor, work_out_traits
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.events import restore_events
from app.fleet.status_log.lining_up import put_log_clock
from app.fleet.status_log.status_codes import put_mode, review_log
from app.fleet.store import tiles
from app.fleet.store.computing import follow_changes
from app.fleet.store.editing import measure_turbine, put_tile
from app.fleet.store.feeds import forget_samples
from app.fleet.store.journal import REVERTIBLE_IMPORTS, EventChange, Journal
from app.fleet.store.tile_store import TILES_AT_ONCE, stored_tiles
from app.fleet.tables import (
    Farm,
    Import,
    LogbookEntry,
    StatusCode,
    StatusEvent,
    TileChange,
    Turbine,
)
from app.grid import first_step_of, time_of
from app.imports.remains import Remains
from app.imports.report import ImportReport, counted
from app.ingest.messages import listed
from app.monitoring.renewal.changes import unlearn_rows
from app.monitoring.tables import BlockSummary, Checkpoint, ModelVersion, StoredFinding
from app.monitoring.upkeep.farm_settings import configure_farm
from app.monitoring.upkeep.merging import announce_alerts, drop_unused_sensors
from app.vocabulary import OperatingMode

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


def describe_revert(session: Session, farm: Farm, *, import_id: int | None = None) -> RevertOut:
    """The import that `revert_import` would undo, and what that would take out and put back. Changes nothing."""
    record = _latest(session, farm, import_id)
    journal, report = Journal.model_validate(record.undo), REPORT.validate_python(record.report)
    remains, turbines = Remains(session, record), list_turbines(session, farm)
    entries = session.scalar(select(func.count()).where(LogbookEntry.import_id == record.id)) or 0
    added = {
        ("value", None): sum(each.values_added for each in report.turbines),
        ("status event", None): sum(each.events_added for each in report.turbines),
        ("logbook entry", "logbook entries"): entries,
    }
    fields = [field for own in remains.settings.values() for field in own]
    replaced = {
        ("value", None): sum(each.values_replaced for each in report.turbines),
        ("status event", None): sum(each.events_changed for each in report.turbines),
        ("setting", None): len(fields) - fields.count("power_curves"),
        ("maker's power curve", None): fields.count("power_curves"),
    }
    sentences = [
        f"{verb} {', '.join(parts)}."
        for verb, amounts in (("It takes out", added), ("It puts back what was there before for", replaced))
        if (parts := [counted(number, *nouns) for nouns, number in amounts.items() if number])
    ]
    if journal.descriptions_before is not None or journal.statements_before is not None:
        sentences.append("The farm forgets what this import said about its sensors and columns.")
    last_stamps = {each.turbine: each.last_stamp for each in report.turbines}
    emptied = [
        each
        for each in turbines
        if each.id in journal.new_turbines
        and each.last_stamp in (None, *map(last_stamps.get, (each.name, *each.aliases)))
    ]
    if going := [each.name for each in emptied if not remains.keeps_turbine(each)]:
        sentences.append(f"It deletes {'turbine' if len(going) == 1 else 'turbines'} {listed(going)}.")
    ids = [each.id for each in emptied]
    models = session.scalar(select(func.count()).where(ModelVersion.turbine_id.in_(ids))) or 0
    is_listed = ~Alert.withdrawn | Alert.handled
    alerts = session.scalar(select(func.count()).where(Alert.turbine_id.in_(ids), is_listed)) or 0
    if models or alerts:
        sentences.append(
            f"It deletes {counted(models, 'model')} and {counted(alerts, 'alert')}, with their notes."
        )
    if journal.new_farm and len(going) == len(turbines) and not remains.keeps_farm(farm):
        sentences.append(f'It deletes farm "{farm.name}", which holds nothing else.')
    return RevertOut.model_validate(record).model_copy(update={"consequences": sentences})


def revert_import(session: Session, farm: Farm, *, import_id: int | None = None) -> Import:
    """Undo the latest import. With `import_id`, only if that still is the latest.

    What people have set or entered since stays. A turbine or farm that the import made goes, if it holds nothing else.
    """
    turbines = {turbine.id: turbine for turbine in lock_turbines(session, farm)}
    record = _latest(session, farm, import_id)
    journal, remains = Journal.model_validate(record.undo), Remains(session, record)
    keeps_farm = not journal.new_farm or remains.keeps_farm(farm)
    changes: dict[int, list[EventChange]] = defaultdict(list)
    for change in journal.events:
        changes[change.turbine_id].append(change)
    for turbine in list(turbines.values()):
        _restore_tiles(session, record, turbine)
        for step in journal.sampled_steps.get(turbine.id, ()):
            forget_samples(session, turbine, range(step, step + 1))
        if turbine.id in changes:
            restore_events(session, turbine, changes[turbine.id])
        take_out_entries(session, turbine, LogbookEntry.import_id == record.id)
        if turbine.id in journal.new_turbines and turbine.last_stamp is None:
            record_deletion(session, farm, [turbine])
            if remains.keeps_turbine(turbine) or _has_events(session, turbine):
                _forget_analysis(session, turbine)
            else:
                session.delete(turbines.pop(turbine.id))
    session.delete(record)
    session.flush()
    _restore_layout(session, list(turbines.values()), remains)
    _restore_sensors(session, farm, journal, remains)
    _restore_modes(session, farm, remains)
    if journal.statements_before is not None:
        farm.statements = journal.statements_before
    if curves := remains.earlier(farm).get("power_curves"):
        farm.power_curves = curves["power_curves"]
    if zone := remains.earlier(farm).get("timezone"):
        configure_farm(session, farm, timezone=zone["timezone"])
    if journal.log_clock_before is not None and not log_clock(session, farm.id).is_stated:
        put_log_clock(session, farm, list(turbines.values()), journal.log_clock_before)
    review_log(session, farm, turbines.values())
    if not keeps_farm and not turbines:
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
    done, days_touched = 0, []
    while changes := session.execute(query.offset(done).limit(TILES_AT_ONCE)).all():
        if not done:
            mark_changed(turbine, since=time_of(first_step_of(changes[0].day)))
            unlearn_rows(session, turbine, time_of(first_step_of(changes[0].day)))
        done += len(changes)
        for first_day, days, group, cells, replaced in changes:
            before = tiles.empty_tile() if replaced is None else tiles.unpack(replaced)
            last_day = first_day + timedelta(days=days - 1)
            days_touched += [first_day, last_day + timedelta(days=1)]
            for _, day, data in stored_tiles(session, turbine.id, [group], first_day, last_day):
                put_tile(
                    session,
                    turbine,
                    group,
                    day,
                    np.where(tiles.unpack_cells(cells), before, tiles.unpack(data)),
                )
    if done:
        follow_changes(session, {turbine: range(*map(first_step_of, (min(days_touched), max(days_touched))))})
        measure_turbine(session, turbine)


def _restore_layout(session: Session, turbines: list[Turbine], remains: Remains) -> None:
    for turbine in turbines:
        earlier = remains.earlier(turbine)
        place_turbine(turbine, {field: earlier[field][field] for field in LAYOUT_RANGES if field in earlier})
        if names := earlier.get("name"):
            turbine.aliases = names["aliases"]
            taken = {name_key(other.name) for other in turbines if other is not turbine}
            if names["name"] != turbine.name and name_key(names["name"]) not in taken:
                turbine.name = names["name"]
                announce_alerts(session, [turbine])


def _restore_sensors(session: Session, farm: Farm, journal: Journal, remains: Remains) -> None:
    for sensor in farm_sensors(session, farm.id):
        if earlier := remains.earlier(sensor):
            restore_sensor(sensor, earlier)
    drop_unused_sensors(session, farm)
    if described := journal.descriptions_before is not None:
        farm.descriptions = journal.descriptions_before or {}
    sensors = farm_sensors(session, farm.id)
    for sensor in sensors:
        sensor.stated_unit = journal.stated_units_before.get(sensor.id, sensor.stated_unit)
    judged = {*journal.stated_units_before, *journal.judged_sensors}
    due = [sensor for sensor in sensors if described or sensor.id in judged]
    work_out_traits(session, farm, due)


def _restore_modes(session: Session, farm: Farm, remains: Remains) -> None:
    for code in session.scalars(select(StatusCode).filter_by(farm_id=farm.id)).all():
        if before := remains.earlier(code).get("mode"):
            mode = before["mode"] and OperatingMode(before["mode"])
            put_mode(session, farm, code, mode, corrected=before["corrected"])


def _has_events(session: Session, turbine: Turbine) -> bool:
    return bool(session.scalar(select(exists().where(StatusEvent.turbine_id == turbine.id))))


def _forget_analysis(session: Session, turbine: Turbine) -> None:
    """Without signals a turbine is not scored again, so its alerts would fire for ever."""
    for table in (Alert, AcceptedDeviation, RuleMark, ModelVersion, Checkpoint, StoredFinding, BlockSummary):
        session.execute(delete(table).where(table.turbine_id == turbine.id))
