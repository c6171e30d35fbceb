"""The logbook of failures and repairs, and the alerts held against it."""

from datetime import datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from app.alerts.queries import get_alert
from app.errors import NotFoundError
from app.fleet import logbook
from app.fleet.farms import get_farm, get_turbine
from app.fleet.tables import LogbookEntry, Turbine
from app.insights.backtest import Backtest, run_backtest
from app.monitoring.repairs import RepairVerdict, judge_repair
from app.times import as_utc
from app.web.dependencies import Reading, Writing
from app.web.guards.access import CurrentPrincipal

router = APIRouter(tags=["logbook"])
_LOGBOOK = "/farms/{farm}/logbook"


class EntryIn(BaseModel):
    model_config = ConfigDict(extra="forbid")

    turbine: str
    logged_at: datetime = Field(description="When it happened. UTC unless it has an offset.")
    component: str
    remarks: str = ""
    repair: bool = Field(False, description="Work done in time. The backtest counts only the other entries.")


class EntryChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    turbine: str | None = None
    logged_at: datetime | None = None
    component: str | None = None
    remarks: str | None = None
    repair: bool | None = None


class EntryOut(EntryIn):
    id: int
    author: str = Field(description="Empty if it was imported.")
    alert_id: int | None = Field(description="The alert that was closed with it.")


@router.get(_LOGBOOK)
def list_logbook_entries(farm: str, session: Reading, turbine: str | None = None) -> list[EntryOut]:
    """The farm's logbook entries. The newest first."""
    found = get_farm(session, farm)
    entries = logbook.list_entries(session, found, get_turbine(session, found, turbine) if turbine else None)
    return [_describe(session, entry) for entry, _ in entries]


@router.post(_LOGBOOK, status_code=201)
def add_logbook_entry(farm: str, body: EntryIn, session: Writing, principal: CurrentPrincipal) -> EntryOut:
    """Log a failure or a repair. It is safe to repeat."""
    turbine = get_turbine(session, get_farm(session, farm), body.turbine)
    values: dict[str, Any] = body.model_dump(exclude={"turbine"}) | {"logged_at": as_utc(body.logged_at)}
    return _describe(session, logbook.add_entry(session, turbine, author=principal.name, **values))


@router.patch(_LOGBOOK + "/{entry_id}")
def change_logbook_entry(farm: str, entry_id: int, body: EntryChange, session: Writing) -> EntryOut:
    """Change a logbook entry. Fields that are left out stay as they are."""
    entry = logbook.get_entry(session, found := get_farm(session, farm), entry_id)
    values = _describe(session, entry).model_dump(include=set(EntryChange.model_fields))
    values |= body.model_dump(exclude_none=True)
    values["turbine"] = get_turbine(session, found, values["turbine"])
    values["logged_at"] = as_utc(values["logged_at"])
    logbook.edit_entry(session, entry, **values)
    return _describe(session, entry)


@router.delete(_LOGBOOK + "/{entry_id}", status_code=204)
def delete_logbook_entry(farm: str, entry_id: int, session: Writing) -> None:
    """Remove an entry from the logbook."""
    logbook.delete_entry(session, logbook.get_entry(session, get_farm(session, farm), entry_id))


@router.get("/farms/{farm}/backtest")
def read_backtest(farm: str, session: Reading, turbine: str | None = None) -> Backtest:
    """The farm's alerts against the logbook's failures and the status log's faults, and against chance."""
    found = get_farm(session, farm)
    return run_backtest(session, found, turbine=get_turbine(session, found, turbine) if turbine else None)


@router.get("/alerts/{alert_id}/repair")
def read_repair_verdict(alert_id: int, session: Reading) -> RepairVerdict:
    """Whether the repair has worked, for an alert that was closed as repaired."""
    found = get_alert(session, alert_id)
    if (verdict := judge_repair(session, found.turbine, found.alert)) is None:
        raise NotFoundError(f"No repair has been logged for alert {alert_id}. Close it as repaired first.")
    return verdict


def _describe(session: Session, entry: LogbookEntry) -> EntryOut:
    stored = {name: getattr(entry, name) for name in EntryOut.model_fields if name != "turbine"}
    return EntryOut(**stored, turbine=session.get_one(Turbine, entry.turbine_id).name)
