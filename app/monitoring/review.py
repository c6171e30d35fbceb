"""The farm step: a turbine's findings and its neighbours' summaries in, its alerts out.

It keeps no state, so a late neighbour or a new logbook entry only makes it due again, and the order in which
turbines report makes no difference.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from sqlalchemy import Text, cast, func, select
from sqlalchemy.orm import Session

from app.alerts.reconcile import AlertDraft, Span, reconcile
from app.alerts.rewording import add_titles
from app.alerts.schemas import Circumstance
from app.alerts.tables import Alert, ScoringMark
from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Finding, Record
from app.analysis.detectors.heat.excess import Excess
from app.analysis.detectors.registry import DETECTORS
from app.analysis.detectors.running import Knowledge
from app.analysis.judging.problems import MAX_NEIGHBOURS, Problem, find_problems, heat_excess, settled_blocks
from app.analysis.judging.screening import Repair
from app.database.connection import Database
from app.fleet.geography import nearest_first
from app.fleet.logbook import component_of
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.grid import step_at, time_of
from app.monitoring import knowledge
from app.monitoring.circumstances import find_circumstances
from app.monitoring.findings import draft_alert
from app.monitoring.models import abandoned_versions
from app.monitoring.sensor_models.opinion import update_opinions_of
from app.monitoring.stored_findings import read_findings
from app.monitoring.subjects import Subject, read_subjects
from app.monitoring.summaries import read_blocks
from app.monitoring.threads import in_turn
from app.vocabulary import AlertKind

_BLOCKS_KEPT = 40  # turbines' worth: the rows of a farm on either side of the one that is being reviewed


@dataclass(frozen=True)
class _Review:
    runs: int
    compared_with: int
    zone: str
    drafts: list[AlertDraft]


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
) -> list[Record[Knowledge]]:
    """The nearest that have been scored, with their blocks from `first` up to `stop`."""
    return _Neighbourhood(session, farm.id).around(turbine, first, stop)


def read_excess(session: Session, turbine: Turbine, first: int, stop: int) -> Excess | None:
    """The heat model's word on those blocks. None where the turbine has none."""
    for subject in read_subjects(session, [turbine.id], as_scored=True):
        if stop > first and subject.known is not None:
            own = Record(subject.known, read_blocks(session, turbine.id, first, stop))
            return heat_excess(subject.setup, own, neighbours_of(session, subject.farm, turbine, first, stop))
    return None


class _Neighbourhood:
    """A farm's scored turbines. What several reviews need of one is read once."""

    def __init__(self, session: Session, farm_id: int) -> None:
        self._session = session
        own = select(Turbine, ScoringMark.model_id).outerjoin(ScoringMark).where(Turbine.farm_id == farm_id)
        self._models = {turbine: model for turbine, model in session.execute(own.order_by(Turbine.name))}  # noqa: C416
        self._nearest_to: dict[int, list[Turbine]] = {}
        self._known: dict[int, Knowledge | None] = {}
        self.blocks = lru_cache(_BLOCKS_KEPT)(partial(read_blocks, session))

    def prepare(self, turbines: Iterable[Turbine]) -> None:
        wanted = {self._models[other] for turbine in turbines for other in self._nearest(turbine)}
        if wanted := wanted - self._known.keys():
            self._known |= dict.fromkeys(wanted) | knowledge.load_many(self._session, wanted)

    def around(self, turbine: Turbine, first: int, stop: int) -> list[Record[Knowledge]]:
        self.prepare([turbine])
        return [
            Record(known, self.blocks(other.id, first, stop))
            for other in self._nearest(turbine)
            if (known := self._known[self._models[other]]) is not None
        ]

    def _nearest(self, turbine: Turbine) -> list[Turbine]:
        if turbine.id not in self._nearest_to:
            others = [each for each, model_id in self._models.items() if model_id or each.id == turbine.id]
            place = next(number for number, each in enumerate(others) if each.id == turbine.id)
            by_name = [each for _, each in sorted(enumerate(others), key=lambda pair: abs(pair[0] - place))]
            self._nearest_to[turbine.id] = nearest_first(turbine, by_name[1:])[:MAX_NEIGHBOURS]
        return self._nearest_to[turbine.id]


def _compute(
    session: Session, turbine_ids: Collection[int], look_around: Collection[int]
) -> dict[int, _Review]:
    if not (due := _due_with_revisions(session, turbine_ids)):
        return {}
    subjects = [each for each in read_subjects(session, due, as_scored=True) if each.known is not None]
    findings, alerts, entries = read_findings(session, due), _alerts(session, due), _logbooks(session, due)
    reviews = {}
    for farm in {each.farm for each in subjects}:
        own = sorted((each for each in subjects if each.farm is farm), key=lambda each: each.turbine.name)
        neighbourhood = _Neighbourhood(session, farm.id)
        neighbourhood.prepare(each.turbine for each in own)
        for subject in own:
            each, mark = subject.turbine.id, subject.mark
            assert mark is not None
            problems = _problems(subject, neighbourhood, findings[each], alerts[each], entries[each])
            drafts = _drafts(
                session, subject, problems, [] if each in look_around else alerts[each], entries[each]
            )
            reviews[each] = _Review(mark.runs, due[each], farm.timezone, drafts)
    return reviews


def _due_with_revisions(session: Session, turbine_ids: Collection[int]) -> dict[int, int]:
    """A farm's revision changes whenever summaries change that its turbines may have been compared with."""
    revision = func.sum(ScoringMark.summaries_revision).over(partition_by=Turbine.farm_id)
    marks = select(Turbine.id, ScoringMark.review_due, ScoringMark.compared_with, revision).join(ScoringMark)
    farm_ids = select(Turbine.farm_id).where(Turbine.id.in_(turbine_ids))
    return {
        turbine_id: revision
        for turbine_id, is_due, compared_with, revision in session.execute(
            marks.where(Turbine.farm_id.in_(farm_ids))
        )
        if turbine_id in turbine_ids and (is_due or compared_with != revision)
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
    subject: Subject,
    neighbourhood: _Neighbourhood,
    findings: list[Finding],
    alerts: list[Any],
    entries: list[LogbookEntry],
) -> list[Problem]:
    assert subject.mark is not None and subject.known is not None
    first = step_at(subject.mark.scored_from) // BLOCK_STEPS
    stop = max(settled_blocks(step_at(subject.mark.scored_until)), first)
    return find_problems(
        subject.setup,
        findings,
        Record(subject.known, neighbourhood.blocks(subject.turbine.id, first, stop)),
        neighbourhood.around(subject.turbine, first, stop),
        repairs=[Repair(step_at(entry.logged_at), component_of(entry)) for entry in entries],
        standalone={alert.episode.partition(":")[2] for alert in alerts if alert.standalone},
    )


def _drafts(
    session: Session,
    subject: Subject,
    problems: list[Problem],
    alerts: list[Any],
    entries: list[LogbookEntry],
) -> list[AlertDraft]:
    looked_up = {(alert.episode, alert.starts_at): alert.circumstances for alert in alerts}
    drafts, prefix, zone = [], f"{subject.loaded.version.id}:", subject.farm.timezone
    for problem in problems:
        finding = problem.finding
        earlier = looked_up.get((prefix + finding.key, time_of(finding.starts)))
        if earlier is None or (finding.kind is AlertKind.STANDSTILL and finding.ends is None):
            came_with = find_circumstances(session, subject.turbine, subject.loaded, finding, entries)
        else:
            came_with = [Circumstance.model_validate(each) for each in earlier]
        drafts.append(draft_alert(problem, subject.setup, prefix=prefix, zone=zone, circumstances=came_with))
    return drafts


def _store(session: Session, reviews: Mapping[int, _Review]) -> dict[int, int]:
    """The number of new alerts, for each turbine whose review is not out of date."""
    locked = (
        select(Turbine).where(Turbine.id.in_(reviews)).order_by(Turbine.id).with_for_update(key_share=True)
    )
    turbines = session.scalars(locked).all()
    farms = {each: session.get_one(Farm, each) for each in {turbine.farm_id for turbine in turbines}}
    marks = session.scalars(select(ScoringMark).where(ScoringMark.turbine_id.in_(reviews)))
    by_turbine, raised = {mark.turbine_id: mark for mark in marks}, {}
    sources = [detector.source for detector in DETECTORS]
    abandoned = abandoned_versions(session, [mark.model_id for mark in by_turbine.values()])
    for turbine in turbines:
        review, mark = reviews[turbine.id], by_turbine.get(turbine.id)
        if mark is not None and (mark.runs, farms[turbine.farm_id].timezone) == (review.runs, review.zone):
            given_up = {f"{model_id}:": since for model_id, since in abandoned[mark.model_id].items()}
            span = Span(mark.scored_from, mark.scored_from, afresh=True, abandoned=given_up)
            raised[turbine.id] = reconcile(session, turbine, review.drafts, span, sources=sources)
    for each in raised:
        by_turbine[each].review_due, by_turbine[each].compared_with = False, reviews[each].compared_with
    add_titles(session, raised)
    return raised
