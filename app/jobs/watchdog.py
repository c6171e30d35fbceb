"""Looking for stalls and telling the notification targets. Every worker has a watchdog, and so has `serve`."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.alerts.notifications import sending
from app.alerts.notifications.outbox import RECOVERED_EVENT, STALLED_EVENT, send_notice
from app.alerts.notifications.tables import Target
from app.alerts.tables import ScoringMark
from app.database.connection import Database
from app.fleet.tables import Farm, Turbine
from app.imports.sql.sources import failing_sources
from app.jobs.periodic import repeat
from app.jobs.rounds import ScoringRounds
from app.jobs.stalls import NO_WORKER, Problem, disk_problems, worker_problems
from app.jobs.tables import Stall
from app.settings import Settings
from app.times import wall_clock

SCORING_PATIENCE = timedelta(minutes=15)
ANNOUNCE_AFTER = timedelta(minutes=1)  # a restart is not worth a message
OVER_AFTER = timedelta(minutes=5)  # so that one that comes and goes is one stall, and no flood


class Watchdog:
    LOOK_SECONDS = 15.0

    def __init__(
        self, database: Database, settings: Settings, stopping: threading.Event | None = None
    ) -> None:
        self.database, self.settings, self.stopping = database, settings, stopping
        self._rounds = ScoringRounds(0)
        # By turbine: its scorings so far, and since when.
        self._waiting: dict[int, tuple[int | None, datetime]] = {}

    def look(self) -> None:
        with self.database.reading() as session:
            problems = [
                *worker_problems(session),
                *self._scoring_problems(session),
                *_source_problems(session),
                *disk_problems(self.database, self.settings),
            ]
            if not problems and session.scalar(select(Stall.key).limit(1)) is None:
                return
        now = wall_clock()  # from before the wait for the lock, which holds up the workers' heartbeats too
        with self.database.writing() as session:
            _note(session, problems, now)
        if any(problem.key == NO_WORKER for problem in problems):
            self._send_in_a_workers_place()

    def _scoring_problems(self, session: Session) -> list[Problem]:
        """A turbine is behind when it has been due for long, and no scoring of it has ended meanwhile."""
        due, now = {each.turbine_id for each in self._rounds.due(session)}, wall_clock()
        marks = select(Turbine.id, ScoringMark.runs, Farm.id, Farm.name).join(Farm).outerjoin(ScoringMark)
        waiting, behind = {}, Counter[tuple[int, str]]()
        for turbine_id, runs, farm_id, farm in session.execute(marks) if due else ():
            if turbine_id in due:
                known = self._waiting.get(turbine_id)
                waiting[turbine_id] = known if known and known[0] == runs else (runs, now)
                behind[farm_id, farm] += now - waiting[turbine_id][1] >= SCORING_PATIENCE
        self._waiting = waiting
        return [
            Problem(
                f"scoring:{farm_id}",
                f"Scoring is behind on {farm}: the new data of {count} turbine{'s' * (count > 1)} has waited over "
                f"{SCORING_PATIENCE.seconds // 60} minutes, so alerts may be missing. The Jobs page shows why.",
                farm_id,
            )
            for (farm_id, farm), count in behind.items()
            if count
        ]

    def _send_in_a_workers_place(self) -> None:
        with self.database.reading() as session:
            targets = sending.due_targets(session)
        for target_id in targets:
            while sending.send_next(
                self.database, target_id, base_url=self.settings.public_url, stopping=self.stopping
            ):
                pass


@contextmanager
def watching(database: Database, settings: Settings) -> Iterator[None]:
    """For the web process, which is the only one left to speak when there is no worker."""
    stopping = threading.Event()
    repeat(Watchdog(database, settings, stopping).look, Watchdog.LOOK_SECONDS, stopping, wait_first=True)
    try:
        yield
    finally:
        stopping.set()


def _source_problems(session: Session) -> list[Problem]:
    """Without the error, which may name a host or a user, and is for administrators."""
    return [
        Problem(
            f"source:{source.id}",
            f'The SQL source "{source.name}" of {farm.name} cannot be read, so its new data is missing. '
            "An administrator finds the reason in the farm's settings.",
            farm.id,
        )
        for farm, source in failing_sources(session)
    ]


def _note(session: Session, problems: list[Problem], now: datetime) -> None:
    dialect = sqlite if session.get_bind().dialect.name == "sqlite" else postgresql
    for problem in sorted(problems, key=lambda problem: problem.key):
        seen = {"text": problem.text, "seen_at": now}
        new = dialect.insert(Stall).values(key=problem.key, farm_id=problem.farm_id, since=now, **seen)
        session.execute(new.on_conflict_do_update(index_elements=["key"], set_=seen))
    holding = {problem.key for problem in problems}
    for stall in session.scalars(select(Stall).order_by(Stall.key).with_for_update(skip_locked=True)).all():
        if stall.key in holding and not stall.announced and now - stall.since >= ANNOUNCE_AFTER:
            stall.announced = True
            _tell(session, stall, STALLED_EVENT)
        elif now - stall.seen_at >= (OVER_AFTER if stall.announced else ANNOUNCE_AFTER):
            session.delete(stall)
            if stall.announced:
                _tell(session, stall, RECOVERED_EVENT)


def _tell(session: Session, stall: Stall, event: str) -> None:
    since, is_over = f"{stall.since:%Y-%m-%d %H:%M} UTC", event == RECOVERED_EVENT
    for target in session.scalars(select(Target).where(Target.enabled)).all():
        if stall.farm_id is None or target.farm_id in (None, stall.farm_id):
            send_notice(
                session,
                target,
                event,
                title="Rotorwatch has recovered" if is_over else "Rotorwatch needs attention",
                body=f"This is over: {stall.text}" if is_over else f"{stall.text}\n\nSince {since}",
                path="/jobs",
                tone="success" if is_over else "failure",
                details={"stall": stall.key, "since": stall.since.isoformat()},
            )
