"""What a turbine gives, beside what its wind offers. The detectors of lost production share it."""

from dataclasses import dataclass

import numpy as np

from app.analysis.detectors.boundary import Rows
from app.analysis.energy_loss import HOURS_PER_ROW, STANDARD_KELVIN
from app.analysis.operation import ABSENT, FREE_MODES
from app.analysis.production.potential import FreeRunning, learn_curve
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, SHARES, in_celsius
from app.errors import NotEnoughDataError
from app.vocabulary import SensorRole, Statistic

_PLAUSIBLE_AIR = 60.0  # °C either way


@dataclass(frozen=True)
class Output:
    """Power is a share of rated power. All is NaN where it is unknown."""

    load: np.ndarray
    offered: np.ndarray  # by the turbine's own curve
    wind: np.ndarray  # m/s in standard air (IEC 61400-12-1)
    air: np.ndarray  # °C


@dataclass(frozen=True)
class Curve:
    power: str
    wind: str
    air: str  # empty where there is no such sensor
    usual_air: float
    rated: float  # in the power sensor's unit
    rated_kw: float | None
    speeds: np.ndarray
    loads: np.ndarray

    def output(self, rows: Rows) -> Output:
        wind, air = _weather(rows, self.wind, self.air, self.usual_air)
        offered = np.where(np.isnan(wind), np.nan, np.interp(wind, self.speeds, self.loads, left=0))
        return Output(rows.readings([self.power])[:, 0] / self.rated, offered, wind, air)

    def megawatt_hours(self, load_rows: float) -> float | None:
        """Of shares of rated power, summed over rows."""
        return None if self.rated_kw is None else max(load_rows, 0.0) * HOURS_PER_ROW * self.rated_kw / 1000


def primary_sensor(rows: Rows, role: SensorRole) -> str:
    """The one that the turbine's model took for power, wind speed or ambient temperature, or an empty name."""
    setup = rows.setup
    envelope = setup.model.envelope
    weather = [column for column in envelope.weather if column != envelope.wind]
    others = {SensorRole.POWER: envelope.power, SensorRole.WIND_SPEED: envelope.wind}
    column = others.get(role, weather[0] if weather else ABSENT)
    return "" if column == ABSENT else setup.columns[column]


def speed_sensor(rows: Rows) -> str:
    """Of the generator or the rotor, or an empty name."""
    for name in rows.setup.columns:
        traits = rows.setup.traits_of(name)
        if (traits.unit, traits.statistic) == ("rpm", Statistic.AVERAGE) and traits.component.casefold() in (
            "generator",
            "rotor",
        ):
            return name
    return ""


def learn_output(reference: Rows, normal: np.ndarray) -> Curve:
    roles = SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE
    power, wind, air = (primary_sensor(reference, role) for role in roles)
    if not (power and wind):
        raise NotEnoughDataError(
            "It takes a power and a wind-speed sensor. Their roles are in the farm's settings."
        )
    celsius = _weather(reference, wind, air, 15.0)[1]
    usual_air = float(np.nanmedian(celsius)) if np.isfinite(celsius).any() else 15.0
    free = normal & np.isin(reference.modes, FREE_MODES)
    readings = np.where(free, reference.sound([power])[:, 0], np.nan)
    rows = FreeRunning(
        readings, _weather(reference, wind, air, usual_air)[0], np.zeros(len(reference), np.uint8)
    )
    unit, stated = reference.setup.traits_of(power).unit, reference.setup.rated_power_kw
    kilowatts = stated and SHARES[unit] * stated if unit in SHARES else KILOWATTS.get(unit, 1.0)
    curve = learn_curve(rows, stated / kilowatts if stated and kilowatts else None)
    if curve is None or not len(curve.speeds):
        raise NotEnoughDataError(
            "The reference period gives no power curve: the wind speed varies too little."
        )
    known = kilowatts and (
        unit or 100 < curve.rated < 30_000
    )  # without a unit, only if it looks like kilowatts
    rated_kw = curve.rated * kilowatts if kilowatts and known else None
    return Curve(
        power, wind, air, usual_air, float(curve.rated), rated_kw, curve.speeds, curve.powers / curve.rated
    )


def _weather(rows: Rows, wind: str, air: str, usual_air: float) -> tuple[np.ndarray, np.ndarray]:
    speed, temperature = rows.sound([wind, air]).T
    celsius = in_celsius(temperature, rows.setup.traits_of(air).unit)
    celsius = np.where(np.abs(celsius) < _PLAUSIBLE_AIR, celsius, np.nan)
    density = STANDARD_KELVIN / (np.nan_to_num(celsius, nan=usual_air) + 273.15)
    return speed * METRES_PER_SECOND.get(rows.setup.traits_of(wind).unit, 1.0) * np.cbrt(density), celsius
