"""An alert in plain words: which part, and what it does. No tag names."""

import re
from functools import lru_cache

from app.alerts.schemas import CauseOut
from app.alerts.wording import Facts
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, PER_KELVIN
from app.ingest.lexicon.words import any_of, plain_words
from app.vocabulary import AlertKind, SensorRole, SensorTraits

_PARTS = {
    "bearing": any_of("bear~ brg ~lager~ palier roulement rodamiento rolamento"),
    "slip ring": any_of("slip_ring~ schleifring~"),
    "choke": any_of("choke? chokcoil~ drossel~"),
    "busbar": any_of("bus_bar"),
    "coolant": any_of("coolant water wtr kuhlwasser~"),
    "oil": any_of("oil ol huile aceite oleo"),
    "fan": any_of("fan lufter~"),
    "pump": any_of("pump~"),
    "battery": any_of("batter~ akku~"),
    "spinner": any_of("spin spinner nose"),
    "hub": any_of("hub nabe~"),
    "cabinet": any_of("cabinet cab top box schrank~"),
    "inverter": any_of("inv inverter~ igbt"),
    "winding": any_of("winding~ stator~ wicklung~ coil"),
    "phase": any_of("phase phse"),
}
_PLACES = {
    "non-drive-end": any_of("nde non_drive_end"),
    "drive-end": any_of("de drive_end"),
    "front": any_of("front vorne?"),
    "rear": any_of("rear back hinten"),
    "high-speed": any_of("hss? high_speed"),
}
_QUANTITIES = {
    **dict.fromkeys(("bar", "kPa", "MPa", "hPa", "psi"), "pressure"),
    **dict.fromkeys(("kW", *KILOWATTS), "power"),
    **dict.fromkeys(("kvar", "Mvar", "var", "varh", "kvarh"), "reactive power"),
    **dict.fromkeys(("mm/s", "mm/s²", "m/s²", "g"), "vibration"),
    **dict.fromkeys(("V", "kV"), "voltage"),
    "rpm": "speed",
    "A": "current",
    "Hz": "frequency",
    "°": "angle",
    "Nm": "torque",
    "kNm": "torque",
}
_NAMED_BY_ROLE = {
    SensorRole.POWER: "Power",
    SensorRole.WIND_SPEED: "Wind speed",
    SensorRole.AMBIENT_TEMPERATURE: "Outdoor",
    SensorRole.PITCH: "Blade pitch",
}
# What goes on now, and what has been.
_TITLES = {
    (AlertKind.DATA_GAP, ""): ("No data is coming in", "No data came in"),
    (AlertKind.STANDSTILL, ""): (
        "Turbine is standing still in usable wind",
        "Turbine stood still in usable wind",
    ),
    (AlertKind.STANDSTILL, "maintenance"): (
        "Turbine is stopped for maintenance",
        "Turbine was stopped for maintenance",
    ),
    (AlertKind.STANDSTILL, "grid_outage"): ("Turbine is waiting for the grid", "Turbine waited for the grid"),
    (AlertKind.DERATING, ""): ("Turbine is held under rated power", "Turbine was held under rated power"),
    (AlertKind.UNDERPERFORMANCE, ""): (
        "Turbine gives less power than it should",
        "Turbine gave less power than it should",
    ),
    (AlertKind.UNDERPERFORMANCE, "ice"): ("Blades seem to be iced", "Blades seem to have been iced"),
    (AlertKind.MISALIGNMENT, ""): ("Nacelle is not facing the wind", "Nacelle was not facing the wind"),
    (AlertKind.SENSOR_DEFECT, "reads_high"): (
        "Anemometer seems to read high",
        "Anemometer seemed to read high",
    ),
}


@lru_cache(maxsize=8192)
def part_of(sensor: str, traits: SensorTraits) -> str:
    """`Gen_Bear2_Temp_Avg` gives "Generator bearing 2"."""
    if traits.role in _NAMED_BY_ROLE:
        return _NAMED_BY_ROLE[traits.role]
    words = plain_words(traits.description if len(traits.description.split()) > 1 else sensor)
    component = {"hydraulics": "Hydraulic", "cooling": ""}.get(traits.component.casefold(), traits.component)
    for part, pattern in _PARTS.items():
        if found := pattern.search(words):
            place = next((place for place, named in _PLACES.items() if named.search(words)), "")
            number = re.match(r"(?: phase| phse)? (\d)\b", words[found.end() :])
            component = (
                "" if part == "busbar" or (part in ("hub", "spinner") and component == "Rotor") else component
            )
            part = "" if component.casefold().endswith(part) else part
            return " ".join(filter(None, (component, place, part, number and number[1]))).capitalize()
    return traits.component.capitalize()


def title_of(facts: Facts) -> str:
    """With an end, in the past tense."""
    over = facts.end is not None
    if fixed := _TITLES.get((facts.kind, facts.detail)) or _TITLES.get((facts.kind, "")):
        return fixed[over]
    if not facts.causes:
        return facts.kind.replace("_", " ").capitalize()
    first, verb = facts.causes[0], "was" if over else "is"
    part = first.part or part_of(first.sensor, SensorTraits(first.unit, component=first.component))
    if facts.kind is AlertKind.SENSOR_DEFECT:
        return f"{_quantity(part, first) if part else 'A'} sensor {verb} faulty"
    if first.unit not in PER_KELVIN or part == "Outdoor":
        return f"{_quantity(part, first)} {verb} unusually {'high' if first.deviation > 0 else 'low'}"
    alike = {
        cause.part.rstrip(" 0123456789")
        for cause in facts.causes
        if cause.component == first.component and cause.deviation > first.deviation / 2 > 0
    }
    part = (first.component.capitalize() if len(alike) > 2 else part) or "A part"
    if facts.kind is AlertKind.OVERHEATING:
        return f"{part} {'overheated' if over else 'is overheating'}"
    return f"{part} {'ran' if over else 'is running'} {'hot' if first.deviation > 0 else 'cooler than usual'}"


def _quantity(part: str, cause: CauseOut) -> str:
    if cause.unit in ("m/s", *METRES_PER_SECOND) or part in ("Power", "Blade pitch"):
        return part or "Wind speed"
    quantity = "temperature" if cause.unit in PER_KELVIN else _QUANTITIES.get(cause.unit, "reading")
    return " ".join((part or "A sensor's", quantity)).capitalize()
