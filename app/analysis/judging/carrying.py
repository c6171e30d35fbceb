"""The alerts of an earlier model or release. Only the data or a person ends a warning, so they go on as findings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.analysis.detection.context import Context
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.findings import Finding, Problem
from app.analysis.detection.kind import CARRIED
from app.analysis.detection.measuring import measured
from app.analysis.normal_behaviour.residuals import PARAMETERS as RESIDUALS
from app.vocabulary import STEPS_PER_DAY, Severity


def carried(earlier: Sequence[Problem], context: Context, failures: Failures) -> dict[str, Problem]:
    """By key, those that the present model's rows do not contradict, each with the end that the rows give it."""
    problems = {}
    for problem in earlier:
        finding: Finding | None = problem.finding
        with isolating(problem.finding.source, failures):
            if problem.finding.ends is None:
                finding = context.kind_named(problem.finding.kind).carry(problem.finding, context)
            elif problem.finding.raised > context.model_from:
                finding = _if_borne_out(problem.finding, context)
        if finding is not None:
            # What the present model has seen whole, it also ranks anew. But a warning stays one.
            is_ranked_anew = finding.raised > context.model_from and problem.severity is Severity.CRITICAL
            was = CARRIED[Severity.WARNING if is_ranked_anew else problem.severity]
            finding = replace(finding, milestones={was: context.model_from})
            problems[finding.key] = replace(problem, finding=finding)
    return problems


def _if_borne_out(finding: Finding, context: Context) -> Finding | None:
    """Past heat with the present model's figures, if that model shows it about as large. Its detectors may miss it."""
    residual = context.residual(finding.sensors[0]) if context.is_hot(finding) else None
    size = residual.size(finding.starts, finding.ends, 1) if residual else None
    if size is None or size.worst < RESIDUALS.as_large * finding.causes[0].size:
        return None
    return measured(finding, context)


def taken_over(going_on: Mapping[str, Problem], found: Sequence[Finding]) -> list[Finding]:
    """Both together. A carried finding hands over to one of the present model that goes on with it."""
    findings, earlier_ones = list(found), []
    for earlier in (problem.finding for problem in going_on.values()):
        alike = [each for each in findings if is_alike(earlier, each)]
        model_from = next(iter(earlier.milestones.values()))
        if alike and earlier.raised > model_from:  # found again from its start
            marked = replace(alike[0], milestones=alike[0].milestones | earlier.milestones)
            findings[findings.index(alike[0])] = marked
            if earlier.ends is not None or any(each.ends is None for each in alike):
                continue
        elif earlier.ends is not None and all(each.until <= earlier.ends + STEPS_PER_DAY for each in alike):
            findings = [each for each in findings if each not in alike]  # what is over stays as it was told
        elif any(each.ends is None for each in alike):
            earlier = earlier.ended(min(each.starts for each in alike))
        earlier_ones.append(earlier)
    return [*earlier_ones, *findings]


def is_carried(finding: Finding) -> bool:
    return any(name in finding.milestones for name in CARRIED.values())


def goes_on_with(earlier: Finding, later: Finding, context: Context) -> bool:
    """Whether a finding of the present model is part of a carried one. It may see that on another of its sensors."""
    if not is_carried(earlier):
        return False
    if not (context.is_hot(earlier) and context.is_hot(later)) or is_carried(later):
        return is_alike(earlier, later)
    first, other, component = earlier.sensors[0], later.sensors[0], context.setup.component_of
    is_named = other in earlier.sensors and component(other) == component(first)
    return is_named and earlier.kind == later.kind and earlier.overlaps(later)


def is_alike(earlier: Finding, later: Finding) -> bool:
    """Whether both are of one kind, sensor and direction, at the same time."""
    if earlier.kind != later.kind or earlier.sensors[:1] != later.sensors[:1] or not earlier.overlaps(later):
        return False
    return not earlier.causes or earlier.causes[0].size * later.causes[0].size >= 0
