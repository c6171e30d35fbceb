"""The sensors that the ledger reads, and their rows in kW and m/s."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.production.losses import Observed, dead_link_rows
from app.analysis.production.parameters import PARAMETERS
from app.analysis.production.potential import sectors_of
from app.analysis.production.reference import TurbineRows
from app.analysis.stoppages import Alarm
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, SHARES, air_in_celsius, wind_in_standard_air
from app.fleet.store.signals import read_values
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.fleet.tables import Sensor, Turbine
from app.ingest.lexicon.traits import primary_sensor
from app.ledger.logged_causes import read_logged_causes, rows_after_alarms
from app.vocabulary import SensorRole, SensorTraits, Statistic

_MAX_DIRECTIONS = 4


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
    return {key: own for key, kind in kinds.items() if (own := chosen[kind]) is not None}


def read_readings(
    session: Session, turbine: Turbine, sensors: LedgerSensors, steps: range, alarms: Iterable[Alarm] = ()
) -> Readings:
    """Return a turbine's power, wind and logged causes for each of the steps."""
    wanted = [sensors.power, sensors.wind, sensors.air, *sensors.directions, *sensors.others]
    slots = [slot for slot in wanted if slot is not None]
    values = read_values(session, turbine.id, slots, steps.start, steps.stop)
    columns: dict[int | None, np.ndarray] = dict(zip(slots, values.T, strict=True))
    columns[None] = np.full(len(steps), np.nan)
    power, wind = (
        columns[sensors.power] * sensors.kilowatts,
        columns[sensors.wind] * sensors.metres_per_second,
    )
    power[~np.isfinite(power)] = np.nan
    wind[~((wind >= 0) & (wind < PARAMETERS.highest_wind))] = np.nan
    doubtful = dead_link_rows(values, wind) | _impossible(power)
    air = air_in_celsius(columns[sensors.air], sensors.air_unit)
    observed = Observed(
        np.where(doubtful, np.nan, power),
        np.where(doubtful, np.nan, wind_in_standard_air(wind, air)),
        *read_logged_causes(session, turbine, steps),
        rows_after_alarms(alarms, steps),
    )
    sectors = np.array([sectors_of(columns[slot]) for slot in sensors.directions], np.uint8)
    return Readings(power, wind, TurbineRows(observed, sectors, sensors.rated))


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
    return LedgerSensors(
        power=power.slot,
        kilowatts=SHARES[unit] * rated if rated and unit in SHARES else KILOWATTS.get(unit, 1.0),
        rated=rated,
        wind=wind.slot if wind else None,
        metres_per_second=METRES_PER_SECOND.get(wind.traits.unit, 1.0) if wind else 1.0,
        air=air.slot if air else None,
        air_unit=air.traits.unit if air else "",
        directions=tuple(directions[:_MAX_DIRECTIONS]),
        others=tuple(others[: PARAMETERS.telling_sensors]),
    )
