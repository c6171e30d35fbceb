"""From a turbine's findings to its problems: screen them, join those that belong together, and rank each group.

Every decision is a kind's own (`app.analysis.detection.kind`).
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import PARAMETERS, Context, recurrence_window
from app.analysis.detection.detector import Record
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.findings import SHARED, Finding, Limit, Problem, Repair, Span, checked
from app.analysis.detection.heat_risk import PARAMETERS as HEAT_RISK
from app.analysis.detection.kind import spanning
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.carrying import carried, goes_on_with, taken_over
from app.analysis.judging.ranking import rank_findings
from app.analysis.judging.stretches import Stretches
from app.analysis.normal_behaviour.heat.excess import Excess, excess_of
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.residuals import PARAMETERS as RESIDUALS
from app.analysis.normal_behaviour.residuals import clearest_of
from app.analysis.registry import kind_named, kinds
from app.fingerprints import fingerprint

SETTLING_STEPS = 6  # an hour for the neighbours' rows to come in, before a block is compared
_VERSION = 8  # raise it when the method changes, to have all findings judged again


def judging_fingerprint() -> str:
    return fingerprint(
        _VERSION, PARAMETERS, HEAT_RISK, RESIDUALS, [(kind.name, kind.parameters) for kind in kinds()]
    )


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
            each.learned.learned[source],
            each.blocks.between(own.blocks.first, own.blocks.stop),
            each.excess,
            each.north,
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
    limits: Sequence[Limit] = (),
    earlier: Sequence[Problem] = (),
    model_from: int = 0,
) -> list[Problem]:
    """In the order in which they were raised. Findings with a `standalone` key are problems in any case, and apart.

    Detectors among the `failures` are left out, and any that fails here is added to them. `earlier` are the
    alerts of other models that may go on under this one, which scores from the step `model_from`.
    """
    failures = {} if failures is None else failures
    setup = own.learned.applied_to(setup)
    whole = own = replace(own, excess=heat_excess(setup, own, neighbours))
    findings = list(findings)
    if (first_block := model_from // BLOCK_STEPS) > own.blocks.first:
        own = replace(own, blocks=own.blocks.between(first_block, max(own.blocks.stop, first_block)))
        own = replace(own, excess=heat_excess(setup, own, neighbours))
    for detector, _ in own.learned.detectors():
        first, *others = records_of(detector.source, own, neighbours)
        with isolating(detector.source, failures):
            findings += checked(detector.compare(setup, first, others))
    context = Context(
        setup,
        kind_named,
        whole.excess,
        repairs,
        [each for each in findings if each.source not in failures],
        own.learned.learned,
        standalone,
        rated_kw=setup.model.power.curve.rated_kw if setup.model.power else None,
        now=own.blocks.stop * BLOCK_STEPS,
        own=whole.blocks,
        neighbours=[each.blocks.between(whole.blocks.first, whole.blocks.stop) for each in neighbours],
        limits=limits,
        model_from=model_from,
    )
    screened, going_on = screen_findings(context, failures), carried(earlier, context, failures)
    ordered = sorted(taken_over(going_on, screened), key=_order)
    context, problems = replace(context, findings=ordered), []
    for cluster in _with_recurrences(join_findings(ordered, context, failures), context, failures):
        kept = [each for each in cluster if each.key in standalone]
        rest = [each for each in cluster if each not in kept[1:]]
        for members, key in [(rest, (kept or rest)[0].key), *(([each], each.key) for each in kept[1:])]:
            if len(members) == 1 and key in going_on:
                problems.append(replace(going_on[key], finding=members[0]))
                continue
            kind = context.leading_kind(members)
            with isolating(next(each.source for each in members if each.kind == kind.name), failures):
                problems.append(rank_findings(members, key, context))
    problems = [each for each in problems if each.finding.source not in failures]
    return sorted(problems, key=lambda problem: _order(problem.finding))


def screen_findings(context: Context, failures: Failures) -> list[Finding]:
    """Set aside the findings that other evidence contradicts or accounts for."""
    kept, stretches = [], Stretches(context)
    for finding in context.findings:
        stays, overruled, near = finding.key in context.standalone, False, stretches.around(finding)
        for kind in kinds():
            with isolating(kind.detectors[0].source if kind.detectors else kind.name, failures):
                overruled |= kind.overrules(finding, near)
        with isolating(finding.source, failures):
            screened = None if overruled and not stays else kind_named(finding.kind).screen(finding, near)
            kept += _by_episode(screened, stays) if screened else [finding] * stays
    return kept


def _by_episode(finding: Finding, stays: bool) -> list[Finding]:
    """A finding for each time that it showed, since each may belong to another problem."""
    if stays or not finding.episodes:
        return [finding]
    return [
        replace(
            finding,
            key=finding.key + f"+{starts}" * bool(place),
            starts=starts,
            raised=raised,
            ends=ends,
            episodes=(),
        )
        for place, (starts, raised, ends) in enumerate(finding.episodes)
    ]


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


def _with_recurrences(
    clusters: Sequence[list[Finding]], context: Context, failures: Failures
) -> list[list[Finding]]:
    """Join each problem to the last one of its sensor, if that has come back."""
    joined: list[list[Finding]] = []
    latest: dict[object, tuple[Finding, list[Finding]]] = {}
    for cluster in clusters:
        kind, finding = context.leading_kind(cluster), cluster[0]
        if not (kind.recurs and finding.causes):
            joined.append(cluster)
            continue
        with isolating(finding.source, failures):
            finding = kind.merge(cluster, context)
        way = kind.breaks_sensor or finding.sign
        subjects = [
            (sensor, kind.may_become or kind.name, way, finding.detail == SHARED)
            for sensor in _known_by(finding, context)
        ]
        earlier, members = next((latest[each] for each in subjects if each in latest), (None, cluster))
        spans = spanning(earlier, members).spans if earlier else ()
        if (
            earlier
            and earlier.overlaps(finding, recurrence_window(len(spans)))
            and not _is_new_problem(earlier, finding, context, spans)
        ):
            members[:] = sorted([*members, *cluster], key=_order)
            finding = max(earlier, finding, key=lambda each: each.until)
        else:
            joined.append(members := cluster)
        latest |= dict.fromkeys(subjects, (finding, members))
    return joined


def _known_by(finding: Finding, context: Context) -> list[str]:
    """Hottest first: its first sensor, and any of that component that ran hotter without taking the lead."""
    first, component = finding.causes[0], context.setup.component_of
    hotter = [each for each in finding.causes[1:] if each.size > first.size and context.is_hot(finding)]
    own = (each for each in (*hotter, first) if component(each.sensor) == component(first.sensor))
    return [each.sensor for each in sorted(own, key=lambda each: -each.size)]


def _is_new_problem(earlier: Finding, later: Finding, context: Context, spans: Sequence[Span] = ()) -> bool:
    """Whether the later began after a person had accepted the earlier, or after a repair that had worked.

    `spans` are the episodes of the whole problem that the earlier belongs to.
    """
    if not (earlier.causes and later.causes and earlier.ends is not None and earlier.ends <= later.raised):
        return False
    sensor, between = earlier.sensors[0], range(earlier.raised, later.raised)
    if any(each.sensor == sensor and each.step in between for each in context.setup.accepted):
        return True
    if (
        repair := max((step for step in context.repairs_of(sensor) if step in between), default=None)
    ) is None:
        return False
    if later.starts < repair:  # it has gone on through the repair
        return False
    component = context.setup.component_of
    own = (each for each in earlier.sensors if component(each) == component(sensor))
    residuals = list(filter(None, map(context.residual, own)))
    residual = residuals[clearest_of(residuals, repair, earlier.starts, earlier.sign)] if residuals else None
    sizes = residual and residual.around(repair, earlier.starts, earlier.sign)
    if (
        residual
        and sizes
        and earlier.ends > repair
        and not residual.is_mended(repair, earlier.starts, earlier.sign)
    ):
        return False
    quiet = later.starts - max(repair, earlier.ends)
    is_intermittent = sum(starts < repair for starts, _, _ in spans) >= PARAMETERS.intermittent
    if is_intermittent and quiet <= PARAMETERS.recurs_within and not _runs_cooler(sensor, repair, context):
        return False  # it has only paused
    if quiet > PARAMETERS.after_repair:
        return True
    # What is back so soon and so large shows that the repair has not worked.
    again = residual and residual.size(later.starts, later.ends, earlier.sign)
    return bool(sizes and again and earlier.sign * (again.typical - RESIDUALS.as_large * sizes[0]) < 0)


def _runs_cooler(sensor: str, repair: int, context: Context) -> bool:
    """Whether the sensor has got a cooler baseline in the weeks after a repair, as a new part gives it."""
    shifts = [each for each in context.setup.shifts if each.sensor == sensor]
    before = [sum(each.sizes) for each in shifts if each.step <= repair]
    after = [sum(each.sizes) for each in shifts if repair < each.step <= repair + PARAMETERS.recurs_within]
    return bool(after) and after[-1] < (before[-1] if before else 0)


def _related(earlier: Finding, later: Finding, context: Context, failures: Failures) -> bool:
    if goes_on_with(earlier, later, context):
        return True
    if kind_named(earlier.kind).recurs and _is_new_problem(earlier, later, context):
        return False
    for one, other in ((earlier, later), (later, earlier)):
        kind = kind_named(one.kind)
        may_explain = one.causes and other.causes and other.begins_with(one, PARAMETERS.together)
        with isolating(one.source, failures):
            if (may_explain and kind.explains(one, other, context)) or kind.joins(earlier, later, context):
                return True
    return False


def _order(finding: Finding) -> tuple[int, str]:
    return finding.raised, finding.key
