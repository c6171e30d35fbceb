"""What to simulate: the size of the farm, its period, and the faults that are its ground truth."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum

import numpy as np
import pandas as pd

from app.demo.sensors import CORE_SENSORS, sensor_traits
from app.errors import InvalidInputError
from app.vocabulary import STEP, STEPS_PER_DAY

RATED_POWER_KW = 2000.0
ROTOR_DIAMETER_M = 90.0
HUB_HEIGHT_M = 80.0
_DEMO_DAYS = 237  # with the default seed the last days are windy, so the farm is first seen at work


class FaultKind(StrEnum):
    BEARING_HEATING = "bearing_heating"
    BROKEN_ANEMOMETER = "broken_anemometer"
    COOLANT_LEAK = "coolant_leak"
    YAW_MISALIGNMENT = "yaw_misalignment"
    STUCK_SENSOR = "stuck_sensor"
    STANDSTILL = "standstill"
    DIRTY_BLADES = "dirty_blades"  # its size is the share of the power that is lost


# Per kind: the sensor that shows it, its full size in that sensor's unit, and the days it takes to get there.
_USUAL_COURSE = {
    FaultKind.BEARING_HEATING: ("generator_rear_bearing_temperature", 16.0, 35.0),
    FaultKind.BROKEN_ANEMOMETER: ("wind_speed", 0.0, 0.0),
    FaultKind.COOLANT_LEAK: ("coolant_pressure", -0.9, 24.0),
    FaultKind.YAW_MISALIGNMENT: ("yaw_error", 14.0, 0.0),
    FaultKind.STUCK_SENSOR: ("nacelle_temperature", 0.0, 0.0),
    FaultKind.STANDSTILL: ("active_power", 1.0, 0.0),
    FaultKind.DIRTY_BLADES: ("active_power", 0.09, 5.0),
}
_KINDS_FOR_ANY_SENSOR = (FaultKind.BEARING_HEATING, FaultKind.STUCK_SENSOR)


@dataclass(frozen=True)
class Fault:
    """A lasting fault. It grows evenly to `size`, in the unit of `sensor`, over `growth_days`."""

    kind: FaultKind
    turbine: str
    sensor: str
    starts_at: datetime
    size: float
    growth_days: float

    @classmethod
    def usual(
        cls, kind: FaultKind, *, turbine: str, starts_at: datetime, sensor: str | None = None
    ) -> "Fault":
        """A fault of ordinary size and pace. Heating and sticking can be put on any `sensor`."""
        usual_sensor, size, growth_days = _USUAL_COURSE[kind]
        return cls(kind, turbine, sensor or usual_sensor, starts_at, size, growth_days)

    def progress(self, stamps: pd.DatetimeIndex) -> np.ndarray:
        """0 before the fault, 1 once it is fully grown."""
        days = ((stamps - self.starts_at) / timedelta(days=1)).to_numpy()
        if self.growth_days <= 0:
            return (days >= 0).astype(float)
        return np.clip(days / self.growth_days, 0, 1)


@dataclass(frozen=True)
class FarmSpec:
    """The same spec always gives the same farm, and adding a fault changes nothing but its effects.

    A farm without `faults` is healthy. It still trips now and then, as real ones do: `trips_per_year` is the
    rate of each fault code on each turbine.
    """

    turbines: int = 8
    sensors: int = len(CORE_SENSORS)
    start: datetime = datetime(2025, 3, 1, tzinfo=UTC)
    days: int = 240
    seed: int = 0
    faults: tuple[Fault, ...] = ()
    training_days: int | None = None  # by default three quarters of `days`
    trips_per_year: float = 18.0

    def __post_init__(self) -> None:
        if self.turbines < 1 or self.days < 1:
            raise InvalidInputError("A simulated farm needs at least one turbine and one day.")
        if self.sensors < len(CORE_SENSORS):
            raise InvalidInputError(f"A simulated turbine has at least {len(CORE_SENSORS)} sensors.")
        if self.seed < 0 or self.trips_per_year < 0:
            raise InvalidInputError("The seed and the rate of trips cannot be negative.")
        if self.start.tzinfo is None or self.start.timestamp() % STEP.total_seconds():
            raise InvalidInputError("The start needs a time zone and must lie on a full ten minutes.")
        if not self.start <= self.train_until <= self.end:
            raise InvalidInputError(f"The training period must be 0 to {self.days} days long.")
        for fault in self.faults:
            self._check(fault)

    def _check(self, fault: Fault) -> None:
        if fault.turbine not in self.turbine_names:
            raise InvalidInputError(f"The farm has no turbine {fault.turbine} to put a fault on.")
        if fault.sensor not in sensor_traits(self.sensors):
            raise InvalidInputError(f"The farm has no sensor {fault.sensor} to put a fault on.")
        usual_sensor = _USUAL_COURSE[fault.kind][0]
        if fault.kind not in _KINDS_FOR_ANY_SENSOR and fault.sensor != usual_sensor:
            raise InvalidInputError(f"A fault of kind {fault.kind} shows on {usual_sensor} only.")
        if fault.starts_at.tzinfo is None or not (
            fault.starts_at == self.start or self.train_until <= fault.starts_at < self.end
        ):
            raise InvalidInputError(
                f"A fault must start, with a time zone, at the start or between the end of training "
                f"({self.train_until:%Y-%m-%d}) and the end of the data ({self.end:%Y-%m-%d})."
            )

    @property
    def end(self) -> datetime:
        return self.start + timedelta(days=self.days)

    @property
    def train_until(self) -> datetime:
        """The end of the period in which no fault begins."""
        days = self.days * 3 // 4 if self.training_days is None else self.training_days
        return self.start + timedelta(days=days)

    @property
    def turbine_names(self) -> tuple[str, ...]:
        return tuple(f"WT{number:02d}" for number in range(1, self.turbines + 1))

    @property
    def rows(self) -> int:
        return self.days * STEPS_PER_DAY

    @property
    def stamps(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start.astimezone(UTC), periods=self.rows, freq=STEP, name="timestamp")


def demo_spec(*, seed: int = 0) -> FarmSpec:
    """Eight turbines over eight months. Six develop a fault in the last weeks, and one has always had one."""
    healthy = FarmSpec(seed=seed, days=_DEMO_DAYS)
    onsets = (
        (FaultKind.BEARING_HEATING, "WT03", 32),
        (FaultKind.COOLANT_LEAK, "WT06", 22),
        (FaultKind.YAW_MISALIGNMENT, "WT08", 15),
        (FaultKind.BROKEN_ANEMOMETER, "WT01", 9),
        (FaultKind.DIRTY_BLADES, "WT02", 26),
        (FaultKind.STANDSTILL, "WT05", 3),
    )
    faults = tuple(
        Fault.usual(kind, turbine=turbine, starts_at=healthy.end - timedelta(days=days))
        for kind, turbine, days in onsets
    )
    standing = Fault(
        FaultKind.BEARING_HEATING, "WT07", "gearbox_bearing_temperature", healthy.start, 11.0, 0.0
    )
    return replace(healthy, faults=(*faults, standing))
