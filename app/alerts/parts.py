"""Where a sensor measures, from its name or description."""

import re
from functools import lru_cache

from app.analysis.detection.facts import CauseOut
from app.ingest.lexicon.words import any_of, plain_words
from app.vocabulary import SensorRole, SensorTraits

_SUBCOMPONENTS = {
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
_NAMED_BY_ROLE = {
    SensorRole.POWER: "Power",
    SensorRole.WIND_SPEED: "Wind speed",
    SensorRole.AMBIENT_TEMPERATURE: "Outdoor",
    SensorRole.PITCH: "Blade pitch",
}


def located(cause: CauseOut, traits: SensorTraits) -> CauseOut:
    """The cause with its sensor's unit, component, subcomponent and part."""
    subcomponent, part = _locate(cause.sensor, traits)
    where = {"unit": traits.unit, "component": traits.component, "subcomponent": subcomponent, "part": part}
    return cause.model_copy(update=where)


@lru_cache(maxsize=8192)
def _locate(sensor: str, traits: SensorTraits) -> tuple[str, str]:
    """`Gen_Bear2_Temp_Avg` gives "bearing" and "Generator bearing 2"."""
    if traits.role in _NAMED_BY_ROLE:
        return traits.role.value, _NAMED_BY_ROLE[traits.role]
    words = plain_words(traits.description if len(traits.description.split()) > 1 else sensor)
    component = {"hydraulics": "Hydraulic", "cooling": ""}.get(traits.component.casefold(), traits.component)
    for subcomponent, pattern in _SUBCOMPONENTS.items():
        if found := pattern.search(words):
            place = next((place for place, named in _PLACES.items() if named.search(words)), "")
            number = re.match(r"(?: phase| phse)? (\d)\b", words[found.end() :])
            if subcomponent == "busbar" or (subcomponent in ("hub", "spinner") and component == "Rotor"):
                component = ""
            piece = "" if component.casefold().endswith(subcomponent) else subcomponent
            return subcomponent, " ".join(
                filter(None, (component, place, piece, number and number[1]))
            ).capitalize()
    return "", traits.component.capitalize()
