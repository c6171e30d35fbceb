"""Several web processes on one listener, and the supervisor that replaces any that dies.

uvicorn's own supervisor leaves its children serving when it is killed, and cannot run our server class. Here each
child waits on a pipe, and shuts down when that closes.
"""

import logging
import multiprocessing
import os
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait

from app.errors import RotorwatchError
from app.settings import Settings

_LOOK_SECONDS = 0.5
_RESTART_PAUSE_SECONDS = 1
_USE_NOTED_SECONDS = 5
_EXIT_SECONDS = 5  # for a process to end, once its requests have had their time
_MEMORY_FOLDER = "/dev/shm"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Shared:
    settings: Settings
    listener: socket.socket
    metrics_folder: str
    worker_expected_by: float  # on the monotonic clock, which is the machine's


def run_web_processes(
    settings: Settings, listener: socket.socket, *, worker_expected_by: float, on_ready: Callable[[], None]
) -> None:
    """Returns after SIGINT or SIGTERM, once the requests under way have been answered. A second one ends them."""
    from app.web.server import SHUTDOWN_PATIENCE_SECONDS

    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _frame: signals.append(number))
    # The counts are mapped files, and a write to one on a full disk would kill the process.
    in_memory = _MEMORY_FOLDER if os.access(_MEMORY_FOLDER, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="rotorwatch-metrics-", dir=in_memory) as folder:
        shared, children = _Shared(settings, listener, folder, worker_expected_by), list[_Child]()
        try:
            children.extend(_Child(shared, place + 1) for place in range(settings.web_processes))
            for child in children:
                child.wait_until_ready(signals)
            if not signals:
                on_ready()
            _keep_alive(shared, children, signals)
        finally:
            listener.close()  # or new connections would wait for an answer that never comes
            _end(children, signals, SHUTDOWN_PATIENCE_SECONDS + _EXIT_SECONDS)


class _Child:
    def __init__(self, shared: _Shared, number: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.number = number
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve_as_child, args=(shared, number, far_end))
        with far_end:
            self.process.start()

    def wait_until_ready(self, signals: list[int]) -> None:
        while not signals and not self.pipe.poll(_LOOK_SECONDS):
            pass
        if not signals and (refusal := self.refusal()) is not None:
            raise RotorwatchError(refusal or f"Web process {self.number} ended before it was ready.")

    def refusal(self) -> str | None:
        """Why it could not start: None if it did, and empty if it has not said."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            return ""


def _keep_alive(shared: _Shared, children: list[_Child], signals: list[int]) -> None:
    from prometheus_client.multiprocess import mark_process_dead

    while not signals:
        if wait([child.process.sentinel for child in children], _LOOK_SECONDS):
            time.sleep(_RESTART_PAUSE_SECONDS)
        for place, child in enumerate(children):
            if not signals and (status := child.process.exitcode) is not None:
                reason = f" {refusal}" if (refusal := child.refusal()) else ""
                log.error(
                    "Web process %d ended with status %d.%s Starting another.", child.number, status, reason
                )
                child.pipe.close()
                mark_process_dead(child.process.pid, shared.metrics_folder)  # its counts stay
                children[place] = _Child(shared, child.number)


def _end(children: list[_Child], signals: list[int], patience: float) -> None:
    deadline = time.monotonic() + patience
    for child in children:
        child.pipe.close()
    for child in children:
        while child.process.is_alive() and len(signals) < 2 and time.monotonic() < deadline:
            child.process.join(_LOOK_SECONDS)
        child.process.kill()
        child.process.join()


def _serve_as_child(shared: _Shared, number: int, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all of us, and the parent sets the order
    os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared.metrics_folder  # prometheus_client reads it on import
    from app.alerts.notifications.sending import trust_system_certificates
    from app.database.connection import open_database
    from app.logs import start_logging
    from app.web.application import create_app
    from app.web.server import run_server

    def tell(refusal: str | None) -> None:
        with suppress(OSError):  # the parent is already shutting down
            pipe.send(refusal)

    def wait_for_parent() -> None:
        with suppress(OSError):
            while not pipe.poll(_USE_NOTED_SECONDS):
                application.state.metrics.note_use()
        stopping.set()

    start_logging(shared.settings.log_level, f"web-{number}")
    trust_system_certificates()
    stopping = threading.Event()
    try:
        with closing(open_database(shared.settings)) as database:
            application = create_app(database, shared.settings)
            application.state.worker_expected_by = shared.worker_expected_by
            application.state.metrics.note_use()
            threading.Thread(target=wait_for_parent, daemon=True).start()
            log.info("Web process %d starts, with the process id %d.", number, os.getpid())
            run_server(application, shared.listener, on_ready=lambda: tell(None), stopping=stopping)
    except RotorwatchError as error:
        tell(str(error))
        raise SystemExit(1) from None
    finally:
        if (parent := multiprocessing.parent_process()) and not parent.is_alive():
            shutil.rmtree(shared.metrics_folder, ignore_errors=True)
