"""Farms that start with no model at all, and that nobody ever trains."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

import rotorwatch
from app.analysis.detection.heat_risk import BEARING
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.fleet.logbook import Entry, store_entries
from app.fleet.tables import Turbine
from app.vocabulary import AlertKind, SensorRole, Severity
from benchmarks.detection.report import table
from benchmarks.renewal.sites import Site, site_of
from benchmarks.trained_farm import DATA
from rotorwatch._signals import traits_of

Farm = Mapping[str, pd.DataFrame]

_MONTH = timedelta(days=30.4)
_FAULTS, _EACH = 20, 2  # in all, and on one turbine
_PARTS = ("generator", "gearbox", "transformer", "converter")
_REPAIRS = 5  # on each turbine in five years


def simulated(spec: FarmSpec) -> Farm:
    return {name: simulate_turbine(spec, index).signals for index, name in enumerate(spec.turbine_names)}


def edp_from_june() -> Farm:
    files = sorted(DATA.glob("edp/signals-*.csv.gz"))
    return {
        name: rows["2016-06-01":"2017-07-31"]
        for file in files
        for name, rows in rotorwatch.read(file).items()
    }


def creeping_faults(farm: Farm, random: np.random.Generator) -> list[object]:
    """Bearings and oils gain 1 °C a month, from some time in the second month on. Returns a row of a table."""
    sizes, versions = list[float](), list[int]()
    while len(sizes) < _FAULTS:
        faulty, faults = {}, dict[tuple[str, str], pd.Timestamp]()
        for name, signals in farm.items():
            faulty[name] = signals = signals.copy()
            for sensor in _draw_sensors(signals, [sensor for _, sensor in faults], len(farm), random):
                faults[name, sensor] = since = signals.index[0] + _MONTH * random.uniform(1, 2)
                signals[sensor] = _warmed(
                    signals, sensor, np.clip((signals.index - since) / _MONTH, 0, 12), random
                )
        with site_of() as site:
            _feed(site, faulty, {})
            sizes += [_size_when_raised(site, *fault, since) for fault, since in faults.items()]
            versions += [len(site.versions(name)) for name in farm]
    found = [size for size in sizes[:_FAULTS] if size < 8]
    return [f"{len(found)} of {_FAULTS}", f"{np.median(found):.1f} °C", f"{np.mean(versions):.1f}"]


def _draw_sensors(
    signals: pd.DataFrame, taken: list[str], turbines: int, random: np.random.Generator
) -> Iterator[str]:
    """Of different components. No sensor has a fault on more than a third of the farm."""
    traits, components = traits_of(signals), set[str]()
    names = [
        name
        for name, each in traits.items()
        if each.unit == "°C"
        and (BEARING.search(name) or ("oil_temp" in name.casefold() and "coil" not in name))
    ]
    for name in random.permutation(names).tolist():
        if (
            len(components) < _EACH
            and traits[name].component not in components
            and taken.count(name) < max(turbines // 3, 1)
        ):
            components.add(traits[name].component)
            yield name


def _load(signals: pd.DataFrame) -> pd.Series:
    power = next(name for name, each in traits_of(signals).items() if each.role is SensorRole.POWER)
    return (signals[power] / signals[power].quantile(0.995)).clip(0, 1)


def _warmed(signals: pd.DataFrame, sensor: str, sizes: np.ndarray, random: np.random.Generator) -> pd.Series:
    """While the turbine turns, and rounded as the logger does. A dead link goes on repeating its row."""
    values = signals[sensor] + np.asarray(sizes) * (_load(signals) > 0).ewm(halflife=4).mean()
    if (signals[sensor].dropna() % 1 == 0).all():
        values = (values + random.uniform(-0.5, 0.5, len(values))).round()
    is_repeated = signals.fillna(0).eq(signals.fillna(0).shift()).all(axis=1)
    return values.mask(is_repeated).ffill().where(signals[sensor].notna()).round(1)


def _size_when_raised(site: Site, turbine: str, sensor: str, since: pd.Timestamp) -> float:
    """An episode counts only if it lasts until the fault has reached 4 °C."""
    raised = [
        raised
        for alert in site.alerts(turbine)
        if any(cause["sensor"] == sensor and cause["deviation"] > 0 for cause in alert.causes)
        and alert.kind == AlertKind.BEHAVIOUR
        for _, raised, ends in alert.spans
        if ends is None or ends > since + 4 * _MONTH
    ]
    return max((min(raised) - since) / _MONTH, 0) if raised else np.inf


def _feed(site: Site, farm: Farm, logbook: Mapping[str, list[Entry]]) -> None:
    """A first month, and then the rest."""
    second_month = min(signals.index[0] for signals in farm.values()) + _MONTH
    site.add(
        {name: rows for name, signals in farm.items() if len(rows := signals[signals.index < second_month])}
    )
    site.score()
    site.add({name: signals[signals.index >= second_month] for name, signals in farm.items()})
    for name, entries in logbook.items():
        turbine_id = site.turbine(name).id
        with site.database.writing() as session:
            store_entries(session, session.get_one(Turbine, turbine_id), entries)
    site.score()


def five_years(seed: int) -> str:
    """Four simulated turbines, and a fifth from the third year on. None has a fault, so heat alerts are unfounded.

    Each repair leaves a component from 25 % cooler to 5 % warmer above the air. One in three cooler ones is not logged.
    """
    spec, random = (
        FarmSpec(
            turbines=5, start=datetime(2020, 3, 1, tzinfo=UTC), days=5 * 365, seed=seed, trips_per_year=0
        ),
        np.random.default_rng(seed),
    )
    farm, entries = dict(simulated(spec)), {}
    farm[spec.turbine_names[-1]] = farm[spec.turbine_names[-1]][spec.start + timedelta(days=820) :].copy()
    for name, signals in farm.items():
        entries[name] = _repair(signals, random)
    with site_of() as site:
        _feed(site, farm, entries)
        rows = [
            [
                name,
                f"{len(signals) / (365 * 144):.1f}",
                len(site.versions(name)),
                sum(
                    each.severity is not Severity.INFO and each.kind != AlertKind.STANDSTILL
                    for each in site.alerts(name)
                ),
            ]
            for name, signals in farm.items()
        ]
    return table(["Simulated turbine", "Years", "Versions", "Unfounded warnings"], rows)


def _repair(signals: pd.DataFrame, random: np.random.Generator) -> list[Entry]:
    """Changes the signals, and returns the logbook's entries."""
    traits, clean, entries = traits_of(signals), signals.copy(), []
    shares = dict.fromkeys(_PARTS, 0.0)
    for place in np.sort(random.integers(60 * 144, len(signals), _REPAIRS)):
        part, share = str(random.choice(_PARTS)), random.uniform(-0.25, 0.05)
        for sensor in (
            name for name, each in traits.items() if (each.unit, each.component.casefold()) == ("°C", part)
        ):
            changed = clean[sensor] + share * (clean[sensor] - clean["ambient_temperature"])
            signals.loc[signals.index[place:], sensor] = changed.iloc[place:].round(1)
        if share > shares[part] or random.uniform() < 2 / 3:
            entries.append((signals.index[place].to_pydatetime(), part, "Replaced"))
        shares[part] = share
    return entries
