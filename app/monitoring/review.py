"""The farm step: a turbine's findings and its neighbours' summaries in, its alerts out.

It keeps no state, so a late neighbour or a new logbook entry only makes it due again, and the order in which
turbines report makes no difference.
"""

from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.reconcile import AlertDraft, Span, reconcile
from app.alerts.tables import Alert, ScoringMark
from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Record
from app.analysis.detectors.registry import DETECTORS
from app.analysis.detectors.running import Knowledge
from app.analysis.judging.problems import MAX_NEIGHBOURS, find_problems, settled_blocks
from app.database.connection import Database
from app.fleet.farms import list_turbines
from app.fleet.geography import nearest_first
from app.fleet.tables import Farm, Turbine
from app.grid import step_at
from app.monitoring import knowledge, models
from app.monitoring.findings import draft_alert
from app.monitoring.sensor_models.opinion import update_second_opinions
from app.monitoring.stored_findings import read_findings
from app.monitoring.summaries import read_blocks
from app.monitoring.tables import ModelVersion
from app.monitoring.threads import single_threaded


@dataclass(frozen=True)
class _Review:
    runs: int
    compared_with: int
    zone: str
    drafts: list[AlertDraft]


def review_turbine(database: Database, turbine_id: int) -> int:
    """If it is due. Returns the number of new alerts."""
    while True:
        with database.reading() as session, single_threaded():
            if (review := _compute(session, turbine_id)) is None:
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


def _compute(session: Session, turbine_id: int) -> _Review | None:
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
    kept = select(Alert.episode).where(Alert.turbine_id == turbine_id, Alert.standalone, ~Alert.withdrawn)
    problems = find_problems(
        setup,
        read_findings(session, turbine_id),
        Record(known, read_blocks(session, turbine_id, first, stop)),
        neighbours_of(session, farm, turbine, first, stop),
        standalone={name.removeprefix(prefix) for name in session.scalars(kept)},
    )
    drafts = [draft_alert(problem, setup, prefix=prefix, zone=farm.timezone) for problem in problems]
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
    return reconcile(session, turbine, review.drafts, span, sources=[each.source for each in DETECTORS])
