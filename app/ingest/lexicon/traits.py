"""Work out what a sensor is from its name, its description and its values."""

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.ingest.lexicon import sensor_words as tables
from app.ingest.lexicon.sensor_words import Quantity
from app.ingest.lexicon.units import split_unit, tidy_unit
from app.ingest.lexicon.words import plain_words
from app.vocabulary import STEPS_PER_DAY, SensorRole, SensorTraits, Statistic

_WEEK = 7 * STEPS_PER_DAY
_LARGEST_TURBINE_KW = 30_000
_VESTAS_ENERGY = re.compile(r"\bprod[a-z]* latest")
_MINUTES = r"min(?:ute)?s?(?![a-z])"
_WINDOW = re.compile(
    rf"(?<![a-z\d])\d+{_MINUTES}|(?<!\d)(?:10[ _-]?|(?:5|15|30|60)[ -]?){_MINUTES}|[(\[]\d+ {_MINUTES}",
    re.IGNORECASE,
)
_MAYBE_WINDOW = re.compile(rf"\d+[ _-]?{_MINUTES}", re.IGNORECASE)


def infer_traits(
    name: str,
    values: ArrayLike | None = None,
    *,
    unit: str = "",
    description: SensorTraits | str | None = None,
) -> SensorTraits:
    """Give a sensor's unit, statistic, component and role.

    `values` are in time order and may hold NaN. `unit` comes from a row of units, and `description` from
    `find_description`. What a file states counts for more than what the name suggests.
    """
    stated = SensorTraits(description=description) if isinstance(description, str) else description
    stated = stated or SensorTraits()
    bare_name, unit_in_name = split_unit(name)
    unit = tidy_unit(unit) or stated.unit or unit_in_name
    readings = np.asarray([] if values is None else values, dtype=np.float64)
    readings = readings[np.isfinite(readings)]

    words = _spelled_out(bare_name)
    described = plain_words(stated.description)
    if described and (_quantity(described, "") or not _quantity(words, "")):
        words = described
    words = _respelled(words)
    quantity = _quantity(words, unit)
    role = stated.role
    if role is SensorRole.MEASUREMENT:
        role = _role(words, quantity, unit, readings)
        if not _fits(role, unit, readings):
            role, quantity = SensorRole.MEASUREMENT, _quantity("", unit)
    if role is not SensorRole.STATUS:
        unit = _unit(words, quantity, unit, readings)
    return SensorTraits(
        unit=unit,
        statistic=named_statistic(bare_name) or stated.statistic,
        component=stated.component or _component(words, quantity, role),
        role=role,
        description=stated.description,
    )


def find_description(name: str, descriptions: Mapping[str, SensorTraits]) -> SensorTraits | None:
    """Find a sensor's entry by its name, or by its name less the statistic: `Ws` describes `Ws_avg`."""
    if name in descriptions:
        return descriptions[name]
    for wanted in (plain_words(name), _stem(name)):
        for described, traits in descriptions.items():
            if wanted and plain_words(described) == wanted:
                return traits
    return None


def primary_sensor(traits_by_name: Mapping[str, SensorTraits], role: SensorRole) -> str | None:
    """Choose the average that best stands for a role: measured before derived, plain before qualified."""

    def rank(name: str) -> tuple[bool, bool, int, str]:
        words = plain_words(traits_by_name[name].description) or _spelled_out(split_unit(name)[0])
        derived = tables.DERIVED.search(words) or tables.NOT_DELIVERED.search(words)
        return bool(derived), bool(tables.SECOND_CHOICE.search(words)), len(words.split()), name

    candidates = [
        name
        for name, traits in traits_by_name.items()
        if traits.role == role and traits.statistic == Statistic.AVERAGE
    ]
    return min(candidates, key=rank, default=None)


def _stem(name: str) -> str:
    words = plain_words(split_unit(name)[0])
    for pattern in tables.STATISTICS.values():
        for match in pattern.finditer(words):
            if match.end() == len(words):
                return words[: match.start()].strip()
    return words


def _spelled_out(name: str) -> str:
    return tables.TERSE_NAMES.get(_stem(name)) or plain_words(name)


def named_statistic(name: str) -> Statistic | None:
    """The last word counts, as in `Prod_LatestAvg_Power_Max`."""
    found = [
        (match.start(), statistic)
        for statistic, pattern in tables.STATISTICS.items()
        for match in pattern.finditer(plain_words(_without_window(name)))
    ]
    return max(found)[1] if found else None


def _without_window(name: str) -> str:
    """The "min" of `Wind_5min` and `Avg wind 5 min` is minutes, but that of `Bearing_1_min` is a minimum."""
    if "min" not in name.lower() or name.lower().startswith("sensor"):
        return name
    name = _WINDOW.sub(" ", name)
    rest = _MAYBE_WINDOW.sub(" ", name)
    has_other = any(pattern.search(plain_words(rest)) for pattern in tables.STATISTICS.values())
    return rest if has_other and not _VESTAS_ENERGY.search(plain_words(name)) else name


@lru_cache(maxsize=16384)
def _respelled(words: str) -> str:
    """`wnd speed` gives `wind speed`. Only a word that means nothing as it stands is touched."""

    def respell(word: str) -> str:
        meant = next((each for each in tables.ROLE_WORDS if _is_slip_of(word, each)), word)
        is_known = word in tables.LOOK_ALIKE_WORDS or (
            meant != word
            and (_quantity(word, "") or _named_component(word) not in ("", _named_component(meant)))
        )
        return word if is_known else meant

    return " ".join(map(respell, words.split()))


def _is_slip_of(word: str, meant: str) -> bool:
    """A letter left out, added or swapped with its neighbour; in a longer word, also a wrong one."""
    if word[0] != meant[0] or abs(len(word) - len(meant)) > 1:
        return False
    same = next(
        (place for place, pair in enumerate(zip_longest(word, meant)) if pair[0] != pair[1]), len(word)
    )
    rest, meant_rest = word[same:], meant[same:]
    is_swap = rest[:2] == meant_rest[:2][::-1] and rest[2:] == meant_rest[2:]
    is_wrong = len(meant) > 4 and rest[1:] == meant_rest[1:]
    return rest == meant_rest[1:] or (rest[1:] == meant_rest and len(meant) > 4) or is_swap or is_wrong


def _fits(role: SensorRole, unit: str, readings: NDArray[np.float64]) -> bool:
    """Whether the values could be what the name suggests. The median is safe from spikes and sentinels."""
    if len(readings) < 3:
        return True
    usual = float(np.median(readings))
    match role:
        case SensorRole.WIND_SPEED:
            return 0 <= usual <= (150 if unit in ("km/h", "mph", "kn") else 45)
        case SensorRole.AMBIENT_TEMPERATURE:
            return -60 <= usual <= (130 if unit == "°F" else 60) or 213 <= usual <= 333
        case SensorRole.PITCH:
            return -30 <= usual <= 120
        case SensorRole.POWER if len(readings) >= _WEEK:  # not a switch, and not a meter
            return not _only_rises(readings) and not (np.isin(readings, (0, 1)).all() and readings.any())
    return True


def _quantity(words: str, unit: str) -> Quantity | None:
    if unit in tables.QUANTITY_OF_UNIT:
        return tables.QUANTITY_OF_UNIT[unit]
    named = next((quantity for quantity, pattern in tables.QUANTITIES.items() if pattern.search(words)), None)
    if named in (Quantity.WIND_SPEED, Quantity.POWER, Quantity.DIRECTION, Quantity.PITCH):
        if tables.NOT_THE_QUANTITY.search(words):
            return Quantity.OTHER
        for other in tables.INSTRUMENT_SIGNALS if named is Quantity.WIND_SPEED and unit != "m/s" else ():
            if tables.QUANTITIES[other].search(words.removeprefix("current ")):
                return other
    if named is None and unit in ("m/s", "km/h", "mph", "kn") and re.search(r"\b(wind|speed)", words):
        return Quantity.WIND_SPEED
    return named


def _role(words: str, quantity: Quantity | None, unit: str, readings: NDArray[np.float64]) -> SensorRole:
    if tables.SETTING.search(words):
        return SensorRole.SETTING
    if quantity is Quantity.DIRECTION:
        return SensorRole.DIRECTION
    if tables.COUNTER.search(words) or unit == "h":
        return SensorRole.COUNTER
    is_physical = unit not in ("", "%") or quantity in (Quantity.TEMPERATURE, Quantity.MISALIGNMENT)
    if tables.STATUS.search(words) and not is_physical:
        return SensorRole.STATUS
    match quantity:
        case Quantity.POWER if not tables.NOT_DELIVERED.search(words):
            return SensorRole.POWER
        case Quantity.WIND_SPEED:
            return SensorRole.WIND_SPEED
        case Quantity.PITCH if not re.search(r"\b(motor|batt|pump|oil|accu|brake|fan)", words):
            return SensorRole.PITCH
        case Quantity.TEMPERATURE if _is_outdoors(words):
            return SensorRole.AMBIENT_TEMPERATURE
        case Quantity.ENERGY if _is_running_total(words, readings):
            return SensorRole.COUNTER
        case None:
            return _role_of_unknown(words, readings)
    return SensorRole.MEASUREMENT


def _role_of_unknown(words: str, readings: NDArray[np.float64]) -> SensorRole:
    if words.endswith(("endvalue", "end value")):
        return SensorRole.STATUS
    if len(readings) >= STEPS_PER_DAY:
        if readings.min() == 0 and readings.max() == 1 and np.isin(readings, (0, 1)).all():
            return SensorRole.STATUS
        if _only_rises(readings):
            return SensorRole.COUNTER
    return SensorRole.MEASUREMENT


def _is_outdoors(words: str) -> bool:
    # The outdoor probe hangs on the nacelle, but a converter's "ambient" is the air in its cabinet.
    outdoors = tables.OUTDOORS.search(words) or tables.OPEN_AIR.search(words)
    return bool(outdoors) and _named_component(words) in {"", "Ambient", "Nacelle"}


def _is_running_total(words: str, readings: NDArray[np.float64]) -> bool:
    """Tell an energy meter from the energy of each interval."""
    if len(readings) >= STEPS_PER_DAY and np.ptp(readings) > 0:
        return _only_rises(readings)
    per_interval = _VESTAS_ENERGY.search(words) or re.search(r"\bpower\b", words)
    return bool(tables.RUNNING_TOTAL.search(words)) and not per_interval


def _only_rises(readings: NDArray[np.float64]) -> bool:
    """A few falls are allowed, for resets and spikes."""
    steps = np.diff(readings)
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= 20 and np.count_nonzero(steps < 0) <= rises / 50)


def _unit(words: str, quantity: Quantity | None, stated: str, readings: NDArray[np.float64]) -> str:
    # A high quantile of at least a week, so that neither a spike nor a calm day decides the scale.
    peak = float(np.quantile(np.abs(readings), 0.99)) if len(readings) >= _WEEK else None
    if quantity is Quantity.POWER and peak and peak <= 1.2 and stated != "MW":
        return "p.u."
    if stated or quantity is None:
        return stated
    if _VESTAS_ENERGY.search(words):
        rescaled = peak is not None and peak < _LARGEST_TURBINE_KW / 3
        return "" if rescaled else "varh" if "react" in words else "Wh"
    if quantity is Quantity.POWER and peak and peak > _LARGEST_TURBINE_KW:
        return "W"
    if quantity is Quantity.TEMPERATURE and peak and np.quantile(readings, 0.01) > 230 and peak < 450:
        return "K"
    if quantity is Quantity.PRESSURE:
        if len(readings) and 700 <= np.median(readings) <= 1100:  # the air's, and no oil's
            return "hPa"
        if len(readings) and 70_000 <= np.median(readings) <= 110_000:
            return "Pa"
        return "hPa" if _named_component(words) == "Ambient" else "bar"
    return tables.USUAL_UNITS.get(quantity, "")


def _named_component(words: str) -> str:
    return next((component for component, pattern in tables.COMPONENTS.items() if pattern.search(words)), "")


def _component(words: str, quantity: Quantity | None, role: SensorRole) -> str:
    if role in (SensorRole.AMBIENT_TEMPERATURE, SensorRole.WIND_SPEED):
        return "Ambient"
    return _named_component(words) or (tables.COMPONENT_OF_QUANTITY.get(quantity, "") if quantity else "")
