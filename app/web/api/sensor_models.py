"""The LASSO sensor models and what they find, for programs."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, ConfigDict, Field

from app.fleet.farms import get_farm, get_turbine
from app.monitoring.sensor_models import virtual_sensors
from app.monitoring.sensor_models.catalogue import Catalogue, open_catalogue, set_discarded
from app.monitoring.sensor_models.opinion import update_second_opinions
from app.monitoring.sensor_models.review import Review, find_flags, review_range
from app.monitoring.sensor_models.schemas import FlagOut, SensorModelOut, SuspectOut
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
    parts: list[str] = Field(description="The sensors to add up.")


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
    return catalogue.describe(target=target, include_discarded=include_discarded)


def _then_renew_opinions(database: CurrentDatabase, farm: str, turbine: str) -> Iterator[None]:
    """Runs on after the route's own transaction, since an opinion is too slow for the write lock."""
    yield
    with database.reading() as session:
        found = get_turbine(session, get_farm(session, farm), turbine)
    update_second_opinions(database, found.id, renew=True)


@router.patch(MODELS, status_code=204, dependencies=[Depends(_then_renew_opinions, scope="function")])
def discard_sensor_model(farm: str, turbine: str, body: Discarding, session: Writing) -> None:
    """Counts at once, and outlasts retraining."""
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
    heat = review.heat(max_columns=max_columns)
    return DivergenceOut(
        models=[ModelName(target=target, lead=lead) for target, lead in heat.models],
        stamps=list(heat.stamps),
        values=np.where(np.isfinite(heat.values), heat.values.round(2), None).tolist(),  # type: ignore[call-overload]
    )


@router.get("/virtual-sensors")
def list_virtual_sensors(farm: str, session: Reading) -> list[VirtualSensorBody]:
    found = virtual_sensors.list_virtual_sensors(session, get_farm(session, farm).id)
    return [VirtualSensorBody.model_validate(virtual) for virtual in found]


@router.post("/virtual-sensors", status_code=201)
def add_virtual_sensor(farm: str, body: VirtualSensorBody, session: Writing) -> VirtualSensorBody:
    """From the next training on, the sensor models use the sum in place of its parts."""
    added = virtual_sensors.add_virtual_sensor(
        session, get_farm(session, farm), name=body.name, parts=body.parts
    )
    return VirtualSensorBody.model_validate(added)


@router.delete("/virtual-sensors/{name}", status_code=204)
def remove_virtual_sensor(farm: str, name: str, session: Writing) -> None:
    virtual_sensors.remove_virtual_sensor(session, get_farm(session, farm), name=name)
