"""Model versions, and what users decide about them."""

from datetime import datetime
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.training import Validation
from app.fleet.farms import get_farm, get_turbine
from app.fleet.tables import Turbine
from app.monitoring.renewal.changes import ModelChange, list_changes, set_adapts, undo_change
from app.monitoring.renewal.reach import Reach, reach_of
from app.monitoring.tables import Origin
from app.monitoring.training import models, reference
from app.monitoring.training.new_normal import RetrainingOffer, retraining_offer
from app.monitoring.views.blind_spots import BlindSpot, blind_spots
from app.web.dependencies import Reading, Writing

router = APIRouter(prefix="/farms/{farm}", tags=["models"])


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Period(_Body):
    start: datetime
    end: datetime = Field(description="Exclusive.")


class ReferencePeriods(_Body):
    periods: list[Period]


class ExcludedSensors(_Body):
    sensors: list[str] = Field(max_length=5000)


class Sensitivity(_Body):
    sensitivity: float = Field(
        ge=reference.MIN_SENSITIVITY,
        le=reference.MAX_SENSITIVITY,
        description="At 2, a deviation half as large raises an alert.",
    )


class Alerting(_Body):
    standstill_hours: float = Field(
        6, ge=reference.MIN_STANDSTILL_HOURS, le=reference.MAX_STANDSTILL_HOURS, description="Of usable wind."
    )
    colour_info: bool = Field(False, description="Whether `info` alerts count against a turbine's health.")


class ModelVersionOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    number: int
    active: bool
    created_at: datetime
    trained_from: datetime
    trained_until: datetime
    periods: list[Period]
    sensors: list[str]
    dropped: dict[str, str] = Field(description="The reason, by sensor.")
    settings: dict[str, Any]
    validation: Validation = Field(
        description="All zero for `plain` and `borrowed`, which have learned nothing."
    )
    origin: Origin = Field(
        Origin.ASKED, description="`asked` for by a person, or how Rotorwatch made it unasked."
    )


class ModelChanges(BaseModel):
    items: list[ModelChange] = Field(description="The newest first.")
    last_month: Reach | None = Field(description="How much of the last 30 days' production was assessed.")


class Automatic(_Body):
    adapts: bool = Field(description="Whether models are borrowed and grown, and baselines learned, unasked.")


class ModelVersions(BaseModel):
    items: list[ModelVersionOut] = Field(description="The newest first.")
    retraining_offer: RetrainingOffer | None = Field(
        description="After a shift was accepted as the new normal."
    )


@router.get("/turbines/{turbine}/models")
def read_models(farm: str, turbine: str, session: Reading) -> ModelVersions:
    """The versions of a turbine's model, and which of them is active."""
    found = _turbine(session, farm, turbine)
    versions = list(map(ModelVersionOut.model_validate, models.list_versions(session, found)))
    return ModelVersions(items=versions, retraining_offer=retraining_offer(session, found))


@router.post("/turbines/{turbine}/models/{number}/activate")
def activate_model(farm: str, turbine: str, number: int, session: Writing) -> ModelVersionOut:
    """Make a version of the turbine's model the active one. A worker then scores with it."""
    return ModelVersionOut.model_validate(models.activate(session, _turbine(session, farm, turbine), number))


@router.get("/turbines/{turbine}/model-changes")
def read_model_changes(farm: str, turbine: str, session: Reading) -> ModelChanges:
    """What Rotorwatch has changed unasked, and how much the turbine's model assesses."""
    found = _turbine(session, farm, turbine)
    return ModelChanges(items=list_changes(session, found), last_month=reach_of(session, found))


@router.post("/turbines/{turbine}/model-changes/{change}/undo")
def undo_model_change(farm: str, turbine: str, change: str, session: Writing) -> ModelChange:
    """A worker then scores without it. Undoing a version also undoes the later ones."""
    return undo_change(session, _turbine(session, farm, turbine), change)


@router.get("/automatic-changes")
def read_automatic_changes(farm: str, session: Reading) -> Automatic:
    """Whether the farm's models change unasked."""
    return Automatic(adapts=get_farm(session, farm).adapts)


@router.put("/automatic-changes")
def replace_automatic_changes(farm: str, body: Automatic, session: Writing) -> Automatic:
    """Switch them on or off. Those that have been made stay."""
    set_adapts(session, get_farm(session, farm), body.adapts)
    return body


@router.get("/turbines/{turbine}/reference-periods")
def read_reference_periods(farm: str, turbine: str, session: Reading) -> ReferencePeriods:
    """The periods from which the turbine's next training learns what is normal."""
    stored = reference.list_periods(session, _turbine(session, farm, turbine))
    return ReferencePeriods(periods=[Period(start=period.starts_at, end=period.ends_at) for period in stored])


@router.put("/turbines/{turbine}/reference-periods")
def replace_reference_periods(
    farm: str, turbine: str, body: ReferencePeriods, session: Writing
) -> ReferencePeriods:
    """Set the periods to learn from. They count from the next training. Periods that overlap are joined."""
    periods = [(period.start, period.end) for period in body.periods]
    reference.set_periods(session, _turbine(session, farm, turbine), periods)
    return read_reference_periods(farm, turbine, session)


@router.get("/turbines/{turbine}/excluded-sensors")
def read_excluded_sensors(farm: str, turbine: str, session: Reading) -> ExcludedSensors:
    """The sensors that are left out of this turbine's models."""
    return ExcludedSensors(sensors=reference.excluded_sensors(session, _turbine(session, farm, turbine)))


@router.put("/turbines/{turbine}/excluded-sensors")
def replace_excluded_sensors(
    farm: str, turbine: str, body: ExcludedSensors, session: Writing
) -> ExcludedSensors:
    """Set the sensors to leave out of this turbine's models, from the next training on."""
    reference.set_excluded_sensors(session, _turbine(session, farm, turbine), body.sensors)
    return read_excluded_sensors(farm, turbine, session)


@router.get("/sensitivity")
def read_sensitivity(farm: str, session: Reading) -> Sensitivity:
    """How readily the farm's detectors raise alerts. The usual value is 1."""
    return Sensitivity(sensitivity=get_farm(session, farm).sensitivity)


@router.put("/sensitivity")
def replace_sensitivity(farm: str, body: Sensitivity, session: Writing) -> Sensitivity:
    """Set how readily the detectors raise alerts. A worker then scores the farm's history again."""
    reference.set_sensitivity(session, get_farm(session, farm), body.sensitivity)
    return body


@router.get("/alerting")
def read_alerting(farm: str, session: Reading) -> Alerting:
    """The hours after which a stop is an alert, and whether `info` alerts colour a turbine."""
    return Alerting.model_validate(get_farm(session, farm), from_attributes=True)


@router.patch("/alerting")
def change_alerting(farm: str, body: Alerting, session: Writing) -> Alerting:
    """Change when the farm alerts.

    Fields that are left out stay as they are. With other hours, a worker scores the history again.
    """
    reference.set_alerting(session, get_farm(session, farm), **body.model_dump(exclude_unset=True))
    return read_alerting(farm, session)


@router.get("/blind-spots")
def list_blind_spots(farm: str, session: Reading) -> list[BlindSpot]:
    """The detectors that cannot work on some of the turbines, and why."""
    return blind_spots(session, get_farm(session, farm))


def _turbine(session: Session, farm: str, turbine: str) -> Turbine:
    return get_turbine(session, get_farm(session, farm), turbine)
