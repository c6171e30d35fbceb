"""The alert inbox, of all farms, one farm or one turbine, and its export."""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field, StringConstraints, model_validator
from sqlalchemy.orm import Session

from app.alerts import handling
from app.alerts.inbox import read_inbox
from app.alerts.queries import (
    AlertFilter,
    AlertOrder,
    FoundAlert,
    count_alerts,
    get_alert,
    group_members,
    list_alerts,
)
from app.alerts.schemas import InstalledKind
from app.database.connection import Database
from app.errors import InvalidInputError, LimitExceededError
from app.fleet.farms import list_farms, list_turbines, name_key
from app.fleet.store.exporting import spreadsheet_safe
from app.fleet.tables import Farm, Turbine
from app.monitoring.views.health import farm_health, pulse
from app.times import YEARS, format_time
from app.vocabulary import AlertState, AlertStatus, ClosingReason, Severity
from app.web.dependencies import CurrentDatabase, Reading
from app.web.formats import count, parse_local
from app.web.guards.access import CurrentPrincipal
from app.web.links import BaseUrl
from app.web.pages.lookup import Id, find_farm, find_turbine
from app.web.rendering import redirect, render

router = APIRouter()

PAGE_LENGTH = 50
MAX_EXPORTED = 200_000
STATUSES = {"open": (AlertStatus.NEW, AlertStatus.ACKNOWLEDGED), "all": (), "attention": (), "snoozed": ()}
# A search of the open alerts looks among the snoozed ones too.
_SNOOZED = {"open": False, "new": False, "acknowledged": False, "snoozed": True}
EXPORTED_COLUMNS = (
    "id farm turbine kind severity state status closing_reason assignee starts_at raised_at ends_at "
    "component sensor deviation unit summary url title group energy_lost_mwh reference snoozed_until"
)


class InboxQuery(BaseModel):
    search: str = ""
    status: AlertStatus | Literal["open", "all", "attention", "snoozed"] = "open"
    state: AlertState | None = None
    severity: Severity | None = None
    kind: InstalledKind | None = None
    farm: str | None = None
    turbine: str | None = None
    assignee: str | None = None
    start: str | None = None
    end: str | None = None
    order: AlertOrder = AlertOrder.URGENT
    group: str | None = None
    day: date | None = Field(
        None, ge=date(YEARS.start, 1, 1)
    )  # with the status "attention": an earlier day of the overview
    page: int = Field(1, ge=1, le=1_000_000)
    format: Literal["html", "csv"] = "html"

    @model_validator(mode="before")
    @classmethod
    def _without_empty_fields(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if value != ""}


Wanted = Annotated[InboxQuery, Query()]
_Ids = Annotated[str, StringConstraints(pattern=r"^[0-9]{1,10}(,[0-9]{1,10})*$", max_length=20_000)]


@router.get("/alerts")
def show_inbox(request: Request, session: Reading, base_url: BaseUrl, query: Wanted) -> Response:
    return _inbox(request, session, base_url, query)


@router.get("/farms/{farm_id}/alerts")
def show_farm_inbox(
    request: Request, session: Reading, base_url: BaseUrl, farm_id: Id, query: Wanted
) -> Response:
    return _inbox(request, session, base_url, query, find_farm(session, farm_id))


@router.get("/turbines/{turbine_id}/alerts")
def show_turbine_inbox(
    request: Request, session: Reading, base_url: BaseUrl, turbine_id: Id, query: Wanted
) -> Response:
    return _inbox(request, session, base_url, query, *find_turbine(session, turbine_id))


@router.post("/alerts/selected")
def handle_selected_alerts(
    database: CurrentDatabase,
    principal: CurrentPrincipal,
    action: Annotated[Literal["acknowledge", "confirmed_fault", "sensor_defect", "false_alarm"], Form()],
    back: Annotated[str, Form(pattern=r"^(/(farms|turbines)/[0-9]+)?/alerts(\?[!-~]*)?$")] = "/alerts",
    alert: Annotated[list[int] | None, Form(max_length=PAGE_LENGTH)] = None,
    group: Annotated[list[str] | None, Form(max_length=PAGE_LENGTH)] = None,
    members: Annotated[list[_Ids] | None, Form(max_length=PAGE_LENGTH)] = None,
) -> RedirectResponse:
    """Acts on each `alert`, on the `members` that a shared row showed, and on all of each `group`.

    A new normal changes what is detected, so it is decided on the alert's own page.
    """
    ids = [*(alert or ()), *(int(each) for row in members or () for each in row.split(","))]
    with database.reading() as session:
        ids += [each.id for fellows in group_members(session, group or ()).values() for each, _ in fellows]
        chosen = [get_alert(session, each).alert.id for each in dict.fromkeys(ids)]
    if not chosen:
        raise InvalidInputError("Tick the alerts first.")
    handled = sum(_handle(database, each, action, principal.name) for each in chosen)
    done = "acknowledged" if action == "acknowledge" else "closed"
    notice = f"{count(handled, 'alert')} {done}."
    if left := len(chosen) - handled:
        notice += (
            f" {count(left, 'alert')} had been {done} {'or closed ' * (action == 'acknowledge')}already."
        )
    return redirect(back, notice)


def _handle(database: Database, alert_id: int, action: str, author: str) -> bool:
    """Whether the alert was changed. Each has its own transaction: locks on two turbines could cross with scoring's."""
    with database.writing() as session:
        alert = get_alert(session, alert_id).alert
        if action == "acknowledge" and alert.status is AlertStatus.NEW:
            handling.acknowledge(session, alert, author=author)
            return True
        if action != "acknowledge" and alert.status is not AlertStatus.CLOSED:
            handling.close(session, alert, author=author, reason=ClosingReason(action))
            return True
        return False


def _inbox(
    request: Request,
    session: Session,
    base_url: str,
    query: InboxQuery,
    farm: Farm | None = None,
    turbine: Turbine | None = None,
) -> Response:
    every = [farm] if farm else list_farms(session)
    farms = [each for each in every if not query.farm or name_key(each.name) == name_key(query.farm)]
    zones = {each.timezone for each in farms}
    zone = zones.pop() if len(zones) == 1 else "UTC"
    ids = _needing_attention(session, farms, query.day) if query.status == "attention" else None
    wanted = _filter(query, farm, turbine, zone, ids)
    if query.format == "csv":
        if (total := count_alerts(session, wanted)) > MAX_EXPORTED:
            raise LimitExceededError(
                f"That is {total:,} alerts. Narrow the filter to {MAX_EXPORTED:,} or fewer."
            )
        return _spreadsheet(list_alerts(session, wanted, order=query.order), base_url)
    inbox = read_inbox(session, wanted, order=query.order, page=query.page, length=PAGE_LENGTH)
    pages = max(-(-inbox.row_count // PAGE_LENGTH), 1)
    return render(
        request,
        "alerts/inbox.html",
        farm=farm,
        turbine=turbine,
        query=query,
        chosen=query.model_dump(mode="json", exclude_defaults=True, exclude={"page"}),
        inbox=inbox,
        zone=zone,
        page=min(query.page, pages),
        pages=pages,
        places=[place.name for place in (list_turbines(session, farm) if farm else every)],
        beat=pulse(session),
        snoozed=count_alerts(session, replace(wanted, snoozed=True)) if wanted.snoozed is False else 0,
    )


def _needing_attention(session: Session, farms: Sequence[Farm], day: date | None) -> list[int]:
    """The alerts that the farms' overviews list."""
    healths = [farm_health(session, farm, day=day, zone=farm.timezone) for farm in farms]
    return [alert.id for health in healths for _, alert in health.alerts]


def _filter(
    query: InboxQuery, farm: Farm | None, turbine: Turbine | None, zone: str, ids: list[int] | None
) -> AlertFilter:
    start, end = parse_local(query.start, zone, "start"), parse_local(query.end, zone, "end")
    if start and end and start >= end:
        raise InvalidInputError("“Before” must be later than “From”.", field="end")
    return AlertFilter(
        farm=query.farm,
        turbine=query.turbine,
        farm_id=farm.id if farm else None,
        turbine_id=turbine.id if turbine else None,
        statuses=[query.status] if isinstance(query.status, AlertStatus) else STATUSES[query.status],
        states=[query.state] if query.state else (),
        severities=[query.severity] if query.severity else (),
        kinds=[query.kind] if query.kind else (),
        assignee=query.assignee,
        search=query.search,
        group=query.group,
        ids=ids,
        snoozed=None if query.search and query.status == "open" else _SNOOZED.get(query.status),
        start=start,
        end=end,
    )


def _spreadsheet(alerts: list[FoundAlert], base_url: str) -> Response:
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(EXPORTED_COLUMNS.split())
    for found in alerts:
        alert = found.alert
        cause = alert.causes[0] if alert.causes else {}
        cells = [
            *(alert.id, found.farm.name, found.turbine.name, alert.kind, alert.severity, alert.state),
            *(alert.status, alert.closing_reason, alert.assignee),
            *(moment and format_time(moment) for moment in (alert.starts_at, alert.raised_at, alert.ends_at)),
            *(alert.component, alert.sensor, cause.get("deviation"), cause.get("unit"), alert.summary),
            *(f"{base_url}/alerts/{alert.id}", alert.title, alert.group, alert.energy_lost_mwh),
            *(alert.reference, alert.snoozed_until and format_time(alert.snoozed_until)),
        ]
        writer.writerow(spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in cells)
    headers = {"Content-Disposition": 'attachment; filename="alerts.csv"'}
    # The byte-order mark is what makes Excel read "°C" as UTF-8.
    return Response(text.getvalue().encode("utf-8-sig"), media_type="text/csv", headers=headers)
