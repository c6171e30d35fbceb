"""The sensors that the ledger reads, and their rows in kW and m/s."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.directions import north_offsets
from app.analysis.production.categories import Loss, Observed
from app.analysis.production.controller import flagged_rows, rows_at_the_limit
from app.analysis.production.losses import dead_link_rows
from app.analysis.production.parameters import PARAMETERS
from app.analysis.production.potential import rated_power, sectors_of
from app.analysis.production.reference import TurbineRows
from app.analysis.stoppages import Alarm
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, SHARES, air_in_celsius, wind_in_standard_air
from app.fleet.status_log.modes import read_claims_of
from app.fleet.status_log.production import KnownPower
from app.fleet.store.signals import read_values_of
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import Sensor, Turbine
from app.ingest.lexicon.traits import primary_sensor
from app.ingest.lexicon.words import plain_words
from app.ledger.logged_causes import LoggedCauses, read_noted_causes, rows_after_alarms, status_causes
from app.vocabulary import SensorRole, SensorTraits, Statistic

_MAX_DIRECTIONS = 4
# The controller's own signals, by the words of their names and descriptions.
_POSSIBLE = re.compile(
    r"\b(possible|psble|poss|potential|avail\w*|theoretical|capable|moe?glich\w*|verfue?gbar\w*)\b"
)
_LIMIT = re.compile(r"\b(set ?point|limit\w*|ref|reference|sollwert)\b")
_CURTAILED = re.compile(r"\b(curtail\w*|abregelung)\b")
_OF_POWER = re.compile(r"\b(power|pwr|p|\w*leistung|curtail\w*)\b")
_OF_SOMETHING_ELSE = re.compile(
    r"\b(react\w*|blind\w*|ind|cap|apparent|factor|farm|park|plant|site|downtime)\b"
)


@dataclass(frozen=True)
class LedgerSensors:
    """The slots and units of the sensors that the ledger reads of one turbine."""

    power: int
    kilowatts: float  # in one unit of the power sensor
    rated: float | None
    wind: int | None
    metres_per_second: float
    air: int | None  # the ambient temperature
    directions: tuple[int, ...]
    others: tuple[int, ...]  # they help to tell a dead link from steady power
    air_unit: str = "°C"
    possible: tuple[int, float] | None = None  # the controller's possible power, and the kW in one unit of it
    limit: tuple[int, float] | None = None  # its set point, likewise
    curtailed: int | None = None  # above 0 while it is curtailed
    north: tuple[
        tuple[tuple[int, float], ...], ...
    ] = ()  # the offsets of each of the `directions`, if any is off


@dataclass(frozen=True)
class Readings:
    power: np.ndarray  # kW, with every row that the files hold
    wind: np.ndarray  # m/s as measured
    rows: TurbineRows
    directions: tuple[np.ndarray, ...] = ()  # degrees, of each sensor in `rows.sectors`


@dataclass(frozen=True)
class _Sensor:
    name: str
    slot: int
    traits: SensorTraits


def choose_sensors(session: Session, turbines: list[Turbine]) -> dict[int, LedgerSensors]:
    """Return the sensors to read, by turbine id. A turbine whose power cannot be told in kW is left out."""
    if not turbines:
        return {}
    columns = (Sensor.farm_id, Sensor.name, Sensor.slot, Sensor.unit, Sensor.role, Sensor.description)
    averages = select(*columns).where(
        Sensor.farm_id.in_({turbine.farm_id for turbine in turbines}), Sensor.statistic == Statistic.AVERAGE
    )
    by_farm = defaultdict(list)
    for farm_id, name, slot, unit, role, description in session.execute(averages.order_by(Sensor.slot)).all():
        by_farm[farm_id].append(
            _Sensor(name, slot, SensorTraits(unit=unit, role=role, description=description))
        )
    kinds = {each.id: (each.farm_id, frozenset(each.slots), each.rated_power_kw) for each in turbines}
    chosen = {
        (farm_id, slots, rated): _choose(
            [sensor for sensor in by_farm[farm_id] if sensor.slot in slots], rated
        )
        for farm_id, slots, rated in set(kinds.values())
    }
    return {
        each.id: _with_north(own, each, by_farm[each.farm_id])
        for each in turbines
        if (own := chosen[kinds[each.id]]) is not None
    }


def _with_north(own: LedgerSensors, turbine: Turbine, sensors: list[_Sensor]) -> LedgerSensors:
    if not turbine.north_offsets:
        return own
    offsets = {each.slot: turbine.north_offsets.get(each.name, ()) for each in sensors}
    return replace(own, north=tuple(tuple(map(tuple, offsets[slot])) for slot in own.directions))


def read_readings(
    session: Session, turbine: Turbine, sensors: LedgerSensors, steps: range, alarms: Iterable[Alarm] = ()
) -> Readings:
    """Return a turbine's power, wind and logged causes for each of the steps."""
    return read_readings_of(session, [turbine], {turbine.id: sensors}, steps, {turbine.id: alarms})[
        turbine.id
    ]


def read_readings_of(
    session: Session,
    turbines: Sequence[Turbine],
    sensors: Mapping[int, LedgerSensors],
    steps: range,
    alarms: Mapping[int, Iterable[Alarm]],
) -> dict[int, Readings]:
    """The same for several turbines, which share each query. All mappings are by turbine id."""
    slots = {each.id: _slots(sensors[each.id]) for each in turbines}
    # The log's claims are checked against the power, from one step earlier.
    values = dict(read_values_of(session, slots, steps.start - 1, steps.stop))
    powers = {key: KnownPower(sensors[key].power, steps.start - 1, own[:, 0]) for key, own in values.items()}
    claims = read_claims_of(session, turbines, steps.start, steps.stop, known=powers)
    noted = read_noted_causes(session, turbines, steps)
    return {
        key: _readings(
            sensors[key], own[1:], steps, status_causes(claims[key], steps), noted[key], alarms[key]
        )
        for key, own in values.items()
    }


def _telling_slots(sensors: LedgerSensors) -> list[int]:
    """Those in which a dead link shows."""
    wanted = [sensors.power, sensors.wind, sensors.air, *sensors.directions, *sensors.others]
    return [slot for slot in wanted if slot is not None]


def _slots(sensors: LedgerSensors) -> list[int]:
    slots = _telling_slots(sensors)
    of_controller = [*(each[0] for each in (sensors.possible, sensors.limit) if each), sensors.curtailed]
    return slots + [slot for slot in of_controller if slot is not None and slot not in slots]


def _readings(
    sensors: LedgerSensors,
    values: np.ndarray,
    steps: range,
    causes: LoggedCauses,
    noted: np.ndarray,
    alarms: Iterable[Alarm],
) -> Readings:
    columns: dict[int | None, np.ndarray] = dict(zip(_slots(sensors), values.T, strict=True))
    columns[None] = np.full(len(steps), np.nan)
    power, wind = (
        columns[sensors.power] * sensors.kilowatts,
        columns[sensors.wind] * sensors.metres_per_second,
    )
    power[~np.isfinite(power)] = np.nan
    wind[~((wind >= 0) & (wind < PARAMETERS.highest_wind))] = np.nan
    doubtful = dead_link_rows(values[:, : len(_telling_slots(sensors))], wind) | _impossible(power)
    air = air_in_celsius(columns[sensors.air], sensors.air_unit)
    fresh = np.where(doubtful, np.nan, power)
    possible, limit = (
        columns[each[0]] * each[1] if each else None for each in (sensors.possible, sensors.limit)
    )
    logged, codes, trips = causes
    if (limit is not None or sensors.curtailed is not None) and (rated := rated_power(fresh, sensors.rated)):
        limited = flagged_rows(fresh, columns[sensors.curtailed], rated)
        if limit is not None:  # a month under one limit never shows the rated power, but the set point may
            limited |= rows_at_the_limit(fresh, limit, sensors.rated or _highest(rated, limit))
        logged[limited & (logged == Loss.NONE)] = Loss.CURTAILMENT
    observed = Observed(
        fresh,
        np.where(doubtful, np.nan, wind_in_standard_air(wind, air)),
        logged,
        codes,
        after_alarm=rows_after_alarms(alarms, steps),
        trips=trips,
        noted=noted,
        air=air,
        possible=possible,
    )
    directions = tuple(
        columns[slot] - north_offsets(np.arange(steps.start, steps.stop), offsets)
        if offsets
        else columns[slot]
        for slot, offsets in zip_longest(sensors.directions, sensors.north)
    )
    sectors = np.array([sectors_of(each) for each in directions], np.uint8)
    return Readings(power, wind, TurbineRows(observed, sectors, sensors.rated), directions)


def _highest(rated: float, limit: np.ndarray) -> float:
    """Return the rated power, or the highest set point if that is within reason."""
    return float(limit[limit < 3 * rated].max(initial=rated))


def _impossible(power: np.ndarray) -> np.ndarray:
    """Mark readings such as a logger's 65535: over ten times the 99th percentile of the power while running."""
    running = power[power > 0]
    if len(running) < PARAMETERS.min_pair_rows:
        return np.zeros(len(power), bool)
    return np.abs(power) > 10 * np.quantile(running, 0.99)


def _choose(sensors: list[_Sensor], rated: float | None) -> LedgerSensors | None:
    by_name = {sensor.name: sensor for sensor in sensors}
    traits = {sensor.name: sensor.traits for sensor in sensors}
    power, wind, air = (
        by_name.get(primary_sensor(traits, role) or "")
        for role in (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE)
    )
    if power is None or (power.traits.unit in SHARES and not rated):
        return None
    unit = power.traits.unit
    directions = [sensor.slot for sensor in sensors if sensor.traits.role is SensorRole.DIRECTION]
    others = [
        sensor.slot
        for sensor in sensors
        if sensor.traits.role is SensorRole.MEASUREMENT
        and sensor.slot // SLOTS_PER_TILE == power.slot // SLOTS_PER_TILE  # which is read anyway
    ]
    rest = [each for each in sensors if each not in (power, wind, air)]
    in_kilowatts = KILOWATTS | {"kW": 1.0} | {share: size * rated for share, size in SHARES.items() if rated}
    powers = [
        each for each in _named(rest, _OF_POWER) if each.traits.unit in in_kilowatts or not each.traits.unit
    ]
    possible = next(iter(_named(powers, _POSSIBLE)), None)
    limit = next((each for each in _named(powers, _LIMIT) if each not in _named(powers, _POSSIBLE)), None)
    curtailed = next((each for each in _named(rest, _CURTAILED) if each not in _named(rest, _LIMIT)), None)
    kilowatts = in_kilowatts.get(unit, 1.0)
    return LedgerSensors(
        power=power.slot,
        kilowatts=kilowatts,
        rated=rated,
        wind=wind.slot if wind else None,
        metres_per_second=METRES_PER_SECOND.get(wind.traits.unit, 1.0) if wind else 1.0,
        air=air.slot if air else None,
        air_unit=air.traits.unit if air else "",
        directions=tuple(directions[:_MAX_DIRECTIONS]),
        others=tuple(others[: PARAMETERS.telling_sensors]),
        possible=(possible.slot, in_kilowatts.get(possible.traits.unit, kilowatts)) if possible else None,
        limit=(limit.slot, in_kilowatts.get(limit.traits.unit, kilowatts)) if limit else None,
        curtailed=curtailed.slot if curtailed else None,
    )


def _named(sensors: list[_Sensor], pattern: re.Pattern[str]) -> list[_Sensor]:
    """Return the sensors whose words match, and are about this turbine's active power."""
    return [each for each in sensors if _says(each.name, each.traits.description, pattern)]


@lru_cache(maxsize=20_000)
def _says(name: str, description: str, pattern: re.Pattern[str]) -> bool:
    words = plain_words(f"{name} {description}")
    return bool(pattern.search(words)) and not _OF_SOMETHING_ELSE.search(words)
