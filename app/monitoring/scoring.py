"""Scoring a turbine: resume the detectors where the data last stood still, and store what it finds.

The work is done outside any write lock. If anything it relied on has changed by the time it is to be stored,
it is simply done again.
"""

from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from typing import Any

import safetensors.numpy
import zstandard
from sqlalchemy import delete, func, insert, select, true
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, ScoringMark
from app.analysis.detectors.blocks import BLOCK_STEPS, Blocks
from app.analysis.detectors.boundary import Finding, Setup
from app.analysis.detectors.data_gaps.detector import PARAMETERS
from app.analysis.detectors.running import Runner
from app.analysis.judging.problems import settled_blocks
from app.database.connection import Database
from app.fleet.farms import farm_now, list_farms, turbine_by_id
from app.fleet.status_log.modes import read_modes
from app.fleet.tables import Farm, Turbine
from app.grid import day_of, step_at, time_of
from app.monitoring import knowledge, models
from app.monitoring.days import summarise_days
from app.monitoring.review import review_turbine
from app.monitoring.stored_findings import replace_findings
from app.monitoring.summaries import replace_blocks
from app.monitoring.tables import Checkpoint, ModelVersion, TurbineDay
from app.monitoring.threads import single_threaded
from app.monitoring.training import read_reference
from app.times import parse_time, require_order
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
    basis: tuple[
        int, int, float, str
    ]  # the model, the number of earlier runs, the sensitivity and the conditions
    revision: int
    first: int
    stop: int
    afresh: bool
    learned: knowledge.Learned | None  # if the model had not yet met all of the detectors
    findings: list[tuple[Finding, int | None]] = field(
        default_factory=list
    )  # with the step that settled each
    blocks: list[Blocks] = field(default_factory=list)
    days: dict[date, dict[str, Any]] = field(default_factory=dict)
    checkpoints: dict[int, bytes] = field(default_factory=dict)


def due_turbines(session: Session, farm: Farm | None = None) -> list[int]:
    """Turbines with a model and new or changed data, or that have been silent while the farm's time went on.

    Also those whose neighbours have reported late, once no turbine of the farm has rows to be scored.
    """
    due: list[int] = []
    for each in [farm] if farm else list_farms(session):
        if (now := farm_now(session, each)) is None:
            continue
        rows = session.execute(
            select(Turbine.id, Turbine.last_stamp, Turbine.changed_from, ModelVersion.id, ScoringMark)
            .join(ModelVersion, (ModelVersion.turbine_id == Turbine.id) & ModelVersion.active)
            .outerjoin(ScoringMark, ScoringMark.turbine_id == Turbine.id)
            .where(Turbine.farm_id == each.id)
        ).all()
        before, conditions = len(due), knowledge.scoring_conditions(each)
        for turbine_id, last_stamp, changed_from, model_id, mark in rows:
            if (
                mark is None
                or changed_from is not None
                or mark.review_due
                or (mark.model_id, mark.sensitivity, mark.conditions)
                != (model_id, each.sensitivity, conditions)
                or (last_stamp is not None and last_stamp >= mark.scored_until)
                or _silence_is_due(mark, now)
            ):
                due.append(turbine_id)
        if len(due) == before:
            revision = sum(mark.summaries_revision for *_, mark in rows)
            due += [mark.turbine_id for *_, mark in rows if mark.compared_with != revision]
    return due


def score_turbine(
    database: Database, turbine_id: int, *, start: datetime | None = None, end: datetime | None = None
) -> Scored:
    """By default, all that is due after the training period.

    Scored history stays in one piece: a range is extended to join what has been scored with the same model, since
    an alert's life depends on what came before.
    """
    return finish_scoring(database, turbine_id, score_rows_of(database, turbine_id, start=start, end=end))


def score_rows_of(
    database: Database, turbine_id: int, *, start: datetime | None = None, end: datetime | None = None
) -> int:
    """The first half of `score_turbine`, which needs no other turbine. Returns the number of rows."""
    require_order(start, end)
    while True:
        with database.reading() as session, single_threaded():
            run = _compute(session, turbine_id, start, end)
        with database.writing() as session:
            if _store(session, run):
                return run.stop - run.first


def finish_scoring(database: Database, turbine_id: int, rows: int, *, look_around: bool = False) -> Scored:
    """The second half. Where several turbines are scored, it is best done when all have had the first."""
    raised = review_turbine(database, turbine_id, look_around=look_around or rows > 2 * BLOCK_STEPS)
    firing = select(func.count()).where(Alert.turbine_id == turbine_id, Alert.ends_at.is_(None))
    with database.reading() as session:
        return Scored(rows, raised, session.execute(firing).scalar_one())


def _silence_is_due(mark: ScoringMark, now: datetime) -> bool:
    if now < mark.silent_until:  # the farm's newest data has been taken back
        return True
    gap_opens = mark.last_report + PARAMETERS.shortest * STEP
    return mark.silent_until < gap_opens <= now


def _compute(session: Session, turbine_id: int, start: datetime | None, end: datetime | None) -> _Run:
    turbine = turbine_by_id(session, turbine_id)
    farm = session.get_one(Farm, turbine.farm_id)
    loaded = models.load_model(session, turbine, version := models.require_active_version(session, turbine))
    earlier = session.get(ScoringMark, turbine_id)
    continued = earlier if earlier is not None and earlier.model_id == version.id else None

    setup, conditions = knowledge.setup_of(session, farm, turbine, loaded), knowledge.scoring_conditions(farm)
    learned = None
    if (known := knowledge.load(session, version.id)) is None:
        learned = _learn_detectors(session, turbine, version, setup)
        known = learned.knowledge

    begin = step_at(max(start, turbine.first_stamp or start) if start else version.trained_until)
    now = step_at(farm_now(session, farm) or version.trained_until)
    if end is not None:
        now = min(now, max(step_at(end), step_at(continued.silent_until) if continued else 0))
    stop = min(now, step_at(turbine.last_stamp) + 1 if turbine.last_stamp else begin)
    checkpoint = None
    if continued is not None:
        alike = (continued.sensitivity, continued.conditions) == (
            farm.sensitivity,
            conditions,
        ) and learned is None
        if alike and step_at(continued.scored_from) <= begin:
            checkpoint = _last_valid_checkpoint(session, turbine, start, time_of(stop))
        begin = min(begin, step_at(continued.scored_from))
    runner = Runner(setup, known, begin)
    if checkpoint is not None:
        runner.restore(safetensors.numpy.load(zstandard.decompress(checkpoint)))
    first, stop = runner.position, max(stop, runner.position)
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
        conditions=conditions,
    )
    run = _Run(
        mark,
        (version.id, runs, farm.sensitivity, conditions),
        turbine.revision,
        first,
        stop,
        checkpoint is None,
        learned,
    )
    modes = read_modes(session, turbine, first, stop)
    if checkpoint is not None and first % STEPS_PER_DAY:
        run.days = _stored_day(session, mark, day_of(first))
    further = runner.sensors[len(loaded.columns) :]
    checkpoint_steps = _checkpoint_steps(first, stop)
    for low, high in pairwise(sorted({first, *checkpoint_steps, stop})):
        trace = runner.advance(
            loaded.read(session, low, high, also=further), modes[low - first : high - first]
        )
        run.findings += [(finding, high) for finding in trace.ended]
        run.blocks += [trace.blocks] if trace.blocks else []
        days = summarise_days(
            loaded.model, low, trace, modes[low - first : high - first], run.days.get(day_of(low))
        )
        run.days |= {day["day"]: day for day in days}
        if high in checkpoint_steps:
            run.checkpoints[high] = zstandard.compress(safetensors.numpy.save(runner.to_arrays()), 1)
    mark.last_report = time_of(runner.last_report)
    run.findings += [(finding, None) for finding in runner.ongoing(now)]
    return run


def _learn_detectors(
    session: Session, turbine: Turbine, version: ModelVersion, setup: Setup
) -> knowledge.Learned:
    periods = [(parse_time(period["start"]), parse_time(period["end"])) for period in version.periods]
    keep_failures = bool(version.settings.get("keep_failures"))
    return knowledge.learn(setup, read_reference(session, turbine, periods, keep_failures=keep_failures))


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


def _store(session: Session, run: _Run) -> bool:
    """False when the run is out of date."""
    mark, turbine_id = run.mark, run.mark.turbine_id
    turbine = session.get(Turbine, turbine_id, with_for_update={"key_share": True})
    if turbine is None or (version := models.active_version(session, turbine)) is None:
        return False
    farm, earlier = session.get_one(Farm, turbine.farm_id), session.get(ScoringMark, turbine_id)
    if run.basis != (
        version.id,
        earlier.runs if earlier else 0,
        farm.sensitivity,
        knowledge.scoring_conditions(farm),
    ):
        return False
    if turbine.revision == run.revision:  # else rows came in meanwhile, and stay due
        turbine.changed_from = None
    mark.summaries_revision, mark.compared_with = (
        (earlier.summaries_revision, earlier.compared_with) if earlier else (0, 0)
    )
    scored_before = step_at(earlier.scored_until) if earlier else run.first
    redone = run.afresh or run.first // BLOCK_STEPS < scored_before // BLOCK_STEPS
    mark.review_due = (
        replace_findings(session, turbine_id, run.findings, after=None if run.afresh else run.first)
        or redone
        or settled_blocks(run.stop) != settled_blocks(scored_before)
        or (earlier is not None and earlier.review_due)
    )
    if redone or run.blocks:
        changed = replace_blocks(session, turbine_id, run.first // BLOCK_STEPS, run.blocks)
        settled = changed is not None and changed < settled_blocks(step_at(mark.silent_until))
        # Until it had learned anew, its neighbours could not be compared with it, even if its summaries stay.
        mark.summaries_revision += settled or run.learned is not None
    if run.learned is not None:
        knowledge.store(session, version, run.learned)
    session.merge(mark)
    _replace_days(session, run)
    _replace_checkpoints(session, run)
    return True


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
