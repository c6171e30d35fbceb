"""From a turbine's findings to its problems: screen them, join those that belong together, and rank each group.

Every decision is a kind's own (`app.analysis.detection.kind`).
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import PARAMETERS, Context
from app.analysis.detection.detector import Record
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.findings import Finding, Problem, Repair, checked
from app.analysis.fitted_models import FittedModels
from app.analysis.normal_behaviour.heat.excess import Excess, excess_of
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.registry import kind_named, kinds
from app.fingerprints import fingerprint

SETTLING_STEPS = 6  # an hour for the neighbours' rows to come in, before a block is compared
_VERSION = 1  # raise it when the method changes, to have all findings judged again


def judging_fingerprint() -> str:
    return fingerprint(_VERSION, PARAMETERS, [(kind.name, kind.parameters) for kind in kinds()])


def settled_blocks(step: int) -> int:
    """The number of the first block that is too new to be compared at this step."""
    return (step - SETTLING_STEPS) // BLOCK_STEPS


def heat_excess(
    setup: Setup, own: Record[FittedModels], neighbours: Sequence[Record[FittedModels]]
) -> Excess | None:
    return excess_of(own.learned.applied_to(setup), own.blocks, [each.blocks for each in neighbours])


def records_of(
    source: str, own: Record[FittedModels], neighbours: Sequence[Record[FittedModels]]
) -> list[Record[Any]]:
    """One detector's view: the turbine, then its neighbours over the same time. Empty if it cannot work there."""
    if source not in own.learned.learned:
        return []
    return [
        Record(
            each.learned.learned[source], each.blocks.between(own.blocks.first, own.blocks.stop), each.excess
        )
        for each in (own, *neighbours)
        if source in each.learned.learned
    ]


def find_problems(
    setup: Setup,
    findings: Sequence[Finding],
    own: Record[FittedModels],
    neighbours: Sequence[Record[FittedModels]],
    *,
    repairs: Sequence[Repair] = (),
    standalone: Collection[str] = (),
    failures: Failures | None = None,
) -> list[Problem]:
    """In the order in which they were raised. Findings with a `standalone` key are problems in any case, and apart.

    Detectors among the `failures` are left out, and any that fails here is added to them.
    """
    failures = {} if failures is None else failures
    setup = own.learned.applied_to(setup)
    own, findings = Record(own.learned, own.blocks, heat_excess(setup, own, neighbours)), list(findings)
    for detector, _ in own.learned.detectors():
        first, *others = records_of(detector.source, own, neighbours)
        with isolating(detector.source, failures):
            findings += checked(detector.compare(setup, first, others))
    findings = [each for each in findings if each.source not in failures]
    rated_kw = setup.model.power.curve.rated_kw if setup.model.power else None
    now = own.blocks.stop * BLOCK_STEPS
    context = Context(
        setup, kind_named, own.excess, repairs, findings, own.learned.learned, standalone, rated_kw, now
    )

    problems = []
    for cluster in join_findings(sorted(screen_findings(context, failures), key=_order), context, failures):
        kept = [each for each in cluster if each.key in standalone]
        rest = [each for each in cluster if each not in kept[1:]]
        for members, key in [(rest, (kept or rest)[0].key), *(([each], each.key) for each in kept[1:])]:
            kind = context.leading_kind(members)
            with isolating(next(each.source for each in members if each.kind == kind.name), failures):
                finding = replace(kind.merge(members, context), key=key)
                problems.append(kind_named(finding.kind).rank(finding, members, context))
    problems = [each for each in problems if each.finding.source not in failures]
    return sorted(problems, key=lambda problem: _order(problem.finding))


def screen_findings(context: Context, failures: Failures) -> list[Finding]:
    """Set aside the findings that other evidence contradicts or accounts for."""
    kept = []
    for finding in context.findings:
        stays, overruled = finding.key in context.standalone, False
        for kind in kinds():
            with isolating(kind.detectors[0].source if kind.detectors else kind.name, failures):
                overruled |= kind.overrules(finding, context)
        with isolating(finding.source, failures):
            screened = None if overruled and not stays else kind_named(finding.kind).screen(finding, context)
            kept += [screened or finding] if screened or stays else []
    return kept


def join_findings(findings: Sequence[Finding], context: Context, failures: Failures) -> list[list[Finding]]:
    """Group those that are about one problem. They come, and stay, in the order in which they were raised."""
    homes, ends = list(range(len(findings))), np.array([each.until for each in findings])
    for later, finding in enumerate(findings):
        for earlier in np.flatnonzero(ends[:later] + PARAMETERS.lull >= finding.starts).tolist():
            if homes[earlier] != homes[later] and _related(findings[earlier], finding, context, failures):
                kept, dropped = sorted((homes[earlier], homes[later]))
                homes = [kept if home == dropped else home for home in homes]
    clusters: dict[int, list[Finding]] = {}
    for home, finding in zip(homes, findings, strict=True):
        clusters.setdefault(home, []).append(finding)
    return list(clusters.values())


def _related(earlier: Finding, later: Finding, context: Context, failures: Failures) -> bool:
    for one, other in ((earlier, later), (later, earlier)):
        kind = kind_named(one.kind)
        may_explain = one.causes and other.causes and other.begins_with(one, PARAMETERS.together)
        with isolating(one.source, failures):
            if (may_explain and kind.explains(one, other, context)) or kind.joins(earlier, later, context):
                return True
    return False


def _order(finding: Finding) -> tuple[int, str]:
    return finding.raised, finding.key
