"""Scoring that nobody has to ask for. Each turbine goes to the queue of one worker, which keeps its models."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.database.connection import Database
from app.database.outages import is_outage
from app.fleet.tables import Turbine
from app.jobs import queues
from app.jobs.heartbeat import living_workers
from app.jobs.queues import Work
from app.jobs.requests import request_job
from app.jobs.rounds import ScoringRounds
from app.jobs.tables import UNFINISHED, Job, JobState
from app.monitoring.renewal.covering import cover_turbine, new_turbines
from app.monitoring.scoring.contexts import read_contexts
from app.monitoring.scoring.due import Due
from app.monitoring.scoring.review import review_turbines
from app.monitoring.scoring.score import score_together
from app.monitoring.threads import in_turn
from app.monitoring.training.model_cache import has_room_for_models
from app.times import wall_clock

QUEUE = "live"
COMPARISONS = "comparisons"
BATCHES = 8  # on each worker. A workflow for each turbine would cost more than scoring its one new row
LONGEST_LIVE_BACKLOG = timedelta(days=2)
PAUSE_AFTER_FAILURE = timedelta(minutes=5)
_TURBINES_AT_ONCE = 100  # their rows are locked together
_PRELOADED_AT_ONCE = 20  # in between, a live sample can have its turn
COVER_SECONDS = 30.0
_TOO_YOUNG_TO_REVIEW = timedelta(days=28)
_ROUND_SECONDS = 3.0  # for each farm

log = logging.getLogger(__name__)


class ScoringPoller:
    """Offers what is due: new rows first, and comparisons when none waits."""

    def __init__(self, database: Database, worker: str) -> None:
        self._database, self._worker = database, worker
        self._rounds = ScoringRounds(_ROUND_SECONDS)

    def look(self) -> None:
        with self._database.autocommit_reading() as session:
            due = self._rounds.due(session)
            living = {worker.name for worker in living_workers(session)} if due else set()
        if due:
            free = _without_backlogs(self._database, due)
            scorings = [each for each in free if not each.only_to_compare]
            owners = queues.own_queues(QUEUE if scorings else COMPARISONS, living | {self._worker})
            queues.enqueue(_divide(scorings or free, owners))


def cover_new_turbines(database: Database) -> None:
    """Scoring them is then due. A farm that is being imported or trained is about to have other data or models."""
    busy = select(Job.farm_id).where(Job.state.in_(UNFINISHED), Job.kind.in_(["train", "import"]))
    with database.reading() as session:
        new = new_turbines(session, younger_than=_TOO_YOUNG_TO_REVIEW)
        waiting = set(session.scalars(busy)) if new else set()
    for turbine in new:
        if turbine.farm_id not in waiting:
            cover_turbine(database, turbine.id)


def preload_models(database: Database, stopping: threading.Event, worker: str) -> None:
    """Of the turbines that fall to this worker, so that its first live sample is as quick as any."""
    with database.autocommit_reading() as session:
        owners = queues.own_queues(QUEUE, {worker, *(each.name for each in living_workers(session))})
        scored = session.scalars(select(ScoringMark.turbine_id).order_by(ScoringMark.turbine_id)).all()
    own = [each for each in scored if owners and _owner(each, owners) == f"{QUEUE}@{worker}"]
    for some in _few_at_a_time(own, stopping, _PRELOADED_AT_ONCE):
        if has_room_for_models():
            with in_turn(), database.reading() as session:
                for context in read_contexts(session, some):
                    _ = context.loaded.model.signatures.gram  # worked out on first use


def score_live(database: Database, stopping: threading.Event, turbine_ids: list[int]) -> None:
    for some in _few_at_a_time(turbine_ids, stopping):
        _score(database, some)


def compare_live(database: Database, stopping: threading.Event, turbine_ids: list[int]) -> None:
    for some in _few_at_a_time(turbine_ids, stopping):
        try:
            review_turbines(database, some)
        except Exception:  # scoring reviews too, and finds the turbine that is to blame
            _score(database, some)


def _few_at_a_time(
    turbine_ids: list[int], stopping: threading.Event, at_once: int = _TURBINES_AT_ONCE
) -> Iterator[list[int]]:
    for first in range(0, len(turbine_ids), at_once):
        if not stopping.is_set():
            yield turbine_ids[first : first + at_once]


def _score(database: Database, turbine_ids: list[int]) -> None:
    try:
        score_together(database, turbine_ids)
        log.debug("Scored turbines %s", turbine_ids)
    except Exception as error:
        if is_outage(error):  # the turbines are still due when that is over
            raise
        if len(turbine_ids) > 1:  # one turbine's trouble must not silence the others
            for turbine_id in turbine_ids:
                _score(database, [turbine_id])
            return
        log.warning("Scoring turbine %d has failed, and is now tried as a job: %r", turbine_ids[0], error)
        with database.writing() as session:  # a job shows the failure to users if it recurs
            if session.get(Turbine, turbine_ids[0]) is not None:
                request_job(session, "score", turbine_id=turbine_ids[0])


def _owner(turbine_id: int, owners: Sequence[str]) -> str:
    """By the remainder of the id, which gives each worker its share of every farm."""
    return owners[turbine_id % len(owners)]


def _divide(due: Sequence[Due], owners: Sequence[str]) -> list[Work]:
    batches = defaultdict(list)
    for each in due if owners else ():
        batches[_owner(each.turbine_id, owners), each.farm_id % BATCHES].append(each.turbine_id)
    return [Work(queue, str(number), turbine_ids) for (queue, number), turbine_ids in batches.items()]


def _without_backlogs(database: Database, due: Sequence[Due]) -> list[Due]:
    """A few new rows are scored by the worker itself. A long backlog becomes a job, so it delays nobody."""
    with database.autocommit_reading() as session:
        taken = _taken_by_jobs(session)
    free = [each for each in due if each.turbine_id not in taken]
    behind = {each.turbine_id for each in free if each.backlog is None or each.backlog > LONGEST_LIVE_BACKLOG}
    if behind:
        with database.writing() as session:
            for turbine_id in sorted(behind - _taken_by_jobs(session)):
                request_job(session, "score", turbine_id=turbine_id)
    return [each for each in free if each.turbine_id not in behind]


def _taken_by_jobs(session: Session) -> set[int | None]:
    scorings = select(Job.turbine_id).where(Job.kind == "score")
    unfinished = scorings.where(Job.state.in_(UNFINISHED))
    pausing = scorings.where(
        Job.finished_at > wall_clock() - PAUSE_AFTER_FAILURE,
        Job.state != JobState.DONE,
        Job.requested_by == "",
    )
    return set(session.scalars(unfinished.union(pausing)))
