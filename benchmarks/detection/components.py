"""Adding faults of whole components to a farm's signals, one turbine at a time, and grading what is raised."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

from app.analysis.detection.findings import Problem, Repair
from app.analysis.judging.in_memory import ScoredRows
from app.grid import step_at
from app.vocabulary import STEPS_PER_DAY, AlertKind, Severity
from benchmarks.detection import report
from benchmarks.detection.component_faults import (
    DAY,
    GROWTH,
    HARMLESS,
    SLOW,
    SUDDEN,
    Added,
    Adder,
    Bench,
    cooling_repair,
    heat_wave,
)
from benchmarks.detection.faults import Fault
from benchmarks.detection.theirs import rival_events
from benchmarks.trained_farm import TrainedTurbine

_LOSSES = (AlertKind.DERATING, AlertKind.UNDERPERFORMANCE, AlertKind.MISALIGNMENT, AlertKind.STANDSTILL)


@dataclass(frozen=True, eq=False)
class Trial:
    turbine: TrainedTurbine
    signals: pd.DataFrame  # with this fault, and the others of its run
    added: Added
    about_it: list[Problem]  # of its kind, and on its component
    others: list[Problem]  # raised in its time, and not without it

    @property
    def in_time(self) -> bool:
        return any(self.known_from(each) <= step_at(self.added.deadline) for each in self.about_it)

    def known_from(self, problem: Problem) -> int:
        return _known_from(problem, self.added)

    @property
    def found_at(self) -> float:
        """As a share of its growth."""
        return max(
            (self.known_from(self.about_it[0]) - step_at(self.added.start)) / STEPS_PER_DAY / GROWTH.days, 0
        )

    @property
    def size_error(self) -> float:
        first = max(self.about_it, key=lambda each: each.finding.causes[0].size).finding.causes[0]
        return abs(
            first.size / self.added.full_load.get(first.sensor, max(self.added.full_load.values())) - 1
        )


def sudden_trials(
    farm: Sequence[TrainedTurbine], seed: int, count: int, adders: Sequence[Adder] = SUDDEN
) -> list[list[Trial]]:
    """By kind. A fault that the wind never puts to the test is drawn again."""
    return [
        _trials(
            farm,
            np.random.default_rng([seed, number]),
            count,
            [adder],
            100 * DAY,
            26 * DAY,
        )
        for number, adder in enumerate(adders)
    ]


def slow_trials(farm: Sequence[TrainedTurbine], seed: int, count: int) -> list[Trial]:
    adders: list[Adder] = [partial(fault, component=component) for fault, component in SLOW]
    return _trials(farm, np.random.default_rng([seed, 99]), count, adders, 100 * DAY, GROWTH + 12 * DAY)


def harmless_trials(farm: Sequence[TrainedTurbine], seed: int, count: int) -> list[list[Trial]]:
    return sudden_trials(farm, seed + 1000, count, HARMLESS)


def _trials(
    farm: Sequence[TrainedTurbine],
    random: np.random.Generator,
    count: int,
    adders: Sequence[Adder],
    slot: pd.Timedelta,
    length: pd.Timedelta,
) -> list[Trial]:
    """Each run takes the next turbine, and a fault in each slot of its time."""
    trials: list[Trial] = []
    for turbine in cycle(farm):
        stamps, bench = turbine.signals.index, _bench(turbine, random)
        begins = [
            stamps[0] + 7 * DAY + slot * number
            for number in range((stamps[-1] - stamps[0] - 7 * DAY) // slot)
        ]
        starts = [(begin + (slot - length) * random.uniform()).floor("10min") for begin in begins]
        added = [
            adders[(len(trials) + number) % len(adders)](bench, start) for number, start in enumerate(starts)
        ]
        scored = turbine.run(signals := bench.finished(), bench.modes)
        if heat_wave in adders:
            neighbours = [_with_heat_waves(other, starts, random) for other in farm if other is not turbine]
            problems = scored.problems(neighbours, turbine.repairs)
        else:
            problems = turbine.problems(
                scored,
                [Repair(step_at(each.start), each.component) for each in added if cooling_repair in adders],
            )
        usual = turbine.usual_problems
        trials += [
            _grade(turbine, signals, each, problems, usual) for each in added if each.deadline is not pd.NaT
        ]
        if len(trials) >= count:
            break
    return trials[:count]


def _bench(turbine: TrainedTurbine, random: np.random.Generator) -> Bench:
    return Bench(turbine.setup, turbine.knowledge, turbine.signals, turbine.modes, random)


def _with_heat_waves(
    turbine: TrainedTurbine, starts: Sequence[pd.Timestamp], random: np.random.Generator
) -> ScoredRows:
    bench = _bench(turbine, random)
    for start in starts:
        heat_wave(bench, start)
    return turbine.run(bench.finished(), bench.modes)


def _grade(
    turbine: TrainedTurbine,
    signals: pd.DataFrame,
    added: Added,
    problems: list[Problem],
    usual: list[Problem],
) -> Trial:
    first, stop = step_at(added.start), step_at(added.end)
    meanwhile = [
        each
        for each in problems
        if any(raised < stop and (ends or stop) > first for _, raised, ends in each.finding.spans)
    ]

    def is_about_it(problem: Problem) -> bool:
        finding = problem.finding
        if not finding.causes or added.component not in (
            "",
            turbine.setup.traits[finding.sensors[0]].component,
        ):
            return False
        if added.full_load:
            return finding.kind in (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING) and finding.causes[0].size > 0
        # One that was raised before it counts only as a standstill, which a stop may simply prolong.
        return finding.kind == added.name and (
            _known_from(problem, added) >= first or finding.kind is AlertKind.STANDSTILL
        )

    def is_usual(problem: Problem) -> bool:
        one = problem.finding
        return any(
            (one.kind, one.sensors[:1]) == (each.finding.kind, each.finding.sensors[:1])
            and abs(one.starts - each.finding.starts) < 7 * STEPS_PER_DAY
            for each in usual
        )

    others = [
        each
        for each in meanwhile
        if not is_about_it(each) and each.finding.raised >= first and not is_usual(each)
    ]
    return Trial(turbine, signals, added, list(filter(is_about_it, meanwhile)), others)


def _known_from(problem: Problem, added: Added) -> int:
    """When its episode in the fault's time was raised. If a runaway joins an open alert, when that got critical."""
    first = step_at(added.start)
    raised = next(raised for _, raised, ends in problem.finding.spans if ends is None or ends > first)
    is_joined = added.name == AlertKind.OVERHEATING and raised < first
    critical_from = next((step for step in problem.critical_steps if step >= first), problem.critical_from)
    return critical_from or raised if is_joined else raised


def rival_finds(python: Path, trials: Sequence[Trial]) -> set[Trial]:
    """With its defaults. It has no kinds, so any event counts that is raised in time, that it does not raise
    without the fault, and whose first cause is on the fault's component if that has one."""
    found = set()
    for turbine in dict.fromkeys(each.turbine for each in trials):
        runs: dict[int, list[Trial]] = {}
        for trial in (each for each in trials if each.turbine is turbine):
            runs.setdefault(id(trial.signals), []).append(trial)
        variants = [
            (run[0].signals, [Fault("", "", "", each.added.start, each.added.end, 0) for each in run])
            for run in runs.values()
        ]
        usual, *events = rival_events(
            python, turbine, [(turbine.signals, variants[0][1]), *variants], tuned=False
        )[None]
        for run, raised in zip(runs.values(), events, strict=True):
            new = [each for each in raised if each.raised_at not in {other.raised_at for other in usual}]
            found |= {
                trial
                for trial in run
                for each in new
                if trial.added.start <= each.raised_at <= trial.added.deadline
                and trial.added.component in ("", turbine.setup.traits_of(each.sensor).component)
            }
    return found


def _rival_cell(trials: Sequence[Trial], rival: set[Trial] | None) -> str:
    return "" if rival is None else f"{len(rival.intersection(trials))} of {len(trials)}"


def sudden_table(kinds: Sequence[Sequence[Trial]], rival: set[Trial] | None = None) -> str:
    def row(trials: Sequence[Trial]) -> list[object]:
        found = [each for each in trials if each.about_it]
        hours = [max(each.known_from(each.about_it[0]) - step_at(each.added.start), 0) / 6 for each in found]
        alerts = sum(len(each.about_it) + len(each.others) for each in trials) / len(trials)
        return [
            trials[0].added.name,
            f"{sum(each.in_time for each in trials)} of {len(trials)}",
            f"{np.median(hours or [np.nan]):.1f} h",
            f"{alerts:.2f}",
            _rival_cell(trials, rival),
        ]

    return report.table(
        [
            "Fault",
            "Raised in time, with its kind",
            "Median delay",
            "Alerts per fault",
            "energy-fault-detector",
        ],
        map(row, kinds),
    )


def slow_table(trials: Sequence[Trial], rival: set[Trial] | None = None) -> str:
    def row(name: str, some: Sequence[Trial]) -> list[object]:
        found = [each for each in some if each.about_it]
        return [
            name,
            f"{len(found)} of {len(some)}",
            f"{np.median([each.found_at for each in found]):.0%}",
            f"{np.mean([len(each.about_it) for each in found]):.2f}",
            f"{np.mean([len(each.others) for each in some]):.2f}",
            f"{np.median([each.size_error for each in found]):.0%}",
            sum(any(problem.severity is not Severity.INFO for problem in each.about_it) for each in found),
            _rival_cell(some, rival),
        ]

    kinds = sorted({(each.added.name, each.added.component) for each in trials})
    rows = [
        row(", ".join(kind), [each for each in trials if (each.added.name, each.added.component) == kind])
        for kind in kinds
    ]
    header = [
        "Fault",
        "Found",
        "At this much of its growth",
        "Alerts each",
        "On other parts",
        "Error of size",
        "Warning or worse",
        "energy-fault-detector",
    ]
    return report.table(header, [*rows, row("All", trials)])


def harmless_table(kinds: Sequence[Sequence[Trial]]) -> str:
    def row(trials: Sequence[Trial]) -> list[object]:
        raised = [problem for each in trials for problem in each.others]
        return [
            trials[0].added.name,
            len(trials),
            sum(each.finding.kind in _LOSSES for each in raised),
            sum(each.finding.kind is AlertKind.SENSOR_DEFECT for each in raised),
            sum(
                each.finding.kind in (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING)
                and each.severity is not Severity.INFO
                for each in raised
            ),
        ]

    return report.table(
        ["Not a turbine's fault", "Cases", "Production alerts", "Sensor defects", "Other warnings"],
        map(row, kinds),
    )
