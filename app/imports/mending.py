"""Mending what is stored: deleting a span of time, converting a sensor's values, and joining two sensors.

None of it can be undone, and earlier imports can no longer be reverted afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import lock_turbines, mark_changed
from app.fleet.status_log.status_codes import review_log
from app.fleet.store.editing import edit_values, erase_values
from app.fleet.store.feeds import forget_samples
from app.fleet.store.journal import forget_undo
from app.fleet.store.signals import read_values, stored_steps, write_signals
from app.fleet.tables import EventTiming, Farm, LogbookEntry, Sensor, StatusEvent, Turbine
from app.grid import index_of, step_at, step_of, time_of
from app.imports.report import counted
from app.ingest.lexicon.conversion import Conversion, find_conversion, units_like
from app.ingest.lexicon.units import tidy_unit
from app.monitoring.renewal.changes import unlearn_rows
from app.monitoring.upkeep.computed_signals import compute_history, rename_in_formulas, require_measured
from app.monitoring.upkeep.merging import drop_unused_sensors
from app.times import YEARS, format_time, parse_time, require_order
from app.vocabulary import Statistic

_BEGINNING, _END = parse_time(f"{YEARS.start}-01-01"), parse_time(f"{YEARS.stop - 1}-12-31")


@dataclass(frozen=True)
class Mended:
    summary: str
    values: int
    events: int = 0
    logbook_entries: int = 0


def delete_span(
    session: Session, farm: Farm, turbines: Sequence[Turbine], *, start: datetime | None, end: datetime | None
) -> Mended:
    """The signals, status events and logbook entries that begin in it. Scoring then withdraws what they caused."""
    if start is None and end is None:
        raise InvalidInputError(
            "Give a start, an end or both. To delete everything, delete the turbine or farm.", field="start"
        )
    require_order(start, end)
    lock_turbines(session, farm)
    start, end = start or _BEGINNING, end or _END
    values = events = entries = 0
    for turbine in turbines:
        if erased := erase_values(session, turbine, turbine.slots, stored_steps(turbine, start, end)):
            unlearn_rows(session, turbine, start)
        values += erased
        forget_samples(session, turbine, range(step_at(start), step_at(end)))
        events += _delete_events(session, turbine, start, end)
        within = (
            LogbookEntry.turbine_id == turbine.id,
            LogbookEntry.logged_at >= start,
            LogbookEntry.logged_at < end,
        )
        entries += session.connection().execute(delete(LogbookEntry).where(*within)).rowcount
    if not values + events + entries:
        return Mended("Nothing is stored in that span.", 0)
    _finish(session, farm, turbines)
    amounts = (
        counted(values, "value"),
        counted(events, "status event"),
        counted(entries, "logbook entry", "logbook entries"),
    )
    return Mended("Deleted {}, {} and {}.".format(*amounts), values, events, entries)


def convert_sensor(
    session: Session,
    farm: Farm,
    sensor: Sensor,
    turbines: Sequence[Turbine],
    *,
    unit: str,
    start: datetime,
    end: datetime | None = None,
) -> Mended:
    """Its values from `start` on are in `unit`. Without an `end`, so are those that come later and declare none."""
    require_order(start, end)
    lock_turbines(session, farm)
    session.refresh(sensor)
    require_measured(sensor)
    if not (way := _conversion(unit := tidy_unit(unit), sensor)) or unit == sensor.unit:
        others = ", ".join(each for each in units_like(sensor.unit) if each != sensor.unit) or "no other unit"
        raise InvalidInputError(
            f"{sensor.name} is stored in {sensor.unit or 'no unit'}, and can be converted from {others}."
        )
    values = 0
    for turbine in turbines:
        rule = {"turbine_id": turbine.id, "from_step": step_at(start), **way._asdict()}
        if rule in sensor.conversions[-len(turbines) :]:
            raise ConflictError(
                f"{sensor.name} of {turbine.name} has been converted from that time on already."
            )
        steps = stored_steps(turbine, start, end)
        values += edit_values(session, turbine, [sensor.slot], steps, way.apply)
        forget_samples(session, turbine, steps)
        if end is None:
            sensor.conversions = [*sensor.conversions, rule]
    sensor.stated_unit = sensor.stated_unit or sensor.unit
    _finish(session, farm, turbines)
    later = "" if end else " Later ones are converted as they come."
    return Mended(
        f"Converted {counted(values, 'value')} of {sensor.name} from {unit} to {sensor.unit}, "
        f"from {format_time(start)} on.{later}",
        values,
    )


def join_sensors(session: Session, farm: Farm, source: Sensor, *, into: Sensor) -> Mended:
    """`into` keeps its name, unit and values, so its models work on. Later files may use either name."""
    if source is into:
        raise InvalidInputError(f"{source.name} cannot be joined to itself.")
    require_measured(source, into)
    everyone = lock_turbines(session, farm)
    turbines = [turbine for turbine in everyone if source.slot in turbine.slots]
    if (way := _conversion(source.unit, into)) is None and units_like(source.unit) and units_like(into.unit):
        raise ConflictError(
            f"{source.name} is in {source.unit} and {into.name} in {into.unit}, which measure different things. "
            "If one of the units is wrong, correct it first."
        )
    way, moved = way or Conversion(), 0
    for turbine in turbines:
        steps = stored_steps(turbine, None, None)
        given, kept = read_values(session, turbine.id, [source.slot, into.slot], steps.start, steps.stop).T
        rows = np.flatnonzero(~np.isnan(given) & np.isnan(kept))
        frame = pd.DataFrame(way.apply(given[rows]), index_of(steps.start + rows))
        moved += write_signals(session, turbine, frame, [into.slot]).added
        erase_values(session, turbine, [source.slot], steps)
        forget_samples(session, turbine, steps[-2:])
    inherited = {
        name: [scale * way.scale, offset * way.scale + way.offset]
        for name, (scale, offset) in source.aliases.items()
    }
    into.aliases = into.aliases | inherited | {source.name: list(way)}
    rename_in_formulas(session, farm, source.name, into.name, way)
    session.delete(source)
    compute_history(session, everyone)
    _finish(session, farm, turbines)
    return Mended(
        f"Moved {counted(moved, 'value')} of {source.name} to {into.name}. Later ones go there too.", moved
    )


def _conversion(unit: str, sensor: Sensor) -> Conversion | None:
    return find_conversion(unit, sensor.unit, is_spread=sensor.statistic is Statistic.STANDARD_DEVIATION)


def _delete_events(session: Session, turbine: Turbine, start: datetime, end: datetime) -> int:
    connection, own = session.connection(), StatusEvent.turbine_id == turbine.id
    within = (own, StatusEvent.starts_at >= start, StatusEvent.starts_at < end)
    if (first := session.scalar(select(func.min(StatusEvent.starts_at)).where(*within))) is None:
        return 0
    count = connection.execute(delete(StatusEvent).where(*within)).rowcount
    # A state that one of them ended now lasts until the next that is left.
    is_state = StatusEvent.timing == EventTiming.UNTIL_NEXT
    following = session.scalar(
        select(func.min(StatusEvent.starts_at)).where(own, is_state, StatusEvent.starts_at >= end)
    )
    cut_short = (own, is_state, StatusEvent.ends_at >= start, StatusEvent.ends_at < end)
    first = session.scalar(select(func.min(StatusEvent.starts_at)).where(*cut_short)) or first
    connection.execute(update(StatusEvent).where(*cut_short).values(ends_at=following))
    mark_changed(turbine, since=time_of(step_of(first)))
    return count


def _finish(session: Session, farm: Farm, turbines: Sequence[Turbine]) -> None:
    session.flush()
    drop_unused_sensors(session, farm)
    review_log(session, farm, turbines)
    forget_undo(session, farm.id)
