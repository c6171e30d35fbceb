"""The farm step: a turbine's findings and its neighbours' summaries in, its alerts out.

It works the alerts out anew each time, so a late neighbour or a new logbook entry only makes it due again,
and the order in which turbines report makes no difference.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from app.alerts.drafts import AlertDraft, Span
from app.alerts.reconcile import reconcile
from app.alerts.tables import Alert, ScoringMark
from app.analysis.detection.facts import Circumstance
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.findings import Problem
from app.analysis.registry import detectors, kind_named
from app.database.connection import Database
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.grid import time_of
from app.monitoring.peers.outliers import read_outliers
from app.monitoring.repairs import follow_repairs, read_repairs
from app.monitoring.scoring.circumstances import find_circumstances
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.due import read_marks
from app.monitoring.scoring.earlier_alerts import (
    alert_id_of,
    methods,
    read_earlier_alerts,
    store_earlier_alerts,
)
from app.monitoring.scoring.findings import draft_alert
from app.monitoring.scoring.judged import Evidence, Judged, judge_open, judge_whole
from app.monitoring.scoring.neighbourhood import Neighbourhood
from app.monitoring.scoring.rebasing import update_baselines
from app.monitoring.scoring.settled import read_settled
from app.monitoring.scoring.stored_findings import read_findings
from app.monitoring.sensor_models.opinion import update_opinions_of
from app.monitoring.threads import in_turn
from app.monitoring.training.models import abandoned_versions


@dataclass(frozen=True)
class _Review:
    runs: int
    compared_with: int
    settled_with: int
    zone: str
    drafts: list[AlertDraft]
    judged: Judged
    earlier: dict[int, str]  # see `read_earlier_alerts`


def review_turbines(
    database: Database, turbine_ids: Collection[int], *, look_around: Collection[int] = ()
) -> int:
    """Those for which it is due. Returns the number of new alerts.

    What came with a change is looked up once, but again for the turbines whose older data may have changed.
    """
    raised = 0
    if turbine_ids:  # one with a new baseline for scored rows is reviewed when it has been scored again
        turbine_ids = set(turbine_ids) - update_baselines(database, turbine_ids)
    while turbine_ids:
        with in_turn(), database.reading() as session:
            if not (reviews := _compute(session, turbine_ids, look_around)):
                break
        with database.writing() as session:
            stored = _store(session, reviews)
        follow_repairs(database, stored)
        update_opinions_of(database, stored)
        raised, turbine_ids = raised + sum(stored.values()), reviews.keys() - stored.keys()
    return raised


def _compute(
    session: Session, turbine_ids: Collection[int], look_around: Collection[int]
) -> dict[int, _Review]:
    marks = read_marks(session, turbine_ids)
    if not (due := {row.id: farm for row, farm in marks if row.review_due or row.compared_with != farm}):
        return {}
    contexts = [each for each in read_contexts(session, due, as_scored=True) if each.fit is not None]
    settled, alerts, entries = read_settled(session, contexts), _alerts(session, due), _logbooks(session, due)
    findings = read_findings(session, due.keys() - settled.keys())
    outliers = read_outliers(session, {context.farm.id for context in contexts})
    earlier, repairs, reviews = read_earlier_alerts(session, contexts), read_repairs(session, due), {}
    for farm in {each.farm for each in contexts}:
        own = sorted((each for each in contexts if each.farm is farm), key=lambda each: each.turbine.name)
        neighbourhood = Neighbourhood(session, farm.id)
        neighbourhood.prepare(each.turbine for each in own)
        for context in own:
            each, mark = context.turbine.id, context.mark
            assert mark is not None
            evidence = Evidence(
                context, neighbourhood, outliers.get(each, ()), alerts[each], repairs[each], earlier[each]
            )
            if each in settled:
                judged, settled_with = judge_open(session, evidence, settled[each]), settled[each].fingerprint
            else:
                judged, settled_with = judge_whole(evidence, findings[each]), 0
            looked_up = [] if each in look_around else alerts[each]
            drafts = _drafts(session, context, judged.problems, looked_up, entries[each], judged.failures)
            reviews[each] = _Review(
                mark.runs, due[each], settled_with, farm.timezone, drafts, judged, earlier[each]
            )
    return reviews


def _alerts(session: Session, turbine_ids: Collection[int]) -> dict[int, list[Any]]:
    """Of the model that each turbine was scored with, and any that has a limit."""
    alerts: dict[int, list[Any]] = {each: [] for each in turbine_ids}
    is_scored = Alert.ends_at.is_(None) | (Alert.ends_at >= ScoringMark.scored_from)
    for row in session.execute(
        select(Alert.turbine_id, Alert.episode, Alert.standalone, Alert.starts_at, Alert.circumstances)
        .add_columns(Alert.id, Alert.sensor, Alert.limit, Alert.ends_at, Alert.figures)
        .join(ScoringMark, ScoringMark.turbine_id == Alert.turbine_id)
        .where(Alert.turbine_id.in_(alerts), ~Alert.withdrawn)
        .where(
            Alert.limit.is_not(None)
            | (is_scored & Alert.episode.startswith(cast(ScoringMark.model_id, Text) + ":"))
        )
    ):
        alerts[row.turbine_id].append(row)
    return alerts


def _logbooks(session: Session, turbine_ids: Collection[int]) -> dict[int, list[LogbookEntry]]:
    entries: dict[int, list[LogbookEntry]] = {each: [] for each in turbine_ids}
    own = select(LogbookEntry).where(LogbookEntry.turbine_id.in_(entries))
    for entry in session.scalars(own.order_by(LogbookEntry.logged_at)):
        entries[entry.turbine_id].append(entry)
    return entries


def _drafts(
    session: Session,
    context: ScoringContext,
    problems: list[Problem],
    alerts: list[Any],
    entries: list[LogbookEntry],
    failures: Failures,
) -> list[AlertDraft]:
    looked_up = {(alert.episode, alert.starts_at): alert.circumstances for alert in alerts}
    drafts, prefix, zone = [], f"{context.loaded.version.id}:", context.farm.timezone
    for problem in problems:
        finding = problem.finding
        earlier = looked_up.get((prefix + finding.key, time_of(finding.starts)))
        if earlier is None or (kind_named(finding.kind).stops and finding.ends is None):
            came_with = find_circumstances(session, context.turbine, context.loaded, finding, entries)
        else:
            came_with = [Circumstance.model_validate(each) for each in earlier]
        with isolating(finding.source, failures):
            draft = draft_alert(problem, context.setup, prefix=prefix, zone=zone, circumstances=came_with)
            hindsight = (
                kind_named(finding.kind).is_standing
                or draft.raised_at < context.loaded.version.hindsight_until
            )
            drafts.append(replace(draft, alert_id=alert_id_of(finding), hindsight=hindsight))
    return [each for each in drafts if each.source not in failures]


def _store(session: Session, reviews: Mapping[int, _Review]) -> dict[int, int]:
    """The number of new alerts, for each turbine whose review is not out of date."""
    locked = (
        select(Turbine).where(Turbine.id.in_(reviews)).order_by(Turbine.id).with_for_update(key_share=True)
    )
    turbines = session.scalars(locked).all()
    farms = {each: session.get_one(Farm, each) for each in {turbine.farm_id for turbine in turbines}}
    marks = session.scalars(select(ScoringMark).where(ScoringMark.turbine_id.in_(reviews)))
    by_turbine, raised = {mark.turbine_id: mark for mark in marks}, {}
    abandoned = abandoned_versions(session, [mark.model_id for mark in by_turbine.values()])
    for turbine in turbines:
        review, mark = reviews[turbine.id], by_turbine.get(turbine.id)
        if mark is not None and (mark.runs, farms[turbine.farm_id].timezone) == (review.runs, review.zone):
            judged = review.judged
            given_up = {f"{model_id}:": since for model_id, since in abandoned[mark.model_id].items()}
            span = Span(
                mark.scored_from,
                mark.scored_from,
                True,
                given_up,
                basis=f"{mark.model_id}:{methods()}",
                settled_before=None if judged.settled_before is None else time_of(judged.settled_before),
                is_partial=judged.is_partial,
            )
            store_earlier_alerts(session, review.earlier, span.basis)
            # A detector that has failed says nothing, so its alerts stay as they are.
            sources = [each.source for each in detectors() if each.source not in judged.failures]
            raised[turbine.id] = reconcile(session, turbine, review.drafts, span, sources=sources)
    for mark, review in ((by_turbine[each], reviews[each]) for each in raised):
        mark.review_due, mark.compared_with = False, review.compared_with
        mark.settled_with, mark.recent_problems = review.settled_with, review.judged.recent
        mark.review_failures = review.judged.failures
    return raised
