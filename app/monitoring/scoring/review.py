"""The farm step: a turbine's findings and its neighbours' summaries in, its alerts out.

It keeps no state, so a late neighbour or a new logbook entry only makes it due again, and the order in which
turbines report makes no difference.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from app.alerts.reconcile import AlertDraft, Span, reconcile
from app.alerts.tables import Alert, ScoringMark
from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.detector import Record
from app.analysis.detection.facts import Circumstance
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.findings import Finding, Problem, Repair
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.problems import find_problems, settled_blocks
from app.analysis.registry import detectors, kind_named
from app.database.connection import Database
from app.fleet.geography import weather_neighbours
from app.fleet.logbook import component_of
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.grid import step_at, time_of
from app.monitoring.scoring.circumstances import find_circumstances
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.due import review_fingerprint
from app.monitoring.scoring.findings import draft_alert
from app.monitoring.scoring.stored_findings import read_findings
from app.monitoring.scoring.summaries import read_blocks
from app.monitoring.sensor_models.opinion import update_opinions_of
from app.monitoring.threads import in_turn
from app.monitoring.training.fits import read_fits
from app.monitoring.training.models import abandoned_versions

_BLOCKS_KEPT = 40  # turbines' worth: the rows of a farm on either side of the one that is being reviewed


@dataclass(frozen=True)
class _Review:
    runs: int
    compared_with: int
    zone: str
    drafts: list[AlertDraft]
    failures: Failures  # of scoring and of this review


def review_turbines(
    database: Database, turbine_ids: Collection[int], *, look_around: Collection[int] = ()
) -> int:
    """Those for which it is due. Returns the number of new alerts.

    What came with a change is looked up once, but again for the turbines whose older data may have changed.
    """
    raised = 0
    while turbine_ids:
        with in_turn(), database.reading() as session:
            if not (reviews := _compute(session, turbine_ids, look_around)):
                break
        with database.writing() as session:
            stored = _store(session, reviews)
        update_opinions_of(database, stored)
        raised, turbine_ids = raised + sum(stored.values()), reviews.keys() - stored.keys()
    return raised


def neighbours_of(
    session: Session, farm: Farm, turbine: Turbine, first: int, stop: int
) -> list[Record[FittedModels]]:
    """The nearest that have been scored, with their blocks from `first` up to `stop`."""
    return _Neighbourhood(session, farm.id).around(turbine, first, stop)


class _Neighbourhood:
    """A farm's scored turbines. What several reviews need of one is read once."""

    def __init__(self, session: Session, farm_id: int) -> None:
        self._session = session
        own = select(Turbine, ScoringMark.model_id).outerjoin(ScoringMark).where(Turbine.farm_id == farm_id)
        self._models = {turbine: model for turbine, model in session.execute(own.order_by(Turbine.name))}  # noqa: C416
        self._nearest_to: dict[int, list[Turbine]] = {}
        self._known: dict[int, FittedModels | None] = {}
        self.blocks = lru_cache(_BLOCKS_KEPT)(partial(read_blocks, session))

    def prepare(self, turbines: Iterable[Turbine]) -> None:
        wanted = {self._models[other] for turbine in turbines for other in self._nearest(turbine)}
        if wanted := wanted - self._known.keys():
            fits = read_fits(self._session, wanted)
            self._known |= dict.fromkeys(wanted) | {each: fit.models for each, fit in fits.items()}

    def around(self, turbine: Turbine, first: int, stop: int) -> list[Record[FittedModels]]:
        self.prepare([turbine])
        return [
            Record(known, self.blocks(other.id, first, stop))
            for other in self._nearest(turbine)
            if (known := self._known[self._models[other]]) is not None
        ]

    def _nearest(self, turbine: Turbine) -> list[Turbine]:
        if turbine.id not in self._nearest_to:
            scored = [each for each, model_id in self._models.items() if model_id or each.id == turbine.id]
            self._nearest_to[turbine.id] = weather_neighbours(turbine, scored)
        return self._nearest_to[turbine.id]


def _compute(
    session: Session, turbine_ids: Collection[int], look_around: Collection[int]
) -> dict[int, _Review]:
    if not (due := _due_with_fingerprints(session, turbine_ids)):
        return {}
    contexts = [each for each in read_contexts(session, due, as_scored=True) if each.fit is not None]
    findings, alerts, entries = read_findings(session, due), _alerts(session, due), _logbooks(session, due)
    reviews = {}
    for farm in {each.farm for each in contexts}:
        own = sorted((each for each in contexts if each.farm is farm), key=lambda each: each.turbine.name)
        neighbourhood = _Neighbourhood(session, farm.id)
        neighbourhood.prepare(each.turbine for each in own)
        for context in own:
            each, mark = context.turbine.id, context.mark
            assert mark is not None
            failures, looked_up = dict(mark.scoring_failures), [] if each in look_around else alerts[each]
            problems = _problems(
                context, neighbourhood, findings[each], alerts[each], entries[each], failures
            )
            drafts = _drafts(session, context, problems, looked_up, entries[each], failures)
            reviews[each] = _Review(mark.runs, due[each], farm.timezone, drafts, failures)
    return reviews


def _due_with_fingerprints(session: Session, turbine_ids: Collection[int]) -> dict[int, int]:
    """Those to be reviewed, each with its farm's `review_fingerprint`."""
    placed = (Turbine.id, Turbine.farm_id, Turbine.name, Turbine.latitude, Turbine.longitude)
    marks = select(*placed, ScoringMark.summaries_revision, ScoringMark.review_due, ScoringMark.compared_with)
    farm_ids = select(Turbine.farm_id).where(Turbine.id.in_(turbine_ids))
    rows = session.execute(marks.join(ScoringMark).where(Turbine.farm_id.in_(farm_ids))).all()
    farms = {
        farm_id: review_fingerprint(row for row in rows if row.farm_id == farm_id)
        for farm_id in {row.farm_id for row in rows}
    }
    return {
        row.id: farms[row.farm_id]
        for row in rows
        if row.id in turbine_ids and (row.review_due or row.compared_with != farms[row.farm_id])
    }


def _alerts(session: Session, turbine_ids: Collection[int]) -> dict[int, list[Any]]:
    """Of the model that each turbine was scored with."""
    alerts: dict[int, list[Any]] = {each: [] for each in turbine_ids}
    for row in session.execute(
        select(Alert.turbine_id, Alert.episode, Alert.standalone, Alert.starts_at, Alert.circumstances)
        .join(ScoringMark, ScoringMark.turbine_id == Alert.turbine_id)
        .where(Alert.turbine_id.in_(alerts), ~Alert.withdrawn)
        .where(Alert.ends_at.is_(None) | (Alert.ends_at >= ScoringMark.scored_from))
        .where(Alert.episode.startswith(cast(ScoringMark.model_id, Text) + ":"))
    ):
        alerts[row.turbine_id].append(row)
    return alerts


def _logbooks(session: Session, turbine_ids: Collection[int]) -> dict[int, list[LogbookEntry]]:
    entries: dict[int, list[LogbookEntry]] = {each: [] for each in turbine_ids}
    own = select(LogbookEntry).where(LogbookEntry.turbine_id.in_(entries))
    for entry in session.scalars(own.order_by(LogbookEntry.logged_at)):
        entries[entry.turbine_id].append(entry)
    return entries


def _problems(
    context: ScoringContext,
    neighbourhood: _Neighbourhood,
    findings: list[Finding],
    alerts: list[Any],
    entries: list[LogbookEntry],
    failures: Failures,
) -> list[Problem]:
    assert context.mark is not None and context.fit is not None
    first = step_at(context.mark.scored_from) // BLOCK_STEPS
    stop = max(settled_blocks(step_at(context.mark.scored_until)), first)
    return find_problems(
        context.setup,
        findings,
        Record(context.fit.models, neighbourhood.blocks(context.turbine.id, first, stop)),
        neighbourhood.around(context.turbine, first, stop),
        repairs=[Repair(step_at(entry.logged_at), component_of(entry)) for entry in entries],
        standalone={alert.episode.partition(":")[2] for alert in alerts if alert.standalone},
        failures=failures,
    )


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
            drafts.append(
                draft_alert(problem, context.setup, prefix=prefix, zone=zone, circumstances=came_with)
            )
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
            given_up = {f"{model_id}:": since for model_id, since in abandoned[mark.model_id].items()}
            span = Span(mark.scored_from, mark.scored_from, afresh=True, abandoned=given_up)
            # A detector that has failed says nothing, so its alerts stay as they are.
            sources = [each.source for each in detectors() if each.source not in review.failures]
            raised[turbine.id] = reconcile(session, turbine, review.drafts, span, sources=sources)
    for each in raised:
        by_turbine[each].review_due, by_turbine[each].compared_with = False, reviews[each].compared_with
        by_turbine[each].review_failures = reviews[each].failures
    return raised
