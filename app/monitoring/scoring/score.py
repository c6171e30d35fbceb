"""Scoring turbines: resume the detectors where the data last stood still, and store what they find.

The work is done outside any write lock. If anything it relied on has changed by the time it is to be stored,
it is simply done again. Turbines with the same rows to go over share each query, since for a live sample the
queries would cost more than the detectors do.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from typing import Any, NamedTuple

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from app.alerts.sentences import reword_alerts
from app.alerts.tables import Alert, ScoringMark
from app.analysis.blocks import BLOCK_STEPS, BLOCKS_PER_DAY, Blocks
from app.analysis.judging.problems import settled_blocks
from app.analysis.running import Runner
from app.database.connection import Database
from app.fleet.farms import farm_now, turbine_by_id
from app.fleet.silence import read_silence_times
from app.fleet.status_log.modes import read_modes_of
from app.fleet.store.signals import read_values_of
from app.fleet.tables import Farm, Turbine
from app.grid import day_of, first_step_of, step_at, time_of
from app.monitoring.scoring.checkpoints import (
    checkpoint_steps,
    is_stored,
    pack_state,
    read_checkpoints,
    rejoining_step,
    replace_checkpoints,
    replace_lasting,
)
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.days import read_begun_days, replace_days, summarise_days
from app.monitoring.scoring.due import scoring_fingerprint
from app.monitoring.scoring.rebasing import update_baselines
from app.monitoring.scoring.review import review_turbines
from app.monitoring.scoring.settled import changes_the_past
from app.monitoring.scoring.stored_findings import Found, replace_findings
from app.monitoring.scoring.summaries import replace_blocks
from app.monitoring.tables import ModelVersion, TurbineDay
from app.monitoring.threads import in_turn
from app.monitoring.training import models
from app.monitoring.training.fits import Fit, store_fit
from app.monitoring.training.sources import fit_again
from app.times import require_order
from app.vocabulary import STEP, STEPS_PER_DAY

_ROWS_AT_ONCE = 6000  # of all turbines together, which bounds the memory
_NO_FURTHER = time_of(0)  # as an end: only as far as has been scored before
_NOT_COMPARED = -1  # unlike any fingerprint

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Scored:
    rows: int
    raised: int  # new alerts
    firing: int


class _Basis(NamedTuple):
    """A run is out of date when one of these has changed."""

    model_id: int
    runs: int
    sensitivity: float


@dataclass
class _Run:
    context: ScoringContext
    basis: _Basis
    begin: int  # of all that has been scored with this model
    now: int
    stop: int
    runner: Runner
    refit: Fit | None  # if the stored one was out of date
    resumes_by: datetime | None  # the latest checkpoint that would do
    silent_until: int = 0  # `now`, or earlier while the turbine's next rows are not overdue
    first: int = 0
    afresh: bool = True
    rejoins: bool = False  # it stops some months after a correction, where the earlier scoring may hold again
    can_wait: bool = False  # its review, for which there is nothing new but three more hours to compare
    findings: list[Found] = field(default_factory=list)
    blocks: list[Blocks] = field(default_factory=list)
    days: dict[date, dict[str, Any]] = field(default_factory=dict)
    checkpoints: dict[int, bytes] = field(default_factory=dict)


class _Done(NamedTuple):
    rows: int
    can_wait: bool


_Runs = Mapping[int, _Run]  # by turbine


def score_turbine(
    database: Database, turbine_id: int, *, start: datetime | None = None, end: datetime | None = None
) -> Scored:
    """By default, all that is due after the training period.

    Scored history stays in one piece: a range is extended to join what has been scored with the same model, since
    an alert's life depends on what came before.
    """
    return finish_scoring(database, turbine_id, score_rows_of(database, turbine_id, start=start, end=end))


def score_together(database: Database, turbine_ids: Collection[int]) -> None:
    """All that is due, where that is little. Turbines that have no model, or are gone, are passed over.

    The three-hourly comparison with the neighbours stays due, so that it holds up no other turbine's new row.
    """
    done = _score_rows(database, turbine_ids, None, None)
    reaching_back = [each for each, own in done.items() if _reach_back(own.rows)]
    score_with_baselines(database, reaching_back)
    review_turbines(
        database, [each for each, own in done.items() if not own.can_wait], look_around=reaching_back
    )


def score_ahead(database: Database, turbine_ids: Collection[int], *, until: datetime) -> None:
    """Bring the turbines' summaries and baselines up to a time, for a neighbour's sake. Their review stays due."""
    _score_rows(database, turbine_ids, None, until)
    score_with_baselines(database, turbine_ids)


def score_with_baselines(database: Database, turbine_ids: Collection[int]) -> None:
    """Find the new baselines in what has been scored, and score the rows after each again.

    One turbine's baseline moves what its neighbours are held against, so this is repeated until none changes.
    """
    while turbine_ids and (changed := update_baselines(database, turbine_ids)):
        _score_rows(database, changed, None, _NO_FURTHER)


def score_rows_of(
    database: Database, turbine_id: int, *, start: datetime | None = None, end: datetime | None = None
) -> int:
    """The first half of `score_turbine`, which needs no other turbine. Returns the number of rows."""
    require_order(start, end)
    while turbine_id not in (done := _score_rows(database, [turbine_id], start, end)):
        with database.reading() as session:
            models.require_active_version(session, turbine_by_id(session, turbine_id))
    return done[turbine_id].rows


def finish_scoring(database: Database, turbine_id: int, rows: int, *, look_around: bool = False) -> Scored:
    """The second half. Where several turbines are scored, it is best done when all have had the first."""
    score_with_baselines(database, [turbine_id])
    raised = review_turbines(
        database, [turbine_id], look_around=[turbine_id] * (look_around or _reach_back(rows))
    )
    firing = select(func.count()).where(Alert.turbine_id == turbine_id, Alert.ends_at.is_(None))
    with database.reading() as session:
        return Scored(rows, raised, session.execute(firing).scalar_one())


def _reach_back(rows: int) -> bool:
    """More than a live sample goes over, so that older data may have changed."""
    return rows > 2 * BLOCK_STEPS


def _score_rows(
    database: Database, turbine_ids: Collection[int], start: datetime | None, end: datetime | None
) -> dict[int, _Done]:
    done, rows, may_rejoin = dict[int, _Done](), Counter[int](), start is None and end is None
    while turbine_ids:
        with in_turn(), database.reading() as session:
            runs = _plan(session, turbine_ids, start, end, may_rejoin=may_rejoin)
            for steps, _, alike in _alike(runs):
                _advance(session, alike, steps)
            whole = {
                each: run
                for each, run in runs.items()
                if not run.rejoins or is_stored(session, each, run.stop, run.checkpoints[run.stop])
            }
        with database.writing() as session:
            stored = _store(session, whole)
        rows.update({each: run.stop - run.first for each, run in stored.items()})
        done |= {each: _Done(rows[each], run.can_wait) for each, run in stored.items() if not run.rejoins}
        turbine_ids, may_rejoin = runs.keys() - done.keys(), False
    return done


def _alike(runs: _Runs) -> Iterator[tuple[range, bool, _Runs]]:
    """Those that go over the same steps, and whether they do so afresh."""
    groups = defaultdict(list)
    for turbine_id, run in runs.items():
        groups[run.first, run.stop, run.afresh].append(turbine_id)
    for (first, stop, afresh), ids in groups.items():
        size = max(_ROWS_AT_ONCE // max(stop - first, STEPS_PER_DAY), 1)
        for place in range(0, len(ids), size):
            yield range(first, stop), afresh, {each: runs[each] for each in ids[place : place + size]}


def _plan(
    session: Session,
    turbine_ids: Collection[int],
    start: datetime | None,
    end: datetime | None,
    *,
    may_rejoin: bool,
) -> _Runs:
    contexts = read_contexts(session, turbine_ids)
    times = {farm: farm_now(session, farm) for farm in {each.farm for each in contexts}}
    runs = {each.turbine.id: _plan_run(session, each, times[each.farm], start, end) for each in contexts}
    overdue = {each: at for farm in times for each, at in read_silence_times(session, farm).items()}
    states = read_checkpoints(session, {each: run.resumes_by for each, run in runs.items() if run.resumes_by})
    for turbine_id, run in runs.items():
        try:
            if turbine_id in states:
                run.runner.restore(states[turbine_id])
                run.afresh = False
        except (TypeError, ValueError):
            _log.warning(
                "A checkpoint of turbine %d no longer fits, so its history is scored again.", turbine_id
            )
        run.silent_until = min(run.now, step_at(overdue[turbine_id])) if turbine_id in overdue else run.now
        run.first = run.runner.position
        run.stop = max(run.stop, run.first)
        turbine, mark = run.context.turbine, run.context.mark
        if may_rejoin and mark and run.resumes_by and turbine.changed_from and turbine.changed_until:
            changed_until = max(step_at(turbine.changed_until), run.first)
            if step := rejoining_step(changed_until, min(step_at(mark.scored_until), run.stop)):
                run.stop, run.rejoins = step, True
    return runs


def _plan_run(
    session: Session,
    context: ScoringContext,
    farm_time: datetime | None,
    start: datetime | None,
    end: datetime | None,
) -> _Run:
    turbine, farm, version, earlier = context.turbine, context.farm, context.loaded.version, context.mark
    conditions = scoring_fingerprint(context.fit_fingerprint, farm.standstill_hours)
    basis = _Basis(version.id, earlier.runs if earlier else 0, farm.sensitivity)
    continued = earlier if earlier is not None and earlier.model_id == version.id else None
    fit, refit = context.fit, None
    if fit is None or fit.fingerprint != context.fit_fingerprint:
        fit = refit = fit_again(session, turbine, version, context.setup, context.fit_fingerprint)

    begin = step_at(max(start, turbine.first_stamp or start) if start else version.scores_from)
    now = step_at(farm_time or version.scores_from)
    if end is not None:
        now = min(now, max(step_at(end), step_at(continued.silent_until) if continued else 0))
    if farm.adapts and version.renews_at and turbine.last_stamp and version.renews_at <= turbine.last_stamp:
        # Another version may take over there.
        now = min(now, step_at(version.renews_at))
    stop = min(now, step_at(turbine.last_stamp) + 1 if turbine.last_stamp else begin)
    resumes_by = None
    if continued is not None:
        is_alike = (continued.sensitivity, continued.conditions) == (farm.sensitivity, conditions)
        if is_alike and refit is None and step_at(continued.scored_from) <= begin:
            # A day is stored anew only with a row, and it may have lost its last ones.
            last = time_of(stop) - STEP * bool(stop % STEPS_PER_DAY)
            resumes_by = min(moment for moment in (start, turbine.changed_from, last) if moment is not None)
        begin = min(begin, step_at(continued.scored_from))
    return _Run(context, basis, begin, now, stop, Runner(context.setup, fit.models, begin), refit, resumes_by)


def _advance(session: Session, runs: _Runs, steps: range) -> None:
    first, stop = steps.start, steps.stop
    modes = read_modes_of(session, [run.context.turbine for run in runs.values()], first, stop)
    if first % STEPS_PER_DAY:
        resumed = [each for each, run in runs.items() if not run.afresh]
        for turbine_id, begun in read_begun_days(session, resumed, day_of(first)).items():
            runs[turbine_id].days[day_of(first)] = begun
    slots = {each: run.context.loaded.slots_of(run.runner.sensors) for each, run in runs.items()}
    kept = checkpoint_steps(first, stop)
    for low, high in pairwise(sorted({first, *kept, stop})):
        for turbine_id, values in read_values_of(session, slots, low, high):
            run, own_modes = runs[turbine_id], modes[turbine_id][low - first : high - first]
            trace = run.runner.advance(values, own_modes)
            run.findings += [(finding, high) for finding in trace.ended]
            run.blocks += [trace.blocks] if trace.blocks else []
            days = summarise_days(run.context.loaded.model, low, trace, own_modes, run.days.get(day_of(low)))
            run.days |= {day["day"]: day for day in days}
            if high in kept:
                run.checkpoints[high] = pack_state(run.runner.to_arrays())
    for run in runs.values():
        run.findings += [(finding, None) for finding in run.runner.ongoing(run.silent_until)]


def _store(session: Session, runs: _Runs) -> _Runs:
    """Returns those that were not out of date."""
    locked = select(Turbine.id, Turbine.revision).where(Turbine.id.in_(runs)).order_by(Turbine.id)
    revisions = {each: revision for each, revision in session.execute(locked.with_for_update(key_share=True))}  # noqa: C416
    marks, stored = {}, {}
    for turbine_id, model_id, sensitivity, mark in session.execute(
        select(Turbine.id, ModelVersion.id, Farm.sensitivity, ScoringMark)
        .join(Farm, Farm.id == Turbine.farm_id)
        .join(ModelVersion, (ModelVersion.turbine_id == Turbine.id) & ModelVersion.active)
        .outerjoin(ScoringMark, ScoringMark.turbine_id == Turbine.id)
        .where(Turbine.id.in_(revisions))
    ):
        basis = _Basis(model_id, mark.runs if mark else 0, sensitivity)
        if basis == runs[turbine_id].basis:
            marks[turbine_id], stored[turbine_id] = mark, runs[turbine_id]
    # In the others rows came in meanwhile, and stay due.
    caught_up = [each for each, run in stored.items() if run.context.turbine.revision == revisions[each]]
    session.connection().execute(update(Turbine).where(Turbine.id.in_(caught_up)).values(changed_from=None))
    for run in stored.values():
        if run.refit is not None:
            store_fit(session, run.context.loaded.version, run.refit)
        if run.afresh:  # also those of earlier models, which no review writes again
            reword_alerts(session, session.get_one(Farm, run.context.farm.id), run.context.turbine)
        if run.rejoins:
            _store_rejoined(session, run, marks[run.context.turbine.id])
    for steps, afresh, alike in _alike({each: run for each, run in stored.items() if not run.rejoins}):
        _store_alike(session, alike, marks, steps, afresh=afresh)
    return stored


def _store_rejoined(session: Session, run: _Run, mark: ScoringMark | None) -> None:
    """Replace the months that it went over, and keep what follows."""
    assert mark is not None
    each, ended = mark.turbine_id, [(finding, step) for finding, step in run.findings if step is not None]
    replace_findings(session, {each: ended}, after=run.first, until=run.stop)
    changed = replace_blocks(session, {each: run.blocks}, run.first // BLOCK_STEPS, run.stop // BLOCK_STEPS)
    replace_days(session, {(each, run.basis.model_id): run.days}, run.first, run.stop)
    replace_lasting(session, each, run.checkpoints)
    mark.review_due, mark.rebased_with = True, _NOT_COMPARED
    mark.runs += 1
    mark.past_revision += 1
    mark.summaries_revision += bool(changed)


def _drop_abandoned(session: Session, runs: _Runs) -> None:
    """Take out what later versions scored, which may begin before the model that the turbine has gone back to."""
    abandoned = models.abandoned_versions(session, [run.basis.model_id for run in runs.values()])
    for turbine_id, run in runs.items():
        theirs = TurbineDay.model_id.in_(abandoned[run.basis.model_id])
        if (first_day := session.scalar(select(func.min(TurbineDay.day)).where(theirs))) is not None:
            session.execute(delete(TurbineDay).where(theirs))
            replace_blocks(session, {turbine_id: []}, first_step_of(first_day) // BLOCK_STEPS)


def _store_alike(
    session: Session, runs: _Runs, marks: Mapping[int, ScoringMark | None], steps: range, *, afresh: bool
) -> None:
    if afresh:
        _drop_abandoned(session, runs)
    first_block = steps.start // BLOCK_STEPS
    before = {each: step_at(mark.scored_until) if (mark := marks[each]) else steps.start for each in runs}
    redone = {each for each in runs if afresh or first_block < before[each] // BLOCK_STEPS}
    findings = {each: run.findings for each, run in runs.items()}
    news = replace_findings(session, findings, after=None if afresh else steps.start)
    blocks = {each: run.blocks for each, run in runs.items() if run.blocks or each in redone}
    changed = replace_blocks(session, blocks, first_block)
    replace_days(session, {(each, run.basis.model_id): run.days for each, run in runs.items()}, steps.start)
    replace_checkpoints(session, {each: run.checkpoints for each, run in runs.items()}, steps, afresh=afresh)
    for each, run in runs.items():
        mark = marks[each] or ScoringMark(
            turbine_id=each, review_due=False, summaries_revision=0, past_revision=0
        )
        mark.review_due |= each in news | redone
        if settled_blocks(run.stop) != settled_blocks(before[each]):
            is_routine = not mark.review_due and not _reach_back(len(steps))
            run.can_wait = is_routine and mark.compared_with != _NOT_COMPARED
            mark.compared_with = _NOT_COMPARED
        days = (settled_blocks(step) // BLOCKS_PER_DAY for step in (run.stop, before[each]))
        if each in redone or len(set(days)) > 1:
            mark.rebased_with = _NOT_COMPARED
        # Until it was fitted again, its neighbours could not be compared with it, even if its summaries stay.
        too_late = each in changed and changed[each] < settled_blocks(run.now)
        mark.summaries_revision += too_late or run.refit is not None
        mark.past_revision += changes_the_past(steps.start, run.now)
        mark.review_due |= (mark.scoring_failures or {}) != run.runner.failures
        mark.model_id, runs_before, mark.sensitivity = run.basis
        mark.conditions = scoring_fingerprint(run.context.fit_fingerprint, run.context.farm.standstill_hours)
        mark.scoring_failures = run.runner.failures
        mark.runs, mark.last_report = runs_before + 1, time_of(run.runner.last_report)
        mark.scored_from, mark.scored_until = time_of(run.begin), time_of(run.stop)
        mark.checked_before, mark.silent_until = mark.silent_until, time_of(run.silent_until)
        session.add(mark)
