"""How much a turbine produced, as a check on what its status log claims."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.production.potential import rated_power
from app.analysis.units import KILOWATTS, METRES_PER_SECOND, SHARES
from app.fleet.store.signals import read_values
from app.fleet.tables import Sensor, Turbine
from app.ingest.lexicon.traits import primary_sensor
from app.vocabulary import SensorRole

# A row's mode must not depend on later rows, so a rated power that is learned from them cannot stand in.
ASSUMED_RATED_KW = 2000.0


class KnownPower(NamedTuple):
    """A sensor's values from step `first` on, in its own unit."""

    slot: int
    first: int
    values: np.ndarray


def sensor_for(session: Session, turbine: Turbine, role: SensorRole) -> Sensor | None:
    """The turbine's sensor that best stands for a role."""
    return sensors_for(session, [turbine], role).get(turbine.id)


def sensors_for(session: Session, turbines: Sequence[Turbine], role: SensorRole) -> dict[int, Sensor]:
    """The same by turbine id, for those that have one."""
    farm_ids, chosen = {turbine.farm_id for turbine in turbines}, {}
    query = select(Sensor).where(Sensor.farm_id.in_(farm_ids), Sensor.role == role)
    with_role = session.scalars(query).all() if turbines else []
    for turbine in turbines:
        own = {
            each.name: each
            for each in with_role
            if each.farm_id == turbine.farm_id and each.slot in turbine.slots
        }
        if (name := primary_sensor({name: sensor.traits for name, sensor in own.items()}, role)) is not None:
            chosen[turbine.id] = own[name]
    return chosen


def read_load(
    session: Session,
    turbine: Turbine,
    power: Sensor,
    first: int,
    stop: int,
    *,
    known: KnownPower | None = None,
) -> np.ndarray:
    """Power as a share of rated power, which is assumed where no layout gives it."""
    if (
        known
        and known.slot == power.slot
        and known.first <= first
        and stop <= known.first + len(known.values)
    ):
        values = known.values[first - known.first : stop - known.first]
    else:
        values = read_values(session, turbine.id, [power.slot], first, stop)[:, 0]
    return as_load(values, power.unit, turbine.rated_power_kw)


def as_load(power: np.ndarray, unit: str, rated_power_kw: float | None) -> np.ndarray:
    if unit in SHARES:
        return power * SHARES[unit]
    return power * KILOWATTS.get(unit, 1.0) / (rated_power_kw or ASSUMED_RATED_KW)


def read_wind(session: Session, turbine: Turbine, first: int, stop: int) -> np.ndarray:
    """In m/s, and NaN without an anemometer."""
    if (wind := sensor_for(session, turbine, SensorRole.WIND_SPEED)) is None:
        return np.full(stop - first, np.nan)
    return read_values(session, turbine.id, [wind.slot], first, stop)[:, 0] * METRES_PER_SECOND.get(
        wind.unit, 1.0
    )


def peak_power_kw(power: np.ndarray, unit: str) -> float | None:
    """Return the rated power in kW that readings in `unit` show. None for a share of rated power."""
    return None if unit in SHARES else rated_power(power[np.isfinite(power)] * KILOWATTS.get(unit, 1.0), None)
