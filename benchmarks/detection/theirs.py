"""energy-fault-detector's events, with its defaults and over a grid of settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from app.vocabulary import STEP, STEPS_PER_DAY, SensorRole
from benchmarks.detection.faults import Fault
from benchmarks.detection.grading import DAY, Raised
from benchmarks.rival.environment import call_rival
from benchmarks.trained_farm import TrainedTurbine

SHORTEST_EVENT = 18
SCORES = ("RMSE", "Mahalanobis")


@dataclass(frozen=True)
class Setting:
    """A way to turn its scores into events. Tuned settings only look at rows in which the turbine produces."""

    score: str
    quantile: float
    shortest: int
    joined_days: int

    def __str__(self) -> str:
        return (
            f"{self.score}, quantile {self.quantile}, at least {self.shortest} rows, "
            f"joined over {self.joined_days} days"
        )


GRID = [Setting(*values) for values in product(SCORES, (0.95, 0.99, 0.999), (18, 36, 72), (0, 3))]


def rival_events(
    python: Path,
    trained: TrainedTurbine,
    variants: Sequence[tuple[pd.DataFrame, Sequence[Fault]]],
    *,
    tuned: bool,
) -> Mapping[Setting | None, list[list[Raised]]]:
    """For each setting (None for the defaults), the events in each variant of the turbine's signals."""
    reference, name = trained.reference, trained.turbine.name
    power = reference.primary[SensorRole.POWER]
    train = reference.signals.assign(normal=reference.normal & (reference.signals[power] > 0)).dropna(
        subset=power
    )
    tests = [signals.dropna(how="all") for signals, _ in variants]
    tests = [
        signals[signals[power] > reference.signals[power].min()] if tuned else signals for signals in tests
    ]
    samples = [
        _rows_to_explain(signals, faults) for signals, (_, faults) in zip(tests, variants, strict=True)
    ]
    explain = pd.concat(samples)
    explain.index = pd.date_range("2000-01-01", periods=len(explain), freq=STEP)  # it wants unique stamps
    angles = [sensor for sensor, traits in reference.traits.items() if traits.role is SensorRole.DIRECTION]
    frames = {"train": train, "explain": explain} | {
        f"test{number}": test for number, test in enumerate(tests)
    }
    out = call_rival(python, "detect", frames, tuned=tuned, angles=angles)
    parts = np.split(np.abs(out["bias"]), np.cumsum([len(sample) for sample in samples])[:-1])
    biases = [
        pd.DataFrame(part, sample.index, out["bias.columns"])
        for part, sample in zip(parts, samples, strict=True)
    ]

    def events(setting: Setting | None, number: int) -> list[Raised]:
        stamps, bias = tests[number].index, biases[number]
        if setting is None:
            return _events(name, stamps, out[f"test{number}.flags"], bias, SHORTEST_EVENT, 0)
        score = SCORES.index(setting.score)
        flags = out[f"test{number}.scores"][score] > np.quantile(out["train.scores"][score], setting.quantile)
        return _events(name, stamps, flags, bias, setting.shortest, setting.joined_days)

    settings: list[Setting | None] = [*GRID] if tuned else [None]
    return {setting: [events(setting, number) for number in range(len(tests))] for setting in settings}


def _rows_to_explain(signals: pd.DataFrame, faults: Sequence[Fault]) -> pd.DataFrame:
    """One row in every eighteen, so at least one of each event; with faults, only from around them."""
    sample = signals.iloc[::SHORTEST_EVENT]
    near = [(sample.index >= fault.start - 2 * DAY) & (sample.index < fault.end + DAY) for fault in faults]
    return sample[np.any(near, axis=0)] if faults else sample


def _events(
    turbine: str,
    stamps: pd.DatetimeIndex,
    flags: np.ndarray,
    bias: pd.DataFrame,
    shortest: int,
    joined_days: int,
) -> list[Raised]:
    edges = np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0)).reshape(-1, 2)
    groups: list[list[tuple[int, int]]] = []
    for first, stop in edges[edges[:, 1] - edges[:, 0] >= shortest].tolist():
        if groups and stamps[first] - stamps[groups[-1][-1][1] - 1] <= joined_days * STEPS_PER_DAY * STEP:
            groups[-1].append((first, stop))
        else:
            groups.append([(first, stop)])
    events = []
    for runs in groups:
        rows = pd.concat(bias[stamps[first] : stamps[stop - 1]] for first, stop in runs)
        sensor = str(rows.mean().idxmax()) if len(rows) else ""
        first, stop = runs[0][0], runs[-1][1]
        raised_at = stamps[first + shortest - 1] + STEP
        events.append(Raised(turbine, sensor, stamps[first], raised_at, stamps[stop - 1] + STEP))
    return events
