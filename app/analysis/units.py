"""From a sensor's unit to the one that a method's parameters are in. An unknown unit is taken to be that one."""

import numpy as np

KILOWATTS = {"W": 1e-3, "MW": 1e3, "Wh": 6e-3, "kWh": 6.0, "MWh": 6e3}  # energy is that of ten minutes
SHARES = {"p.u.": 1.0, "%": 0.01}  # of rated power
METRES_PER_SECOND = {"km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600}
PER_KELVIN = {"°C": 1.0, "K": 1.0, "°F": 1.8}  # for differences of temperature
_FREEZING = {"K": 273.15, "°F": 32.0}


def in_celsius(values: np.ndarray, unit: str) -> np.ndarray:
    return (values - _FREEZING.get(unit, 0.0)) / PER_KELVIN.get(unit, 1.0)
