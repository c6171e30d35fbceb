"""A turbine's power curve in a chosen time, beside another time's, its neighbours', the maker's and the ledger's."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.operation import FREE_MODES
from app.analysis.production.potential import BIN_WIDTH, energy_difference, learn_curve
from app.analysis.units import METRES_PER_SECOND, air_in_celsius, wind_in_standard_air
from app.errors import NotEnoughDataError
from app.fleet.makers_curves import makers_curve
from app.fleet.status_log.modes import read_modes
from app.fleet.status_log.production import sensor_for
from app.fleet.store.exploring import Cloud, thin_cloud
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.ledger.accounting import reference_rows
from app.ledger.months import Ledger
from app.ledger.peer_curves import PeerCurves
from app.monitoring.training.models import active_version
from app.monitoring.training.reference import Period, list_periods
from app.times import parse_time
from app.vocabulary import SensorRole

MIN_BIN_ROWS = 3
Points = list[tuple[float, float]]  # wind speed and power


@dataclass(frozen=True)
class CurveBin:
    """Of the rows in which the turbine produced freely."""

    wind_speed: float  # their mean
    power: float  # their median
    low: float  # the 10th percentile of power
    high: float  # the 90th
    rows: int


@dataclass(frozen=True)
class PowerCurves:
    turbine: Turbine
    wind: Sensor
    power: Sensor
    cloud: Cloud  # every kind of row, stops and curtailment too
    chosen: list[CurveBin]
    reference: list[CurveBin]  # empty without a reference period
    reference_periods: list[Period]
    in_use: Points = field(default_factory=list)  # the ledger's curve
    compared: list[CurveBin] = field(default_factory=list)  # of the second period
    peers: list[CurveBin] = field(default_factory=list)  # of the neighbours together, in the chosen time
    maker: Points = field(default_factory=list)
    # By the name of one of those fields: the share of annual energy by which `chosen` lies above it.
    differences: dict[str, float] = field(default_factory=dict)


def read_power_curves(
    session: Session,
    turbine: Turbine,
    start: datetime,
    end: datetime,
    *,
    max_points: int,
    compared: tuple[datetime | None, datetime | None] | None = None,
    density_only: bool = False,
    peers: PeerCurves | None = None,
) -> PowerCurves:
    """Return the curves in the sensors' units. `compared` is a second period, and several calls may share `peers`.

    The wind speed is corrected for air density and, unless `density_only`, for what the neighbours show of the
    season's turbulence and shear.
    """
    wind, power = (sensor_for(session, turbine, role) for role in (SensorRole.WIND_SPEED, SensorRole.POWER))
    if wind is None or power is None:
        raise NotEnoughDataError(
            f"{turbine.name} has no {'wind speed' if wind is None else 'power'} sensor, so it has no power curve. "
            "If it has one, give it that role in the farm's settings."
        )

    air = sensor_for(session, turbine, SensorRole.AMBIENT_TEMPERATURE)
    farm = session.get_one(Farm, turbine.farm_id)
    peers = peers or PeerCurves(session, farm)

    def factors(steps: range) -> np.ndarray:
        return np.ones(len(steps)) if density_only else peers.wind_factors(turbine, steps)

    def read(steps: range) -> tuple[np.ndarray, np.ndarray]:
        pairs = read_values(session, turbine.id, [wind.slot, power.slot], steps.start, steps.stop)
        if air is not None:
            temperature = read_values(session, turbine.id, [air.slot], steps.start, steps.stop)[:, 0]
            pairs[:, 0] = wind_in_standard_air(pairs[:, 0], air_in_celsius(temperature, air.unit))
        pairs[:, 0] *= factors(steps)
        free = np.isin(read_modes(session, turbine, steps.start, steps.stop), FREE_MODES)
        return pairs, pairs[free & (pairs[:, 1] > 0) & np.isfinite(pairs).all(axis=1)]

    everything, producing = read(steps := stored_steps(turbine, start, end))
    periods = _reference_periods(session, turbine)
    reference = np.concatenate(
        [np.empty((0, 2)), *(read(stored_steps(turbine, *each))[1] for each in periods)]
    )
    cloud = thin_cloud(turbine, steps.start, everything, max_points)
    width, sensors = bin_width(wind), peers.ledger.sensors.get(turbine.id)
    in_use, mean_wind = _curve_in_use(session, peers.ledger, turbine, end)
    # Without a rated power, a power in % cannot be held against one in kW.
    units = np.array([sensors.metres_per_second, sensors.kilowatts] if sensors else [np.nan, np.nan])
    theirs, factor = [np.empty((0, 2))], factors(steps)
    for rows in peers.free_running(turbine, steps):
        theirs.append(
            np.column_stack([rows.wind * factor, rows.power])[(rows.power > 0) & (rows.wind > 0)] / units
        )
    chosen, among_peers = _bins(producing, width), _bins(np.concatenate(theirs), width)
    second = _bins(read(stored_steps(turbine, *compared))[1], width) if compared else []
    maker = [(speed / units[0], kw / units[1]) for speed, kw in makers_curve(farm, turbine) if sensors]
    others = {"in_use": in_use, "compared": medians(second), "peers": medians(among_peers), "maker": maker}
    differences = {
        name: share
        for name, curve in others.items()
        if (share := energy_difference(medians(chosen), curve, mean_wind)) is not None
    }
    in_reference = _bins(reference, width)
    return PowerCurves(
        turbine,
        wind,
        power,
        cloud,
        chosen,
        in_reference,
        periods,
        in_use,
        second,
        among_peers,
        maker,
        differences,
    )


def medians(bins: list[CurveBin]) -> Points:
    return [(each.wind_speed, each.power) for each in bins]


def bin_width(wind: Sensor) -> float:
    """The width of a bin in the wind sensor's own unit: 0.5 m/s, or 1.8 km/h."""
    return BIN_WIDTH / METRES_PER_SECOND.get(wind.unit, 1.0)


def _curve_in_use(session: Session, ledger: Ledger, turbine: Turbine, end: datetime) -> tuple[Points, float]:
    """The ledger's curve for the last month before `end`, and the mean wind of its year, in the sensors' units."""
    months, sensors = [month for month in ledger.months if month.start < end], ledger.sensors.get(turbine.id)
    if not months or sensors is None:
        return [], np.nan
    rows = reference_rows(session, turbine, sensors, months[-1])
    if (curve := learn_curve(rows.free_running(0), rows.stated_rated)) is None or not len(curve.speeds):
        return [], np.nan
    mean_wind = float(np.nanmean(rows.observed.wind)) / sensors.metres_per_second
    speeds, powers = curve.speeds / sensors.metres_per_second, curve.powers / sensors.kilowatts
    return list(zip(speeds.tolist(), powers.tolist(), strict=True)), mean_wind


def _reference_periods(session: Session, turbine: Turbine) -> list[Period]:
    """What the active model learned from, or else what has been chosen for the first one."""
    if (version := active_version(session, turbine)) is not None:
        return [(parse_time(period["start"]), parse_time(period["end"])) for period in version.periods]
    return [(period.starts_at, period.ends_at) for period in list_periods(session, turbine)]


def _bins(pairs: np.ndarray, width: float) -> list[CurveBin]:
    bins = []
    for rows in pd.Series(pairs[:, 0]).groupby(np.round(pairs[:, 0] / width)).indices.values():
        if len(rows) >= MIN_BIN_ROWS:
            median, low, high = np.quantile(pairs[rows, 1], [0.5, 0.1, 0.9]).tolist()
            bins.append(CurveBin(float(pairs[rows, 0].mean()), median, low, high, len(rows)))
    return sorted(bins, key=lambda each: each.wind_speed)
