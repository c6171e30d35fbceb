"""The demo: a simulated farm, run through the real pipeline in a database of its own."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.output import say

if TYPE_CHECKING:
    from app.settings import Settings

FARM = "Simulated farm"
FINISHED_MARK = "finished"


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Default: 8000, or any free one.")
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Simulate afresh, and forget what was changed.")
    ] = False,
) -> None:
    """Simulate a farm with a few faults, and serve it on this machine without sign-in."""
    import shutil

    from app.cli.service import serve_demo
    from app.settings import load_settings

    installed = load_settings()
    home = installed.home.expanduser() / "demo"
    settings = installed.model_copy(update={"home": home, "database_url": None, "watch_folder": None})
    port = _usable_port(port)
    if reset or not (home / FINISHED_MARK).exists():
        shutil.rmtree(home, ignore_errors=True)
        _build(settings)
        (home / FINISHED_MARK).touch()
    serve_demo(settings, port=port)


def _usable_port(wanted: int | None) -> int:
    """Checked before the minute of training, not after it."""
    from app.cli.service import LOOPBACK
    from app.errors import InvalidInputError
    from app.web.server import listen

    try:
        listen(LOOPBACK, port := 8000 if wanted is None else wanted).close()
    except InvalidInputError:
        if wanted is not None:
            raise
        return 0
    return port


def _build(settings: "Settings") -> None:
    from contextlib import closing

    from app.cli.monitoring import train_and_score
    from app.database.connection import open_database
    from app.demo.files import write_farm
    from app.demo.spec import demo_spec
    from app.fleet.farms import get_farm
    from app.fleet.tables import Farm
    from app.imports.importing import file_source, run_import
    from app.ingest.results import ReadOptions
    from app.jobs.insight_requests import request_all_insights

    spec = demo_spec()
    say(f"Simulating {spec.turbines} turbines over {spec.days} days.")
    with closing(open_database(settings)) as database:
        paths = write_farm(spec, settings.home / "files")
        with database.writing() as session:
            session.add(Farm(name=FARM, simulated=True, price_per_mwh=80, currency="EUR"))
        say(run_import(database, [file_source(path, ReadOptions()) for path in paths], farm=FARM).summary)
        train_and_score(database, FARM, None)
        with database.writing() as session:  # the worker does these while the demo is being served
            request_all_insights(session, get_farm(session, FARM))
