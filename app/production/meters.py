"""The sensors that the account reads, and their rows in kW and m/s."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.energy_loss import STANDARD_KELVIN
from app.analysis.production.losses import Observed, dead_link_rows
from app.analysis.production.parameters import PARAMETERS
from app.analysis.production.potential import sectors_of
from app.analysis.production.reference import TurbineRows
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, SHARES
from app.fleet.store.signals import read_values
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import Sensor, Turbine
from app.ingest.lexicon.traits import primary_sensor
from app.production.logged_causes import read_logged_causes
from app.vocabulary import SensorRole, SensorTraits, Statistic

_MAX_DIRECTIONS = 4


@dataclass(frozen=True)
class Meters:
    """Slots of one turbine's sensors."""

    power: int
    kilowatts: float  # in one unit of the power sensor
    rated: float | None
    wind: int | None
    metres_per_second: float
    celsius: int | None
    directions: tuple[int, ...]
    others: tuple[int, ...]  # they help to tell a dead link from steady power


@dataclass(frozen=True)
class Readings:
    power: np.ndarray  # kW, with every row that the files hold
    wind: np.ndarray  # m/s as measured
    rows: TurbineRows


@dataclass(frozen=True)
class _Sensor:
    name: str
    slot: int
    traits: SensorTraits


def find_meters(session: Session, turbines: list[Turbine]) -> dict[int, Meters]:
    """By turbine id, for those whose power can be told in kW."""
    if not turbines:
        return {}
    columns = (Sensor.farm_id, Sensor.name, Sensor.slot, Sensor.unit, Sensor.role, Sensor.description)
    averages = select(*columns).where(
        Sensor.farm_id.in_({turbine.farm_id for turbine in turbines}), Sensor.statistic == Statistic.AVERAGE
    )
    sensors = defaultdict(list)
    for farm_id, name, slot, unit, role, description in session.execute(averages.order_by(Sensor.slot)).all():
        sensors[farm_id].append(
            _Sensor(name, slot, SensorTraits(unit=unit, role=role, description=description))
        )
    kinds = {each.id: (each.farm_id, frozenset(each.slots), each.rated_power_kw) for each in turbines}
    chosen = {
        (farm_id, slots, rated): _choose(
            [sensor for sensor in sensors[farm_id] if sensor.slot in slots], rated
        )
        for farm_id, slots, rated in set(kinds.values())
    }
    return {key: meters for key, kind in kinds.items() if (meters := chosen[kind]) is not None}


def read_meters(session: Session, turbine: Turbine, meters: Meters, steps: range) -> Readings:
    wanted = [meters.power, meters.wind, meters.celsius, *meters.directions, *meters.others]
    slots = [slot for slot in wanted if slot is not None]
    values = read_values(session, turbine.id, slots, steps.start, steps.stop)
    columns: dict[int | None, np.ndarray] = dict(zip(slots, values.T, strict=True))
    columns[None] = np.full(len(steps), np.nan)
    power, wind = columns[meters.power] * meters.kilowatts, columns[meters.wind] * meters.metres_per_second
    power[~np.isfinite(power)] = np.nan
    wind[~((wind >= 0) & (wind < PARAMETERS.highest_wind))] = np.nan
    # Cold air carries more power (IEC 61400-12-1). Pressure is seldom logged, and moves it less.
    celsius = columns[meters.celsius]
    kelvin = np.where(np.abs(celsius) < 60, celsius + 273.15, STANDARD_KELVIN)
    doubtful = dead_link_rows(values, wind) | _impossible(power)
    observed = Observed(
        np.where(doubtful, np.nan, power),
        np.where(doubtful, np.nan, wind * np.cbrt(STANDARD_KELVIN / kelvin)),
        *read_logged_causes(session, turbine, steps),
    )
    sectors = np.array([sectors_of(columns[slot]) for slot in meters.directions], np.uint8)
    return Readings(power, wind, TurbineRows(observed, sectors, meters.rated))


def _impossible(power: np.ndarray) -> np.ndarray:
    """Such as a logger's 65535. No turbine makes twice its rated power, nor ten times what it makes in a breeze."""
    running = power[power > 0]
    if len(running) < PARAMETERS.min_pair_rows:
        return np.zeros(len(power), bool)
    return np.abs(power) > 10 * np.quantile(running, 0.99)


def _choose(sensors: list[_Sensor], rated: float | None) -> Meters | None:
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
    return Meters(
        power=power.slot,
        kilowatts=SHARES[unit] * rated if rated and unit in SHARES else KILOWATTS.get(unit, 1.0),
        rated=rated,
        wind=wind.slot if wind else None,
        metres_per_second=METRES_PER_SECOND.get(wind.traits.unit, 1.0) if wind else 1.0,
        celsius=air.slot if air and air.traits.unit == "°C" else None,
        directions=tuple(directions[:_MAX_DIRECTIONS]),
        others=tuple(others[: PARAMETERS.telling_sensors]),
    )
