"""Adding faults of whole components to a farm's signals, one turbine at a time, and grading what is raised."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from app.analysis.judging.in_memory import ScoredRows, score_in_memory
from app.analysis.judging.problems import Problem
from app.analysis.judging.screening import Repair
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
    heat_wave,
)

_LOSSES = (AlertKind.DERATING, AlertKind.UNDERPERFORMANCE, AlertKind.MISALIGNMENT, AlertKind.STANDSTILL)


@dataclass(frozen=True)
class Subject:
    """A turbine as it was, and as it is scored without added faults."""

    signals: pd.DataFrame
    modes: np.ndarray
    scored: ScoredRows
    repairs: Sequence[Repair] = ()


@dataclass(frozen=True)
class Trial:
    turbine: str
    added: Added
    about_it: list[Problem]  # of its kind, and on its component
    others: list[Problem]  # raised in its time, and not without it
    rival_raised: pd.Timestamp | None = None

    @property
    def in_time(self) -> bool:
        return any(each.finding.raised <= step_at(self.added.deadline) for each in self.about_it)

    @property
    def found_at(self) -> float:
        """As a share of its growth."""
        return max(
            (self.about_it[0].finding.raised - step_at(self.added.start)) / STEPS_PER_DAY / GROWTH.days, 0
        )

    @property
    def size_error(self) -> float:
        first = max(self.about_it, key=lambda each: each.finding.causes[0].size).finding.causes[0]
        return abs(
            first.size / self.added.full_load.get(first.sensor, max(self.added.full_load.values())) - 1
        )


Rival = Callable[[str, pd.DataFrame, Sequence[Added]], Sequence[pd.Timestamp | None]]


def sudden_trials(
    farm: Mapping[str, Subject], seed: int, count: int, adders: Sequence[Adder] = SUDDEN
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


def slow_trials(farm: Mapping[str, Subject], seed: int, count: int) -> list[Trial]:
    adders: list[Adder] = [partial(fault, component=component) for fault, component in SLOW]
    return _trials(farm, np.random.default_rng([seed, 99]), count, adders, 100 * DAY, GROWTH + 12 * DAY)


def harmless_trials(farm: Mapping[str, Subject], seed: int, count: int) -> list[list[Trial]]:
    return sudden_trials(farm, seed + 1000, count, HARMLESS)


def _trials(
    farm: Mapping[str, Subject],
    random: np.random.Generator,
    count: int,
    adders: Sequence[Adder],
    slot: pd.Timedelta,
    length: pd.Timedelta,
) -> list[Trial]:
    """Each run takes the next turbine, and a fault in each slot of its time."""
    trials: list[Trial] = []
    for name in _in_turn(list(farm)):
        subject, stamps = farm[name], farm[name].signals.index
        bench = Bench(
            subject.scored.setup, subject.scored.record.learned, subject.signals, subject.modes, random
        )
        begins = [
            stamps[0] + 7 * DAY + slot * number
            for number in range((stamps[-1] - stamps[0] - 7 * DAY) // slot)
        ]
        starts = [(begin + (slot - length) * random.uniform()).floor("10min") for begin in begins]
        added = [
            adders[(len(trials) + number) % len(adders)](bench, start) for number, start in enumerate(starts)
        ]
        neighbours = [other.scored for other in farm.values() if other is not subject]
        if heat_wave in adders:
            neighbours = [
                _with_heat_waves(other, starts, random) for other in farm.values() if other is not subject
            ]
        repairs = [
            *subject.repairs,
            *(Repair(step_at(each.start), each.component) for each in added if "repair" in each.name),
        ]
        scored = score_in_memory(bench.setup, bench.knowledge, bench.finished(), bench.modes)
        problems, usual = (
            scored.problems(neighbours, repairs),
            subject.scored.problems(neighbours, subject.repairs),
        )
        trials += [
            _grade(name, each, problems, usual, bench) for each in added if each.deadline is not pd.NaT
        ]
        if len(trials) >= count:
            break
    return trials[:count]


def _with_heat_waves(
    subject: Subject, starts: Sequence[pd.Timestamp], random: np.random.Generator
) -> ScoredRows:
    bench = Bench(subject.scored.setup, subject.scored.record.learned, subject.signals, subject.modes, random)
    for start in starts:
        heat_wave(bench, start)
    return score_in_memory(bench.setup, bench.knowledge, bench.finished(), bench.modes)


def _in_turn(names: list[str]) -> Iterator[str]:
    while True:
        yield from names


def _grade(turbine: str, added: Added, problems: list[Problem], usual: list[Problem], bench: Bench) -> Trial:
    first, stop = step_at(added.start), step_at(added.end)
    meanwhile = [
        each for each in problems if each.finding.raised < stop and (each.finding.ends or stop) > first
    ]

    def is_about_it(problem: Problem) -> bool:
        finding = problem.finding
        if not finding.causes or added.component not in (
            "",
            bench.setup.traits[finding.sensors[0]].component,
        ):
            return False
        if added.full_load:
            return finding.kind in (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING) and finding.causes[0].size > 0
        # One that was raised before it counts only as a standstill, which a stop may simply prolong.
        return finding.kind == added.name and (
            finding.raised >= first or finding.kind is AlertKind.STANDSTILL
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
    return Trial(turbine, added, list(filter(is_about_it, meanwhile)), others)


def sudden_table(kinds: Sequence[Sequence[Trial]]) -> str:
    def row(trials: Sequence[Trial]) -> list[object]:
        found = [each for each in trials if each.about_it]
        hours = [max(each.about_it[0].finding.raised - step_at(each.added.start), 0) / 6 for each in found]
        alerts = sum(len(each.about_it) + len(each.others) for each in trials) / len(trials)
        return [
            trials[0].added.name,
            f"{sum(each.in_time for each in trials)} of {len(trials)}",
            f"{np.median(hours or [np.nan]):.1f} h",
            f"{alerts:.2f}",
        ]

    return report.table(
        ["Fault", "Raised in time, with its kind", "Median delay", "Alerts per fault"], map(row, kinds)
    )


def slow_table(trials: Sequence[Trial]) -> str:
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
