"""One sensor shifted on all turbines alike. That is a setting or the season, and should add no warning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.analysis.detection.findings import Finding, Problem
from app.analysis.judging.in_memory import ScoredRows
from app.analysis.registry import kind_named
from app.analysis.units import PER_KELVIN
from app.vocabulary import Severity
from benchmarks.detection import report
from benchmarks.trained_farm import TrainedTurbine

_KELVIN = 8.0
_SPREADS = 0.5  # standard deviations, for a sensor that is no thermometer
_MARGIN = pd.Timedelta(days=14)


@dataclass(frozen=True)
class FarmShift:
    """It lasts to the end of the data."""

    sensor: str
    size: float
    start: pd.Timestamp


def draw_shifts(farm: Sequence[TrainedTurbine], seed: int) -> list[FarmShift]:
    """One for each sensor, up or down, from any day."""
    random, signals, shifts = np.random.default_rng([seed, 55]), farm[0].signals, []
    first, last = signals.index[0] + _MARGIN, signals.index[-1] - _MARGIN
    for sensor in signals.columns:
        unit = farm[0].setup.traits_of(sensor).unit
        size = _KELVIN * PER_KELVIN[unit] if unit in PER_KELVIN else _SPREADS * signals[sensor].std()
        start = (first + (last - first) * random.uniform()).floor("D")
        shifts.append(FarmShift(sensor, float(f"{size:.2g}") * random.choice([1, 1, -1]), start))
    return shifts


def further_warnings(farm: Sequence[TrainedTurbine], shift: FarmShift) -> list[tuple[str, Problem]]:
    """By turbine, those that the untouched farm does not have, or has with a lower severity."""
    plain = [_shifted(each, shift) for each in farm]
    scored = [
        own.rebased([each for each in plain if each is not own], turbine.repairs)
        for turbine, own in zip(farm, plain, strict=True)
    ]
    further = []
    for turbine, own in zip(farm, scored, strict=True):
        usual = list(turbine.usual_problems)
        for problem in own.problems([each for each in scored if each is not own], turbine.repairs):
            if problem.severity is Severity.INFO:
                continue
            if same := next((each for each in usual if _covers(each, problem, turbine)), None):
                usual.remove(same)
            else:
                further.append((turbine.turbine.name, problem))
    return further


def shifts_table(farm: Sequence[TrainedTurbine], shifts: Sequence[FarmShift]) -> str:
    """A row for each shift that adds a warning."""
    rows = [
        [
            f"{shift.sensor} {shift.size:+g}",
            f"{shift.start:%Y-%m-%d}",
            "; ".join(
                " ".join([name, each.severity, each.finding.kind, *each.finding.sensors[:1]])
                for name, each in further
            ),
        ]
        for shift in shifts
        if (further := further_warnings(farm, shift))
    ]
    total = ["All", "", f"{len(rows)} of {len(shifts)} shifts add some"]
    return report.table(["Shift of the whole farm", "From", "Further warnings"], [*rows, total])


def _shifted(turbine: TrainedTurbine, shift: FarmShift) -> ScoredRows:
    signals = turbine.signals.copy()
    signals.loc[shift.start :, shift.sensor] += shift.size
    return turbine.run(signals, turbine.modes)


def _covers(usual: Problem, problem: Problem, turbine: TrainedTurbine) -> bool:
    """Whether it is about the same subject at the same time, and at least as grave."""
    gravity = list(Severity).index
    one, other = (_subject(each.finding, turbine) for each in (usual, problem))
    is_as_grave = gravity(usual.severity) >= gravity(problem.severity)
    return one == other and is_as_grave and usual.finding.overlaps(problem.finding)


def _subject(finding: Finding, turbine: TrainedTurbine) -> str:
    """A part's heat may change its kind and its first sensor, and still be the same problem."""
    is_hot = kind_named(finding.kind).is_hot(finding, turbine.setup)
    return turbine.setup.component_of(finding.sensors[0]) if is_hot else finding.kind
