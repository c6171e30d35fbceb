"""What the kinds have in common in which a part may be too hot."""

from collections.abc import Sequence
from dataclasses import replace

from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.history import History, Outcome, Verdict, Window
from app.analysis.detection.kind import Kind
from app.analysis.detection.words import deviation_phrase
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.units import PER_KELVIN
from app.vocabulary import SensorRole

RUNAWAY = "runaway"  # a milestone
_LEFT = 0.4  # of the deviation, at most, for a repair to have worked


class HotPart(Kind):
    forewarns = True

    def is_hot(self, finding: Finding, setup: Setup) -> bool:
        if not finding.causes:
            return False
        traits = setup.traits_of(finding.sensors[0])
        of_a_part = traits.unit in PER_KELVIN and traits.role is not SensorRole.AMBIENT_TEMPERATURE
        return of_a_part and finding.causes[0].size > 0

    def judge_repair(self, facts: Facts, history: History, since: Window) -> Verdict:
        if not facts.causes:
            return super().judge_repair(facts, history, since)
        first = facts.causes[0]
        if (left := history.deviation(first.sensor, since)) is None:
            return Verdict(
                Outcome.TOO_EARLY, "the turbine must first run for a day or so, with some strong wind"
            )
        worst = max(first.deviation, facts.figures.get("worst", 0), key=abs)
        after, before = (
            deviation_phrase(first.model_copy(update={"deviation": size})) for size in (left, worst)
        )
        outcome = Outcome.WORKED if left / worst < _LEFT else Outcome.DID_NOT_WORK
        return Verdict(outcome, f"it has since been {after}, against {before} before", left)


def shared_out(causes: Sequence[Deviation], *, known_by: str = "") -> tuple[Deviation, ...]:
    """The hottest first, each sensor once, with its share of the whole."""
    largest = {cause.sensor: cause for cause in sorted(causes, key=lambda cause: cause.size)}
    # Beside a hot sensor, a cool one is its shadow, and never leads.
    hottest = max(cause.size for cause in causes)
    weights = {
        name: cause.size if cause.size > 0 else min(-cause.size, hottest) / 2
        for name, cause in largest.items()
    }
    if known_by in weights and largest[known_by].size > 0:
        weights[known_by] = hottest * 1.01
    total = sum(weights.values()) or 1
    shared = (replace(cause, importance=weights[name] / total) for name, cause in largest.items())
    return tuple(sorted(shared, key=lambda cause: -cause.importance))
