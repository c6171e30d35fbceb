"""One alert: what a technician needs to know, and what people do with it."""

from typing import Annotated

from fastapi import APIRouter, Form, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts import handling
from app.alerts.lost_energy import read_alert_loss
from app.alerts.queries import alert_history, group_members
from app.alerts.schemas import describe_alert
from app.alerts.tables import Alert, AlertEventKind
from app.analysis.registry import kind_named
from app.errors import InvalidInputError, NotEnoughDataError
from app.fleet.farms import turbine_sensors
from app.fleet.status_log.notable_events import events_near, logbook_entries
from app.fleet.tables import Farm
from app.insights.backtest import following_stop
from app.ledger.months import MARGIN
from app.monitoring.repairs import judge_repair
from app.monitoring.scoring.due import due_in
from app.monitoring.training.new_normal import retraining_offer
from app.monitoring.views import alert_context
from app.monitoring.views.health import pulse
from app.monitoring.views.proof import peak_of
from app.vocabulary import AlertStatus, ClosingReason
from app.web.dependencies import Reading, Writing
from app.web.formats import parse_local, when, words
from app.web.forms.staleness import Seen, require_unchanged, stale_page
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_alert
from app.web.rendering import redirect, render

router = APIRouter(prefix="/alerts/{alert_id}")

Text = Annotated[str, Form()]
RECENT_ALERTS = 500  # whose assignees are offered as names


@router.get("")
def show_alert(request: Request, session: Reading, alert_id: Id) -> HTMLResponse:
    farm, turbine, alert = find_alert(session, alert_id)
    window = alert_context.whole_window(session, farm, alert)
    events, event_count = events_near(session, turbine, *window, moment=alert.starts_at)
    assignees = session.scalars(select(Alert.assignee).order_by(Alert.change.desc()).limit(RECENT_ALERTS))
    kind = kind_named(alert.kind)
    return render(
        request,
        "alerts/alert.html",
        farm=farm,
        turbine=turbine,
        alert=alert,
        causes=describe_alert(alert, farm=farm.name, turbine=turbine.name).causes,
        sensor=next((each for each in turbine_sensors(session, turbine) if each.name == alert.sensor), None),
        end=alert_context.alert_end(session, farm, alert),
        window=window,
        events=events,
        event_count=event_count,
        entries=logbook_entries(session, turbine, *window),
        similar=alert_context.similar_alerts(session, turbine, alert),
        history=alert_history(session, alert),
        assignees=sorted(set(filter(None, assignees))),
        offer=retraining_offer(session, turbine)
        if alert.closing_reason is ClosingReason.NEW_NORMAL
        else None,
        beat=pulse(session),
        verdict=judge_repair(session, turbine, alert),
        fellows=group_members(session, [alert.group]).get(alert.group, []) if alert.group else [],
        acceptable=kind.acceptable,
        kind=kind,
        peak=peak_of(alert),
        stop=following_stop(session, turbine, alert),
        has_trend=alert_context.has_trend(alert),
        is_due=not kind.is_users_own
        and any(due.turbine_id == turbine.id and due.backlog is None for due in due_in(session, [farm.id])),
    )


@router.get("/energy")
def show_lost_energy(request: Request, session: Reading, alert_id: Id) -> HTMLResponse:
    farm, turbine, alert = find_alert(session, alert_id)
    try:
        loss = read_alert_loss(session, turbine, alert)
    except NotEnoughDataError as error:
        return render(request, "alerts/energy.html", loss=None, reason=str(error))
    return render(
        request, "alerts/energy.html", loss=loss, farm=farm, turbine=turbine, alert=alert, margin=MARGIN
    )


@router.post("/acknowledge")
def acknowledge_alert(session: Writing, principal: CurrentPrincipal, alert_id: Id) -> RedirectResponse:
    alert = find_alert(session, alert_id)[2]
    if alert.status is AlertStatus.CLOSED:
        raise stale_page(_standing(session, alert))
    is_new = alert.status is AlertStatus.NEW
    handling.acknowledge(session, alert, author=principal.name)
    notice = "The alert is acknowledged." if is_new else "The alert had been acknowledged already."
    return redirect(f"/alerts/{alert_id}", notice)


@router.post("/close")
def close_alert(
    session: Writing,
    principal: CurrentPrincipal,
    alert_id: Id,
    reason: Annotated[ClosingReason, Form()],
    note: Text = "",
    repaired_at: Text = "",
    seen: Seen = "",
) -> RedirectResponse:
    farm, _, alert = find_alert(session, alert_id)
    require_unchanged(seen, [alert.closing_reason], _standing(session, alert))
    moment = (
        parse_local(repaired_at, farm.timezone, "repaired_at") if reason is ClosingReason.REPAIRED else None
    )
    handling.close(session, alert, author=principal.name, reason=reason, note=note, repaired_at=moment)
    return redirect(f"/alerts/{alert_id}", "The alert is closed.")


@router.post("/repair")
def correct_repair_time(
    session: Writing, principal: CurrentPrincipal, alert_id: Id, repaired_at: Text = "", seen: Seen = ""
) -> RedirectResponse:
    farm, _, alert = find_alert(session, alert_id)
    logged = handling.time_of_repair(session, alert)
    standing = (
        f"The repair is logged at {when(logged, farm.timezone)}." if logged else "The alert has no repair."
    )
    require_unchanged(seen, [logged], standing)
    if (moment := parse_local(repaired_at, farm.timezone, "repaired_at")) is None:
        raise InvalidInputError("Enter when the repair was done.", field="repaired_at")
    handling.correct_repair(session, alert, author=principal.name, repaired_at=moment)
    return redirect(f"/alerts/{alert_id}", f"The repair is logged at {when(moment, farm.timezone)}.")


@router.post("/reopen")
def reopen_alert(
    session: Writing,
    principal: CurrentPrincipal,
    alert_id: Id,
    seen: Seen = "",
    undo_repair: Annotated[bool, Form()] = False,
) -> RedirectResponse:
    alert = find_alert(session, alert_id)[2]
    require_unchanged(seen, [alert.closing_reason], _standing(session, alert))
    only_undoes = undo_repair and alert.closing_reason is None
    handling.reopen(session, alert, author=principal.name, undo_repair=undo_repair)
    done = "The repair is taken out of the logbook." if only_undoes else "The alert is open again."
    return redirect(f"/alerts/{alert_id}", done)


@router.post("/comments")
def comment_on_alert(
    session: Writing, principal: CurrentPrincipal, alert_id: Id, text: Text = ""
) -> RedirectResponse:
    handling.comment(session, find_alert(session, alert_id)[2], author=principal.name, text=text)
    return redirect(f"/alerts/{alert_id}", "The comment is saved.")


@router.post("/assignee")
def assign_alert(
    session: Writing, principal: CurrentPrincipal, alert_id: Id, assignee: Text = "", seen: Seen = ""
) -> RedirectResponse:
    alert = find_alert(session, alert_id)[2]
    require_unchanged(seen, [alert.assignee], f"The alert is assigned to {alert.assignee or 'nobody'}.")
    handling.assign(session, alert, author=principal.name, assignee=assignee)
    return redirect(f"/alerts/{alert_id}", f"The alert is assigned to {alert.assignee or 'nobody'}.")


@router.post("/reference")
def set_alert_reference(
    session: Writing, principal: CurrentPrincipal, alert_id: Id, reference: Text = "", seen: Seen = ""
) -> RedirectResponse:
    alert = find_alert(session, alert_id)[2]
    require_unchanged(seen, [alert.reference], _reference_of(alert))
    handling.set_reference(session, alert, author=principal.name, reference=reference)
    return redirect(f"/alerts/{alert_id}", _reference_of(alert))


@router.post("/snooze")
def snooze_alert(
    session: Writing, principal: CurrentPrincipal, alert_id: Id, until: Text = "", seen: Seen = ""
) -> RedirectResponse:
    """Without `until`, it ends the snooze."""
    farm, _, alert = find_alert(session, alert_id)
    if alert.status is AlertStatus.CLOSED:
        raise stale_page(_standing(session, alert))
    require_unchanged(seen, [alert.snoozed_until], _snooze_of(alert, farm))
    handling.snooze(session, alert, author=principal.name, until=parse_local(until, farm.timezone, "until"))
    return redirect(f"/alerts/{alert_id}", _snooze_of(alert, farm))


@router.post("/limit")
def set_alert_limit(
    session: Writing,
    principal: CurrentPrincipal,
    alert_id: Id,
    limit: Annotated[float | None, Form()] = None,
    seen: Seen = "",
) -> RedirectResponse:
    alert = find_alert(session, alert_id)[2]
    require_unchanged(seen, [alert.limit], _limit_of(alert))
    handling.set_limit(session, alert, author=principal.name, limit=limit)
    return redirect(f"/alerts/{alert_id}#trend", _limit_of(alert))


def _reference_of(alert: Alert) -> str:
    return f"The reference is “{alert.reference}”." if alert.reference else "The alert has no reference."


def _snooze_of(alert: Alert, farm: Farm) -> str:
    if alert.snoozed_until is None:
        return "The alert is not snoozed."
    return f"The alert is snoozed until {when(alert.snoozed_until, farm.timezone)}, unless it gets graver."


def _limit_of(alert: Alert) -> str:
    return "The alert has no limit." if alert.limit is None else f"The limit is set to {alert.limit:g}."


def _standing(session: Session, alert: Alert) -> str:
    """Whether the alert is open, or who closed it and why."""
    if alert.status is not AlertStatus.CLOSED:
        return "The alert is open."
    closings = [event for event in alert_history(session, alert) if event.happening is AlertEventKind.CLOSED]
    who = closings[-1].author if closings else "Someone"
    return f"{who} closed the alert as “{words(alert.closing_reason)}”."
