"""The farm, turbine or alert that a page's address names by its id."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, TypeVar

from fastapi import Path
from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.errors import NotFoundError
from app.fleet.tables import Farm, Turbine

Id = Annotated[int, Path(ge=0, lt=2**31)]
Record = TypeVar("Record", Farm, Turbine, Alert)


def find_farm(session: Session, farm_id: int) -> Farm:
    return _find(session, Farm, farm_id)


def find_turbine(session: Session, turbine_id: int) -> tuple[Farm, Turbine]:
    turbine = _find(session, Turbine, turbine_id)
    return find_farm(session, turbine.farm_id), turbine


def find_alert(session: Session, alert_id: int) -> tuple[Farm, Turbine, Alert]:
    alert = _find(session, Alert, alert_id)
    return *find_turbine(session, alert.turbine_id), alert


def zone_of_address(session: Session, parameters: Mapping[str, str]) -> str:
    """The zone of the farm that the parameters of a page's path lead to, or UTC."""
    with suppress(NotFoundError):
        if "farm_id" in parameters:
            return find_farm(session, int(parameters["farm_id"])).timezone
        if "turbine_id" in parameters:
            return find_turbine(session, int(parameters["turbine_id"]))[0].timezone
        if "alert_id" in parameters:
            return find_alert(session, int(parameters["alert_id"]))[0].timezone
    return "UTC"


def _find(session: Session, table: type[Record], record_id: int) -> Record:
    if (record := session.get(table, record_id)) is None:
        raise NotFoundError(f"There is no {table.__name__.lower()} with the number {record_id}.")
    return record
