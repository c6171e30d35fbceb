"""Settings and imports as the API and `--json` give them."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from app.fleet.tables import Sensor, Turbine
from app.vocabulary import SensorRole, Statistic


class _FromTable(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class FarmSettings(_FromTable):
    name: str
    timezone: str
    live: bool


class TurbineSettings(_FromTable):
    name: str
    aliases: list[str]
    latitude: float | None
    longitude: float | None
    rated_power_kw: float | None
    rotor_diameter_m: float | None
    hub_height_m: float | None
    first_stamp: datetime | None
    last_stamp: datetime | None
    sensors: int = 0

    @classmethod
    def of(cls, turbine: Turbine) -> "TurbineSettings":
        return cls.model_validate(turbine).model_copy(update={"sensors": len(turbine.slots)})


class SensorOut(_FromTable):
    name: str
    unit: str
    statistic: Statistic
    component: str
    role: SensorRole
    description: str
    excluded: bool = Field(description="Left out of the models of every turbine.")
    corrected: list[str] = Field(default=[], description="The fields that a user has set.")
    formula: str | None = Field(default=None, description="Of a computed signal.")
    alarm_limit: float | None = Field(default=None, description="The maker's, in the sensor's unit.")
    trip_limit: float | None = None

    @classmethod
    def of(cls, sensor: Sensor) -> "SensorOut":
        return cls.model_validate(sensor).model_copy(update={"corrected": sorted(sensor.corrections)})


class ImportOut(_FromTable):
    id: int
    created_at: datetime
    files: list[str]
    summary: str
    revertible: bool = Field(description="Once every later import has been reverted.")


class RevertOut(ImportOut):
    consequences: list[str] = Field(
        default=[], description="What the revert takes out, puts back and deletes."
    )
