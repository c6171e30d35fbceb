"""What keeps the monitor itself from working. Its silence must never pass for good news."""

import shutil
import socket
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.jobs.heartbeat import living_workers
from app.jobs.tables import Stall
from app.settings import Settings
from app.times import wall_clock

NO_WORKER = "worker"
LEAST_FREE_SHARE, LEAST_FREE_BYTES = 0.05, 5 * 10**9  # a disk is nearly full when it is under both
STILL_HOLDS = timedelta(seconds=45)  # three looks of a watchdog


@dataclass(frozen=True)
class Problem:
    key: str  # its kind, then what tells it from others of that kind
    text: str  # for every user of the farm, or of the installation
    farm_id: int | None = None

    @property
    def kind(self) -> str:
        return self.key.partition(":")[0]


def current_problems(database: Database, settings: Settings) -> list[Problem]:
    """What can be seen at once, and what the watchdogs have stored. A full disk may keep them from storing."""
    with database.autocommit_reading() as session:
        stored = select(Stall).where(Stall.seen_at > wall_clock() - STILL_HOLDS, Stall.key != NO_WORKER)
        problems = [
            Problem(each.key, each.text, each.farm_id)
            for each in session.scalars(stored.order_by(Stall.since))
        ]
        problems = [*worker_problems(session), *problems, *disk_problems(database, settings)]
    return list({problem.key: problem for problem in problems}.values())


def worker_problems(session: Session) -> list[Problem]:
    text = (
        "No worker is running, so new data is not scored and no alert is raised. Start `rotorwatch worker`."
    )
    return [] if living_workers(session) else [Problem(NO_WORKER, text)]


def disk_problems(database: Database, settings: Settings) -> list[Problem]:
    """Of this machine. A PostgreSQL server's own disk cannot be seen from here."""
    folders = {"the data folder": settings.home.expanduser()}
    if database.is_sqlite:
        folders["the database"] = Path(str(database.url.database)).absolute().parent
    with suppress(OSError):
        folders["temporary files"] = Path(tempfile.gettempdir())
    for purpose, folder in folders.items():
        with suppress(OSError):
            total, _, free = shutil.disk_usage(folder)
            if free < min(total * LEAST_FREE_SHARE, LEAST_FREE_BYTES):
                host = socket.gethostname()
                text = f"The disk for {purpose} on {host} is nearly full: {free // 10**6:,} MB are left. Make room."
                return [Problem(f"disk:{host}", text)]
    return []
