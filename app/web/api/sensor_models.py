"""The LASSO sensor models and what they find, for programs."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, ConfigDict, Field

from app.fleet.farms import get_farm, get_turbine
from app.monitoring.sensor_models.catalogue import Catalogue, open_catalogue, set_discarded
from app.monitoring.sensor_models.opinion import update_second_opinions
from app.monitoring.sensor_models.review import Review, find_flags, review_range
from app.monitoring.sensor_models.schemas import FlagOut, SensorModelOut, SuspectOut
from app.monitoring.upkeep import computed_signals
from app.monitoring.upkeep.computed_signals import VirtualSensorOut
from app.times import parse_time
from app.web.dependencies import CurrentDatabase, Reading, Writing

router = APIRouter(prefix="/farms/{farm}", tags=["sensor models"])
MODELS = "/turbines/{turbine}/sensor-models"


class ModelName(BaseModel):
    target: str
    lead: str


class Discarding(ModelName):
    model_config = ConfigDict(extra="forbid")

    discarded: bool = Field(True, description="False takes the model back into use.")


class DivergenceOut(BaseModel):
    models: list[ModelName]
    stamps: list[datetime] = Field(description="Where each column starts.")
    values: list[list[float | None]] = Field(
        description="A row per model: the mean of measured minus predicted, in multiples of the model's limit."
    )


class VirtualSensorBody(BaseModel):
    model_config = ConfigDict(extra="forbid", from_attributes=True)

    name: str
    parts: list[str] = Field([], description="The sensors to add up.")
    formula: str | None = Field(None, description="In place of `parts`.")
    unit: str = Field("", description="Of a formula. By default the one that its sensors share.")


def _catalogue(farm: str, turbine: str, session: Reading) -> Catalogue:
    return open_catalogue(session, get_turbine(session, get_farm(session, farm), turbine))


TurbineCatalogue = Annotated[Catalogue, Depends(_catalogue, scope="function")]


def _review(
    session: Reading,
    catalogue: TurbineCatalogue,
    start: Annotated[str | None, Query(description="ISO 8601. Default: two weeks before the end.")] = None,
    end: Annotated[str | None, Query(description="Exclusive. Default: the end of the data.")] = None,
) -> Review:
    return review_range(
        session, catalogue, parse_time(start) if start else None, parse_time(end) if end else None
    )


RangeReview = Annotated[Review, Depends(_review, scope="function")]


@router.get(MODELS)
def list_sensor_models(
    catalogue: TurbineCatalogue, target: str | None = None, include_discarded: bool = False
) -> list[SensorModelOut]:
    """The linear models that predict each of a turbine's sensors from the others."""
    return catalogue.describe(target=target, include_discarded=include_discarded)


def _then_renew_opinions(database: CurrentDatabase, farm: str, turbine: str) -> Iterator[None]:
    """Runs on after the route's own transaction, since an opinion is too slow for the write lock."""
    yield
    with database.reading() as session:
        found = get_turbine(session, get_farm(session, farm), turbine)
    update_second_opinions(database, found.id, renew=True)


@router.patch(MODELS, status_code=204, dependencies=[Depends(_then_renew_opinions, scope="function")])
def discard_sensor_model(farm: str, turbine: str, body: Discarding, session: Writing) -> None:
    """Discard a sensor model, or use it again. Counts at once, and outlasts retraining."""
    found = get_turbine(session, get_farm(session, farm), turbine)
    set_discarded(session, found, target=body.target, lead=body.lead, discarded=body.discarded)


@router.get(MODELS + "/flags")
def list_flagged_sensors(session: Reading, review: RangeReview) -> list[FlagOut]:
    """The sensors that were flagged in the range, since when, and by which hints."""
    return find_flags(session, review)


@router.get(MODELS + "/verdict")
def read_sensor_model_verdict(review: RangeReview) -> list[SuspectOut]:
    """The range judged as one window: every blamed sensor, also those with too few hints to be flagged."""
    return review.suspects()


@router.get(MODELS + "/divergence")
def read_divergence(
    review: RangeReview, max_columns: Annotated[int, Query(ge=1, le=1000)] = 240
) -> DivergenceOut:
    """How far measured and predicted values lay apart over time, for each sensor model."""
    heat = review.heat(max_columns=max_columns)
    return DivergenceOut(
        models=[ModelName(target=target, lead=lead) for target, lead in heat.models],
        stamps=list(heat.stamps),
        values=np.where(np.isfinite(heat.values), heat.values.round(2), None).tolist(),  # type: ignore[call-overload]
    )


@router.get("/virtual-sensors", response_model_exclude_none=True)
def list_virtual_sensors(farm: str, session: Reading) -> list[VirtualSensorOut]:
    """The farm's computed signals, and its sums for the sensor models."""
    return computed_signals.list_virtual(session, get_farm(session, farm))


@router.post("/virtual-sensors", status_code=201, response_model_exclude_none=True)
def add_virtual_sensor(farm: str, body: VirtualSensorBody, session: Writing) -> VirtualSensorOut:
    """With `formula`, add a signal that is computed for the whole history and for each new row.

    With `parts`, have the sensor models use the sum in place of those sensors, from the next training on.
    """
    return computed_signals.add_virtual(session, get_farm(session, farm), **body.model_dump())


@router.delete("/virtual-sensors/{name:path}", status_code=204)
def remove_virtual_sensor(farm: str, name: str, session: Writing) -> None:
    """Remove a computed signal with its values, or a sum. It is refused while a rule or a formula uses it."""
    computed_signals.remove_virtual(session, get_farm(session, farm), name)
