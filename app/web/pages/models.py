"""A farm's and a turbine's models: what they learned from, how good they are, and training them again."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import zip_longest
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Form, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import select

from app.alerts.tables import ScoringMark
from app.errors import ConflictError, InvalidInputError, NotEnoughDataError
from app.fleet.farms import list_turbines, turbine_sensors
from app.fleet.tables import Farm, Turbine
from app.jobs.progress import model_work
from app.jobs.requests import request_training
from app.monitoring import models, reference
from app.monitoring.blind_spots import blind_spots
from app.monitoring.new_normal import retraining_offer
from app.monitoring.reference import Period
from app.monitoring.tables import ModelVersion
from app.times import parse_time
from app.vocabulary import STEP
from app.web.dependencies import Reading, Writing
from app.web.formats import count, parse_local
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_farm, find_turbine
from app.web.rendering import redirect, render

router = APIRouter()

Text = Annotated[str, Form()]
Texts = Annotated[list[str] | None, Form()]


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
    learned = (versions[0].trained_from, versions[0].trained_until) if versions else None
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
        suggested=learned or (history and _first_reference(farm, history)),
    )


@router.post("/farms/{farm_id}/train")
def train_farm(
    session: Writing, principal: CurrentPrincipal, farm_id: Id, start: Text = "", end: Text = ""
) -> RedirectResponse:
    farm = find_farm(session, farm_id)
    turbines = [turbine for turbine in list_turbines(session, farm) if turbine.last_stamp]
    if not turbines:
        raise NotEnoughDataError(f"{farm.name} has no signals to learn from. Upload some first.")
    first, stop = parse_local(start, farm.timezone), parse_local(end, farm.timezone)
    for turbine in turbines:
        request_training(session, turbine, start=first, end=stop, requested_by=principal.name)
    return redirect(
        f"/farms/{farm_id}/models", f"Training of {count(len(turbines), 'turbine')} was asked for."
    )


@router.post("/farms/{farm_id}/alerting")
def set_alerting(
    session: Writing,
    farm_id: Id,
    standstill_hours: Annotated[float, Form()],
    colour_info: Annotated[bool, Form()] = False,
) -> RedirectResponse:
    reference.set_alerting(
        session, find_farm(session, farm_id), standstill_hours=standstill_hours, colour_info=colour_info
    )
    return redirect(f"/farms/{farm_id}/models", "Saved.")


@router.post("/farms/{farm_id}/sensitivity")
def set_sensitivity(session: Writing, farm_id: Id, sensitivity: Annotated[float, Form()]) -> RedirectResponse:
    reference.set_sensitivity(session, find_farm(session, farm_id), sensitivity)
    return redirect(f"/farms/{farm_id}/models", f"The sensitivity is {sensitivity:g}. Alerts follow shortly.")


@router.get("/turbines/{turbine_id}/model")
def show_turbine_model(request: Request, session: Reading, turbine_id: Id) -> HTMLResponse:
    farm, turbine = find_turbine(session, turbine_id)
    version = models.active_version(session, turbine)
    periods = [(period.starts_at, period.ends_at) for period in reference.list_periods(session, turbine)]
    if not periods and version:
        periods = [(parse_time(period["start"]), parse_time(period["end"])) for period in version.periods]
    if not periods and (history := _history([turbine])):
        periods = [_first_reference(farm, history)]
    return render(
        request,
        "models/turbine.html",
        farm=farm,
        turbine=turbine,
        version=version,
        versions=models.list_versions(session, turbine),
        periods=periods,
        sensors=turbine_sensors(session, turbine),
        excluded=set(reference.excluded_sensors(session, turbine)),
        offer=retraining_offer(session, turbine),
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
) -> RedirectResponse:
    farm, turbine = find_turbine(session, turbine_id)
    periods = []
    for texts in zip_longest(start or (), end or ()):
        first, stop = (parse_local(text, farm.timezone) for text in texts)
        if first and stop:
            periods.append((first, stop))
        elif first or stop:
            raise InvalidInputError("A reference period needs both a start and an end.")
    reference.set_periods(session, turbine, periods)
    if train:
        request_training(session, turbine, requested_by=principal.name)
    outcome = "Training was asked for." if train else "They count from the next training."
    return redirect(f"/turbines/{turbine_id}/model", f"The reference periods are saved. {outcome}")


@router.post("/turbines/{turbine_id}/learn-new-normal")
def learn_new_normal(session: Writing, principal: CurrentPrincipal, turbine_id: Id) -> RedirectResponse:
    _, turbine = find_turbine(session, turbine_id)
    offer = retraining_offer(session, turbine)
    if offer is None or not offer.enough or turbine.last_stamp is None:
        raise ConflictError(f"{turbine.name} has no new normal with enough data to learn from.")
    reference.set_periods(session, turbine, [(offer.since, turbine.last_stamp + STEP)])
    request_training(session, turbine, requested_by=principal.name)
    return redirect(f"/turbines/{turbine_id}/model", "Training on the new normal was asked for.")


@router.post("/turbines/{turbine_id}/excluded-sensors")
def set_excluded_sensors(
    session: Writing, turbine_id: Id, excluded: Annotated[list[int] | None, Form()] = None
) -> RedirectResponse:
    _, turbine = find_turbine(session, turbine_id)
    names = [sensor.name for sensor in turbine_sensors(session, turbine) if sensor.id in (excluded or ())]
    reference.set_excluded_sensors(session, turbine, names)
    return redirect(
        f"/turbines/{turbine_id}/model", f"The next training leaves out {count(len(names), 'sensor')}."
    )


@router.post("/turbines/{turbine_id}/versions/{number}/activate")
def activate_version(session: Writing, turbine_id: Id, number: Id) -> RedirectResponse:
    models.activate(session, find_turbine(session, turbine_id)[1], number)
    return redirect(
        f"/turbines/{turbine_id}/model", f"Version {number} is active. Scoring with it follows shortly."
    )


def _history(turbines: Sequence[Turbine]) -> Period | None:
    stamps = [stamp for turbine in turbines for stamp in (turbine.first_stamp, turbine.last_stamp) if stamp]
    return (min(stamps), max(stamps) + STEP) if stamps else None


def _first_reference(farm: Farm, history: Period) -> Period:
    """A year if there is one to spare, and otherwise two thirds, so that something is left to score."""
    start, end = history
    until: datetime = min(start + (end - start) * 2 / 3, start + timedelta(days=365))
    whole_day = until.astimezone(ZoneInfo(farm.timezone)).replace(hour=0, minute=0, second=0, microsecond=0)
    return start, whole_day if whole_day > start else end
