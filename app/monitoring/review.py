"""The farm step: a turbine's findings and its neighbours' summaries in, its alerts out.

It keeps no state, so a late neighbour or a new logbook entry only makes it due again, and the order in which
turbines report makes no difference.
"""

from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.reconcile import AlertDraft, Span, reconcile
from app.alerts.rewording import add_titles
from app.alerts.schemas import Circumstance
from app.alerts.tables import Alert, ScoringMark
from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Record
from app.analysis.detectors.heat.excess import Excess
from app.analysis.detectors.registry import DETECTORS
from app.analysis.detectors.running import Knowledge
from app.analysis.judging.problems import MAX_NEIGHBOURS, find_problems, heat_excess, settled_blocks
from app.analysis.judging.screening import Repair
from app.database.connection import Database
from app.fleet.farms import list_turbines
from app.fleet.geography import nearest_first
from app.fleet.logbook import component_of
from app.fleet.status_log.notable_events import logbook_entries
from app.fleet.tables import Farm, Turbine
from app.grid import step_at, time_of
from app.monitoring import knowledge, models
from app.monitoring.circumstances import find_circumstances
from app.monitoring.findings import draft_alert
from app.monitoring.sensor_models.opinion import update_second_opinions
from app.monitoring.stored_findings import read_findings
from app.monitoring.summaries import read_blocks
from app.monitoring.tables import ModelVersion
from app.monitoring.threads import single_threaded
from app.vocabulary import AlertKind


@dataclass(frozen=True)
class _Review:
    runs: int
    compared_with: int
    zone: str
    drafts: list[AlertDraft]


def review_turbine(database: Database, turbine_id: int, *, look_around: bool = False) -> int:
    """If it is due. Returns the number of new alerts.

    What came with a change is looked up once, unless `look_around` says that older data may have changed.
    """
    while True:
        with database.reading() as session, single_threaded():
            if (review := _compute(session, turbine_id, look_around)) is None:
                return 0
        with database.writing() as session:
            raised = _store(session, turbine_id, review)
        if raised is not None:
            update_second_opinions(database, turbine_id)
            return raised


def farm_revision(session: Session, farm_id: int) -> int:
    """Changes whenever summaries change that the farm's turbines may have been compared with."""
    total = select(func.sum(ScoringMark.summaries_revision)).join(Turbine).where(Turbine.farm_id == farm_id)
    return session.scalar(total) or 0


def neighbours_of(
    session: Session, farm: Farm, turbine: Turbine, first: int, stop: int
) -> list[Record[Knowledge]]:
    """The nearest that have been scored, with their blocks from `first` up to `stop`."""
    marks = (
        select(ScoringMark.turbine_id, ScoringMark.model_id).join(Turbine).where(Turbine.farm_id == farm.id)
    )
    scored = {turbine_id: model_id for turbine_id, model_id in session.execute(marks)}  # noqa: C416
    others = [each for each in list_turbines(session, farm) if each.id in scored or each.id == turbine.id]
    place = next(number for number, each in enumerate(others) if each.id == turbine.id)
    by_name = [each for _, each in sorted(enumerate(others), key=lambda pair: abs(pair[0] - place))][1:]
    return [
        Record(known, read_blocks(session, other.id, first, stop))
        for other in nearest_first(turbine, by_name)[:MAX_NEIGHBOURS]
        if (known := knowledge.load(session, scored[other.id])) is not None
    ]


def read_excess(session: Session, turbine: Turbine, first: int, stop: int) -> Excess | None:
    """The heat model's word on those blocks. None where the turbine has none."""
    mark, farm = session.get(ScoringMark, turbine.id), session.get_one(Farm, turbine.farm_id)
    if mark is None or stop <= first or (known := knowledge.load(session, mark.model_id)) is None:
        return None
    loaded = models.load_model(session, turbine, session.get_one(ModelVersion, mark.model_id))
    own = Record(known, read_blocks(session, turbine.id, first, stop))
    return heat_excess(
        knowledge.setup_of(session, farm, turbine, loaded),
        own,
        neighbours_of(session, farm, turbine, first, stop),
    )


def _compute(session: Session, turbine_id: int, look_around: bool) -> _Review | None:
    if (mark := session.get(ScoringMark, turbine_id)) is None:
        return None
    turbine = session.get_one(Turbine, turbine_id)
    revision = farm_revision(session, turbine.farm_id)
    if not mark.review_due and mark.compared_with == revision:
        return None
    if (known := knowledge.load(session, mark.model_id)) is None:
        return None
    farm = session.get_one(Farm, turbine.farm_id)
    loaded = models.load_model(session, turbine, session.get_one(ModelVersion, mark.model_id))
    setup, prefix = knowledge.setup_of(session, farm, turbine, loaded), f"{mark.model_id}:"
    first = step_at(mark.scored_from) // BLOCK_STEPS
    stop = max(settled_blocks(step_at(mark.scored_until)), first)
    of_this_model = Alert.turbine_id == turbine_id, Alert.episode.startswith(prefix), ~Alert.withdrawn
    stored = session.execute(
        select(Alert.episode, Alert.standalone, Alert.starts_at, Alert.circumstances).where(*of_this_model)
    ).all()
    entries = logbook_entries(session, turbine)
    problems = find_problems(
        setup,
        read_findings(session, turbine_id),
        Record(known, read_blocks(session, turbine_id, first, stop)),
        neighbours_of(session, farm, turbine, first, stop),
        repairs=[Repair(step_at(entry.logged_at), component_of(entry)) for entry in entries],
        standalone={row.episode.removeprefix(prefix) for row in stored if row.standalone},
    )
    looked_up = {} if look_around else {(row.episode, row.starts_at): row.circumstances for row in stored}
    drafts = []
    for problem in problems:
        finding = problem.finding
        earlier = looked_up.get((prefix + finding.key, time_of(finding.starts)))
        if earlier is None or (finding.kind is AlertKind.STANDSTILL and finding.ends is None):
            came_with = find_circumstances(session, turbine, loaded, finding, entries)
        else:
            came_with = [Circumstance.model_validate(each) for each in earlier]
        drafts.append(draft_alert(problem, setup, prefix=prefix, zone=farm.timezone, circumstances=came_with))
    return _Review(mark.runs, revision, farm.timezone, drafts)


def _store(session: Session, turbine_id: int, review: _Review) -> int | None:
    """None when the review is out of date."""
    turbine = session.get(Turbine, turbine_id, with_for_update={"key_share": True})
    if turbine is None or (mark := session.get(ScoringMark, turbine_id)) is None:
        return 0
    if (mark.runs, session.get_one(Farm, turbine.farm_id).timezone) != (review.runs, review.zone):
        return None
    mark.review_due, mark.compared_with = False, review.compared_with
    span = Span(mark.scored_from, mark.scored_from, afresh=True)
    raised = reconcile(session, turbine, review.drafts, span, sources=[each.source for each in DETECTORS])
    add_titles(session, turbine)
    return raised
