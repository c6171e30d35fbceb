"""The power model: a turbine's actual power, beside the potential that its own curve gives for the wind."""

from dataclasses import dataclass, replace

import numpy as np

from app.analysis.normal_behaviour.inputs import Rows
from app.analysis.normal_behaviour.operation import (
    ABSENT,
    FREE_MODES,
    corroborated_power,
    is_among,
    pitched_out,
    without_offset_in_stops,
)
from app.analysis.parameters import parameter
from app.analysis.production.potential import FreeRunning, learn_curve
from app.analysis.units import (
    HOURS_PER_ROW,
    KILOWATTS,
    METRES_PER_SECOND,
    SHARES,
    air_in_celsius,
    wind_in_standard_air,
)
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY, SensorRole, Statistic

LOAD = "load"  # its column among the three-hour summaries


@dataclass(frozen=True)
class Parameters:
    """The test for a row that is held under its potential. A load is a share of rated power."""

    lowest: float = parameter(0.05, "load", "below it the turbine is as good as stopped")
    highest: float = parameter(0.92, "load", "the knee of a healthy curve is round above it")
    flat: tuple[float, float] = parameter((0.02, 0.008), "load", "from row to row, with and without pitching")
    shortfall: tuple[float, float] = parameter(
        (0.06, 0.15), "load", "under the curve, with and without pitching"
    )
    same_level: float = parameter(0.05, "load", "a controller holds its limit closer than this")
    habitual: int = parameter(20, "days", "with one limit in the reference period, as for noise at night")
    habitual_rows: int = parameter(9, "rows", "at that limit, for a day to count")


PARAMETERS = Parameters()


@dataclass(frozen=True)
class Output:
    """Power is a share of rated power. All is NaN where it is unknown."""

    load: np.ndarray
    offered: np.ndarray  # the potential, by the turbine's own curve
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
    is_learned: bool = True  # or else any turbine's, whose `rated` says nothing of this one

    def output(self, rows: Rows) -> Output:
        wind, air = _weather(rows, self.wind, self.air, self.usual_air)
        offered = np.where(np.isnan(wind), np.nan, np.interp(wind, self.speeds, self.loads, left=0))
        return Output(true_to_stops(rows, rows.readings([self.power])[:, 0]) / self.rated, offered, wind, air)

    def megawatt_hours(self, load_rows: float) -> float | None:
        """Of shares of rated power, summed over rows."""
        return None if self.rated_kw is None else max(load_rows, 0.0) * HOURS_PER_ROW * self.rated_kw / 1000


@dataclass(frozen=True)
class PowerModel:
    curve: Curve
    set_points: dict[str, float]  # by sensor: the factor that makes its reading a load
    habitual: list[float]  # loads at which the turbine was often held in the reference period

    def held_rows(self, rows: Rows, output: Output) -> np.ndarray:
        """Mark the rows with a flat top under the potential that no mode, set point or habit explains."""
        envelope, values = rows.setup.model.envelope, rows.sound(rows.setup.columns)
        load, rated = output.load, self.curve.rated
        change, short = np.abs(np.diff(load, prepend=rows.load_before)), output.offered - load
        pitched = pitched_out(envelope, values, load * rated)
        held = pitched & (change < PARAMETERS.flat[0]) & (short > PARAMETERS.shortfall[0])
        # Unless the blades are pitched out, a power sensor that is stuck would look the same.
        others = corroborated_power(envelope, values) / rated
        alive = np.where(np.isnan(others), change > 0, others < load + PARAMETERS.same_level)
        held |= alive & (change < PARAMETERS.flat[1]) & (short > PARAMETERS.shortfall[1])
        held &= (load > PARAMETERS.lowest) & (load < PARAMETERS.highest) & is_among(rows.modes, FREE_MODES)
        ordered = rows.readings(list(self.set_points)) * list(self.set_points.values())
        for limit in (*ordered.T, *self.habitual):
            held &= ~(np.abs(limit - load) < PARAMETERS.same_level)
        return held


def learn_power(reference: Rows, normal: np.ndarray) -> PowerModel:
    """`normal` marks the rows without a known fault. Raises `NotEnoughDataError` if there is no power curve."""
    curve = learn_output(reference, normal)
    model, output = PowerModel(curve, _set_points(reference, curve), []), curve.output(reference)
    held = model.held_rows(reference, output)
    loads, days = output.load[held], reference.steps[held] // STEPS_PER_DAY
    levels, habitual = np.round(loads / PARAMETERS.same_level), []
    for level in np.unique(levels):
        rows_by_day = np.unique_counts(days[levels == level]).counts
        if (rows_by_day >= PARAMETERS.habitual_rows).sum() >= PARAMETERS.habitual:
            habitual.append(float(np.median(loads[levels == level])))
    return replace(model, habitual=habitual)


def true_to_stops(rows: Rows, power: np.ndarray) -> np.ndarray:
    """The rows' power readings, without the offset that a meter shows while the turbine is stopped."""
    return without_offset_in_stops(rows.setup.model.envelope, power, rows.sound(rows.setup.columns))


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
    speed = speed * METRES_PER_SECOND.get(rows.setup.traits_of(wind).unit, 1.0)
    celsius = air_in_celsius(temperature, rows.setup.traits_of(air).unit)
    return wind_in_standard_air(speed, celsius, usual_celsius=usual_air), celsius


def _set_points(reference: Rows, curve: Curve) -> dict[str, float]:
    """Settings that mostly stand at rated power, in a unit of power or as a share."""
    found = {}
    for name, traits in reference.setup.traits.items():
        if traits.role is not SensorRole.SETTING or traits.unit not in ("", "kW", *KILOWATTS, *SHARES):
            continue
        if not np.isfinite(readings := reference.readings([name])[:, 0]).any():
            continue
        in_kilowatts = KILOWATTS.get(traits.unit, 1.0) / (curve.rated_kw or curve.rated)
        top = float(np.nanquantile(readings, 0.99))
        if fitting := [factor for factor in (in_kilowatts, *SHARES.values()) if 0.9 < top * factor < 1.3]:
            found[name] = fitting[0]
    return found
