"""A turbine's problems, from as little of its history as gives the same answer as all of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy.orm import Session

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.detector import Record
from app.analysis.detection.failures import Failures
from app.analysis.detection.findings import Finding, Limit, Problem, Repair
from app.analysis.judging.problems import find_problems, settled_blocks
from app.analysis.judging.stretches import LEAD_IN
from app.analysis.normal_behaviour.residuals import PARAMETERS as RESIDUALS
from app.fingerprints import fingerprint_number
from app.grid import step_at
from app.monitoring.scoring.contexts import ScoringContext
from app.monitoring.scoring.earlier_alerts import problems_of
from app.monitoring.scoring.neighbourhood import Neighbourhood
from app.monitoring.scoring.settled import Settled, own_day
from app.monitoring.scoring.stored_findings import read_findings

_BEFORE_AN_ALERT = RESIDUALS.before * BLOCK_STEPS
_LONG = 2 * LEAD_IN  # before what is settled, which makes a year before now
LONG_ALERTS_EVERY = 7  # days. A week hardly moves what is typical of over a year
_NEWS_IN_SIZE = 1.2  # as a factor


@dataclass(frozen=True)
class Judged:
    problems: list[Problem]
    failures: Failures  # of scoring and of this judging
    settled_before: int | None = None  # problems that were over by this step are left out
    is_partial: bool = False  # so are those that began before it. None of the problems has news
    recent: int = 0  # the fingerprint of the news in the recent problems


@dataclass(frozen=True)
class Evidence:
    """All that a turbine's problems follow from, besides its stored findings."""

    context: ScoringContext
    neighbourhood: Neighbourhood
    outliers: Sequence[Finding]
    alerts: Sequence[Any]  # rows of its stored ones
    repairs: Sequence[Repair]
    earlier: Mapping[int, str]  # see `read_earlier_alerts`


def judge_whole(evidence: Evidence, findings: Sequence[Finding]) -> Judged:
    """Over all that the model has scored, and the alerts that it carries on from before."""
    assert evidence.context.mark is not None
    starts = [each.finding.starts - _BEFORE_AN_ALERT for each in problems_of(evidence.earlier)]
    return _judge(evidence, findings, min([step_at(evidence.context.mark.scored_from), *starts]))


def judge_open(session: Session, evidence: Evidence, settled: Settled) -> Judged:
    """From the start of the oldest problem that is still open.

    If that is over a year old, its figures are brought up to date once a week, and whenever the last months have news.
    """
    mark = evidence.context.mark
    assert mark is not None
    findings = _findings(session, evidence, settled.before - LEAD_IN)
    starts = [step_at(each.starts_at) for each in _open_alerts(evidence, settled)]
    since = min(
        [settled.before, *starts, *(each.starts for each in findings if each.until >= settled.before)]
    )
    is_known, is_long = mark.settled_with == settled.fingerprint, since < settled.before - _LONG
    if is_known and not is_long and (judged := _judge_exactly(session, evidence, since, settled)):
        return judged
    recent = _judge_from(evidence, findings, settled.before, settled)
    news = fingerprint_number(
        own_day(evidence.context) // LONG_ALERTS_EVERY,
        len(findings),
        recent.failures,
        [_news(each) for each in recent.problems],
    )
    if is_known and news == mark.recent_problems:
        young = [each for each in recent.problems if each.finding.starts >= settled.before]
        return replace(
            recent, problems=young, failures=dict(mark.review_failures), is_partial=True, recent=news
        )
    judged = _judge_exactly(session, evidence, since, settled) if is_known and is_long else None
    return replace(judged or judge_whole(evidence, _findings(session, evidence, None)), recent=news)


def _judge_exactly(session: Session, evidence: Evidence, since: int, settled: Settled) -> Judged | None:
    """The open problems, if they all begin at step `since` or later. None where it takes the whole history."""
    mark = evidence.context.mark
    assert mark is not None
    since -= (since - settled.before) % LEAD_IN  # so that neighbours read the same summaries
    if since - LEAD_IN <= step_at(mark.scored_from):
        return None
    judged = _judge_from(evidence, _findings(session, evidence, since - LEAD_IN), since, settled)
    is_exact = all(each.finding.starts >= since for each in judged.problems)
    return judged if is_exact and judged.failures == mark.review_failures else None


def _findings(session: Session, evidence: Evidence, since: int | None) -> list[Finding]:
    turbine_id = evidence.context.turbine.id
    return read_findings(session, [turbine_id], since=since)[turbine_id]


def _open_alerts(evidence: Evidence, settled: Settled) -> list[Any]:
    return [
        each
        for each in evidence.alerts
        if each.ends_at is None
        or settled.may_come_back(step_at(each.ends_at), int(each.figures.get("episodes", 1)))
    ]


def _judge_from(evidence: Evidence, findings: Sequence[Finding], since: int, settled: Settled) -> Judged:
    """The open problems. Those that begin at step `since` or later are as the whole history would give them."""
    alerts = _open_alerts(evidence, settled)
    earlier = {each.id: evidence.earlier[each.id] for each in alerts if each.id in evidence.earlier}
    judged = _judge(replace(evidence, earlier=earlier), findings, since - LEAD_IN)
    keys = {_key_of(each) for each in alerts}  # a firing alert may turn out to have ended long ago
    problems = [
        each for each in judged.problems if each.finding.until >= settled.before or each.finding.key in keys
    ]
    return replace(judged, problems=problems, settled_before=settled.before)


def _judge(evidence: Evidence, findings: Sequence[Finding], first_step: int) -> Judged:
    context, neighbourhood, alerts = evidence.context, evidence.neighbourhood, evidence.alerts
    assert context.mark is not None and context.fit is not None
    first, failures = first_step // BLOCK_STEPS, dict(context.mark.scoring_failures)
    stop = max(settled_blocks(step_at(context.mark.scored_until)), first)
    problems = find_problems(
        context.setup,
        [*findings, *evidence.outliers],
        Record(
            context.fit.models,
            neighbourhood.blocks(context.turbine.id, first, stop),
            north=context.turbine.north_offsets,
        ),
        neighbourhood.around(context.turbine, first, stop),
        repairs=evidence.repairs,
        limits=[
            Limit(each.sensor, each.limit, step_at(each.starts_at))
            for each in alerts
            if each.limit is not None
        ],
        earlier=problems_of(evidence.earlier),
        model_from=step_at(context.mark.scored_from),
        standalone={_key_of(each) for each in alerts if each.standalone},
        failures=failures,
    )
    return Judged(problems, failures)


def _key_of(alert: Any) -> str:
    """Of the finding that it was made from."""
    return str(alert.episode.partition(":")[2])


def _news(problem: Problem) -> tuple[object, ...]:
    """All of a problem that people may have to hear of."""
    finding = problem.finding
    size = round(math.log1p(abs(finding.causes[0].size)) / math.log(_NEWS_IN_SIZE)) if finding.causes else 0
    peak = finding.figures.get("peak")
    return finding.key, finding.kind, finding.sensors, finding.spans, problem.severity, size, peak
