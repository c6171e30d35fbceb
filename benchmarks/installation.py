"""A scratch installation, and its processes started as an operator would start them."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from sqlalchemy import NullPool, create_engine, text

from app.database.connection import database_url
from app.settings import Settings

Found = TypeVar("Found")


@contextmanager
def scratch_settings(
    postgresql_server: str | None = None, parent: Path | None = None, *, template: str = "template1"
) -> Iterator[Settings]:
    """An empty installation that is deleted afterwards: on SQLite, or in a new database on that server."""
    with tempfile.TemporaryDirectory(prefix="rotorwatch-", dir=parent) as home:
        if postgresql_server is None:
            yield Settings(home=Path(home), database_url=None)
            return
        url, name = database_url(Settings(database_url=postgresql_server)), f"rotorwatch_{uuid.uuid4().hex}"
        engine = create_engine(url, isolation_level="AUTOCOMMIT", poolclass=NullPool)
        with engine.connect() as connection:
            connection.execute(text(f"CREATE DATABASE {name} TEMPLATE {template}"))
        try:
            yield Settings(home=Path(home), database_url=url.set(database=name).render_as_string(False))
        finally:
            with engine.connect() as connection:
                connection.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))


class Process:
    """A `rotorwatch` command with its children. Its output goes to a file in the installation's folder."""

    def __init__(self, settings: Settings, *arguments: object, log_folder: Path | None = None) -> None:
        given = settings.model_dump(mode="json", exclude_none=True)
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("ROTORWATCH_")
        }
        environment |= {f"ROTORWATCH_{name.upper()}": str(value) for name, value in given.items()}
        settings.home.mkdir(parents=True, exist_ok=True)
        self.log_file = (log_folder or settings.home) / f"{arguments[0]}-{uuid.uuid4().hex[:8]}.log"
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "app", *map(str, arguments)],
                cwd=Path(__file__).parents[1],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_error: object) -> None:
        self.kill()

    @property
    def output(self) -> str:
        return self.log_file.read_text()

    def wait_for(self, pattern: str) -> str:
        """The first group of the pattern, or all of it, once the process has printed it."""

        def printed() -> re.Match[str] | None:
            ended = self.process.poll() is not None
            if (match := re.search(pattern, self.output)) is None and ended:
                raise RuntimeError(f"It ended without printing {pattern!r}:\n{self.output}")
            return match

        match = wait_until(printed)
        return match[match.lastindex or 0]

    def url(self) -> str:
        return self.wait_for(r"running at (\S+)\n")

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(120)

    def kill(self) -> None:
        """As a power cut would."""
        if self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


def wait_until(look: Callable[[], Found | None], patience: float = 300, *, pause: float = 0.1) -> Found:
    deadline = time.monotonic() + patience
    while not (found := look()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {patience:g} s")
        time.sleep(pause)
    return found
