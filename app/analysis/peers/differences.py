"""Day by day, how far each turbine lies from its peers under the same conditions.

One model is fitted to all peers together. A turbine's residual under it, less the median of its peers' residuals on
that day, is the machine's own difference, and not the wind's.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from app.analysis.blocks import median_across
from app.analysis.normal_behaviour.directions import wrapped
from app.analysis.peers.hours import HOURS_PER_DAY, Hours
from app.analysis.peers.parameters import PARAMETERS
from app.analysis.peers.results import PeerKind
from app.analysis.production.potential import binned_curve
from app.analysis.units import PER_KELVIN, wind_in_standard_air
from app.errors import NotEnoughDataError
from app.vocabulary import SensorRole, SensorTraits

_FITTED_HOURS = 20_000
_GAIN_ERROR = 0.08  # of an ordinary transducer, with room


@dataclass(frozen=True)
class Difference:
    """One quantity. The frames are by day since 1970 and by turbine, and NaN where a day does not count."""

    kind: PeerKind | None  # None for what only tells whether a turbine has changed
    sensor: str
    traits: SensorTraits
    unit: str
    least: float  # that matters
    residuals: pd.DataFrame  # against the model of all peers, under the quantity's own conditions
    always: pd.DataFrame  # the same in all running hours, which dates a change better
    scale: float = 1.0  # from `unit` to the sensor's own, at a usual reading


def differences(peers: Mapping[str, Hours], sites: Mapping[str, object]) -> list[Difference]:
    """`sites` says which turbines share their weather."""
    conditions = pd.concat({name: each.conditions for name, each in peers.items()})
    readings = pd.concat({name: each.readings for name, each in peers.items()})
    # One turbine's thermometer may be off, so all of a site get their median.
    site_hours = [conditions.index.get_level_values(0).map(sites), conditions.index.get_level_values(1)]
    conditions["site air"] = conditions["air"].groupby(site_hours).transform("median")
    conditions["site air"] = conditions["site air"].fillna(conditions["air"].median()).fillna(15)
    traits = {name: own for each in peers.values() for name, own in each.traits.items()}
    return [
        *_of_measurements(readings, conditions, traits, peers),
        *_of_the_rotor(readings, conditions, traits, peers),
        *_of_the_weather(readings, conditions, traits, peers, site_hours),
    ]


def against_peers(residuals: pd.DataFrame) -> pd.DataFrame:
    """Less what all share on each day. Each turbine's usual level is set aside first, so that any may be missing."""
    if residuals.shape[1] < PARAMETERS.least_turbines:
        return residuals
    changes = (residuals - residuals.median()).to_numpy().T
    shared = [_median_of_others(changes, own) for own in range(len(changes))]
    return residuals - np.transpose(shared)


def _median_of_others(changes: np.ndarray, own: int) -> np.ndarray:
    """A zero counts among fewer than three, so that one peer's change is not taken for the weather."""
    others = np.delete(changes, own, axis=0)
    return median_across(np.vstack([others, np.where(np.isfinite(others).sum(axis=0) < 3, 0, np.nan)]))


def _of_measurements(
    readings: pd.DataFrame,
    conditions: pd.DataFrame,
    traits: Mapping[str, SensorTraits],
    peers: Mapping[str, Hours],
) -> Iterator[Difference]:
    angles = {name for each in peers.values() for name in (each.vane, *each.compasses)}
    names = [name for name in readings if traits[name].role is SensorRole.MEASUREMENT and name not in angles]
    if not names:
        return
    residuals = readings[names] - _expected(_features(conditions), readings[names].to_numpy(np.float64))
    heavy = min(PARAMETERS.high_load, conditions["recent load"].quantile(0.9))
    is_high = (conditions[["load", "recent load"]] >= heavy).all(axis=1)
    at_high_load, always, usual = _daily(residuals[is_high]), _daily(residuals), readings[is_high].median()
    for name in names:
        if kelvin := PER_KELVIN.get(unit := traits[name].unit):
            rise = np.nan_to_num(usual[name] - readings[name].quantile(0.02))
            least = max(PARAMETERS.heat * kelvin, PARAMETERS.heat_share * rise)
            yield Difference(PeerKind.HEAT, name, traits[name], unit, least, at_high_load[name], always[name])
        else:
            least = max(_GAIN_ERROR * abs(readings[name].median()), residuals[name].std())
            yield Difference(None, name, traits[name], unit, least, always[name], always[name])


def _features(conditions: pd.DataFrame) -> np.ndarray:
    """Hinges in the load and in the air, since fans and thermostats switch."""
    air = (conditions["site air"] - conditions["site air"].mean()).to_numpy() / 10
    loads = [conditions[name].to_numpy() for name in ("load", "recent load", "earlier load")]
    hinges = [np.maximum(load - knot, 0) for load in loads for knot in (0, 0.1, 0.3, 0.6, 0.85)]
    return np.column_stack(
        [np.ones(len(air)), *hinges, air, np.maximum(air, 0), *(air * load for load in loads)]
    )


def _expected(features: np.ndarray, readings: np.ndarray) -> np.ndarray:
    some = slice(None, None, max(len(features) // _FITTED_HOURS, 1))
    weights = np.full((features.shape[1], readings.shape[1]), np.nan)
    for column, values in enumerate(readings[some].T):
        if (known := np.isfinite(values)).any():
            inputs = features[some][known]
            ridge = np.diag([0, *np.full(inputs.shape[1] - 1, 1e-4 * len(inputs))])
            weights[:, column] = np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ values[known])
    return features @ weights


def _of_the_rotor(
    readings: pd.DataFrame,
    conditions: pd.DataFrame,
    traits: Mapping[str, SensorTraits],
    peers: Mapping[str, Hours],
) -> Iterator[Difference]:
    load = conditions["load"]
    if (surplus := _power_surplus(conditions, peers)) is not None:
        name = next(iter(peers.values())).primary[SensorRole.POWER]
        curve = _single(PeerKind.POWER_CURVE, name, traits[name], "%", PARAMETERS.power, surplus)
        yield replace(curve, scale=float(readings[name].reindex(surplus.index).mean()) / 100)
    for name in {each.vane for each in peers.values()} - {""}:
        yield _single(PeerKind.YAW, name, traits[name], "°", PARAMETERS.yaw, readings[name][load > 0.04])
    for name in {each.primary.get(SensorRole.PITCH, "") for each in peers.values()}.intersection(readings):
        is_fine = load.between(*PARAMETERS.fine_pitch)
        angles = readings[name][is_fine]
        usual = angles.groupby((load[is_fine] * 20).round()).transform("median")
        yield _single(PeerKind.PITCH, name, traits[name], "°", PARAMETERS.pitch, angles - usual)


def _power_surplus(conditions: pd.DataFrame, peers: Mapping[str, Hours]) -> pd.Series | None:
    """In percent of the peers' common power curve, at part load. Hours are chosen by the wind, not by the power."""
    rated = pd.Series({name: each.rated for name, each in peers.items()})
    load = conditions["load"].mul(rated / rated.median(), level=0)
    wind = pd.Series(
        wind_in_standard_air(conditions["wind"].to_numpy(), conditions["site air"].to_numpy()), load.index
    )
    known = wind.notna()
    try:
        expected = np.interp(wind, *binned_curve(wind[known].to_numpy(), load[known].to_numpy()))
    except NotEnoughDataError:
        return None
    low, high = PARAMETERS.part_load
    return 100 * (load / expected - 1)[known & (expected > low) & (expected < high)]


def _of_the_weather(
    readings: pd.DataFrame,
    conditions: pd.DataFrame,
    traits: Mapping[str, SensorTraits],
    peers: Mapping[str, Hours],
    site_hours: list[pd.Index],
) -> Iterator[Difference]:
    """These are compared hour by hour within a site."""

    def from_the_median(values: pd.Series) -> pd.Series:
        together = values.groupby(site_hours)
        return (values - together.transform("median"))[
            together.transform("count") >= PARAMETERS.least_turbines
        ]

    for name in {
        each.primary.get(SensorRole.AMBIENT_TEMPERATURE, "") for each in peers.values()
    }.intersection(readings):
        unit = traits[name].unit
        least = PARAMETERS.air * PER_KELVIN.get(unit, 1.0)
        yield _single(
            PeerKind.SENSOR_OFFSET, name, traits[name], unit, least, from_the_median(readings[name])
        )
    for name in {each.primary.get(SensorRole.WIND_SPEED, "") for each in peers.values()}.intersection(
        readings
    ):
        gain = 100 * np.expm1(from_the_median(np.log(conditions["wind"].clip(lower=0.5))))
        offset = _single(PeerKind.SENSOR_OFFSET, name, traits[name], "%", PARAMETERS.wind, gain)
        yield replace(offset, scale=float(readings[name].mean()) / 100)
    for name in dict.fromkeys(name for each in peers.values() for name in each.compasses):
        daily = pd.concat(
            [_north(site.unstack(0)) for _, site in readings[name].groupby(site_hours[0])], axis=1
        )
        yield Difference(PeerKind.NORTH, name, traits[name], "°", PARAMETERS.north, daily, daily)


def _north(directions: pd.DataFrame) -> pd.DataFrame:
    """By day: each turbine's direction less the farm's, which is the one nearest to most of the others."""
    waves = np.exp(1j * np.radians(directions))
    offsets = pd.Series(0.0, directions.columns)
    for _ in range(3):  # with the usual offsets taken off, it matters little which turbines ran
        farm = np.angle((waves * np.exp(-1j * np.radians(offsets))).sum(axis=1), deg=True)
        aligned = wrapped(directions.sub(farm, axis=0) - offsets)
        apart = wrapped(aligned.sub(aligned.median(axis=1), axis=0) + offsets)[aligned.count(axis=1) > 2]
        offsets = pd.Series(np.angle(np.exp(1j * np.radians(apart)).sum(), deg=True), directions.columns)
    days = wrapped(apart - offsets).groupby(apart.index // HOURS_PER_DAY)
    daily = days.median().where(days.count() >= PARAMETERS.least_hours)
    levels = wrapped(daily.median() + offsets).dropna()
    if levels.empty:
        return daily
    centre = min(levels, key=lambda level: np.abs(wrapped(levels - level)).sum())
    return daily + wrapped(offsets - centre)


def _single(
    kind: PeerKind, name: str, traits: SensorTraits, unit: str, least: float, hourly: pd.Series
) -> Difference:
    daily = _daily(hourly.to_frame(name))[name]
    return Difference(kind, name, traits, unit, least, daily, daily)


def _daily(hourly: pd.DataFrame) -> dict[str, pd.DataFrame]:
    days = hourly.groupby(
        [hourly.index.get_level_values(1) // HOURS_PER_DAY, hourly.index.get_level_values(0)]
    )
    medians = days.median().where(days.count() >= PARAMETERS.least_hours)
    return {name: medians[name].unstack() for name in hourly}
