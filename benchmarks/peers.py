"""Measure the comparison with peers, and a review without dates. Prints Markdown."""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pandas as pd

import rotorwatch
from app.alerts.parts import located
from app.alerts.queries import AlertFilter, list_alerts
from app.analysis.detection.heat_risk import BEARING
from app.analysis.fitted_models import fit_models
from app.analysis.judging.in_memory import ScoredRows, score_in_memory
from app.analysis.normal_behaviour.directions import wrapped
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.training import Reference, learn_model
from app.analysis.peers.choosing import choose_reference
from app.analysis.peers.comparing import compare
from app.analysis.peers.differences import against_peers, differences
from app.analysis.peers.hours import Hours, hourly
from app.analysis.peers.results import Comparison, PeerFinding, PeerKind
from app.cli.monitoring import train_and_score
from app.demo.files import write_farm
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.grid import step_at
from app.monitoring.threads import single_threaded
from app.monitoring.training.reading import primary_sensors
from app.vocabulary import STEPS_PER_DAY, SensorRole, Severity
from benchmarks.detection.report import table
from benchmarks.trained_farm import DATA, FARM, edp_files, imported
from rotorwatch._signals import traits_of

Farm = Mapping[str, pd.DataFrame]

_COUNT = 20
_SIZES = {
    PeerKind.HEAT: (8, 15),
    PeerKind.POWER_CURVE: (-10, -6),
    PeerKind.YAW: (8, 15),
    PeerKind.PITCH: (2, 3),
    PeerKind.NORTH: (20, 180),
}
_PARTS = ("standing", "lasting", "untouched", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    if "standing" in options.parts:
        farms = {"EDP": _edp(), "La Haute Borne": _la_haute_borne(), "Simulated, 25": _simulated(random)}
        rows = [[name, *_standing_faults(farm, random)] for name, farm in farms.items()]
        print(table(["Listed (and within 30 % of its size), of 20", *_SIZES], rows), flush=True)
    if "lasting" in options.parts:
        print(_lasting_faults(_edp(), random), flush=True)
    if "untouched" in options.parts:
        print(_untouched(), flush=True)
    if "speed" in options.parts:
        print(_speed(options.seed), flush=True)


def _edp() -> Farm:
    files = sorted(DATA.glob("edp/signals-*.csv.gz"))
    return {name: signals for file in files for name, signals in rotorwatch.read(file).items()}


def _la_haute_borne() -> Farm:
    return rotorwatch.read(next(DATA.glob("la-haute-borne/*-data-*")))


def _simulated(random: np.random.Generator) -> Farm:
    """Its turbines differ as those of a real farm do: each spread is a third of the greatest difference seen there."""
    spec, farm = FarmSpec(turbines=25, days=365, seed=int(random.integers(1000))), {}
    for index, name in enumerate(spec.turbine_names):
        signals = simulate_turbine(spec, index).signals
        for sensor in signals.filter(like="temperature"):
            greatest = 12 if "transformer" in sensor else 3 if "ambient" in sensor else 4
            signals[sensor] += random.normal(0, greatest / 3)
        signals["active_power"] *= 1 + random.normal(0, 0.04 / 3) * (signals["active_power"] < 1900)
        for sensor in ("wind_direction", "nacelle_direction") if index % 5 < 2 else ():
            signals[sensor] = (signals[sensor] + 7 * index - 80) % 360
        farm[name] = signals
    return farm


def _hours(signals: pd.DataFrame) -> Hours:
    traits = traits_of(signals)
    return hourly(signals, traits, primary_sensors(signals, traits), np.zeros(len(signals), np.uint8))


def _compare(hours: Mapping[str, Hours], signals: pd.DataFrame, shown: str) -> Comparison:
    return compare([hours], dict.fromkeys(hours, 0), [shown], (signals.index[0], signals.index[-1]), located)


def _with_fault(
    signals: pd.DataFrame, own: Hours, kind: PeerKind, size: float, sensor: str, since: pd.Timestamp
) -> pd.DataFrame:
    signals, during = signals.copy(), signals.index >= since
    load = (signals[own.primary[SensorRole.POWER]] / own.rated).clip(0, 1).fillna(0)
    if kind is PeerKind.HEAT:
        signals[sensor] += during * size * (0.4 * (load > 0.02) + 0.6 * load).ewm(halflife=4).mean()
    elif kind is PeerKind.POWER_CURVE:
        signals[sensor] *= 1 + during * size / 100 * ((0.99 - load) / 0.06).clip(0, 1)
    elif kind is PeerKind.NORTH:
        signals[own.compasses] = (signals[own.compasses] + size) % 360
    else:
        signals[sensor] += during * size
    return signals


def _draw(
    farm: Farm, hours: Mapping[str, Hours], kind: PeerKind, random: np.random.Generator
) -> Iterator[tuple[str, str, float]]:
    """A turbine, a sensor and a size. Heat is put on a bearing or on oil."""
    for name in islice(cycle(random.permutation(list(farm)).tolist()), _COUNT):
        own = hours[name]
        sensors = {
            PeerKind.HEAT: [
                each for each in own.readings if BEARING.search(each) or "oil_temp" in each.casefold()
            ],
            PeerKind.POWER_CURVE: [own.primary[SensorRole.POWER]],
            PeerKind.YAW: [own.vane],
            PeerKind.PITCH: [own.primary[SensorRole.PITCH]],
            PeerKind.NORTH: own.compasses,
        }[kind]
        if sensors:
            yield name, str(random.choice(sensors)), random.uniform(*_SIZES[kind])


def _standing_faults(farm: Farm, random: np.random.Generator) -> Iterator[str]:
    """A size counts from the difference that the turbine has without the fault, in the time that is listed."""
    hours = {name: _hours(signals) for name, signals in farm.items()}
    untouched = {
        each.sensor: against_peers(each.residuals)
        for each in differences(hours, dict.fromkeys(hours, 0))
        if each.kind
    }

    def before(found: PeerFinding) -> float:
        daily = untouched[found.sensor]
        own = daily[found.turbine].loc[step_at(found.since) // STEPS_PER_DAY :]
        return float(own.median() - daily.drop(columns=found.turbine).median().median())

    for kind in _SIZES:
        listed = sized = drawn = 0
        for name, sensor, size in _draw(farm, hours, kind, random):
            faulty = _with_fault(farm[name], hours[name], kind, size, sensor, farm[name].index[0])
            needed = {
                sensor,
                *hours[name].primary.values(),
                *hours[name].compasses * (kind is PeerKind.NORTH),
            }
            some = {
                key: replace(
                    each,
                    readings=each.readings[list(needed)],
                    vane=sensor * (kind is PeerKind.YAW),
                    compasses=[one for one in each.compasses if one in needed],
                )
                for key, each in (hours | {name: _hours(faulty)}).items()
            }
            found = [
                each
                for each in _compare(some, faulty, name).findings
                if each.kind is kind and not each.until and (kind is PeerKind.NORTH or each.sensor == sensor)
            ]
            drawn, listed = drawn + 1, listed + bool(found)
            errors = wrapped(np.array([each.size - before(each) - size for each in found]))
            sized += any(abs(error) <= 0.3 * abs(size) for error in errors)
        yield f"{listed} ({sized})" if drawn else "no such sensor"


def _reviewed(signals: pd.DataFrame, name: str, comparison: Comparison) -> ScoredRows:
    """As training and scoring without dates do, in memory."""
    departures = [each for each in comparison.departures if each.turbine == name]
    periods, _ = choose_reference((signals.index[0], signals.index[-1]), departures)
    rows, traits = pd.concat(signals[start:end].iloc[:-1] for start, end in periods), traits_of(signals)
    modes, normal = np.zeros(len(rows), np.uint8), np.ones(len(rows), bool)
    with single_threaded():
        trained = learn_model(Reference(rows, traits, primary_sensors(rows, traits), modes, normal, ~normal))
        setup = Setup(trained.model, trained.columns, traits)
        return score_in_memory(
            setup, fit_models(setup, rows, modes, normal), signals, np.zeros(len(signals), np.uint8)
        )


def _lasting_faults(farm: Farm, random: np.random.Generator) -> str:
    """Three in five are heat, and the others lost power or a yaw error. Each begins in the middle half."""
    hours = {name: _hours(signals) for name, signals in farm.items()}
    untouched = {
        name: _reviewed(signals, name, _compare(hours, signals, name)) for name, signals in farm.items()
    }
    counts = {PeerKind.HEAT: 12, PeerKind.POWER_CURVE: 4, PeerKind.YAW: 4}
    firing, sized = Counter[PeerKind](), Counter[PeerKind]()
    for kind, count in counts.items():
        for name, sensor, added in islice(_draw(farm, hours, kind, random), count):
            since = farm[name].index[int(len(farm[name]) * random.uniform(0.25, 0.75))]
            faulty = _with_fault(farm[name], hours[name], kind, added, sensor, since)
            scored = _reviewed(faulty, name, _compare(hours | {name: _hours(faulty)}, faulty, name))
            problems = scored.problems([each for other, each in untouched.items() if other != name])
            found = [
                each.finding
                for each in problems
                if each.finding.ends is None and each.finding.sensors[:1] == [sensor]
            ]
            if kind is PeerKind.POWER_CURVE:
                size = added
                sizes = [  # `loss_share` is that of the last week, as the cause's size is
                    -100
                    * each.figures.get("loss_share", 0)
                    * (each.causes[0].typical or 0)
                    / each.causes[0].size
                    for each in found
                ]
            else:  # an alert's typical size is a median over the time of production, so the fault's is too
                sizes = [each.causes[0].typical or each.causes[0].size for each in found]
                power = faulty[hours[name].primary[SensorRole.POWER]][since:]
                size = (faulty[sensor] - farm[name][sensor])[since:][
                    power > 0.02 * hours[name].rated
                ].median()
            firing[kind] += bool(found)
            sized[kind] += any(abs(each / size - 1) <= 0.3 for each in sizes)
            print(name, sensor, f"{size:.1f} from {since:%Y-%m-%d}:", np.round(sizes, 1), flush=True)
    rows = ([kind, count, firing[kind], sized[kind]] for kind, count in counts.items())
    return table(["Lasting fault", "Cases", "Firing at the end", "And within 30 % of its size"], rows)


def _untouched() -> str:
    with imported(edp_files()) as database:
        train_and_score(database, FARM, None)
        with database.reading() as session:
            alerts = [each.alert for each in list_alerts(session, AlertFilter())]
    grave = Counter(each.kind for each in alerts if each.severity is not Severity.INFO)
    return table(
        ["Warnings and critical alerts on EDP, without dates", "Count"],
        [*map(list, grave.items()), ["All", grave.total()]],
    )


def _speed(seed: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        files, began = write_farm(FarmSpec(turbines=25, days=365, seed=seed), Path(folder)), time.monotonic()
        with imported(files) as database:
            train_and_score(database, FARM, None)
    return (
        f"A simulated farm of 25 turbines and a year, from files to alerts: {time.monotonic() - began:.0f} s"
    )


if __name__ == "__main__":
    main()
