"""Keeping the stored baselines in line with what the summaries and the logbook give."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.detector import Record
from app.analysis.detection.findings import Repair
from app.analysis.judging.baselines import baselines_of
from app.analysis.judging.problems import settled_blocks
from app.analysis.judging.stretches import LEAD_IN
from app.analysis.normal_behaviour.heat.baselines import Baseline
from app.analysis.normal_behaviour.inputs import Shift
from app.database.connection import Database
from app.fleet.farms import mark_unscored
from app.fleet.tables import Turbine
from app.grid import step_at, time_of
from app.monitoring.repairs import read_repairs
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.due import read_marks
from app.monitoring.scoring.neighbourhood import Neighbourhood
from app.monitoring.scoring.settled import Settled, read_settled
from app.monitoring.tables import StoredBaseline
from app.monitoring.threads import in_turn
from app.monitoring.training.baselines import as_baseline


def update_baselines(database: Database, turbine_ids: Collection[int]) -> set[int]:
    """For those that are due. Returns the turbines whose scored rows must be scored again with them."""
    with database.reading() as session:
        due = {row.id: farm for row, farm in read_marks(session, turbine_ids) if row.rebased_with != farm}
    if not due:
        return set()
    with in_turn(), database.reading() as session:
        contexts = [each for each in read_contexts(session, due, as_scored=True) if each.mark]
        around = {farm.id: Neighbourhood(session, farm.id) for farm in {each.farm for each in contexts}}
        for farm_id, neighbourhood in around.items():
            neighbourhood.prepare(each.turbine for each in contexts if each.farm.id == farm_id)
        settled, repairs = read_settled(session, contexts), read_repairs(session, due)
        stored, found = _stored(session, due), {}
        for each in sorted(contexts, key=lambda each: each.turbine.name):
            assert each.mark is not None
            key = each.turbine.id
            found[key] = (
                each.mark.runs,
                _find(each, around[each.farm.id], settled.get(key), stored[key], repairs[key]),
            )
    changed = set()
    with database.writing() as session:
        locked = (
            select(Turbine).where(Turbine.id.in_(found)).order_by(Turbine.id).with_for_update(key_share=True)
        )
        turbines = {each.id: each for each in session.scalars(locked)}
        stored = _stored(session, turbines)
        for mark in session.scalars(select(ScoringMark).where(ScoringMark.turbine_id.in_(turbines))).all():
            runs, baselines = found[mark.turbine_id]
            if mark.runs == runs:
                mark.rebased_with = due[mark.turbine_id]
                shifts = (
                    ()
                    if baselines is None
                    else _store(session, mark.model_id, stored[mark.turbine_id], baselines)
                )
                if score_again_with(turbines[mark.turbine_id], mark, shifts):
                    changed.add(mark.turbine_id)
    return changed


def score_again_with(turbine: Turbine, mark: ScoringMark, shifts: Iterable[Shift]) -> bool:
    """Note that these shifts have come or gone. Returns whether that bears on rows which are scored already."""
    if (step := min((each.step for each in shifts), default=None)) is None:
        return False
    mark.runs += 1  # a scoring that is under way has read the old ones
    if (since := time_of(step)) >= mark.scored_until:
        return False
    mark_unscored(turbine, since)
    mark.review_due = True
    return True


def _stored(session: Session, turbine_ids: Collection[int]) -> dict[int, list[StoredBaseline]]:
    """By turbine, those of the model that it was scored with."""
    stored: dict[int, list[StoredBaseline]] = {each: [] for each in turbine_ids}
    query = select(ScoringMark.turbine_id, StoredBaseline).join(
        StoredBaseline, StoredBaseline.model_id == ScoringMark.model_id
    )
    for turbine_id, row in session.execute(query.where(ScoringMark.turbine_id.in_(stored))):
        stored[turbine_id].append(row)
    return stored


def _find(
    context: ScoringContext,
    neighbourhood: Neighbourhood,
    settled: Settled | None,
    rows: Sequence[StoredBaseline],
    repairs: Sequence[Repair],
) -> list[Baseline] | None:
    """None where the stored ones stay as they are. The whole history is read only if the last months have news."""
    turbine, mark, fit = context.turbine, context.mark, context.fit
    if mark is None or fit is None or fit.models.heat is None or not context.farm.adapts:
        return None

    def find(first_step: int, since: int = 0, earlier: Sequence[Baseline] = ()) -> list[Baseline]:
        first = first_step // BLOCK_STEPS
        stop = max(settled_blocks(step_at(mark.scored_until)), first)
        return baselines_of(
            context.setup,
            Record(fit.models, neighbourhood.blocks(turbine.id, first, stop)),
            neighbourhood.around(turbine, first, stop),
            repairs,
            [(each.component, step_at(each.began_at)) for each in rows if each.undone],
            since=since,
            earlier=earlier,
        )

    if settled is not None and settled.fingerprint == mark.settled_with:
        stored = {as_baseline(each) for each in rows if not each.undone}
        earlier = [each for each in stored if each.began < settled.before]
        if stored == {*earlier, *find(settled.before - LEAD_IN, settled.before, earlier)}:
            return None
    return find(step_at(mark.scored_from))


def _store(
    session: Session, model_id: int, known: Sequence[StoredBaseline], baselines: Sequence[Baseline]
) -> set[Shift]:
    """Returns the shifts that have come or gone. A baseline keeps its id while it keeps its beginning."""
    rows = [each for each in known if not each.undone]
    stored = {(each.component, step_at(each.began_at), each.cause): each for each in rows}
    before = {shift for each in rows for shift in as_baseline(each).shifts}
    for each in baselines:
        row = stored.pop((each.component, each.began, each.cause), None) or StoredBaseline(
            model_id=model_id, component=each.component, began_at=time_of(each.began), cause=each.cause
        )
        row.outcome = each.outcome
        row.shifts = [asdict(shift) | {"sizes": list(shift.sizes)} for shift in each.shifts]
        session.add(row)
    for row in stored.values():
        session.delete(row)
    return before ^ {shift for each in baselines for shift in each.shifts}
