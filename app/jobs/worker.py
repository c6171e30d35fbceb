"""A worker: it enqueues what is due, takes its share of the queues, and covers for workers that die."""

import gc
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from functools import partial
from queue import LifoQueue

from sqlalchemy import bindparam, delete, exists, select

from app.alerts.handling import wake_due_alerts
from app.alerts.lost_energy import account_for_messages
from app.alerts.notifications import digest, sending
from app.alerts.notifications.tables import Delivery, DeliveryState
from app.database.connection import Database, open_database
from app.fleet.tables import SqlSource
from app.imports.sql.reading import read_source
from app.imports.sql.sources import due_sources
from app.jobs import live_scoring, peers, production, queues, rules, watched_folder
from app.jobs.clock import undo_clock_jump
from app.jobs.heartbeat import BEATS_PER_TIMEOUT, Heartbeat
from app.jobs.kinds import KINDS, Lane
from app.jobs.periodic import log_failure, repeat
from app.jobs.queues import Queue, Work
from app.jobs.runner import Runner, hand_back
from app.jobs.tables import Job, JobState, Worker
from app.jobs.watchdog import Watchdog
from app.logs import start_logging
from app.monitoring.rule_runs import apply_due_rules
from app.monitoring.training.model_cache import keep_models_up_to
from app.monitoring.upkeep import lifetimes
from app.settings import Settings
from app.times import wall_clock

NOTIFICATIONS = "notifications"
_SOURCES = "sources"
LOOK_SECONDS = 1.0
LIVE_LOOK_SECONDS = 0.5
WATCH_SECONDS = 5.0
TIDY_SECONDS = 60.0
SHUTDOWN_PATIENCE_SECONDS = 10
JOB_RETENTION = timedelta(days=30)
_JOBS_AT_ONCE = {Lane.PRODUCTION: 2}  # a live sample makes the account of every farm due together
_WAITING_JOBS = select(Job.id, Job.kind).where(Job.state == JobState.WAITING).order_by(Job.id)
_ANY_WAITS = select(
    exists().where(Job.state == JobState.WAITING)
    | exists().where(Delivery.state == DeliveryState.PENDING)
    | exists().where(SqlSource.active, SqlSource.due_at <= bindparam("now"))
)

log = logging.getLogger(__name__)


def run_worker(settings: Settings, stopping: threading.Event | None = None) -> None:
    """Returns after SIGINT or SIGTERM, having handed its jobs back."""
    stop = stopping or threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    start_logging(settings.log_level, "worker")
    keep_models_up_to(settings.model_megabytes * 10**6)
    sending.trust_system_certificates()
    if settings.watch_folder is not None and not settings.watch_folder.expanduser().is_dir():
        log.warning("ROTORWATCH_WATCH_FOLDER is %s, but there is no such folder yet.", settings.watch_folder)
    with closing(open_database(settings)) as database:
        _Worker(database, settings, stop).run()


def run_beside_parent(settings: Settings) -> None:
    stopping = threading.Event()

    def stop_with_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):  # unbuffered, or its lock would abort the interpreter's exit
            pass
        stopping.set()

    threading.Thread(target=stop_with_parent, daemon=True).start()
    run_worker(settings, stopping)


class _Worker:
    def __init__(self, database: Database, settings: Settings, stopping: threading.Event) -> None:
        self.database, self.settings, self.stopping = database, settings, stopping
        self.name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self.heartbeat = Heartbeat(self.name)
        self.lanes = {
            lane: [Runner(database, settings, self.name, stopping) for _ in range(_JOBS_AT_ONCE.get(lane, 1))]
            for lane in Lane
        }
        self.runners = [runner for runners in self.lanes.values() for runner in runners]

    def run(self) -> None:
        self._beat()
        pulse = self.settings.worker_timeout_seconds / BEATS_PER_TIMEOUT
        threads = [self._repeat(self._beat, pulse)]
        try:
            queues.open_queues(self.database, self.name, self._queues())
            watchdog = Watchdog(self.database, self.settings, self.stopping)
            threads += [
                self._repeat(live_scoring.ScoringPoller(self.database, self.name).look, LIVE_LOOK_SECONDS),
                self._repeat(self._enqueue, LOOK_SECONDS),
                self._repeat(rules.RulePoller(self.database).look, LOOK_SECONDS),
                self._repeat(partial(wake_due_alerts, self.database), TIDY_SECONDS),
                self._repeat(self._cover_if_needed, 2 * pulse),
                self._repeat(self._tidy, TIDY_SECONDS),
                self._repeat(partial(digest.send_due_digests, self.database), TIDY_SECONDS),
                self._repeat(production.LedgerPoller(self.database).look, LOOK_SECONDS),
                repeat(
                    partial(peers.request_due_comparisons, self.database),
                    TIDY_SECONDS,
                    self.stopping,
                    wait_first=True,
                ),
                repeat(
                    partial(live_scoring.cover_new_turbines, self.database),
                    live_scoring.COVER_SECONDS,
                    self.stopping,
                    wait_first=True,
                ),
                self._repeat(
                    partial(lifetimes.apply_lifetimes, self.database, self.stopping), lifetimes.APPLY_SECONDS
                ),
                self._repeat(watchdog.look, watchdog.LOOK_SECONDS),
            ]
            if (folder := self.settings.watch_folder) is not None:
                look = partial(watched_folder.look_into, self.database, folder.expanduser().absolute())
                threads.append(self._repeat(look, WATCH_SECONDS))
            self._preload()
            gc.freeze()  # spares full collections, and the exit, a walk through every library
            log.info("Worker %s is ready", self.name)
            while not self.stopping.is_set():
                time.sleep(0.2)  # waiting on the event would hold the lock that the signal handler needs
        finally:
            self._shut_down(threads)

    def _queues(self) -> dict[str, Queue]:
        score = partial(live_scoring.score_live, self.database, self.stopping)
        compare = partial(live_scoring.compare_live, self.database, self.stopping)
        lanes = {str(lane): _lane_queue(runners) for lane, runners in self.lanes.items()}
        return lanes | {
            live_scoring.QUEUE: Queue(score, at_once=2, own=True),
            live_scoring.COMPARISONS: Queue(compare, at_once=2, own=True),
            rules.QUEUE: Queue(lambda farm_ids: apply_due_rules(self.database, farm_ids[0]), at_once=2),
            NOTIFICATIONS: Queue(self._notify, at_once=4),
            _SOURCES: Queue(lambda source_ids: read_source(self.database, source_ids[0]), at_once=2),
        }

    def _preload(self) -> None:
        try:
            live_scoring.preload_models(self.database, self.stopping, self.name)
        except Exception as error:
            log_failure("Not all models could be loaded ahead", error)

    def _notify(self, target_ids: list[int]) -> None:
        while not self.stopping.is_set():
            try:
                account_for_messages(self.database, target_ids[0])
            except Exception as error:  # a warning with an older figure is better than none
                log_failure("The lost energy of a message could not be brought up to date", error)
            if not sending.send_next(
                self.database, target_ids[0], base_url=self.settings.public_url, stopping=self.stopping
            ):
                return

    def _repeat(self, task: Callable[[], object], seconds: float) -> threading.Thread:
        return repeat(task, seconds, self.stopping)

    def _beat(self) -> None:
        with self.database.writing() as session:
            self.heartbeat.beat(session)
            for runner in self.runners:
                runner.store_progress(session)
            # A job that is ours but not under way: the database was away when it ended.
            own = select(Job).filter_by(state=JobState.RUNNING, worker=self.name).with_for_update()
            for job in session.scalars(own):
                if all(runner.job_id != job.id for runner in self.runners):
                    hand_back(job, "Its result was lost.")

    def _enqueue(self) -> None:
        """A piece of work for each notification target, so that one that is down delays no other."""
        with self.database.autocommit_reading() as session:
            if not session.connection().scalar(_ANY_WAITS, {"now": wall_clock()}):
                return
            jobs = session.execute(_WAITING_JOBS)
            due = [
                *(Work(str(KINDS[kind].lane), str(job), [job]) for job, kind in jobs if kind in KINDS),
                *(Work(NOTIFICATIONS, str(target), [target]) for target in sending.due_targets(session)),
                *(Work(_SOURCES, str(source), [source]) for source in due_sources(session)),
            ]
        queues.enqueue(due)

    def _cover_if_needed(self) -> None:
        """Abandoned work is only in the way of work that is due."""
        if queues.has_been_offered_work():
            self._cover()

    def _cover(self) -> None:
        def living() -> set[str]:
            with self.database.autocommit_reading() as session:
                return set(session.scalars(select(Worker.name)))

        queues.drop_abandoned(living)
        queues.drop_stuck(self.name)

    def _tidy(self) -> None:
        for runner in self.runners:
            runner.rest_if_idle()
        self._cover()
        queues.drop_finished()
        with self.database.writing() as session:
            session.execute(delete(Job).where(Job.finished_at < wall_clock() - JOB_RETENTION))
            undo_clock_jump(session)

    def _shut_down(self, threads: list[threading.Thread]) -> None:
        self.stopping.set()
        for thread in threads:
            thread.join(2)
        queues.close_queues(patience=SHUTDOWN_PATIENCE_SECONDS)
        for runner in self.runners:
            runner.rest_if_idle(0)
        with self.database.writing() as session:
            self.heartbeat.leave(session)
        log.info("Worker %s has stopped", self.name)


def _lane_queue(runners: list[Runner]) -> Queue:
    """Each job takes the runner that was free last, so a second process starts only when jobs overlap."""
    free = LifoQueue[Runner]()
    for runner in runners:
        free.put(runner)

    def run(job_ids: list[int]) -> None:
        runner = free.get()
        try:
            runner.run(job_ids[0])
        finally:
            free.put(runner)

    return Queue(run, at_once=len(runners))
