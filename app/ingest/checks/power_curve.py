"""Power against wind speed gives a turbine's curve, of a turbine's size. That finds both sensors and their units."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from app.ingest.lexicon.conversion import find_conversion
from app.ingest.lexicon.traits import primary_sensor
from app.ingest.lexicon.units import split_unit
from app.ingest.messages import Advice, Advised, listed, quoted
from app.vocabulary import SensorRole, SensorTraits, Statistic

# The curves that are tried, in m/s: from rotors for light winds to those for storms.
_CUT_INS, _RATED_WINDS = np.array([(low, high) for low in (2.0, 3.0, 3.6) for high in range(9, 16)]).T[
    ..., None
]
_FEWEST_ROWS = 10
_MOST_ROWS = 1500
_MOST_PAIRS = 300
_WORST_MISFIT = 0.4  # of the power's own spread
_LEAST_STEEPNESS = 1.8  # power rises with the cube of the wind, and a rotor's speed only in proportion
_KW_IN = {"kW": 1.0, "W": 1e-3, "MW": 1e3}
_TURBINE_KW = (20.0, 30_000.0)  # rated power
_MOST_FARM_KW = 300_000.0
_ROLES = (SensorRole.WIND_SPEED, SensorRole.POWER)


@dataclass(frozen=True)
class CurveCheck:
    """`traits` holds the sensors whose role or unit the curve has changed."""

    traits: dict[str, SensorTraits] = field(default_factory=dict)
    checked: str = ""  # a sentence for the report
    doubt: Advised | None = None
    has_curve: bool = False
    is_open: bool = False  # several sensors fit, and the user must choose


class _Pair(NamedTuple):
    wind: str
    power: str
    wind_unit: str
    rated: float  # in the unit of the power's values


def _fit_curve(wind: np.ndarray, power: np.ndarray) -> float | None:
    """Return the rated power that `power` implies, in its unit, or None if it is no turbine's. `wind` is in m/s."""
    known = (wind >= 0) & (wind < 50) & np.isfinite(power)
    if known.sum() < max(_FEWEST_ROWS, 0.97 * np.isfinite(wind + power).sum()):
        return None
    top = np.quantile(power[known], 0.99)
    running = known & (power > 0.03 * top)
    wind, power = wind[running], power[running]
    if top <= 0 or len(wind) < _FEWEST_ROWS or np.quantile(power, 0.95) < 1.3 * np.quantile(power, 0.05):
        return None
    cubes = np.maximum(wind**3 - _CUT_INS**3, 1e-3) / (_RATED_WINDS**3 - _CUT_INS**3)
    loads = cubes / (1 + cubes**6) ** (1 / 6)  # a cube with a rounded knee at rated power
    rated = np.median(power / loads, axis=1)
    misfits = np.quantile(np.abs(power - rated[:, None] * loads), 0.7, axis=1)
    best = misfits.argmin()
    rising = (loads[best] > 0.05) & (loads[best] < 0.85)
    if misfits[best] > _WORST_MISFIT * np.abs(power - np.median(power)).mean() or rising.sum() < 5:
        return None
    spreads = np.ptp(np.log(np.quantile([wind[rising], power[rising]], [0.15, 0.85], axis=1)), axis=0)
    at_rated = wind[power > 0.97 * top]
    # The wind goes on rising at rated power, where the rotor's speed does not.
    levels_off = len(at_rated) > max(30, 0.05 * len(wind)) and at_rated.max() < 1.08 * np.median(at_rated)
    return float(rated[best]) if spreads[1] >= _LEAST_STEEPNESS * spreads[0] > 0 and not levels_off else None


def holds_curve(values: np.ndarray) -> bool:
    """Whether any two columns of a (rows, columns) array are a turbine's wind speed and power."""
    columns = {str(place): column for place, column in enumerate(values.T)}
    pairs = _fitting_pairs(columns, dict.fromkeys(columns, ("m/s",)), list(columns))
    return any(pair.rated >= 100 for pair in pairs)


def check_power_curve(
    traits: Mapping[str, SensorTraits],
    read: Callable[[list[str]], np.ndarray],
    *,
    declared: Collection[str] = (),
    corrected: Mapping[str, Collection[str]] | None = None,
    rated_kw: float | None = None,
) -> CurveCheck:
    """Hold one turbine's power and wind speed against a power curve, and look for either that no name gives.

    `read` gives the named sensors' values as (rows, sensors). `declared` names the sensors whose unit a file
    states apart from the name, and `corrected` has the traits of each sensor that a user has set.
    """
    corrected = corrected or {}
    named = {role: primary_sensor(traits, role) for role in _ROLES}
    free = {
        name: each.unit
        for name, each in traits.items()
        if (each.role, each.statistic) == (SensorRole.MEASUREMENT, Statistic.AVERAGE)
        and "role" not in corrected.get(name, ())
    }
    speeds = [name for name, unit in free.items() if find_conversion(unit, "m/s") and unit != "mm/s"]
    unknown = [name for name, unit in free.items() if not unit]
    wind, power = named.values()
    winds, powers = [wind] if wind else speeds or unknown, [power] if power else unknown

    def has_unit(name: str) -> bool:
        return name in declared or "unit" in corrected.get(name, ()) or bool(split_unit(name)[1])

    possible = ("m/s", "km/h") if wind or power else ("m/s",)  # with nothing known, too much would fit
    units = {name: (traits[name].unit,) if has_unit(name) else possible for name in winds}
    names = list(dict.fromkeys([*winds, *powers])) if winds and powers else []
    columns = dict(zip(names, _thinned(read(names)).T, strict=True)) if names else {}
    pairs = _fitting_pairs(columns, units, powers) if names else []
    if wind is None and power is None and not speeds:  # among many columns, a few rows fit by chance
        pairs = [pair for pair in pairs if pair.rated >= 100 and len(columns[pair.wind]) >= 3 * len(names)]
    if not pairs:
        return _without_curve(traits, wind, power, speeds)
    rivals = {
        role: _averages([pair[:2][place] for pair in pairs], columns) for place, role in enumerate(_ROLES)
    }
    if doubtful := {role: found for role, found in rivals.items() if len(found) > 1}:
        return CurveCheck(doubt=_question(doubtful), has_curve=True, is_open=True)
    pair = max(pairs, key=lambda each: sum([name] in rivals.values() for name in each[:2]))
    unit, doubt = traits[pair.power].unit or "kW", None
    top, running = float(np.nanquantile(columns[pair.power], 0.99)), columns[pair.power] > 0
    # Values that change their unit on the way are a break, which an admin mends.
    windy = running & (columns[pair.wind] > 5)
    has_two_scales = (columns[pair.power][windy] < top / 200).sum() > 0.05 * windy.sum()
    if "unit" not in corrected.get(pair.power, ()) and not has_two_scales:
        unit, doubt = _power_unit(pair, unit, top, rated_kw, is_stated=has_unit(pair.power))
    found = {
        pair.wind: _in_role(traits[pair.wind], SensorRole.WIND_SPEED, pair.wind_unit, "Ambient"),
        pair.power: _in_role(traits[pair.power], SensorRole.POWER, unit, "Grid"),
    }
    checked = (
        f"{quoted(pair.power)} in {unit} against {quoted(pair.wind)} in {pair.wind_unit} gives a power curve."
    )
    changed = {name: each for name, each in found.items() if each != traits[name]}
    return CurveCheck(changed, checked, doubt, has_curve=True)


def _thinned(values: np.ndarray) -> np.ndarray:
    values = values[~np.isnan(values).all(axis=1)]
    return values[:: 1 + len(values) // _MOST_ROWS]


def _fitting_pairs(
    columns: Mapping[str, np.ndarray], wind_units: Mapping[str, tuple[str, ...]], powers: list[str]
) -> list[_Pair]:
    """Fit those pairs that rise together. A wind is tried in each of its units, until one fits any power."""
    scores = {name: found for name, values in columns.items() if (found := _scores(values)) is not None}
    together = sorted(
        (-float(scores[wind] @ scores[power]), place, wind, power)
        for place, wind in enumerate(wind_units)
        if wind in scores and 1 < np.nanmedian(columns[wind]) < 70
        for power in powers
        if power in scores and power != wind
    )
    pairs: list[_Pair] = []
    for choice in (0, -1):
        for correlation, _, wind, power in together[:_MOST_PAIRS]:
            unit = wind_units[wind][choice]
            scale = way.scale if (way := find_conversion(unit, "m/s")) else 1.0
            is_worth_a_fit = -correlation > 0.5 or len(together) == 1
            if is_worth_a_fit and (rated := _fit_curve(columns[wind] * scale, columns[power])):
                pairs.append(_Pair(wind, power, unit, rated))
        if pairs:
            break
    order = list(columns)
    return sorted(pairs, key=lambda pair: (order.index(pair.wind), order.index(pair.power)))


def _scores(values: np.ndarray) -> np.ndarray | None:
    """Centred and scaled, so that the product of two is their correlation. None for too few different values."""
    if np.isfinite(values).sum() < _FEWEST_ROWS:
        return None
    tamed = np.clip(values, *np.nanquantile(values, [0.01, 0.99]))
    centred = np.nan_to_num(tamed - np.nanmean(tamed))
    return centred / length if 0 < (length := np.linalg.norm(centred)) < np.inf else None


def _averages(names: list[str], columns: Mapping[str, np.ndarray]) -> list[str]:
    """Leave out copies. Of three that lie one above the other in every row, the middle one is the average."""
    distinct: list[str] = []
    for name in dict.fromkeys(names):
        if not any(np.array_equal(columns[name], columns[other], equal_nan=True) for other in distinct):
            distinct.append(name)
    if len(distinct) == 3:
        low, middle, high = sorted(distinct, key=lambda name: np.nanmean(columns[name]))
        if not ((columns[low] > columns[middle]) | (columns[middle] > columns[high])).any():
            return [middle]
    return distinct


def _question(rivals: Mapping[SensorRole, list[str]]) -> Advised:
    which = " ".join(
        f"The {role.replace('_', ' ')} could be any of {listed(names, 12)}." for role, names in rivals.items()
    )
    advice = tuple(Advice("columns", (role.value,)) for role in rivals)
    return Advised(
        f"Several columns fit a power curve, and their names do not say which to take. {which}", advice
    )


def _without_curve(
    traits: Mapping[str, SensorTraits], wind: str | None, power: str | None, speeds: list[str]
) -> CurveCheck:
    if wind is None and len(speeds) == 1:
        only = traits[speeds[0]]
        if only.component in ("", "Ambient"):
            found = {speeds[0]: _in_role(only, SensorRole.WIND_SPEED, only.unit, "Ambient")}
            return CurveCheck(found, f"{quoted(speeds[0])} is the only speed, and so was taken for the wind.")
    if wind is None or power is None:
        return CurveCheck()
    return CurveCheck(
        checked=f"No power curve shows in {quoted(power)} against {quoted(wind)}, so their units are unconfirmed. "
        "There may be too few rows in which the turbine ran freely."
    )


def _power_unit(
    pair: _Pair, given: str, top: float, rated_kw: float | None, *, is_stated: bool
) -> tuple[str, Advised | None]:
    """Return the unit in which the curve has a turbine's size, and a warning if that is in doubt."""
    low, high = (rated_kw / 5, rated_kw * 5) if rated_kw else _TURBINE_KW
    if given not in _KW_IN or low <= pair.rated * _KW_IN[given] <= high:
        return given, None
    fitting = next((each for each, size in _KW_IN.items() if low <= pair.rated * size <= high), None)
    if fitting is None or (not is_stated and top <= 1.2):  # the latter may be a share of rated power
        return given, None
    if not is_stated and fitting == "W":
        return fitting, None
    name, size = quoted(pair.power), f"{top:,.0f}" if top >= 100 else f"{top:.3g}"
    # A small turbine, or a whole farm's meter, may well be logged in kW.
    if is_stated and given == "kW" and not rated_kw and pair.rated < _MOST_FARM_KW:
        return given, Advised(
            f"{name} reaches {size} kW, which is unusual for one turbine. "
            f"If its values are in {fitting}, correct the sensor's unit."
        )
    said = f"is labelled {given}, but reaches" if is_stated else "has no unit, and reaches"
    return fitting, Advised(
        f"{name} {said} {size}, which is a turbine's power in {fitting}. It was taken to be in {fitting}. "
        f"If its values are in {given}, correct the sensor's unit."
    )


def _in_role(traits: SensorTraits, role: SensorRole, unit: str, component: str) -> SensorTraits:
    is_new = traits.role is not role and not traits.component
    return replace(traits, role=role, unit=unit, component=component if is_new else traits.component)
