"""Setting up and correcting farms, turbines, sensors and status codes."""

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from app.fleet import configuration, sensors
from app.fleet.farms import farm_sensors, get_farm, get_sensor, get_turbine, turbine_sensors
from app.fleet.schemas import FarmSettings, SensorOut, TurbineSettings
from app.fleet.sensors import SensorChange
from app.fleet.status_log import status_codes
from app.fleet.status_log.status_codes import CodeOut
from app.monitoring.upkeep import merging
from app.monitoring.upkeep.farm_settings import configure_farm
from app.vocabulary import OperatingMode, SensorRole, Statistic
from app.web.dependencies import Reading, Writing
from app.web.guards.access import ADMIN_ONLY
from app.web.receiving import NOT_IN_DEMO

router = APIRouter(prefix="/farms", tags=["farm settings"])


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class NewFarm(_Request):
    name: str
    timezone: str = "UTC"
    live: bool = False


class FarmPatch(_Request):
    name: str | None = None
    timezone: str | None = Field(None, description="For showing times, and for stamps that carry no zone.")
    live: bool | None = Field(None, description="Whether data is expected up to the present.")


class TurbinePatch(_Request):
    """A number that is given as null is cleared."""

    name: str | None = Field(None, description="The old name stays as an alias.")
    latitude: float | None = None
    longitude: float | None = None
    rated_power_kw: float | None = None
    rotor_diameter_m: float | None = None
    hub_height_m: float | None = None


class SensorPatch(_Request):
    unit: str | None = None
    statistic: Statistic | None = None
    component: str | None = None
    role: SensorRole | None = None
    description: str | None = None
    excluded: bool | None = Field(None, description="Left out of the models of every turbine.")
    alarm_limit: float | None = Field(
        None, description="The maker's, in the sensor's unit. Null takes it away."
    )
    trip_limit: float | None = None
    reset: bool = Field(False, description="Drop the earlier corrections first.")


class ModeChoice(_Request):
    mode: OperatingMode | None = Field(description="Null for a notice that says nothing about operation.")


class Merge(_Request):
    into: str = Field(description="The one that stays. Where values differ, its own are kept.")
    force: bool = Field(False, description="Merge turbines even if most of their values differ.")


class Merged(BaseModel):
    into: str
    disagreements: int = Field(description="How many values differed.")


class SensorList(BaseModel):
    items: list[SensorOut]


class CodeList(BaseModel):
    items: list[CodeOut]


@router.post("", status_code=201, dependencies=[NOT_IN_DEMO])
def create_farm(body: NewFarm, session: Writing) -> FarmSettings:
    """Add an empty farm. An import also makes the farm that it names."""
    farm = configuration.create_farm(session, body.name)
    configure_farm(session, farm, timezone=body.timezone, live=body.live)
    return FarmSettings.model_validate(farm)


@router.patch("/{farm}")
def change_farm(farm: str, body: FarmPatch, session: Writing) -> FarmSettings:
    """Rename a farm, or set its time zone or whether it is live. Fields that are left out stay as they are."""
    found = get_farm(session, farm)
    if body.name is not None:
        merging.rename_farm(session, found, body.name)
    configure_farm(session, found, timezone=body.timezone, live=body.live)
    return FarmSettings.model_validate(found)


@router.post("/{farm}/merge", dependencies=[ADMIN_ONLY])
def merge_farm(farm: str, body: Merge, session: Writing) -> Merged:
    """Merge a farm into another. Turbines of the same name become one. This cannot be undone."""
    into = get_farm(session, body.into)
    return Merged(
        into=into.name,
        disagreements=merging.merge_farms(session, get_farm(session, farm), into=into, force=body.force),
    )


@router.delete("/{farm}", status_code=204, dependencies=[ADMIN_ONLY])
def delete_farm(farm: str, session: Writing) -> None:
    """Delete a farm. With all its data, models and alerts. This cannot be undone."""
    merging.delete_farm(session, get_farm(session, farm))


@router.patch("/{farm}/turbines/{turbine}")
def change_turbine(farm: str, turbine: str, body: TurbinePatch, session: Writing) -> TurbineSettings:
    """Rename a turbine, or set its position and size. Fields that are left out stay as they are."""
    found = get_turbine(session, owner := get_farm(session, farm), turbine)
    configuration.set_layout(session, owner, found, body.model_dump(exclude_unset=True, exclude={"name"}))
    if body.name is not None:
        merging.rename_turbine(session, owner, found, body.name)
    return TurbineSettings.of(found)


@router.post("/{farm}/turbines/{turbine}/merge", dependencies=[ADMIN_ONLY])
def merge_turbine(farm: str, turbine: str, body: Merge, session: Writing) -> Merged:
    """Merge a turbine into another. This cannot be undone."""
    owner = get_farm(session, farm)
    source, into = get_turbine(session, owner, turbine), get_turbine(session, owner, body.into)
    return Merged(
        into=into.name,
        disagreements=merging.merge_turbines(session, owner, source, into=into, force=body.force),
    )


@router.delete("/{farm}/turbines/{turbine}", status_code=204, dependencies=[ADMIN_ONLY])
def delete_turbine(farm: str, turbine: str, session: Writing) -> None:
    """Delete a turbine. With all its data, models and alerts. This cannot be undone."""
    owner = get_farm(session, farm)
    merging.delete_turbine(session, owner, get_turbine(session, owner, turbine))


@router.get("/{farm}/sensors")
def list_sensors(farm: str, session: Reading, turbine: str | None = None) -> SensorList:
    """The sensors of a farm or of one turbine, with their units, roles, formulas and limits."""
    owner = get_farm(session, farm)
    found = (
        turbine_sensors(session, get_turbine(session, owner, turbine))
        if turbine
        else farm_sensors(session, owner.id)
    )
    return SensorList(items=[SensorOut.of(sensor) for sensor in found])


@router.patch("/{farm}/sensors/{sensor:path}")
def correct_sensor(farm: str, sensor: str, body: SensorPatch, session: Writing) -> SensorOut:
    """Correct a sensor, or note its maker's limits. Later imports leave a correction alone.

    After a correction, the power and heat models are fitted again and the history is scored again.
    The autoencoder follows at the next training.
    """
    found = get_sensor(session, owner := get_farm(session, farm), sensor)
    if body.reset:
        sensors.reset_sensor(session, owner, found)
    limits = {"alarm_limit": found.alarm_limit, "trip_limit": found.trip_limit}
    sensors.correct_sensor(session, owner, found, SensorChange(**body.model_dump(exclude={"reset", *limits})))
    limits |= body.model_dump(include=set(limits), exclude_unset=True)
    sensors.set_limits(session, found, alarm=limits["alarm_limit"], trip=limits["trip_limit"])
    return SensorOut.of(found)


@router.get("/{farm}/status-codes")
def list_status_codes(farm: str, session: Reading) -> CodeList:
    """The farm's status codes and their modes. The most frequent first."""
    return CodeList(items=status_codes.list_codes(session, get_farm(session, farm)))


@router.put("/{farm}/status-codes/{code:path}/mode")
def set_mode(farm: str, code: str, body: ModeChoice, session: Writing) -> CodeOut:
    """Set a status code's operating mode. Scoring becomes due again from the code's first event on."""
    status_codes.set_mode(session, owner := get_farm(session, farm), code, body.mode)
    return status_codes.describe_code(session, owner, code)


@router.delete("/{farm}/status-codes/{code:path}/mode", status_code=204)
def reset_mode(farm: str, code: str, session: Writing) -> None:
    """Go back to the proposed mode."""
    status_codes.reset_mode(session, get_farm(session, farm), code)
