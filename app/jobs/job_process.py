"""The process in which a lane's jobs run: it reads a job's id from its parent and answers in lines of JSON.

A process of its own can be stopped in mid-job, gives its memory back, and takes no turns from live scoring.
"""

import logging
import os
import pkgutil
import queue
import signal
import sys
import threading
from collections.abc import Callable

from pydantic_core import to_json

from app.database.connection import Database, database_url
from app.database.farm_limit import limited_to
from app.database.outages import describe_outage, is_full_disk, is_outage
from app.database.secrets import Keys
from app.errors import RotorwatchError
from app.jobs.kinds import KINDS, Outcome, Task
from app.jobs.tables import Job, JobState
from app.logs import start_logging
from app.settings import Settings

NICENESS = 5

log = logging.getLogger(__name__)


def run_jobs(settings: Settings) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the worker hands the job back first, then ends us
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    start_logging(settings.log_level, "job")
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints is not an answer
    job_ids: queue.SimpleQueue[int] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(job_ids,), daemon=True).start()
    database = Database(database_url(settings), Keys.of(settings))

    def answer(**fields: object) -> None:
        answers.write(to_json(fields, inf_nan_mode="null") + b"\n")

    def report(progress: float | None, message: str) -> None:
        answer(state=JobState.RUNNING, progress=progress, message=message)

    while True:
        job_id = job_ids.get()
        try:
            outcome = _run(database, settings, job_id, report)
            answer(state=JobState.DONE, message=outcome.message, result=outcome.result)
        except RotorwatchError as error:
            answer(state=JobState.FAILED, message=str(error))
        except Exception as error:
            if is_outage(error):
                log.warning("Job %d: %s", job_id, describe_outage(error))
                cause = "The disk was full." if is_full_disk(error) else "The database was not available."
                answer(state=JobState.WAITING, message=cause)
                continue
            log.exception("Job %d has a fault", job_id)
            message = f"Rotorwatch has a fault ({type(error).__name__}). The worker's log has the details."
            answer(state=JobState.FAILED, message=message)


def _listen(job_ids: queue.SimpleQueue[int]) -> None:
    for line in sys.stdin:
        job_ids.put(int(line))
    os._exit(0)


def _run(
    database: Database, settings: Settings, job_id: int, report: Callable[[float | None, str], None]
) -> Outcome:
    with database.reading() as session:
        job = session.get_one(Job, job_id)
    task = Task(
        database, settings, job.id, job.farm_id, job.turbine_id, job.arguments, job.requested_by, report
    )
    with limited_to(job.farm_limit):
        return pkgutil.resolve_name(KINDS[job.kind].function)(task)
