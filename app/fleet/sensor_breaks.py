"""Breaks in a sensor's record that an export causes and no turbine could: another unit, or another name."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from difflib import SequenceMatcher
from functools import cache

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.units import KILOWATTS
from app.fleet.farms import farm_sensors, list_turbines
from app.fleet.status_log.outcomes import WORKING_WIND
from app.fleet.status_log.production import read_wind
from app.fleet.store.signals import read_values, read_values_of, stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.grid import time_of
from app.ingest.lexicon.conversion import find_conversion, units_like
from app.ingest.lexicon.traits import infer_traits
from app.ingest.lexicon.words import plain_words
from app.times import format_time
from app.vocabulary import STEPS_PER_DAY, SensorRole, Statistic

_KELVIN = 273.15
_LEAST_RATED_KW = 500  # where neither a layout nor strong wind has shown more
_THOUSANDS = [
    units.split()
    for units in (
        "W kW MW",
        "var kvar Mvar",
        "VA kVA MVA",
        "Wh kWh MWh GWh",
        "V kV",
        "A kA",
        "mbar bar",
        "Nm kNm",
    )
]
_ONE_OF_ITS_KIND = (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE)
_MOST_SENTENCES = 10


@dataclass(frozen=True)
class SensorBreak:
    """From `since` on, either the values seem to be in `unit`, or they come in the column `successor`."""

    turbine: str
    sensor: str
    since: datetime
    stored_unit: str
    unit: str = ""
    successor: str = ""

    @property
    def fact(self) -> str:
        if self.successor:
            return f"{self.successor} begins where {self.sensor} ends, and seems to be the same sensor"
        size = "by 273" if "K" in (self.unit, self.stored_unit) else "by a factor of 1,000"
        return f"{self.sensor} jumps {size}, and seems to come in {self.unit} instead of {self.stored_unit}"

    @property
    def arguments(self) -> list[str]:
        """Of the `rotorwatch sensors` command that mends it."""
        if self.successor:
            return ["join", self.successor, "--into", self.sensor]
        return [
            "convert",
            self.sensor,
            "--from",
            self.unit,
            "--start",
            format_time(self.since),
            "--turbine",
            self.turbine,
        ]


def describe_breaks(breaks: Iterable[SensorBreak]) -> list[str]:
    alike = defaultdict(list)
    for each in breaks:
        alike[each.fact].append(each)
    sentences = [
        f"{fact} ({', '.join(each.turbine for each in own[:5])}{' and more' * (len(own) > 5)}, from "
        f"{format_time(min(each.since for each in own))}). An admin can "
        f"{'join the two' if own[0].successor else 'convert it'} in the farm's sensor settings, or by command."
        for fact, own in alike.items()
    ]
    more = len(sentences) - _MOST_SENTENCES
    return sentences[:_MOST_SENTENCES] + [f"{more} more sensors have such a break."] * (more > 0)


def farm_breaks(session: Session, farm: Farm, turbines: Sequence[Turbine] | None = None) -> list[SensorBreak]:
    """Each turbine's last day, against its first week and against a week a month back."""
    by_slot = {sensor.slot: sensor for sensor in farm_sensors(session, farm.id)}
    found = {}
    for turbine in list_turbines(session, farm) if turbines is None else turbines:
        steps = stored_steps(turbine, None, None)
        after = steps[-min(STEPS_PER_DAY, len(steps) // 2) :]
        for history in {steps, steps[-35 * STEPS_PER_DAY :]}:
            before = history[: min(7 * STEPS_PER_DAY, len(history) // 2)]
            for each in find_breaks(
                session,
                turbine,
                [by_slot[slot] for slot in turbine.slots if not by_slot[slot].formula],
                before,
                after,
            ):
                found[each.sensor, each.turbine] = each
    return [found[key] for key in sorted(found)]


def find_breaks(
    session: Session, turbine: Turbine, sensors: Sequence[Sensor], before: range, after: range
) -> list[SensorBreak]:
    """Those between two stretches of a turbine's rows."""
    return list(find_breaks_of(session, {turbine: sensors}, before, after))


def find_breaks_of(
    session: Session, sensors: Mapping[Turbine, Sequence[Sensor]], before: range, after: range
) -> Iterator[SensorBreak]:
    """The same for several turbines."""
    if not (before and after):
        return
    turbines = {turbine.id: turbine for turbine, own in sensors.items() if own}
    slot_of = cache(lambda sensor: sensor.slot)  # a mapped attribute is slow to read
    slots = {each: list(map(slot_of, sensors[turbine])) for each, turbine in turbines.items()}
    # One stretch where they touch, so that a tile which holds both is unpacked once.
    stretches = [range(before.start, after.stop)] if before.stop == after.start else [before, after]
    for parts in zip(
        *(read_values_of(session, slots, each.start, each.stop) for each in stretches), strict=True
    ):
        turbine, old, new = turbines[parts[0][0]], parts[0][1][: len(before)], parts[-1][1][-len(after) :]
        yield from _breaks_between(session, turbine, sensors[turbine], (before, after), old, new)


def _breaks_between(
    session: Session,
    turbine: Turbine,
    sensors: Sequence[Sensor],
    stretches: tuple[range, range],
    old: np.ndarray,
    new: np.ndarray,
) -> list[SensorBreak]:
    before, after = stretches
    had, has = (~np.isnan(values).all(axis=0) for values in (old, new))
    span = range(before.start, after.stop)
    breaks = []
    for place in np.flatnonzero(had & has & _is_far_off(old, new)).tolist():
        breaks += _unit_break(
            session, turbine, sensors[place], old[:, place], new[:, place], span, before.stop
        )
    ended = {sensors[place]: old[:, place] for place in np.flatnonzero(had & ~has).tolist()}
    begun = {sensors[place]: new[:, place] for place in np.flatnonzero(has & ~had).tolist()}
    for sensor, successor in _successions(ended, begun):
        own, other = ~np.isnan(
            read_values(session, turbine.id, [sensor.slot, successor.slot], span.start, span.stop).T
        )
        if (own & other).sum() <= other.sum() / 10 and not _had_values_before(
            session, turbine, successor, span.start
        ):
            since = time_of(span.start + int(other.argmax()))
            breaks.append(
                SensorBreak(turbine.name, sensor.name, since, sensor.unit, successor=successor.name)
            )
    return breaks


def _is_far_off(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A quick sieve, since every live row comes this way."""
    old_peak, new_peak = (np.fmax.reduce(np.abs(values)) for values in (old, new))
    return (new_peak > 20 * old_peak) | (old_peak > 20 * new_peak) | (np.abs(new_peak - old_peak) > 150)


def _unit_break(
    session: Session,
    turbine: Turbine,
    sensor: Sensor,
    old: np.ndarray,
    new: np.ndarray,
    span: range,
    seam: int,
) -> list[SensorBreak]:
    old, new = old[~np.isnan(old)], new[~np.isnan(new)]
    is_temperature = sensor.unit in ("°C", "K")
    if not (
        unit := _shifted_unit(sensor, old, new) if is_temperature else _scaled_unit(turbine, sensor, old, new)
    ):
        return []
    values = read_values(session, turbine.id, [sensor.slot], span.start, span.stop)[:, 0]
    if is_temperature:
        votes = np.nan_to_num(np.sign(np.abs(values - np.median(old)) - np.abs(values - np.median(new))))
    else:
        wind = read_wind(session, turbine, span.start, span.stop)
        votes = _scale_votes(
            values, wind, _full_scale(turbine, sensor, old), has_grown=_peak(new) > _peak(old)
        )
    # The change lies where most of the rows after it speak for the new unit.
    support = np.cumsum(votes[::-1])[::-1]
    if support.max() <= 0:
        return []
    best = span.start + np.flatnonzero(support == support.max())
    since = seam if seam in best and not np.isnan(values[seam - span.start]) else best[-1]
    return [SensorBreak(turbine.name, sensor.name, time_of(since), sensor.unit, unit)]


def _shifted_unit(sensor: Sensor, old: np.ndarray, new: np.ndarray) -> str:
    other, shift = ("K", _KELVIN) if sensor.unit == "°C" else ("°C", -_KELVIN)
    return other if abs(np.median(new) - np.median(old) - shift) < 60 else ""


def _scaled_unit(turbine: Turbine, sensor: Sensor, old: np.ndarray, new: np.ndarray) -> str:
    if not (units := next((units for units in _THOUSANDS if sensor.unit in units), None)) or not _peak(new):
        return ""
    ratio = _peak(new) / (_full_scale(turbine, sensor, old) or np.inf)
    if sensor.role is SensorRole.POWER:  # whose level the wind sets
        has_grown, has_shrunk = (
            20 < ratio < 1e4,
            ratio < 0.005 and np.median(new) > 0 and _peak(old) > 200 * _peak(new),
        )
    else:
        is_telling = min(len(old), len(new)) >= STEPS_PER_DAY or np.median(np.abs(old)) > 0.8 * _peak(old)
        has_grown, has_shrunk = is_telling and 300 < ratio < 3000, is_telling and 1 / 2000 < ratio < 1 / 500
        has_shrunk = has_shrunk and len(new) >= STEPS_PER_DAY  # a current falls as far at every stop
    place = units.index(sensor.unit) - int(has_grown) + int(has_shrunk)
    return units[place] if 0 <= place < len(units) and units[place] != sensor.unit else ""


def _scale_votes(values: np.ndarray, wind: np.ndarray, full_scale: float, *, has_grown: bool) -> np.ndarray:
    """1 for a row in the new unit, -1 for one in the old, and 0 where a calm turbine could be in either."""
    lesser = full_scale if has_grown else full_scale / 1000
    is_large = (values > 5 * lesser) | (values < -0.5 * lesser)
    is_small = ~is_large & (values > 0.02 * lesser) & ~(wind < WORKING_WIND)
    return (is_large.astype(int) - is_small) * (1 if has_grown else -1)


def _full_scale(turbine: Turbine, sensor: Sensor, values: np.ndarray) -> float:
    if sensor.role is not SensorRole.POWER:
        return _peak(values)
    return max(_peak(values), (turbine.rated_power_kw or _LEAST_RATED_KW) / KILOWATTS.get(sensor.unit, 1.0))


def _peak(values: np.ndarray) -> float:
    """The 0.9 quantile. For a few values `np.quantile` takes ten times as long."""
    return float(np.interp(0.9 * (len(values) - 1), np.arange(len(values)), np.sort(np.abs(values))))


def _successions(
    ended: dict[Sensor, np.ndarray], begun: dict[Sensor, np.ndarray]
) -> Iterator[tuple[Sensor, Sensor]]:
    """Pairs that measure the same at about the same level, those with the likest names first."""
    pairs = []
    for successor, new in begun.items() if ended else ():
        traits = successor.traits if successor.unit else infer_traits(successor.name)
        for sensor, old in ended.items():
            is_alike = traits.unit == sensor.unit or sensor.unit in units_like(traits.unit)
            if traits.statistic is not sensor.statistic or (traits.unit and sensor.unit and not is_alike):
                continue
            is_namesake = traits.role is sensor.role and sensor.role in _ONE_OF_ITS_KIND
            likeness = SequenceMatcher(None, plain_words(sensor.name), plain_words(successor.name)).ratio()
            is_spread = sensor.statistic is Statistic.STANDARD_DEVIATION
            way = find_conversion(traits.unit, sensor.unit, is_spread=is_spread)
            level, low, high = np.nanmedian(way.apply(new) if way else new), np.nanmin(old), np.nanmax(old)
            margin = max(high - low, 0.2 * abs(high)) / 2
            is_likely = likeness >= 0.6 or len(ended) == len(begun) == 1
            if is_namesake or (is_likely and low - margin <= level <= high + margin):
                pairs.append((likeness + is_namesake, sensor, successor))
    taken: set[Sensor] = set()
    for _, sensor, successor in sorted(pairs, key=lambda pair: -pair[0]):
        if not taken & {sensor, successor}:
            taken |= {sensor, successor}
            yield sensor, successor


def _had_values_before(session: Session, turbine: Turbine, sensor: Sensor, step: int) -> bool:
    """A sensor that is back from a month's outage succeeds nothing."""
    return not np.isnan(
        read_values(session, turbine.id, [sensor.slot], step - 30 * STEPS_PER_DAY, step)
    ).all()
