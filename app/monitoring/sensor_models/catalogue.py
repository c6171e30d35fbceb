"""Reading a turbine's active sensor models, and discarding those that make no sense."""

from dataclasses import dataclass
from functools import cached_property

from safetensors.numpy import load
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.sensor_models.divergence import limits
from app.analysis.sensor_models.models import SensorModels
from app.errors import NotEnoughDataError, NotFoundError
from app.fleet.farms import farm_sensors, lock_farm_name, name_key
from app.fleet.tables import Farm, Sensor, Turbine
from app.monitoring.sensor_models.schemas import PredictorOut, SensorModelOut
from app.monitoring.sensor_models.tables import DiscardedSensorModel, SensorModelSet
from app.monitoring.tables import COVERS, ModelVersion


@dataclass(frozen=True)
class Catalogue:
    turbine: Turbine
    learned: SensorModels
    discarded: set[tuple[str, str]]
    sensors: dict[str, Sensor]  # the farm's, by name
    sensitivity: float

    @cached_property
    def in_use(self) -> SensorModels:
        return self.learned.without(self.discarded)

    def unit(self, sensor: str) -> str:
        measured = self.sensors.get(self.learned.sums.get(sensor, (sensor,))[0])
        return measured.unit if measured else ""

    def modelled_as(self, sensor: str) -> str:
        """The virtual sensor that has replaced `sensor`, or else its own name."""
        return next((name for name, parts in self.learned.sums.items() if sensor in parts), sensor)

    def describe(self, *, target: str | None = None, include_discarded: bool = False) -> list[SensorModelOut]:
        models = self.learned if include_discarded else self.in_use
        wanted = None if target is None else name_key(target)
        return [
            SensorModelOut(
                target=model.target,
                r2=model.r2,
                predictors=[
                    PredictorOut.model_validate(vars(each) | {"weight": round(each.weight, 6)})
                    for each in model.predictors
                ],
                lead=model.lead,
                unit=self.unit(model.target),
                limit=limit,
                discarded=(model.target, model.lead) in self.discarded,
            )
            for number, limit in enumerate(limits(models, sensitivity=self.sensitivity))
            if wanted in (None, name_key(models.keys[number][0])) and (model := models.describe(number))
        ]


def open_catalogue(session: Session, turbine: Turbine) -> Catalogue:
    """Raises `NotEnoughDataError`, with the reason, if the turbine has no sensor models."""
    active = (ModelVersion.turbine_id == turbine.id) & ModelVersion.active
    stored = session.scalar(
        select(SensorModelSet).join(ModelVersion).where(active).execution_options(blobs=True)
    )
    if stored is None:
        is_new = session.scalar(select(ModelVersion.origin).where(active)) in COVERS
        advice = "They come with its own model." if is_new else "Train it first."
        raise NotEnoughDataError(f"{turbine.name} has no sensor models yet. {advice}")
    if stored.arrays is None:
        raise NotEnoughDataError(stored.refusal)
    discarded = session.scalars(
        select(DiscardedSensorModel).where(DiscardedSensorModel.turbine_id == turbine.id)
    )
    return Catalogue(
        turbine=turbine,
        learned=SensorModels.from_stored(load(stored.arrays), stored.names),
        discarded={(model.target, model.lead) for model in discarded},
        sensors={sensor.name: sensor for sensor in farm_sensors(session, turbine.farm_id)},
        sensitivity=session.get_one(Farm, turbine.farm_id).sensitivity,
    )


def set_discarded(session: Session, turbine: Turbine, *, target: str, lead: str, discarded: bool) -> None:
    """Counts at once. Doing it twice changes nothing."""
    lock_farm_name(session, session.get_one(Farm, turbine.farm_id).name)
    keys = {
        (name_key(key[0]), name_key(key[1])): key for key in open_catalogue(session, turbine).learned.keys
    }
    if (key := keys.get((name_key(target), name_key(lead)))) is None:
        leads = ", ".join(own[1] for own in keys.values() if name_key(own[0]) == name_key(target))
        hint = f"Its models are led by {leads}." if leads else "That sensor has no models."
        raise NotFoundError(f'{turbine.name} has no model of "{target}" that is led by "{lead}". {hint}')
    record = session.get(DiscardedSensorModel, (turbine.id, *key))
    if discarded and record is None:
        session.add(DiscardedSensorModel(turbine_id=turbine.id, target=key[0], lead=key[1]))
    elif not discarded and record is not None:
        session.delete(record)
    session.flush()
