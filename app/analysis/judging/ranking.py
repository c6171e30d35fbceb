"""The severity of a problem that comes and goes. An episode is critical on its own account, not on an earlier one's."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from app.analysis.detection.context import Context
from app.analysis.detection.findings import Finding, Problem
from app.vocabulary import Severity


def rank_findings(members: Sequence[Finding], key: str, context: Context) -> Problem:
    """The findings of one problem as one. While it fires, it is critical only if its last episode is."""
    problem = _rank(members, key, context)
    finding = problem.finding
    if problem.critical_from is None or not (finding.episodes and context.kind_named(finding.kind).recurs):
        return problem
    by_episode = defaultdict(list)
    for each in members:
        by_episode[finding.episode_at(each.spans[-1][1])].append(each)
    # What is critical only by the sum of its episodes counts for the one that completed the sum.
    steps = {finding.episode_at(problem.critical_from): problem.critical_from}
    for place, own in by_episode.items():
        if place not in steps and (since := _rank(own, key, context).critical_from) is not None:
            steps[place] = max(since, finding.episodes[place][1])
    is_milder = finding.ends is None and len(finding.episodes) - 1 not in steps
    return replace(
        problem,
        severity=Severity.WARNING if is_milder else problem.severity,
        critical_from=None if is_milder else max(steps.values()),
        critical_steps=tuple(sorted(steps.values())),
    )


def _rank(members: Sequence[Finding], key: str, context: Context) -> Problem:
    finding = replace(context.leading_kind(members).merge(members, context), key=key)
    return context.kind_named(finding.kind).rank(finding, members, context)
