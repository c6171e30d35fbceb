"""One alert: the case for it, and what people do with it."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts import handling
from app.alerts.lost_energy import read_alert_loss
from app.alerts.queries import alert_history, group_members
from app.alerts.schemas import describe_alert
from app.alerts.sentences import facts_of
from app.alerts.tables import Alert, AlertEventKind
from app.analysis.detection.failures import isolating
from app.analysis.detection.history import Proof
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError
from app.fleet.farms import sensor_rows, turbine_sensors
from app.fleet.status_log.notable_events import events_near, logbook_entries
from app.fleet.store.signals import read_signals
from app.fleet.tables import Farm, Turbine
from app.ledger.months import MARGIN
from app.monitoring.repairs import judge_repair
from app.monitoring.scoring.due import due_in
from app.monitoring.training.new_normal import retraining_offer
from app.monitoring.views import alert_context
from app.monitoring.views.blind_spots import source_label
from app.monitoring.views.health import pulse
from app.monitoring.views.proof import prove
from app.vocabulary import AlertStatus, ClosingReason
from app.web.charts.alert_context import (
    Window,
    bias_figure,
    forecast_figure,
    measured_figure,
    neighbours_figure,
)
from app.web.charts.figures import Figure, figure_response, no_figure
from app.web.charts.proof import proof_figure
from app.web.dependencies import Reading, Writing
from app.web.formats import parse_local, words
from app.web.forms.staleness import Seen, require_unchanged, stale_page
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_alert
from app.web.rendering import redirect, render

router = APIRouter(prefix="/alerts/{alert_id}")

Text = Annotated[str, Form()]
CHARTED_CAUSES = 3
RECENT_ALERTS = 500  # whose assignees are offered as names


@router.get("")
def show_alert(request: Request, session: Reading, alert_id: Id) -> HTMLResponse:
    farm, turbine, alert = find_alert(session, alert_id)
    window = alert_context.surrounding_window(session, farm, alert)
    events, event_count = events_near(session, turbine, *window, moment=alert.starts_at)
    assignees = session.scalars(select(Alert.assignee).order_by(Alert.change.desc()).limit(RECENT_ALERTS))
    kind, peak = kind_named(alert.kind), None
    with isolating(alert.source, {}):
        peak = kind.peak(facts_of(alert))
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
        found_by=list(map(source_label, alert.sources)),
        acceptable=kind.acceptable,
        kind=kind,
        peak=peak,
        is_due=any(
            due.turbine_id == turbine.id and due.backlog is None for due in due_in(session, [farm.id])
        ),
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


@router.get("/reconstruction")
def show_reconstruction_error(request: Request, session: Reading, alert_id: Id) -> HTMLResponse:
    _, turbine, alert = find_alert(session, alert_id)
    causes = alert_context.reconstruction_error(session, turbine, alert)
    return render(request, "alerts/reconstruction.html", reconstruction=causes)


@router.get("/charts")
def show_alert_charts(request: Request, session: Reading, alert_id: Id) -> HTMLResponse:
    """The chart that makes the case, with its trend. The supporting ones follow by themselves."""
    farm, turbine, alert = find_alert(session, alert_id)
    zone = farm.timezone
    sensors = {name: traits for name, (_, traits) in sensor_rows(session, farm.id).items()}
    units = _units(alert)
    window, marked = _windows(session, farm, alert)
    named = alert_context.sensors_to_show(session, turbine, alert)[:CHARTED_CAUSES]
    charts: dict[str, Any] = dict.fromkeys(("measured", "bias", "trend"))
    explanation = forecast = None
    kind = kind_named(alert.kind)
    proof = None if kind.is_of_sensors else _proof(session, farm, turbine, alert)
    if kind.is_of_sensors:
        with suppress(NotEnoughDataError):  # the readings are still worth seeing
            explanation = alert_context.explain_surroundings(session, farm, turbine, alert)
    if named and not proof:
        charts["measured"] = measured_figure(
            read_signals(session, turbine, start=window[0], end=window[1], sensors=named),
            explanation.expected if explanation else None,
            {sensor.name: units.get(sensor.name, sensor.unit) for sensor in named},
            zone,
            window,
            marked,
            fade_unassessed=kind.drifts,
        )
    if explanation:
        components = {name: sensor.component for name, sensor in sensors.items()}
        charts["bias"] = bias_figure(explanation, components, zone, always=[each.name for each in named])
        if forecast := alert_context.forecast_of(alert, explanation):
            charts["trend"] = forecast_figure(
                forecast, alert.limit, units[alert.sensor], zone, since=alert.starts_at
            )
    return render(
        request,
        "alerts/charts.html",
        farm=farm,
        turbine=turbine,
        alert=alert,
        window=window,
        named=named,
        charts=charts,
        forecast=forecast,
        proof=proof,
        proof_follows=kind.is_of_sensors,
        stride=explanation.stride if explanation else 1,
    )


@router.get("/charts/proof")
def show_alert_proof(request: Request, session: Reading, alert_id: Id) -> HTMLResponse:
    return render(request, "alerts/proof.html", proof=_proof(session, *find_alert(session, alert_id)))


@router.get("/charts/neighbours")
def draw_neighbours(session: Reading, alert_id: Id) -> Response:
    farm, turbine, alert = find_alert(session, alert_id)
    if not (named := alert_context.sensors_to_show(session, turbine, alert)):
        return figure_response(no_figure("This alert names no sensor that the turbine has."))
    sensor, (window, marked) = named[0], _windows(session, farm, alert)
    readings = alert_context.neighbours_readings(session, farm, turbine, sensor, *window)
    return figure_response(
        neighbours_figure(
            readings, sensor.name, _units(alert).get(sensor.name, sensor.unit), farm.timezone, window, marked
        )
    )


def _units(alert: Alert) -> dict[str, str]:
    """As its sentence has them. A corrected unit reaches both with the next scoring."""
    return {cause["sensor"]: cause["unit"] for cause in alert.causes}


def _windows(session: Session, farm: Farm, alert: Alert) -> tuple[Window, Window]:
    """What the charts show, and the alert's part of it."""
    start, end = alert_context.surrounding_window(session, farm, alert)
    return (start, end), (
        max(alert.starts_at, start),
        min(alert_context.alert_end(session, farm, alert), end),
    )


def _proof(session: Session, farm: Farm, turbine: Turbine, alert: Alert) -> tuple[Proof, Figure] | None:
    window, marked = _windows(session, farm, alert)
    if (proof := prove(session, farm, turbine, alert, window)) is None:
        return None
    (start, end), until = proof.window, alert_context.alert_end(session, farm, alert)
    episodes = [(max(starts, start), min(ends or until, end)) for starts, _, ends in alert.spans]
    shown = [(starts, ends) for starts, ends in episodes if starts < ends]
    return proof, proof_figure(proof, proof.label or alert.sensor, farm.timezone, marked, shown)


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


@router.post("/reopen")
def reopen_alert(
    session: Writing, principal: CurrentPrincipal, alert_id: Id, seen: Seen = ""
) -> RedirectResponse:
    alert = find_alert(session, alert_id)[2]
    require_unchanged(seen, [alert.closing_reason], _standing(session, alert))
    handling.reopen(session, alert, author=principal.name)
    return redirect(f"/alerts/{alert_id}", "The alert is open again.")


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


def _limit_of(alert: Alert) -> str:
    return "The alert has no limit." if alert.limit is None else f"The limit is set to {alert.limit:g}."


def _standing(session: Session, alert: Alert) -> str:
    """Whether the alert is open, or who closed it and why."""
    if alert.status is not AlertStatus.CLOSED:
        return "The alert is open."
    closings = [event for event in alert_history(session, alert) if event.happening is AlertEventKind.CLOSED]
    who = closings[-1].author if closings else "Someone"
    return f"{who} closed the alert as “{words(alert.closing_reason)}”."
