"""Scoring a turbine: resume the tracker where the data last stood still, and store what it finds.

The work is done outside any write lock. If anything it relied on has changed by the time it is to be stored,
it is simply done again.
"""

from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from typing import Any

import safetensors.numpy
import zstandard
from sqlalchemy import delete, insert, select, true
from sqlalchemy.orm import Session

from app.alerts.reconcile import Finding, Span, reconcile
from app.alerts.tables import ScoringMark
from app.analysis.tracking.episodes import Episode
from app.analysis.tracking.outages import GAP_STEPS
from app.analysis.tracking.tracker import Tracker
from app.database.connection import Database
from app.fleet.farms import farm_now, list_farms, turbine_by_id
from app.fleet.status_log.modes import read_modes
from app.fleet.tables import Farm, Turbine
from app.grid import day_of, step_at, time_of
from app.monitoring import models, new_normal
from app.monitoring.days import BLOCK_STEPS, summarise_days
from app.monitoring.findings import describe_episode
from app.monitoring.sensor_models.opinion import follow_scoring
from app.monitoring.tables import Checkpoint, ModelVersion, TurbineDay
from app.monitoring.threads import single_threaded
from app.times import require_order, wall_clock
from app.vocabulary import STEP, STEPS_PER_DAY

CHECKPOINT_STEPS = 28 * STEPS_PER_DAY


@dataclass(frozen=True)
class Scored:
    rows: int
    raised: int  # new alerts
    firing: int


@dataclass
class _Run:
    mark: ScoringMark  # as it will stand afterwards
    basis: tuple[int, int, float]  # the model, the number of earlier runs and the sensitivity
    revision: int
    first: int
    stop: int
    afresh: bool
    findings: list[Finding] = field(default_factory=list)
    days: dict[date, dict[str, Any]] = field(default_factory=dict)
    checkpoints: dict[int, bytes] = field(default_factory=dict)


def due_turbines(session: Session, farm: Farm | None = None) -> list[int]:
    """Turbines with a model and new or changed data, or that have been silent while the farm's time went on."""
    due = []
    for each in [farm] if farm else list_farms(session):
        if (now := farm_now(session, each)) is None:
            continue
        rows = session.execute(
            select(Turbine.id, Turbine.last_stamp, Turbine.changed_from, ModelVersion.id, ScoringMark)
            .join(ModelVersion, (ModelVersion.turbine_id == Turbine.id) & ModelVersion.active)
            .outerjoin(ScoringMark, ScoringMark.turbine_id == Turbine.id)
            .where(Turbine.farm_id == each.id)
        )
        for turbine_id, last_stamp, changed_from, model_id, mark in rows:
            if (
                mark is None
                or changed_from is not None
                or (mark.model_id, mark.sensitivity) != (model_id, each.sensitivity)
                or (last_stamp is not None and last_stamp >= mark.scored_until)
                or _silence_is_due(mark, now)
            ):
                due.append(turbine_id)
    return due


def score_turbine(
    database: Database, turbine_id: int, *, start: datetime | None = None, end: datetime | None = None
) -> Scored:
    """By default, all that is due after the training period.

    Scored history stays in one piece: a range is extended to join what has been scored with the same model, since
    an alert's life depends on what came before.
    """
    require_order(start, end)
    while True:
        with database.reading() as session, single_threaded():
            run = _compute(session, turbine_id, start, end)
        with database.writing() as session:
            if (scored := _store(session, run)) is not None:
                return scored


def _silence_is_due(mark: ScoringMark, now: datetime) -> bool:
    if now < mark.silent_until:  # the farm's newest data has been taken back
        return True
    gap_opens = mark.last_report + GAP_STEPS * STEP
    return mark.silent_until < gap_opens <= now


def _compute(session: Session, turbine_id: int, start: datetime | None, end: datetime | None) -> _Run:
    turbine = turbine_by_id(session, turbine_id)
    farm = session.get_one(Farm, turbine.farm_id)
    loaded = models.load_model(session, turbine, version := models.require_active_version(session, turbine))
    earlier = session.get(ScoringMark, turbine_id)
    continued = earlier if earlier is not None and earlier.model_id == version.id else None

    begin = step_at(max(start, turbine.first_stamp or start) if start else version.trained_until)
    now = step_at(farm_now(session, farm) or version.trained_until)
    if end is not None:
        now = min(now, max(step_at(end), step_at(continued.silent_until) if continued else 0))
    stop = min(now, step_at(turbine.last_stamp) + 1 if turbine.last_stamp else begin)
    checkpoint = None
    if continued is not None:
        if continued.sensitivity == farm.sensitivity and step_at(continued.scored_from) <= begin:
            checkpoint = _last_valid_checkpoint(session, turbine, start, time_of(stop))
        begin = min(begin, step_at(continued.scored_from))
    tracker = Tracker(
        loaded.model,
        begin,
        sensitivity=farm.sensitivity,
        accepted=new_normal.acceptances(session, turbine, loaded),
    )
    if checkpoint is not None:
        tracker.restore(safetensors.numpy.load(zstandard.decompress(checkpoint)))
    first, stop = tracker.position, max(stop, tracker.position)
    runs = earlier.runs if earlier else 0
    mark = ScoringMark(
        turbine_id=turbine_id,
        model_id=version.id,
        sensitivity=farm.sensitivity,
        scored_from=time_of(begin),
        scored_until=time_of(stop),
        silent_until=time_of(now),
        checked_before=earlier.silent_until if earlier else None,
        runs=runs + 1,
    )
    run = _Run(mark, (version.id, runs, farm.sensitivity), turbine.revision, first, stop, checkpoint is None)
    ended: list[Episode] = []
    modes = read_modes(session, turbine, first, stop)
    if checkpoint is not None and first % STEPS_PER_DAY:
        run.days = _stored_day(session, mark, day_of(first))
    checkpoint_steps = _checkpoint_steps(first, stop)
    for low, high in pairwise(sorted({first, *checkpoint_steps, stop})):
        trace = tracker.advance(loaded.read(session, low, high), modes[low - first : high - first])
        ended += trace.ended
        days = summarise_days(
            loaded.model, low, trace, modes[low - first : high - first], run.days.get(day_of(low))
        )
        run.days |= {day["day"]: day for day in days}
        if high in checkpoint_steps:
            run.checkpoints[high] = zstandard.compress(safetensors.numpy.save(tracker.to_arrays()), 1)
    mark.last_report = time_of(tracker.last_report)
    episodes = sorted(
        [*ended, *tracker.open_episodes(now)], key=lambda episode: (episode.raised, episode.name)
    )
    run.findings = [describe_episode(episode, loaded, zone=farm.timezone) for episode in episodes]
    return run


def _checkpoint_steps(first: int, stop: int) -> set[int]:
    """Every four weeks for corrections, the last two midnights for late rows, and the last block for live ones."""
    midnights = range(first - first % STEPS_PER_DAY + STEPS_PER_DAY, stop + 1, STEPS_PER_DAY)
    kept = {step for step in midnights if step % CHECKPOINT_STEPS == 0 or step > stop - 2 * STEPS_PER_DAY}
    last_block = stop - stop % BLOCK_STEPS
    return kept | {last_block} if last_block > first else kept


def _last_valid_checkpoint(
    session: Session, turbine: Turbine, start: datetime | None, stop: datetime
) -> bytes | None:
    latest = min(moment for moment in (start, turbine.changed_from, stop) if moment is not None)
    earlier = select(Checkpoint.state).where(Checkpoint.turbine_id == turbine.id, Checkpoint.at <= latest)
    if (
        step_at(stop) % STEPS_PER_DAY
    ):  # a day is stored anew only with a row, and it may have lost its last ones
        earlier = earlier.where(Checkpoint.at < stop)
    return session.scalar(earlier.order_by(Checkpoint.at.desc()).limit(1))


def _stored_day(session: Session, mark: ScoringMark, day: date) -> dict[date, dict[str, Any]]:
    """Empty only if another scoring has just finished, and then this one is done again."""
    packed = select(TurbineDay.rows, TurbineDay.heat)
    found = session.execute(packed.filter_by(turbine_id=mark.turbine_id, model_id=mark.model_id, day=day))
    return {day: dict(values)} if (values := found.mappings().first()) else {}


def _store(session: Session, run: _Run) -> Scored | None:
    """None when the run is out of date."""
    turbine_id = run.mark.turbine_id
    turbine = session.get(Turbine, turbine_id, with_for_update={"key_share": True})
    if turbine is None:
        return None
    version, earlier = models.active_version(session, turbine), session.get(ScoringMark, turbine_id)
    farm = session.get_one(Farm, turbine.farm_id)
    if run.basis != (version.id if version else None, earlier.runs if earlier else 0, farm.sensitivity):
        return None
    if turbine.revision == run.revision:  # else rows came in meanwhile, and stay due
        turbine.changed_from = None
    session.merge(run.mark)
    _replace_days(session, run)
    _replace_checkpoints(session, run)
    span = Span(time_of(run.first), run.mark.scored_from, run.afresh)
    began = wall_clock()
    raised = reconcile(session, turbine, run.findings, span)
    rescored = run.afresh or run.stop - run.first > 3 * STEPS_PER_DAY
    follow_scoring(session, turbine, changed_since=began, rescored=rescored)
    return Scored(run.stop - run.first, raised, sum(finding.ends_at is None for finding in run.findings))


def _replace_days(session: Session, run: _Run) -> None:
    keys = {"turbine_id": run.mark.turbine_id, "model_id": run.mark.model_id}
    own = TurbineDay.turbine_id == run.mark.turbine_id
    redone = TurbineDay.day >= day_of(run.first if run.days else run.first + STEPS_PER_DAY - 1)
    session.execute(delete(TurbineDay).where(own, redone))
    if run.days:
        session.execute(insert(TurbineDay), [day | keys for day in run.days.values()])


def _replace_checkpoints(session: Session, run: _Run) -> None:
    own = Checkpoint.turbine_id == run.mark.turbine_id
    outdated = Checkpoint.at > time_of(run.first)
    passing = ~Checkpoint.lasting & (Checkpoint.at <= time_of(run.stop - 2 * STEPS_PER_DAY))
    if run.checkpoints:  # these supersede the one within a day
        blocks = range(run.first - run.first % STEPS_PER_DAY + BLOCK_STEPS, run.first + 1, BLOCK_STEPS)
        passing |= Checkpoint.at.in_([time_of(step) for step in blocks])
    session.execute(delete(Checkpoint).where(own, true() if run.afresh else outdated | passing))
    session.add_all(
        Checkpoint(
            turbine_id=run.mark.turbine_id,
            at=time_of(step),
            lasting=step % CHECKPOINT_STEPS == 0,
            state=state,
        )
        for step, state in run.checkpoints.items()
    )
