"""Phrases that the kinds of alert share: sizes, times, and the names of parts."""

import math
import tomllib
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, PER_KELVIN
from app.vocabulary import SensorRole

ON_MOST_OF_THE_FARM = "Most of the farm shows the same, so it is the season, the grid or a setting."
_QUANTITIES = {
    **dict.fromkeys(("bar", "kPa", "MPa", "hPa", "psi"), "pressure"),
    **dict.fromkeys(("kW", *KILOWATTS), "power"),
    **dict.fromkeys(("kvar", "Mvar", "var", "varh", "kvarh"), "reactive power"),
    **dict.fromkeys(("mm/s", "mm/s²", "m/s²", "g"), "vibration"),
    **dict.fromkeys(("V", "kV"), "voltage"),
    **dict.fromkeys(PER_KELVIN, "temperature"),
    "rpm": "speed",
    "A": "current",
    "Hz": "frequency",
    "°": "angle",
    "Nm": "torque",
    "kNm": "torque",
}


def amount(size: float, unit: str) -> str:
    decimals = max(1 - math.floor(math.log10(abs(size))), 0) if size else 0  # two significant digits
    decimals = min(decimals, 1) if unit in PER_KELVIN else decimals
    number = f"{size:,.{min(decimals, 6)}f}"
    number = number.rstrip("0").rstrip(".") if "." in number else number
    return f"{number}°" if unit == "°" else f"{number} {unit}".strip()


def signed(size: float, unit: str) -> str:
    size = round(size, 1) if unit in PER_KELVIN else size
    return f"{'−' if size < 0 else '+' if size else ''}{amount(abs(size), unit)}"


def named(cause: CauseOut) -> str:
    """The part or the quantity, and then the tag."""
    if not cause.part:
        return cause.sensor
    return f"{cause.part if is_part_temperature(cause) else quantity_of(cause)} ({cause.sensor})"


def in_episodes(facts: Facts) -> str:
    count = facts.figures.get("episodes", 1)
    return f", in {count:.0f} episodes" if count > 1 else ""


def deviation_phrase(cause: CauseOut) -> str:
    return f"{amount(abs(cause.deviation), cause.unit)} {'above' if cause.deviation > 0 else 'below'} normal"


def period(facts: Facts, zone: str, *, with_time: bool = False) -> str:
    """Such as "since 5 May 2025" or "from 5 May 2025 to 20 May 2025", in that time zone."""

    def written(moment: datetime) -> str:
        local = moment.astimezone(ZoneInfo(zone))
        return f"{local.day} {local:%b %Y}" + (f" {local:%H:%M %Z}" if with_time else "")

    if facts.end is None:
        return f"since {written(facts.start)}"
    start, end = written(facts.start), written(facts.end)
    return f"on {start}" if start == end else f"from {start} to {end}"


def listed(names: Sequence[str]) -> str:
    if len(names) > 3:
        return f"{', '.join(names[:2])} and {len(names) - 2} more sensors"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def together_with(facts: Facts) -> str:
    """A clause that names the sensors after the first, or nothing."""
    others = [cause.sensor for cause in facts.causes[1:]]
    return f", together with {listed(others)}" if others else ""


def also_shown_by(facts: Facts) -> str:
    """A sentence that names the further sensors that deviate in the same direction, or nothing."""
    others = [named(each) for each in facts.causes[1:] if each.deviation * facts.causes[0].deviation > 0]
    return (
        f" {listed(others)} {facts.tense('show' + 's' * (len(others) == 1), 'showed')} it too."
        if others
        else ""
    )


def quantity_of(cause: CauseOut) -> str:
    """What a sensor measures, such as "Gearbox oil pressure"."""
    if cause.unit in ("m/s", *METRES_PER_SECOND) or cause.subcomponent in (
        SensorRole.POWER,
        SensorRole.PITCH,
    ):
        return cause.part or "Wind speed"
    return " ".join((cause.part or "A sensor's", _QUANTITIES.get(cause.unit, "reading"))).capitalize()


def is_part_temperature(cause: CauseOut) -> bool:
    return cause.unit in PER_KELVIN and cause.subcomponent != SensorRole.AMBIENT_TEMPERATURE


def heated_part(facts: Facts) -> str:
    """The first cause's part, or its whole component if three different parts of that are hot."""
    first = facts.causes[0]
    return (first.component.capitalize() if _is_hot_throughout(facts) else first.part) or "A part"


def checks_for_part(facts: Facts) -> list[str]:
    """What to check on the first cause's part, when its reading is too high or too low. See `part_checks.toml`."""
    first = facts.causes[0]
    tags = {*first.component.casefold().split(), _QUANTITIES.get(first.unit), ""}
    if not _is_hot_throughout(facts):
        tags.add(first.subcomponent)
    for parts, checks in _part_checks()["hot" if first.deviation > 0 else "low"].items():
        if any(tags.issuperset(each.split("+")) for each in parts.split("|")):
            return checks
    return []


def _is_hot_throughout(facts: Facts) -> bool:
    first = facts.causes[0]
    parts = {
        cause.part.rstrip(" 0123456789")
        for cause in facts.causes
        if cause.component == first.component and cause.deviation > first.deviation / 2 > 0
    }
    return len(parts) > 2


@cache
def _part_checks() -> dict[str, dict[str, list[str]]]:
    return tomllib.loads(files(__package__).joinpath("part_checks.toml").read_text(encoding="utf-8"))
