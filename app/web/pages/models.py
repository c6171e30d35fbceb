"""A farm's and a turbine's models: what they learned from, how good they are, and training them again."""

from collections.abc import Sequence
from datetime import datetime
from itertools import zip_longest
from typing import Annotated

from fastapi import APIRouter, Form, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.queries import AlertFilter, AlertOrder, list_alerts
from app.alerts.tables import DISMISSED, ScoringMark
from app.errors import ConflictError, InvalidInputError, NotEnoughDataError, about_field
from app.fleet.farms import list_turbines, turbine_sensors
from app.fleet.tables import Farm, Turbine
from app.jobs.progress import model_work
from app.jobs.requests import request_growth, request_training
from app.monitoring.peers.comparison import other_differences, read_comparison
from app.monitoring.renewal.changes import list_changes, set_adapts, undo_change
from app.monitoring.renewal.reach import reach_of
from app.monitoring.scoring.due import due_in
from app.monitoring.tables import ModelVersion, Origin
from app.monitoring.training import models, reference
from app.monitoring.training.choosing import doubts_about
from app.monitoring.training.new_normal import retraining_offer
from app.monitoring.training.reference import Period
from app.monitoring.views.blind_spots import blind_spots, has_assessed, retraining_advice
from app.times import format_time, parse_time, require_order
from app.vocabulary import STEP, AlertState
from app.web.charts.figures import Figure
from app.web.charts.reference import reference_figure
from app.web.dependencies import Reading, Writing
from app.web.formats import count, parse_local
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_farm, find_turbine
from app.web.rendering import redirect, render

router = APIRouter()

Text = Annotated[str, Form()]
Texts = Annotated[list[str] | None, Form()]
_SensorIds = Annotated[list[int] | None, Form()]


@router.get("/farms/{farm_id}/models")
def show_farm_models(request: Request, session: Reading, farm_id: Id) -> HTMLResponse:
    farm = find_farm(session, farm_id)
    turbines = list_turbines(session, farm)
    ids = [turbine.id for turbine in turbines]
    versions = session.scalars(
        select(ModelVersion).where(ModelVersion.active, ModelVersion.turbine_id.in_(ids))
    ).all()
    marks = session.scalars(select(ScoringMark).where(ScoringMark.turbine_id.in_(ids)))
    history = _history(turbines)
    return render(
        request,
        "models/farm.html",
        blind_spots=blind_spots(session, farm),
        farm=farm,
        turbines=turbines,
        versions={version.turbine_id: version for version in versions},
        scored_until={mark.turbine_id: mark.scored_until for mark in marks},
        work=model_work(session, turbines),
        history=history,
        reference=_reference_figure(turbines, versions, farm),
        learned={
            each.name: version for each in turbines for version in versions if version.turbine_id == each.id
        },
        doubts={
            each.name: doubts_about(session, each, version)
            for each in turbines
            for version in versions
            if version.turbine_id == each.id
        },
    )


@router.post("/farms/{farm_id}/train")
def train_farm(
    session: Writing, principal: CurrentPrincipal, farm_id: Id, start: Text = "", end: Text = ""
) -> RedirectResponse:
    farm = find_farm(session, farm_id)
    turbines = [turbine for turbine in list_turbines(session, farm) if turbine.last_stamp]
    if not (history := _history(turbines)):
        raise NotEnoughDataError(f"{farm.name} has no signals to learn from. Upload some first.")
    first, stop = parse_local(start, farm.timezone, "start"), parse_local(end, farm.timezone, "end")
    _require_data_between(first, stop, history)
    for turbine in turbines:
        request_training(session, turbine, start=first, end=stop, requested_by=principal.name)
    return redirect(
        f"/farms/{farm_id}/models", f"Training of {count(len(turbines), 'turbine')} was asked for."
    )


@router.post("/farms/{farm_id}/review")
def review_farm(session: Writing, principal: CurrentPrincipal, farm_id: Id) -> RedirectResponse:
    """Train and score without dates, and show the farm's health as it comes in."""
    train_farm(session, principal, farm_id)
    return redirect(f"/farms/{farm_id}/review")


@router.get("/farms/{farm_id}/review")
def show_review(request: Request, session: Reading, farm_id: Id) -> HTMLResponse:
    farm = find_farm(session, farm_id)
    turbines = [turbine for turbine in list_turbines(session, farm) if turbine.last_stamp]
    wanted = AlertFilter(farm_id=farm.id, states=[AlertState.FIRING])
    firing = list_alerts(session, wanted, order=AlertOrder.URGENT)
    return render(
        request,
        "models/review.html",
        farm=farm,
        work=model_work(session, turbines),
        is_due=bool(due_in(session, [farm.id])),
        firing=[each for each in firing if each.alert.closing_reason not in DISMISSED],
        comparison=read_comparison(session, farm.id),
        differences=other_differences(session, farm.id),
        is_assessed=has_assessed(session, farm),
        blind_spots=blind_spots(session, farm),
    )


@router.post("/farms/{farm_id}/alerting")
def set_alerting(
    session: Writing,
    farm_id: Id,
    standstill_hours: Annotated[float, Form()],
    colour_info: Annotated[bool, Form()] = False,
    seen: Seen = "",
) -> RedirectResponse:
    farm = find_farm(session, farm_id)
    require_unchanged(seen, [farm.standstill_hours, farm.colour_info], "Someone has saved these settings.")
    reference.set_alerting(session, farm, standstill_hours=standstill_hours, colour_info=colour_info)
    return redirect(f"/farms/{farm_id}/models", "Saved.")


@router.post("/farms/{farm_id}/automatic-changes")
def set_automatic_changes(
    session: Writing, farm_id: Id, adapts: Annotated[bool, Form()] = False, seen: Seen = ""
) -> RedirectResponse:
    farm = find_farm(session, farm_id)
    require_unchanged(seen, [farm.adapts], f"Automatic changes are {'on' if farm.adapts else 'off'}.")
    set_adapts(session, farm, adapts)
    return redirect(f"/farms/{farm_id}/models", f"Automatic changes are {'on' if adapts else 'off'}.")


@router.post("/farms/{farm_id}/sensitivity")
def set_sensitivity(
    session: Writing, farm_id: Id, sensitivity: Annotated[float, Form()], seen: Seen = ""
) -> RedirectResponse:
    farm = find_farm(session, farm_id)
    require_unchanged(seen, [farm.sensitivity], f"The sensitivity is {farm.sensitivity:g}.")
    outcome = "Nothing changed." if sensitivity == farm.sensitivity else "Alerts follow shortly."
    reference.set_sensitivity(session, farm, sensitivity)
    return redirect(f"/farms/{farm_id}/models", f"The sensitivity is {sensitivity:g}. {outcome}")


@router.get("/turbines/{turbine_id}/model")
def show_turbine_model(request: Request, session: Reading, turbine_id: Id) -> HTMLResponse:
    farm, turbine = find_turbine(session, turbine_id)
    version = models.active_version(session, turbine)
    periods = [(period.starts_at, period.ends_at) for period in reference.list_periods(session, turbine)]
    if not periods and version and version.origin is Origin.ASKED and not version.reviews_from:
        periods = [(parse_time(period["start"]), parse_time(period["end"])) for period in version.periods]
    return render(
        request,
        "models/turbine.html",
        farm=farm,
        turbine=turbine,
        version=version,
        versions=models.list_versions(session, turbine),
        periods=periods,
        reference=_reference_figure([turbine], [version] if version else [], farm),
        learned={turbine.name: version},
        doubts={turbine.name: doubts_about(session, turbine, version) if version else []},
        sensors=turbine_sensors(session, turbine),
        excluded=set(reference.excluded_sensors(session, turbine)),
        choices=_choices(session, turbine),
        advice=version and retraining_advice(models.FarmSensors.read(session, farm.id), version),
        offer=retraining_offer(session, turbine),
        reach=reach_of(session, turbine),
        changes=list_changes(session, turbine),
        work=model_work(session, [turbine]),
    )


@router.post("/turbines/{turbine_id}/reference-periods")
def set_reference_periods(
    session: Writing,
    principal: CurrentPrincipal,
    turbine_id: Id,
    start: Texts = None,
    end: Texts = None,
    train: Annotated[bool, Form()] = False,
    excluded: _SensorIds = None,
    with_sensors: Annotated[bool, Form()] = False,
    seen: Seen = "",
) -> RedirectResponse:
    """`with_sensors` saves the `excluded` sensors too. Without it, no tick could not be told from no change."""
    farm, turbine = find_turbine(session, turbine_id)
    require_unchanged(seen, _choices(session, turbine), "Someone has saved other periods or sensors.")
    reference.set_periods(session, turbine, _periods(start or (), end or (), farm.timezone))
    saved = "The reference periods are saved"
    if with_sensors:
        saved += f", with {count(_exclude(session, turbine, excluded), 'sensor')} left out"
    if train:
        request_training(session, turbine, requested_by=principal.name)
    outcome = "Training was asked for." if train else "They count from the next training."
    return redirect(f"/turbines/{turbine_id}/model", f"{saved}. {outcome}")


@router.post("/turbines/{turbine_id}/learn-new-normal")
def learn_new_normal(session: Writing, principal: CurrentPrincipal, turbine_id: Id) -> RedirectResponse:
    _, turbine = find_turbine(session, turbine_id)
    offer = retraining_offer(session, turbine)
    if offer is None or not offer.enough or turbine.last_stamp is None:
        raise ConflictError(f"{turbine.name} has no new normal with enough data to learn from.")
    reference.set_periods(session, turbine, [(offer.since, turbine.last_stamp + STEP)])
    request_training(session, turbine, requested_by=principal.name)
    return redirect(f"/turbines/{turbine_id}/model", "Training on the new normal was asked for.")


@router.post("/turbines/{turbine_id}/grow")
def grow_model(session: Writing, principal: CurrentPrincipal, turbine_id: Id) -> RedirectResponse:
    _, turbine = find_turbine(session, turbine_id)
    if (reach := reach_of(session, turbine)) is None or not reach.may_grow:
        raise ConflictError(f"{turbine.name}'s model grows by itself, or has seen enough.")
    request_growth(session, turbine, requested_by=principal.name)
    return redirect(f"/turbines/{turbine_id}/model", "Training was asked for.")


@router.post("/turbines/{turbine_id}/changes/{change_id}/undo")
def undo_model_change(session: Writing, turbine_id: Id, change_id: str) -> RedirectResponse:
    undone = undo_change(session, find_turbine(session, turbine_id)[1], change_id)
    return redirect(f"/turbines/{turbine_id}/model", f"Undone: {undone.title}. Alerts follow shortly.")


@router.post("/turbines/{turbine_id}/excluded-sensors")
def set_excluded_sensors(session: Writing, turbine_id: Id, excluded: _SensorIds = None) -> RedirectResponse:
    left_out = _exclude(session, find_turbine(session, turbine_id)[1], excluded)
    return redirect(
        f"/turbines/{turbine_id}/model", f"The next training leaves out {count(left_out, 'sensor')}."
    )


@router.post("/turbines/{turbine_id}/versions/{number}/activate")
def activate_version(session: Writing, turbine_id: Id, number: Id, seen: Seen = "") -> RedirectResponse:
    _, turbine = find_turbine(session, turbine_id)
    if active := models.active_version(session, turbine):
        require_unchanged(seen, [active.number], f"Version {active.number} is active.")
    models.activate(session, turbine, number)
    return redirect(
        f"/turbines/{turbine_id}/model", f"Version {number} is active. Scoring with it follows shortly."
    )


def _choices(session: Session, turbine: Turbine) -> list[object]:
    """What people have chosen for the next training."""
    periods = [(period.starts_at, period.ends_at) for period in reference.list_periods(session, turbine)]
    return [periods, reference.excluded_sensors(session, turbine)]


def _periods(starts: Sequence[str], ends: Sequence[str], zone: str) -> list[Period]:
    periods = []
    for place, (start, end) in enumerate(zip_longest(starts, ends)):
        first, stop = parse_local(start, zone, f"start.{place}"), parse_local(end, zone, f"end.{place}")
        if first and stop:
            with about_field(f"end.{place}"):
                require_order(first, stop)
            periods.append((first, stop))
        elif first or stop:
            missing = f"{'end' if first else 'start'}.{place}"
            raise InvalidInputError("A reference period needs both a start and an end.", field=missing)
    return periods


def _exclude(session: Session, turbine: Turbine, sensor_ids: list[int] | None) -> int:
    """Leave these sensors out of the next training, and return how many they are."""
    names = [sensor.name for sensor in turbine_sensors(session, turbine) if sensor.id in (sensor_ids or ())]
    reference.set_excluded_sensors(session, turbine, names)
    return len(names)


def _history(turbines: Sequence[Turbine]) -> Period | None:
    stamps = [stamp for turbine in turbines for stamp in (turbine.first_stamp, turbine.last_stamp) if stamp]
    return (min(stamps), max(stamps) + STEP) if stamps else None


def _require_data_between(start: datetime | None, end: datetime | None, history: Period) -> None:
    """Refuse a training period that lies wholly outside the data, since every turbine's job would fail."""
    too_late = start is not None and start >= history[1]
    if too_late or (end is not None and end <= history[0]):
        raise InvalidInputError(
            "There is no data in this period. "
            f"Choose a time between {format_time(history[0])} and {format_time(history[1])}.",
            field="start" if too_late else "end",
        )


def _reference_figure(
    turbines: Sequence[Turbine], versions: Sequence[ModelVersion], farm: Farm
) -> Figure | None:
    by_turbine = {version.turbine_id: version for version in versions}
    named = {
        each.name: by_turbine[each.id]
        for each in turbines
        if each.id in by_turbine and by_turbine[each.id].periods
    }
    history = _history(turbines)
    return reference_figure(named, history, farm.timezone) if named and history else None
