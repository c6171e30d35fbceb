"""The same faults on the two parts of EDP's farm that were really repaired, and on the other turbines."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from app.analysis.detection.findings import Problem
from app.grid import step_at
from app.vocabulary import STEPS_PER_DAY, AlertKind
from benchmarks.detection.component_faults import DAY, Added, Bench, failing_cooler, friction
from benchmarks.detection.report import table
from benchmarks.trained_farm import TrainedTurbine

_EARLIEST, _LATEST = pd.Timestamp("2017-09-20", tz="UTC"), pd.Timestamp("2017-11-05", tz="UTC")
_DRAWS = 5


def _step_up(bench: Bench, start: pd.Timestamp, component: str, sensor: str) -> Added:
    turning = (bench.load > 0).ewm(halflife=4).mean()
    bench.warm(sensor, bench.during(start, 55 * DAY), 12 * turning)
    return Added("step", start, start + 55 * DAY, start + 45 * DAY, component, {sensor: 12.0})


_FAULTS = [
    ("T07", "Friction in the generator", partial(friction, component="Generator")),
    ("T07", "Generator's cooler", partial(failing_cooler, component="Generator")),
    (
        "T07",
        "12 °C on the repaired bearing",
        partial(_step_up, component="Generator", sensor="Gen_Bear2_Temp_Avg"),
    ),
    ("T01", "Transformer's cooler", partial(failing_cooler, component="Transformer")),
    (
        "T01",
        "12 °C on the repaired phase",
        partial(_step_up, component="Transformer", sensor="HVTrafo_Phase3_Temp_Avg"),
    ),
]


def faults_after_repairs(farm: Sequence[TrainedTurbine], seed: int) -> str:
    rows = []
    for number, (repaired, name, add) in enumerate(_FAULTS):
        results: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
        for draw in range(_DRAWS):
            for turbine in farm:
                random = np.random.default_rng([seed, number, draw])
                start = (_EARLIEST + (_LATEST - _EARLIEST) * random.uniform()).floor("10min")
                bench = Bench(turbine.setup, turbine.knowledge, turbine.signals, turbine.modes, random)
                added = add(bench, start)
                problems = turbine.problems(turbine.run(bench.finished(), bench.modes))
                results[turbine.turbine.name == repaired].append(_grade(added, problems))
        rows.append([f"{name}, {repaired}", *_cells(results[True]), *_cells(results[False])])
    columns = ["found", "median days", "median error of size"]
    return table(
        ["Fault", *(f"{whose}: {each}" for whose in ("Repaired", "Others") for each in columns)], rows
    )


def _grade(added: Added, problems: Sequence[Problem]) -> tuple[float, float]:
    """The days until it was raised, and the error of its size. Both are NaN if it was not found."""
    first, stop = step_at(added.start), step_at(added.end)
    found = [
        (max(raised - first, 0) / STEPS_PER_DAY, each.finding.causes[0])
        for each in problems
        if each.finding.kind in (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING)
        and each.finding.sign > 0
        and each.finding.sensors[0] in added.full_load
        for _, raised, ends in each.finding.spans
        if raised < stop and (ends or stop) > first + 10 * STEPS_PER_DAY
    ]
    if not found:
        return np.nan, np.nan
    cause = max((cause for _, cause in found), key=lambda cause: cause.size)
    size = (
        cause.typical if added.name == "step" and cause.typical else cause.size
    )  # the others grow to their size
    return min(days for days, _ in found), abs(size / added.full_load[cause.sensor] - 1)


def _cells(results: Sequence[tuple[float, float]]) -> Iterator[str]:
    found = np.array([each for each in results if np.isfinite(each[0])]).reshape(-1, 2)
    days, error = np.median(found, axis=0) if len(found) else (np.nan, np.nan)
    yield from (f"{len(found)} of {len(results)}", f"{days:.1f}", f"{error:.0%}")
