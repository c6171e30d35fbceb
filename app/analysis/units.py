"""From a sensor's unit to the one that a method's parameters are in. An unknown unit is taken to be that one."""

import numpy as np

from app.vocabulary import STEPS_PER_DAY

_KNOT = 1852 / 3600  # m/s
HOURS_PER_ROW = 24 / STEPS_PER_DAY
STANDARD_KELVIN = 288.15  # of the standard atmosphere at sea level
KILOWATTS = {
    "mW": 1e-6,
    "W": 1e-3,
    "MW": 1e3,
    "Wh": 6e-3,
    "kWh": 6.0,
    "MWh": 6e3,
}  # energy is that of ten minutes
SHARES = {"p.u.": 1.0, "%": 0.01}  # of rated power
METRES_PER_SECOND = {"km/h": 1 / 3.6, "mph": 0.44704, "kn": _KNOT, "kt": _KNOT, "knots": _KNOT}
PER_KELVIN = {"°C": 1.0, "K": 1.0, "°F": 1.8}  # for differences of temperature
_FREEZING = {"K": 273.15, "°F": 32.0}
_PLAUSIBLE_AIR = 60.0  # °C, either side of zero


def in_celsius(values: np.ndarray, unit: str) -> np.ndarray:
    return (values - _FREEZING.get(unit, 0.0)) / PER_KELVIN.get(unit, 1.0)


def air_in_celsius(air: np.ndarray, unit: str) -> np.ndarray:
    """Convert ambient temperatures. A reading that no air could have becomes NaN."""
    celsius = in_celsius(air, unit)
    return np.where(np.abs(celsius) < _PLAUSIBLE_AIR, celsius, np.nan)


def wind_in_standard_air(wind: np.ndarray, celsius: np.ndarray, *, usual_celsius: float = 15.0) -> np.ndarray:
    """Return the wind speed that would carry the same power at 15 °C, as in IEC 61400-12-1.

    Where the air's temperature is missing, `usual_celsius` stands in.
    Pressure is left out: it is seldom logged, and moves the density less.
    """
    kelvin = np.nan_to_num(celsius, nan=usual_celsius) + _FREEZING["K"]
    return wind * np.cbrt(STANDARD_KELVIN / kelvin)
