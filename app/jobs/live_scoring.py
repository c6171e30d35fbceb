"""Scoring that nobody has to ask for."""

import logging
import threading
from collections import defaultdict
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.database.connection import Database
from app.database.outages import is_outage
from app.fleet.tables import Farm, Turbine
from app.jobs.queues import Work
from app.jobs.requests import request_job
from app.jobs.tables import UNFINISHED, Job, JobState
from app.monitoring import scoring
from app.monitoring.tables import ModelVersion
from app.times import wall_clock

QUEUE = "live"
BATCHES = 8  # a workflow for each turbine would cost more than scoring its one new row
LONGEST_LIVE_BACKLOG = timedelta(days=2)
PAUSE_AFTER_FAILURE = timedelta(minutes=5)

log = logging.getLogger(__name__)


def due_scoring(database: Database) -> list[Work]:
    """A few new rows are scored by the worker itself. A long backlog becomes a job, so it delays nobody."""
    with database.reading() as session:
        taken = _taken_by_jobs(session)
        due = set(scoring.due_turbines(session)) - taken
        nearly_scored = _nearly_scored(session) if due else set()
    if behind := due - nearly_scored:
        with database.writing() as session:
            for turbine_id in sorted(behind - _taken_by_jobs(session)):
                request_job(session, "score", turbine_id=turbine_id)
    batches = defaultdict(list)
    for turbine_id in sorted(due & nearly_scored):
        batches[turbine_id % BATCHES].append(turbine_id)
    return [Work(QUEUE, str(number), turbine_ids) for number, turbine_ids in batches.items()]


def score_live(database: Database, stopping: threading.Event, turbine_ids: list[int]) -> None:
    for turbine_id in turbine_ids:
        if stopping.is_set():
            return
        try:
            scoring.score_turbine(database, turbine_id)
        except Exception as error:
            if is_outage(error):  # the turbine is still due when that is over
                raise
            log.warning("Scoring turbine %d has failed, and is now tried as a job: %r", turbine_id, error)
            with database.writing() as session:  # a job shows the failure to users if it recurs
                if session.get(Turbine, turbine_id) is not None:
                    request_job(session, "score", turbine_id=turbine_id)


def _taken_by_jobs(session: Session) -> set[int | None]:
    scorings = select(Job.turbine_id).where(Job.kind == "score")
    unfinished = scorings.where(Job.state.in_(UNFINISHED))
    pausing = scorings.where(
        Job.finished_at > wall_clock() - PAUSE_AFTER_FAILURE,
        Job.state != JobState.DONE,
        Job.requested_by == "",
    )
    return set(session.scalars(unfinished.union(pausing)))


def _nearly_scored(session: Session) -> set[int]:
    query = (
        select(Turbine.id, Turbine.last_stamp, Turbine.changed_from, ScoringMark.scored_until)
        .join(Farm)
        .join(ScoringMark)
        .join(ModelVersion, ModelVersion.id == ScoringMark.model_id)
        .where(ModelVersion.active, ScoringMark.sensitivity == Farm.sensitivity)
        .where(ScoringMark.conditions != "")  # else its whole history is to be scored again
    )
    return {
        turbine_id
        for turbine_id, last_stamp, changed_from, scored_until in session.execute(query)
        if last_stamp and last_stamp - min(scored_until, changed_from or scored_until) <= LONGEST_LIVE_BACKLOG
    }
