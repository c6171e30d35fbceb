"""The commands that keep running."""

import math
import os
import time
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from app.settings import Settings

LOOPBACK = "127.0.0.1"
WORKER_START_SECONDS = 60


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for all.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    worker: Annotated[bool, typer.Option(help="Run a worker beside the web process.")] = True,
    processes: Annotated[
        int | None,
        typer.Option(min=1, max=64, help="How many web processes: ROTORWATCH_WEB_PROCESSES, or else 1."),
    ] = None,
) -> None:
    """Serve the dashboard and the REST API."""
    from app.settings import load_settings

    settings = load_settings()
    settings = settings.model_copy(update={"web_processes": processes or settings.web_processes})
    _serve(settings, host=host, port=port, with_worker=worker, open_access=False)


def worker() -> None:
    """Train, score, import and notify in the background. On PostgreSQL, run as many as you like."""
    from app.jobs.worker import run_worker
    from app.settings import load_settings

    run_worker(load_settings())


def serve_demo(settings: "Settings", *, port: int) -> None:
    """Serve without sign-in, on loopback, until interrupted. Prints the URL once it answers."""
    quiet = settings.model_copy(update={"log_level": "warning", "public_url": "", "web_processes": 1})
    _serve(quiet, host=LOOPBACK, port=port, with_worker=True, open_access=True)


def _serve(settings: "Settings", *, host: str, port: int, with_worker: bool, open_access: bool) -> None:
    """What must happen once, however many web processes there are, happens in this process."""
    # Arrow's allocator would reserve 1 GB at once, and a limit such as `ulimit -v` counts that as used.
    os.environ.setdefault("MIMALLOC_ARENA_RESERVE", "65536")  # KiB

    from contextlib import ExitStack, closing

    from app.accounts.users import issue_setup_key
    from app.alerts.notifications.sending import trust_system_certificates
    from app.database.connection import open_database
    from app.jobs.companion import companion_worker
    from app.jobs.watchdog import watching
    from app.logs import start_logging
    from app.web.processes import run_web_processes
    from app.web.server import listen, run_server, url_of

    start_logging(settings.log_level, "web")
    with ExitStack() as stack:
        database = stack.enter_context(closing(open_database(settings)))
        listener = stack.enter_context(listen(host, port))
        lines = [f"Rotorwatch is running at {url_of(listener)}{settings.path_prefix}"]
        if not open_access:
            with database.writing() as session:
                key = issue_setup_key(session)
            if key is not None:
                link = f"{settings.public_url or url_of(listener)}/setup?key={key}"
                lines.append(f"Create the administrator with this one-time link: {link}")
        application = None
        if settings.web_processes == 1:
            from app.web.application import create_app

            application = create_app(database, settings, open_access=open_access)
        linking = settings.model_copy(update={"public_url": settings.public_url or url_of(listener)})
        if with_worker:
            stack.enter_context(companion_worker(linking))
        worker_expected_by = math.inf
        if not open_access:
            worker_expected_by = time.monotonic() + WORKER_START_SECONDS * with_worker
            trust_system_certificates()
            stack.enter_context(watching(database, linking))
        announce = partial(print, "\n".join(lines), flush=True)
        if application is None:
            run_web_processes(settings, listener, worker_expected_by=worker_expected_by, on_ready=announce)
        else:
            application.state.worker_expected_by = worker_expected_by
            run_server(application, listener, on_ready=announce)
