"""What an import changed besides tiles, settings and logbook entries, and what was there before."""

from datetime import datetime
from typing import Any, NamedTuple

from pydantic import BaseModel
from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from app.fleet.tables import EventTiming, Import, SettingChange, TileChange

REVERTIBLE_IMPORTS = 10


class Event(NamedTuple):
    """A turbine's status event. Its start and code say which one it is."""

    starts_at: datetime
    code: str
    ends_at: datetime | None
    message: str
    category: str
    event_type: str
    timing: EventTiming


class EventChange(NamedTuple):
    turbine_id: int
    starts_at: datetime
    code: str
    before: Event | None


class Journal(BaseModel):
    new_farm: bool = False
    new_turbines: list[int] = []
    stated_units_before: dict[int, str] = {}
    judged_sensors: list[int] = []  # those of earlier imports whose traits were worked out anew
    descriptions_before: dict[str, Any] | None = None
    statements_before: list[dict[str, Any]] | None = None
    sampled_steps: dict[int, list[int]] = {}  # by turbine: where rows were averaged in
    events: list[EventChange] = []
    merged_turbines: bool = False  # which cannot be undone
    log_clock_before: dict[str, Any] | None = None


def forget_undo(session: Session, farm_id: int, *, keep: int = 0) -> None:
    """Make all of a farm's imports final but the newest `keep`."""
    newest_first = (
        select(Import.id).where(Import.farm_id == farm_id, Import.revertible).order_by(Import.id.desc())
    )
    if final := list(session.scalars(newest_first.offset(keep))):
        for table in (TileChange, SettingChange):
            session.execute(delete(table).where(table.import_id.in_(final)))
        session.execute(update(Import).where(Import.id.in_(final)).values(revertible=False, undo={}))
