"""From one unit to another of the same quantity."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

# A dimension is not enough: kvar are no kW, and a frequency is no speed of rotation.
_QUANTITIES = [
    units.split()
    for units in (
        "W kW MW mW", "var kvar Mvar", "VA kVA MVA", "Wh kWh MWh GWh", "varh kvarh Mvarh", "V kV", "A kA", "°C K °F",
        "m/s km/h mph kn mm/s", "m/s² mm/s²", "rpm rad/s °/s", "° rad", "bar mbar Pa hPa kPa MPa psi", "Nm kNm", "N kN",
        "m mm", "s min h", "Hz",
    )
]  # fmt: skip
_IN_PINT = {"kn": "knot", "Nm": "N*m", "kNm": "kN*m", "°": "deg", "°/s": "deg/s", "°C": "degC", "°F": "degF"}
_DIGITS = 12  # so that 1,498,000 W are 1,498 kW and not a hair more


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def apply(self, values: np.ndarray) -> np.ndarray:
        if self == (1, 0):
            return values
        converted = values * self.scale + self.offset
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            size = np.fmax(np.abs(converted), abs(self.offset))
            unit = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(size)), 0, 22)
            return np.where(np.isfinite(converted * unit), np.rint(converted * unit) / unit, converted)


def units_like(unit: str) -> list[str]:
    """All that it can be converted to, and itself. Empty for a unit that is not known."""
    return next((units for units in _QUANTITIES if unit in units), [])


@cache
def find_conversion(source: str, target: str, *, is_spread: bool = False) -> Conversion | None:
    """None for units of different or unknown quantities. A spread of 2 K is one of 2 °C."""
    if source == target:
        return Conversion()
    if target not in units_like(source):
        return None
    names = [_IN_PINT.get(unit, unit.replace("var", "W")) for unit in (source, target)]
    zero, one = _registry().Quantity(np.array([0.0, 1.0]), names[0]).to(names[1]).magnitude
    return Conversion(float(f"{one - zero:.12g}"), 0.0 if is_spread else float(f"{zero:.12g}"))


@cache
def _registry() -> Any:
    import pint  # slow to load, and most imports convert nothing

    return pint.UnitRegistry()
