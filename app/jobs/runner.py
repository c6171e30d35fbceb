"""Seeing one lane's jobs through: claiming each, watching its process, and storing how it ended."""

import json
import logging
import queue
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sqlalchemy import update
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.database.outages import is_outage, outlast_outages
from app.jobs.children import end_child, start_child, tell
from app.jobs.kinds import KINDS
from app.jobs.requests import end_job
from app.jobs.tables import Job, JobState
from app.settings import Settings
from app.times import wall_clock

JOB_PROCESS = "app.jobs.job_process:run_jobs"
MAX_ATTEMPTS = 3
MAX_OUTAGES = 10
LONGEST_PAUSE_SECONDS = 60
IDLE_SECONDS = 60  # long enough to import torch only once for a whole farm

log = logging.getLogger(__name__)

Answer = dict[str, Any]


def hand_back(job: Job, cause: str) -> None:
    """After a crash. A job that keeps causing them, as by using up the memory, must not do so for ever."""
    if job.attempts >= MAX_ATTEMPTS:
        end_job(job, JobState.FAILED, f"{cause} That was attempt {job.attempts}. Is there enough memory?")
    else:
        job.state, job.progress, job.message = JobState.WAITING, None, f"{cause} It will run again."


def _hand_back_uncounted(job: Job, cause: str) -> None:
    job.attempts -= 1
    hand_back(job, cause)


class Runner:
    def __init__(
        self, database: Database, settings: Settings, worker: str, stopping: threading.Event
    ) -> None:
        self.database, self.settings, self.worker, self.stopping = database, settings, worker, stopping
        self.job_id: int | None = None
        self.progress: Answer = {}
        self._busy = threading.Lock()
        self._child: subprocess.Popen[str] | None = None
        self._answers: queue.SimpleQueue[Answer | None] = queue.SimpleQueue()
        self._idle_since = time.monotonic()
        self._outages = Counter[int]()  # by job

    def run(self, job_id: int) -> None:
        with self._busy:
            self.progress, self.job_id = {}, job_id
            try:
                if not self.stopping.is_set() and (job := self._claim(job_id)) is not None:
                    log.info("Job %d (%s) has started", job.id, job.kind)
                    self._watch(job)
            except BaseException:
                self._end_process()  # or its late answer would be taken for the next job's
                raise
            finally:
                self.job_id, self._idle_since = None, time.monotonic()

    def rest_if_idle(self, seconds: float = IDLE_SECONDS) -> None:
        if time.monotonic() - self._idle_since >= seconds and self._busy.acquire(blocking=False):
            try:
                self._end_process()
            finally:
                self._busy.release()

    def _claim(self, job_id: int) -> Job | None:
        with self.database.writing() as session:
            job = session.get(Job, job_id, with_for_update=True)
            if job is None or job.state is not JobState.WAITING:
                return None
            job.state, job.worker, job.started_at = JobState.RUNNING, self.worker, wall_clock()
            job.attempts, job.request_key, job.message = job.attempts + 1, None, ""
            return job

    def _watch(self, job: Job) -> None:
        limit = KINDS[job.kind].time_limit
        deadline = time.monotonic() + limit.total_seconds()
        self._begin(job)
        while True:
            answer = self._latest_answer()
            if answer and answer["state"] == JobState.WAITING:
                return self._put_off(job, answer["message"])
            if answer and answer["state"] != JobState.RUNNING:
                return self._finish(job, answer)
            if time.monotonic() > deadline:
                self._end_process()
                return self._finish(job, {"state": JobState.FAILED, "message": f"Stopped after {limit}."})
            if answer is None or self.stopping.is_set():
                return self._interrupt(job)
            if self._is_lost(job):
                log.info("Job %d was cancelled or taken over", job.id)
                return self._end_process()
            self.progress = answer or self.progress

    def store_progress(self, session: Session) -> None:
        """Done with the worker's heartbeat: on SQLite the job may hold the write lock, and its watcher cannot wait."""
        if (job_id := self.job_id) is not None and (progress := self.progress):
            own = update(Job).filter_by(id=job_id, state=JobState.RUNNING, worker=self.worker)
            session.execute(own.values(progress=progress["progress"], message=_text(progress)))

    def _begin(self, job: Job) -> None:
        if self._child is None or self._child.poll() is not None:
            self._end_process()
            self._child = start_child(JOB_PROCESS, self.settings, answers=True)
            self._answers = queue.SimpleQueue()
            threading.Thread(target=_relay, args=(self._child, self._answers), daemon=True).start()
        with suppress(OSError):  # the relay reports its death
            tell(self._child, str(job.id))

    def _latest_answer(self) -> Answer | None:
        """The last of half a second's answers. Empty if there was none, and None if the process has died."""
        latest: Answer | None = {}
        until = time.monotonic() + 0.5
        with suppress(queue.Empty):
            while (left := until - time.monotonic()) > 0:
                latest = self._answers.get(timeout=left)
                if latest is None or latest["state"] != JobState.RUNNING:
                    break
        return latest

    def _is_lost(self, job: Job) -> bool:
        try:
            with self.database.reading() as session:
                return self._own(session, job, lock=False) is None
        except Exception as error:
            if not is_outage(error):
                raise
            return False  # the job may be computing, and never notice

    def _finish(self, job: Job, answer: Answer) -> None:
        def end(stored: Job) -> None:
            end_job(stored, state, _text(answer))
            stored.result = answer.get("result", {})

        state = JobState(answer["state"])
        self._store(job, end)
        self._outages.pop(job.id, None)
        level = logging.INFO if state is JobState.DONE else logging.WARNING
        log.log(level, "Job %d (%s) %s: %r", job.id, job.kind, state, answer["message"])

    def _put_off(self, job: Job, cause: str) -> None:
        """An outage is not the job's fault, unless the job brings it about each time, as by filling the disk."""
        self._outages[job.id] += 1
        if (count := self._outages[job.id]) >= MAX_OUTAGES:
            return self._finish(
                job, {"state": JobState.FAILED, "message": f"{cause} That was so {count} times."}
            )
        self.stopping.wait(min(2 ** (count - 1), LONGEST_PAUSE_SECONDS))
        return self._store(job, lambda stored: _hand_back_uncounted(stored, cause))

    def _interrupt(self, job: Job) -> None:
        self._end_process()
        log.warning("Job %d (%s) was interrupted", job.id, job.kind)
        if self.stopping.is_set():
            self._store(job, lambda stored: _hand_back_uncounted(stored, "Its worker shut down."))
        else:
            self._store(job, lambda stored: hand_back(stored, "Its process died."))

    def _store(self, job: Job, change: Callable[[Job], None]) -> None:
        def write() -> None:
            with self.database.writing() as session:
                if (stored := self._own(session, job)) is not None:
                    change(stored)

        outlast_outages(write, self.stopping)

    def _own(self, session: Session, job: Job, *, lock: bool = True) -> Job | None:
        stored = session.get(Job, job.id, with_for_update=lock)
        return (
            stored if stored and stored.state is JobState.RUNNING and stored.worker == self.worker else None
        )

    def _end_process(self) -> None:
        if self._child is not None:
            end_child(self._child)
            self._child = None


def _text(answer: Answer) -> str:
    return answer["message"].replace("\0", "")  # it may quote a file, and PostgreSQL refuses NUL


def _relay(child: subprocess.Popen[str], answers: queue.SimpleQueue[Answer | None]) -> None:
    assert child.stdout is not None
    with child.stdout, suppress(ValueError):  # it may die in mid-line
        for line in child.stdout:
            answers.put(json.loads(line))
    answers.put(None)
