"""Production, losses and availability for programs."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.alerts.lost_energy import update_lost_energy
from app.database.connection import Database
from app.fleet.farms import farm_now, get_farm, get_turbine
from app.fleet.tables import Farm, MovedStop, Turbine
from app.ledger import decisions
from app.ledger.glance import Glance, glance_at
from app.ledger.months import open_ledger
from app.ledger.periods import choose_period
from app.ledger.potential_rows import PotentialRow, potential_rows
from app.ledger.uplift import Uplift, measure_uplift
from app.reports.documents import MEDIA_TYPES, document_of
from app.reports.kpis import KpiRow, read_kpis
from app.reports.report import Report, current_report
from app.times import as_utc, parse_time
from app.vocabulary import KpiPeriod, LossCategory, ReportFormat
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.downloads import CSV_RESPONSE, document_download, download_kpis
from app.web.guards.access import CurrentPrincipal
from app.web.links import BaseUrl

router = APIRouter(prefix="/farms/{farm}", tags=["production"])

Time = Annotated[str | None, Query(description="ISO 8601; UTC unless it has an offset.")]
MonthName = Annotated[str | None, Query(description="Such as 2024-03, in the farm's zone.")]
_FILES = {
    MEDIA_TYPES[kind].partition(";")[0]: {"schema": {"type": "string"}}
    for kind in (ReportFormat.HTML, ReportFormat.XLSX)
}


class Price(BaseModel):
    model_config = ConfigDict(extra="forbid", from_attributes=True)

    price_per_mwh: float | None
    currency: str = ""


class MoveIn(BaseModel):
    model_config = ConfigDict(extra="forbid")

    turbine: str
    starts_at: datetime
    ends_at: datetime = Field(description="Exclusive.")
    category: LossCategory
    reason: str


class MoveOut(MoveIn):
    id: int
    author: str
    created_at: datetime


@router.get("/report", response_model=Report, responses={200: {"content": _FILES}})
def read_report(
    farm: str,
    database: CurrentDatabase,
    base_url: BaseUrl,
    start: Time = None,
    end: Time = None,
    month: MonthName = None,
    turbine: str | None = None,
    format: ReportFormat = ReportFormat.JSON,
) -> Response:
    """The report on production, losses and availability.

    By default the latest month so far. Data that has changed is accounted for first.
    """
    _, *period = _farm_and_period(database, farm, month, start, end)
    report = current_report(database, farm, *period, turbine=turbine, base_url=base_url)
    return document_download(document_of(report, format))


@router.get("/kpis", response_model=list[KpiRow], responses=CSV_RESPONSE)
def read_kpi_table(
    farm: str,
    database: CurrentDatabase,
    by: KpiPeriod = KpiPeriod.MONTH,
    start: Time = None,
    end: Time = None,
    turbine: str | None = None,
    format: Literal["csv", "json"] = "csv",
) -> Response | list[KpiRow]:
    """The report's figures, with a row for each turbine and day or month. By default the whole history, as CSV."""
    since, until = (parse_time(text) if text else None for text in (start, end))
    rows = read_kpis(database, farm, by, start=since, end=until, turbine=turbine)
    return rows if format == "json" else download_kpis(database, farm, rows)


@router.get("/production")
def read_production(farm: str, session: Reading) -> Glance | None:
    """Power and wind now, and the month so far. Null without a power sensor."""
    return glance_at(session, get_farm(session, farm))


@router.get("/turbines/{turbine}/potential")
def read_potential(
    farm: str,
    turbine: str,
    database: CurrentDatabase,
    start: Time = None,
    end: Time = None,
    month: MonthName = None,
) -> list[PotentialRow]:
    """Each ten minutes' power and potential, and where that comes from."""
    found, since, until = _farm_and_period(database, farm, month, start, end)
    update_lost_energy(database, found.id, start=since, end=until)
    with database.reading() as session:
        return potential_rows(
            session, open_ledger(session, found), get_turbine(session, found, turbine), since, until
        )


@router.get("/turbines/{turbine}/uplift")
def read_uplift(
    farm: str,
    turbine: str,
    session: Reading,
    at: Annotated[str, Query(description="When it was changed. ISO 8601; UTC unless it has an offset.")],
    start: Time = None,
    end: Time = None,
) -> Uplift:
    """The change of the turbine's yield from `at` on, against its neighbours. By default a year on either side."""
    since, until = (parse_time(text) if text else None for text in (start, end))
    chosen = get_turbine(session, get_farm(session, farm), turbine)
    return measure_uplift(session, chosen, parse_time(at), start=since, end=until)


@router.get("/price")
def read_price(farm: str, session: Reading) -> Price:
    """The price per MWh that puts money on the farm's losses."""
    return Price.model_validate(get_farm(session, farm))


@router.put("/price")
def set_price(farm: str, body: Price, session: Writing) -> Price:
    """Set the price per MWh. A price of null shows losses without money."""
    decisions.set_price(found := get_farm(session, farm), body.price_per_mwh, body.currency)
    return Price.model_validate(found)


@router.get("/moved-stops")
def list_moved_stops(farm: str, session: Reading) -> list[MoveOut]:
    """The spans of time whose losses an analyst has moved to another category."""
    return [_describe(*found) for found in decisions.list_moves(session, get_farm(session, farm))]


@router.post("/moved-stops", status_code=201)
def move_stop(
    request: Request, farm: str, body: MoveIn, session: Writing, principal: CurrentPrincipal
) -> MoveOut:
    """Counts what the turbine lost in this span under another category, also after later imports."""
    turbine = get_turbine(session, get_farm(session, farm), body.turbine)
    start, end = as_utc(body.starts_at), as_utc(body.ends_at)
    move = decisions.move_stop(
        session,
        turbine,
        start=start,
        end=end,
        category=body.category,
        reason=body.reason,
        author=principal.name,
    )
    request.state.audit_detail = decisions.describe_move(move, turbine)
    return _describe(move, turbine)


@router.delete("/moved-stops/{move_id}", status_code=204)
def undo_move(request: Request, farm: str, move_id: int, session: Writing) -> None:
    """Count a moved stop under its original category again."""
    request.state.audit_detail = decisions.undo_move(session, get_farm(session, farm), move_id)


def _farm_and_period(
    database: Database, name: str, month: str | None, start: str | None, end: str | None
) -> tuple[Farm, datetime, datetime]:
    since, until = (parse_time(text) if text else None for text in (start, end))
    with database.reading() as session:
        farm = get_farm(session, name)
        return farm, *choose_period(
            farm.timezone, farm_now(session, farm), month=month, start=since, end=until
        )


def _describe(move: MovedStop, turbine: Turbine) -> MoveOut:
    stored = {name: getattr(move, name) for name in MoveOut.model_fields if name != "turbine"}
    return MoveOut(**stored, turbine=turbine.name)
