"""Alerts for programs."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from app.alerts import handling
from app.alerts.feed import AlertPage, read_feed
from app.alerts.queries import AlertFilter, FoundAlert, alert_history, get_alert
from app.alerts.schemas import AlertOut, InstalledKind
from app.alerts.tables import AlertEventKind
from app.insights.backtest import FollowingStop, following_stop
from app.times import as_utc, parse_time
from app.vocabulary import AlertState, AlertStatus, ClosingReason, Severity
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.guards.access import CurrentPrincipal
from app.web.guards.turns import Turns
from app.web.links import BaseUrl

router = APIRouter(prefix="/alerts", tags=["alerts"])
_POLLS = Turns("polls")


class EventOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    happening: AlertEventKind
    author: str | None = Field(description="Null for what scoring did.")
    text: str
    created_at: datetime


class AlertDetail(AlertOut):
    limit: float | None
    history: list[EventOut]
    following_stop: FollowingStop | None = Field(
        default=None, description="The status log's first stop of its component that it warned of."
    )


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt field must not lose someone's note


class Note(_Body):
    note: str = ""


class Closing(Note):
    reason: ClosingReason
    repaired_at: datetime | None = Field(
        None, description="For `repaired`. By default, where the turbine's data ends."
    )


class Reopening(Note):
    undo_repair: bool = Field(
        False,
        description="Take the repair that closing has logged out of the logbook, since it was never made.",
    )


class Comment(_Body):
    text: str


class Assignment(_Body):
    assignee: str | None


class Snooze(Note):
    until: datetime | None = Field(description="UTC unless it has an offset. Null ends the snooze now.")


class Reference(_Body):
    reference: str | None = Field(description="Up to 100 characters. Null takes it away.")


class Limit(_Body):
    limit: float | None = Field(description="In the unit of the first cause.")


@router.get("", name="list_alerts", response_model=AlertPage)
async def poll_alerts(
    database: CurrentDatabase,
    base_url: BaseUrl,
    farm: str | None = None,
    turbine: str | None = None,
    state: Annotated[list[AlertState] | None, Query()] = None,
    severity: Annotated[list[Severity] | None, Query()] = None,
    status: Annotated[list[AlertStatus] | None, Query()] = None,
    kind: Annotated[list[InstalledKind] | None, Query()] = None,
    search: str = "",
    updated_since: Annotated[str | None, Query(description="ISO 8601; UTC unless it has an offset.")] = None,
    cursor: Annotated[str | None, Query(description="The last next_cursor that was not null.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """Poll for alerts. In the order of their latest change, so a client that follows the cursor misses none."""

    def answer() -> Response:
        with database.autocommit_reading() as session:
            page = list_alerts(
                session,
                base_url,
                farm,
                turbine,
                state,
                severity,
                status,
                kind,
                search,
                updated_since,
                cursor,
                limit,
            )
        return Response(page.model_dump_json(), media_type="application/json")

    # A search may read every alert, and must not hold up those who poll.
    return await (run_in_threadpool(answer) if search else _POLLS.take(answer))


def list_alerts(
    session: Session,
    base_url: str,
    farm: str | None = None,
    turbine: str | None = None,
    state: list[AlertState] | None = None,
    severity: list[Severity] | None = None,
    status: list[AlertStatus] | None = None,
    kind: list[str] | None = None,
    search: str = "",
    updated_since: str | None = None,
    cursor: str | None = None,
    limit: int = 100,
) -> AlertPage:
    wanted = AlertFilter(
        farm=farm,
        turbine=turbine,
        states=state or (),
        severities=severity or (),
        statuses=status or (),
        kinds=kind or (),
        search=search,
        updated_since=parse_time(updated_since) if updated_since else None,
    )
    return read_feed(session, wanted, cursor=cursor, limit=limit, base_url=base_url)


@router.get("/{alert_id}")
def read_alert(alert_id: int, session: Reading, base_url: BaseUrl) -> AlertDetail:
    """One alert with its history, and the logged stop that followed it."""
    return _detail(session, get_alert(session, alert_id), base_url)


@router.post("/{alert_id}/acknowledge")
def acknowledge_alert(
    alert_id: int, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl, body: Note | None = None
) -> AlertDetail:
    """Say that someone has seen a new alert. It is safe to repeat. A closed alert gets 409."""
    found = get_alert(session, alert_id)
    handling.acknowledge(session, found.alert, author=principal.name, note=body.note if body else "")
    return _detail(session, found, base_url)


@router.post("/{alert_id}/close")
def close_alert(
    alert_id: int, body: Closing, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl
) -> AlertDetail:
    """Close an alert with a reason. `repaired` makes a logbook entry, and `new_normal` accepts the change."""
    found = get_alert(session, alert_id)
    handling.close(
        session,
        found.alert,
        author=principal.name,
        reason=body.reason,
        note=body.note,
        repaired_at=body.repaired_at and as_utc(body.repaired_at),
    )
    return _detail(session, found, base_url)


@router.post("/{alert_id}/reopen")
def reopen_alert(
    alert_id: int,
    session: Writing,
    principal: CurrentPrincipal,
    base_url: BaseUrl,
    body: Reopening | None = None,
) -> AlertDetail:
    """Open a closed alert again, as acknowledged. That undoes what its closing reason did."""
    found = get_alert(session, alert_id)
    note, undo_repair = body.note if body else "", isinstance(body, Reopening) and body.undo_repair
    handling.reopen(session, found.alert, author=principal.name, note=note, undo_repair=undo_repair)
    return _detail(session, found, base_url)


@router.post("/{alert_id}/comments", status_code=201)
def comment_on_alert(
    alert_id: int, body: Comment, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl
) -> AlertDetail:
    """Add a comment to an alert's history. Each request adds one."""
    found = get_alert(session, alert_id)
    handling.comment(session, found.alert, author=principal.name, text=body.text)
    return _detail(session, found, base_url)


@router.put("/{alert_id}/assignee")
def assign_alert(
    alert_id: int, body: Assignment, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl
) -> AlertDetail:
    """Assign an alert to anyone by name, or to nobody with null."""
    found = get_alert(session, alert_id)
    handling.assign(session, found.alert, author=principal.name, assignee=body.assignee)
    return _detail(session, found, base_url)


@router.put("/{alert_id}/snooze")
def snooze_alert(
    alert_id: int, body: Snooze, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl
) -> AlertDetail:
    """Put an alert aside. It comes back at `until`, or at once if it gets graver."""
    found, until = get_alert(session, alert_id), body.until and as_utc(body.until)
    handling.snooze(session, found.alert, author=principal.name, until=until, note=body.note)
    return _detail(session, found, base_url)


@router.put("/{alert_id}/reference")
def set_alert_reference(
    alert_id: int, body: Reference, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl
) -> AlertDetail:
    """Note a work order's number on an alert. It can be searched, and comes with the feed and webhooks."""
    found = get_alert(session, alert_id)
    handling.set_reference(session, found.alert, author=principal.name, reference=body.reference)
    return _detail(session, found, base_url)


@router.put("/{alert_id}/limit")
def set_alert_limit(
    alert_id: int, body: Limit, session: Writing, principal: CurrentPrincipal, base_url: BaseUrl
) -> AlertDetail:
    """Set a value that the first cause should not reach. It counts for the severity and the forecast."""
    found = get_alert(session, alert_id)
    handling.set_limit(session, found.alert, author=principal.name, limit=body.limit)
    return _detail(session, found, base_url)


def _detail(session: Session, found: FoundAlert, base_url: str) -> AlertDetail:
    history = [EventOut.model_validate(event) for event in alert_history(session, found.alert)]
    stop = following_stop(session, found.turbine, found.alert)
    return AlertDetail(
        **dict(found.describe(base_url)), limit=found.alert.limit, history=history, following_stop=stop
    )
