"""A turbine's signals as hourly means while it produced: small enough to hold a whole farm's years."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.analysis.autoencoder.preparation import reasons_to_drop, without_glitches
from app.analysis.normal_behaviour.directions import find_compasses, find_vane, wrapped
from app.analysis.normal_behaviour.operation import FREE_MODES, MIN_POWER_SHARE, is_among
from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.analysis.production.potential import rated_power
from app.analysis.units import METRES_PER_SECOND, air_in_celsius
from app.errors import NotEnoughDataError
from app.grid import steps_of
from app.vocabulary import SensorRole, SensorTraits, Statistic

HOURS_PER_DAY = 24
_ROWS_PER_HOUR, _LEAST_ROWS = 6, 4
_HALF_LIVES = {"recent load": 6, "earlier load": 36}  # rows


@dataclass(frozen=True)
class Hours:
    """Both frames are indexed by the hour since 1970."""

    readings: pd.DataFrame  # by sensor, in its own unit
    conditions: pd.DataFrame  # "load", "recent load", "earlier load", "wind" in m/s and "air" in °C
    traits: Mapping[str, SensorTraits]
    primary: Mapping[SensorRole, str]
    vane: str
    compasses: list[str]
    rated: float  # in the power sensor's unit


def hourly(
    signals: pd.DataFrame,
    traits: Mapping[str, SensorTraits],
    primary: Mapping[SensorRole, str],
    modes: np.ndarray,
) -> Hours:
    """`signals` lies on the full ten-minute grid. Raises `NotEnoughDataError` for a turbine that never produced."""
    if SensorRole.POWER not in primary:
        raise NotEnoughDataError("It has no power sensor. Roles are in the farm's settings.")
    power = signals[primary[SensorRole.POWER]].to_numpy(np.float64)
    power = np.where(frozen_rows(signals.to_numpy(np.float64)), np.nan, power)
    if (
        rated := rated_power(without_glitches(power[:, None])[:, 0], None) if (power > 0).any() else None
    ) is None:
        raise NotEnoughDataError("It did not produce in this time.")
    load = pd.Series(np.clip(power / rated, 0, 1.1), signals.index)
    running = signals[(load > MIN_POWER_SHARE) & is_among(modes, FREE_MODES)]
    if running.empty:
        raise NotEnoughDataError("It did not produce in this time.")
    vane = find_vane(traits, lambda name: running[name].to_numpy(), least_rows=HOURS_PER_DAY * _ROWS_PER_HOUR)
    compasses = find_compasses(traits, lambda name: running[name].to_numpy())
    averages = running[[name for name in running if traits[name].statistic is Statistic.AVERAGE]]
    unfit = reasons_to_drop(averages, traits).keys() - set(primary.values())
    names = [name for name in averages if name not in unfit and name != vane]
    rows = pd.DataFrame(without_glitches(averages[names].to_numpy(np.float64)), running.index, names)
    if vane:
        rows[vane] = wrapped(running[vane].to_numpy())
    loads = {name: load.fillna(0).ewm(halflife=rows).mean() for name, rows in _HALF_LIVES.items()}
    conditions = pd.DataFrame({"load": load, **loads}).loc[running.index]

    hours = steps_of(running.index) // _ROWS_PER_HOUR
    is_whole = conditions["load"].groupby(hours).size() >= _LEAST_ROWS
    readings, conditions = (each.groupby(hours).mean()[is_whole] for each in (rows, conditions))
    for name in compasses:
        radians = np.radians(running[name])
        east, north = (each(radians).groupby(hours).mean() for each in (np.sin, np.cos))
        readings[name] = np.degrees(np.arctan2(east, north))
    wind, air = (primary.get(role, "") for role in (SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE))
    conditions["wind"] = (
        readings[wind] * METRES_PER_SECOND.get(traits[wind].unit, 1.0) if wind in readings else np.nan
    )
    conditions["air"] = (
        air_in_celsius(readings[air].to_numpy(), traits[air].unit) if air in readings else np.nan
    )
    return Hours(readings.astype(np.float32), conditions, traits, primary, vane, compasses, rated)
