"""Faults for which a repair is logged. Half of them end with it, and half go on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import cast

import numpy as np

from app.analysis.blocks import Blocks
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Problem, Repair
from app.analysis.detection.history import History, Outcome, Window
from app.analysis.judging.in_memory import ScoredRows
from app.analysis.judging.problems import heat_excess
from app.analysis.normal_behaviour.residuals import Residual, residual_of
from app.analysis.registry import kind_named
from app.grid import step_at
from app.monitoring.scoring.findings import draft_alert
from benchmarks.detection import report
from benchmarks.detection.component_faults import DAY, SLOW, Added, Adder, Bench, derating, yaw_error
from benchmarks.trained_farm import TrainedTurbine

_FAULTS: list[Adder] = [
    *(partial(fault, component=component) for fault, component in SLOW),
    derating,
    yaw_error,
]
_BEFORE = 21 * DAY


@dataclass(frozen=True)
class Trial:
    name: str
    is_repaired: bool
    outcome: Outcome
    is_firing: bool
    lapses: int  # the times that its alert was resolved while the fault went on


@dataclass(frozen=True)
class _Residuals:
    """As much of a `History` as the verdicts read."""

    own: ScoredRows
    neighbours: Sequence[ScoredRows]

    def blocks(self, window: Window) -> Blocks:
        return self.own.record.blocks

    def residual(self, sensor: str, window: Window) -> Residual | None:
        setup, own, others = self.own.setup, self.own.record, [each.record for each in self.neighbours]
        blocks = [each.blocks.between(own.blocks.first, own.blocks.stop) for each in others]
        return residual_of(sensor, setup, own.blocks, blocks, heat_excess(setup, own, others))


def repair_trials(farm: Sequence[TrainedTurbine], seed: int, count: int) -> list[Trial]:
    """`count` of each. A fault that has raised no alert by then is drawn again, since nobody would repair it.

    So is a derating that the wind does not put to the test afterwards.
    """
    random, trials = np.random.default_rng([seed, 77]), list[Trial]()
    for turbine, add in zip(cycle(farm), cycle(_FAULTS)):
        if len(trials) == 2 * count:
            break
        stamps = turbine.signals.index
        start = (stamps[0] + _BEFORE + (stamps[-1] - stamps[0] - 80 * DAY) * random.uniform()).floor("10min")
        bench = Bench(turbine.setup, turbine.knowledge, turbine.signals, turbine.modes, random)
        if trial := _trial(turbine, bench, add(bench, start), is_repaired=len(trials) % 2 == 0):
            trials.append(trial)
    return trials


def _trial(turbine: TrainedTurbine, bench: Bench, added: Added, *, is_repaired: bool) -> Trial | None:
    """The repair is logged after three fifths of the fault's time, and judged at its end."""
    at = (added.start + 0.6 * (added.end - added.start)).floor("10min")
    if added.name == "derating" and (bench.load[at : added.end] > 0.7).sum() < 36:
        return None
    if is_repaired:
        bench.signals.loc[at:] = bench.clean.loc[at:]
    rows = bench.clean.index.slice_indexer(added.start - _BEFORE, added.end)
    scored = turbine.run(bench.finished().iloc[rows], bench.modes[rows])
    # As closing the alert logs it: on the alert's component.
    component = added.component or kind_named(added.name).component or ""
    repair = Repair(step_at(at), component)
    # The stored history has the new baselines that the alert was judged with.
    scored = scored.rebased(turbine.neighbours, [*turbine.repairs, repair])
    problems = turbine.problems(scored, [repair])
    if not (own := [each for each in problems if _is_about(each, added, turbine, step_at(at))]):
        return None
    problem = max(own, key=lambda each: abs(each.finding.causes[0].size))
    draft, finding = draft_alert(problem, turbine.setup), problem.finding
    facts = Facts(
        *(draft.kind, draft.detail, draft.causes, draft.trend, draft.figures, draft.starts_at, draft.ends_at),
        evidence_until=draft.evidence_until,
        episodes=draft.episodes,
    )
    history = cast(History, _Residuals(scored, turbine.neighbours))
    verdict = kind_named(draft.kind).judge_repair(facts, history, (at, added.end))
    faulty = range(
        step_at(added.start + (at - added.start) / 2), step_at(at if is_repaired else added.end) - 144
    )
    lapses = sum(ends in faulty for _, _, ends in finding.spans if ends is not None)
    return Trial(added.name, is_repaired, verdict.outcome, finding.ends is None, lapses)


def _is_about(problem: Problem, added: Added, turbine: TrainedTurbine, step: int) -> bool:
    """Whether it is the fault's, and was firing when the repair was made."""
    finding = problem.finding
    if not finding.causes or not any(raised < step <= (ends or step) for _, raised, ends in finding.spans):
        return False
    if not added.component:
        return finding.kind == added.name
    return finding.sign > 0 and turbine.setup.traits_of(finding.sensors[0]).component == added.component


def repairs_table(trials: Sequence[Trial]) -> str:
    def row(label: str, some: Sequence[Trial]) -> list[object]:
        outcomes = Counter(each.outcome for each in some)
        contradicted = sum(each.outcome is Outcome.WORKED and each.is_firing for each in some)
        lapsed = sum(each.lapses > 0 for each in some)
        return [label, len(some), *(outcomes[each] for each in Outcome), contradicted, lapsed]

    header = [
        "Fault",
        "Cases",
        "Worked",
        "Did not work",
        "Too early",
        "Worked, while firing",
        "Resolved too soon",
    ]
    labels = {True: "Ends with the repair", False: "Goes on"}
    return report.table(
        header,
        (row(label, [each for each in trials if each.is_repaired is ends]) for ends, label in labels.items()),
    )
