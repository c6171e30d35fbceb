"""Processor time by the kind of work, with that of PostgreSQL where it runs on this machine. It needs Linux."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import event

from app.database.connection import Database


class Stopwatch:
    def __init__(self, database: Database) -> None:
        self.database, self._seconds = database, defaultdict[str, float](float)
        self._backends: dict[int, float] = {}  # the seconds of each of the server's processes, by its id
        if not database.is_sqlite:
            event.listen(database.engine, "checkout", self._note_backend)

    @contextmanager
    def timing(self, work: str) -> Iterator[None]:
        began = self._now()
        yield
        self._seconds[work] += self._now() - began

    def take(self) -> dict[str, float]:
        """Return the seconds of each kind of work, and begin anew."""
        seconds, self._seconds = self._seconds, defaultdict(float)
        return seconds

    def _note_backend(self, connection: Any, *_: object) -> None:
        self._backends.setdefault(connection.info.backend_pid, 0.0)

    def _now(self) -> float:
        for pid in list(self._backends):
            with suppress(OSError):  # it has ended
                self._backends[pid] = int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9
        return time.process_time() + sum(self._backends.values())
