"""Run a thousand simulated turbines on PostgreSQL, first with one worker and then with two.

Ten turbines are trained and scored, and the others are copies of them. It needs Linux and 15 GB of disk.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext

from sqlalchemy import make_url

from app.database.connection import open_database
from app.settings import Settings
from benchmarks.fleet import live, pages, workers
from benchmarks.fleet.live import Fleet
from benchmarks.fleet.portfolio import Portfolio, build
from benchmarks.installation import Process, scratch_settings
from benchmarks.offshore.report import HEADER, Row
from benchmarks.offshore.service import serving, vacuum


@contextmanager
def _built(portfolio: Portfolio, server: str) -> Iterator[str]:
    """The name of a database to make copies of."""
    with scratch_settings(server) as settings:
        with closing(open_database(settings)) as database:
            build(settings, database, portfolio)
            vacuum(database)
            with serving(settings, database) as service:
                Fleet(service, portfolio, []).settle()
        yield str(make_url(str(settings.database_url)).database)


def measure(portfolio: Portfolio, server: str, template: str) -> Iterator[Row]:
    with (
        scratch_settings(server, template=template) as settings,
        closing(open_database(settings)) as database,
        serving(settings, database) as service,
    ):
        fleet = Fleet(service, portfolio, [])
        yield from live.measure_idle(fleet, "one worker")
        yield _look_row(fleet, server)
        yield from live.measure_live(fleet, "one worker")
        for _ in range(1 + workers.SAMPLES_AFTER_KILL):
            fleet.push()
        service.wait_until_scored()
        undisturbed = workers.outcome(database)
        yield from pages.measure_pages(service)
    with (
        scratch_settings(server, template=template) as settings,
        closing(open_database(settings)) as database,
        serving(settings, database, "--no-worker") as service,
        _worker(settings) as survivor,
        _worker(settings) as victim,
    ):
        fleet = Fleet(service, portfolio, [survivor.process.pid, victim.process.pid])
        yield from live.measure_idle(fleet, "two workers")
        yield from live.measure_live(fleet, "two workers")
        yield from workers.measure_division(fleet, [survivor.output, victim.output])
        yield from workers.measure_kill(fleet, victim)
        service.wait_until_scored()
        yield from workers.measure_losses(fleet, undisturbed)


def _worker(settings: Settings) -> Process:
    worker = Process(settings.model_copy(update={"log_level": "debug"}), "worker")
    worker.wait_for("is ready")
    return worker


def _look_row(fleet: Fleet, server: str) -> Row:
    with scratch_settings(server) as settings, closing(open_database(settings)) as empty:
        full, none = (live.look_seconds(database) for database in (fleet.service.database, empty))
    return Row(
        "A look for changes", f"{1000 * full:.2f} ms: {full / none:.1f} times that without any turbine"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleet", description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", required=True, help="a server for scratch databases")
    parser.add_argument("--farms", type=int, default=25, help="of 40 turbines each")
    parser.add_argument("--template", metavar="NAME", help="a database that holds the portfolio already")
    options = parser.parse_args()
    portfolio, began, missed = Portfolio(farms=options.farms), time.monotonic(), 0
    print(
        f"Simulated: {portfolio.turbines:,} turbines of {portfolio.sensors} sensors in {portfolio.farms} farms."
    )
    print(
        f"{portfolio.originals} are trained and scored, and the others are copies of them.\n\n{HEADER}",
        flush=True,
    )
    with (
        nullcontext(options.template)
        if options.template
        else _built(portfolio, options.postgresql) as template
    ):
        for row in measure(portfolio, options.postgresql, template):
            print(row, flush=True)
            missed += row.met is False
    print(f"\nThe run took {(time.monotonic() - began) / 60:.1f} minutes.")
    sys.exit(f"Aims missed: {missed}." if missed else 0)


if __name__ == "__main__":
    main()
