"""Units as files spell them, and the one spelling that Rotorwatch shows."""

import re

_SPELLINGS = {
    "°C": "c degc deg_c deg.c ºc ℃ celsius celcius degreescelsius degreecelsius degreesc gradc oc \ufffdc ?c",
    "°F": "degf deg_f ºf fahrenheit",
    "K": "kelvin",
    "°": "deg degree degrees grad º \ufffd °n",
    "m/s": "mps ms-1 ms^-1 m/sec m_s metres/second meters/second",
    "km/h": "kph kmh",
    "kn": "kt kts knot knots",
    "mbar": "millibar millibars",
    "rpm": "1/min u/min min-1 r/min tr/min rev/min",
    "m/s²": "m/s2 m/s^2 m/ss",
    "mm/s²": "mm/s2 mm/s^2 mm/ss",
    "%": "percent pct",
    "h": "hours hrs hr",
    "s": "sec seconds",
    "A": "amp amps ampere",
    "V": "volt volts",
    "p.u.": "pu",
}
_PLAIN = (
    "W kW MW Wh kWh MWh GWh var kvar Mvar varh kvarh Mvarh VA kVA MVA kV kA Hz bar mbar Pa hPa kPa MPa psi "
    "Nm kNm N kN m mm km/h mph mm/s rad rad/s °/s g l l/min kg/m³ ppm min dB"
)
_UNITS = {unit.lower(): unit for unit in [*_PLAIN.split(), *_SPELLINGS]} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()
}
_TOLD_BY_CASE = {"kN", "mW"}  # from knots and megawatts
_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,16})[)\]]")
_LAST_WORD = re.compile(r"[ _]([^ _]{1,8})(?:[ _](?:avg|mean|min|max|std))?$", re.IGNORECASE)
# As a name's last word these are more often a phase, a blade or a statistic.
_NOT_UNITS_ALONE = {"a", "c", "g", "h", "k", "l", "m", "n", "s", "v", "w", "min", "oc", "va", "pa", "var"}


def known_unit(text: str) -> str:
    """The usual spelling of a unit, or "" for text that is none."""
    bare = "".join(text.strip("()[] ").split())
    if bare in _TOLD_BY_CASE:
        return bare
    bare = bare.lower()
    return _UNITS.get(bare) or _UNITS.get(bare.removesuffix("."), "")


def tidy_unit(text: str) -> str:
    """Like `known_unit`, but an unfamiliar unit stays as it was written."""
    bare = text.strip("()[] ")
    return known_unit(bare) or ("" if bare.lower() in {"-", "--", "none", "n/a", "nan", "1"} else bare)


def split_unit(name: str) -> tuple[str, str]:
    """Part `Wind speed (m/s)` into the name without its unit, and the unit."""
    for match in reversed(list(_BRACKETED.finditer(name))):
        bare = match[1].strip()
        if bare.lower() != "min" and (unit := known_unit(bare)):
            return name[: match.start()] + name[match.end() :], unit
    last = _LAST_WORD.search(name)
    if last and last[1].lower() not in _NOT_UNITS_ALONE:
        return name, known_unit(last[1])
    return name, ""
