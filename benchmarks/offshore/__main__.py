"""Measure Rotorwatch on a simulated offshore farm, and print a row for each aim as soon as it is known.

It needs Linux, and for the storage figure the EDP data in ROTORWATCH_TEST_DATA. Training takes longest. So the
folder of --files also keeps the trained farm, and a later run without the part "training" restores it, on
either database.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

from app.backup import write_backup
from app.database.connection import open_database
from app.settings import Settings
from benchmarks.installation import scratch_settings
from benchmarks.offshore import importing, live, pages, polling, training
from benchmarks.offshore.files import FARM, FarmFiles, write_files
from benchmarks.offshore.past_alerts import ALERTS, add_past_alerts
from benchmarks.offshore.processes import run_command
from benchmarks.offshore.report import HEADER, Row
from benchmarks.offshore.service import Service, serving, vacuum
from benchmarks.offshore.subjects import add_insights, prepare_subjects

PARTS = ("help", "storage", "import", "training", "live", "pages", "polling")
SERVED = {"live", "pages", "polling"}
MAX_HELP_SECONDS = 0.3
HELP_RUNS = 11


def measure(parts: Collection[str], files: FarmFiles, postgresql: str | None) -> Iterator[Row]:
    with scratch_settings(postgresql) as settings, closing(open_database(settings)) as database:
        if "help" in parts:
            yield _measure_help(settings)
        if "storage" in parts:
            yield from importing.measure_storage(postgresql)
        if set(parts) <= {"help", "storage"}:
            return
        write_files(files)
        if "import" in parts:
            yield from importing.measure_import(postgresql, files)
        if "training" not in parts and not SERVED.intersection(parts):
            return
        if "training" not in parts and files.trained.exists():
            run_command(settings, "restore", files.trained, "--replace")
        else:
            run_command(settings, "import", files.first_half, "--farm", FARM)
            run_command(settings, "import", *files.the_rest, "--farm", FARM)
            vacuum(database)
            yield from training.measure_training(settings, database, files)
            write_backup(database, files.trained, overwrite=True)
        if "pages" in parts and add_insights(settings, database, files):
            write_backup(database, files.trained, overwrite=True)
        if SERVED.intersection(parts):
            vacuum(database)
            with serving(settings, database) as service:
                yield from _measure_service(parts, settings, service, files)


def _measure_service(
    parts: Collection[str], settings: Settings, service: Service, files: FarmFiles
) -> Iterator[Row]:
    if "live" in parts:
        yield from live.measure_live(service, files)
    if subjects := prepare_subjects(service, files) if "pages" in parts else None:
        yield from pages.measure_pages(service, subjects)
        with training.training_again(settings) as is_training:
            yield from pages.measure_during_training(service, subjects, is_training)
        service.wait_until_scored()
    add_past_alerts(service.database, files)
    if "live" in parts:
        yield from live.measure_with_many_alerts(service, files, ALERTS)
    if subjects:
        yield from pages.measure_with_many_alerts(service, subjects, ALERTS)
    if "polling" in parts:
        yield from polling.measure_polling(service, files)


def _measure_help(settings: Settings) -> Row:
    seconds = statistics.median(run_command(settings, "--help").seconds for _ in range(HELP_RUNS))
    measured = f"{seconds:.2f} s in the median of {HELP_RUNS}"
    return Row("`rotorwatch --help`", measured, f"{MAX_HELP_SECONDS} s", seconds <= MAX_HELP_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.offshore", description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to make scratch databases")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to measure")
    parser.add_argument("--turbines", type=int, default=80)
    parser.add_argument("--sensors", type=int, default=313)
    parser.add_argument("--days", type=int, default=122, help="to train on; a week to score follows them")
    parser.add_argument("--files", type=Path, metavar="FOLDER", help="keep the simulated farm for next time")
    options = parser.parse_args()
    if options.turbines < 3:
        parser.error("The farm needs at least three turbines.")
    database, began = "PostgreSQL" if options.postgresql else "SQLite", time.monotonic()
    print(f"Simulated: {options.turbines} turbines of {options.sensors} sensors, on {database}.\n")
    print(HEADER, flush=True)
    missed = 0
    with tempfile.TemporaryDirectory(prefix="rotorwatch-") as scratch:
        folder = (options.files or Path(scratch)).absolute()
        files = FarmFiles(folder, options.turbines, options.sensors, options.days)
        for row in measure(options.only, files, options.postgresql):
            print(row, flush=True)
            missed += row.met is False
    print(f"\nThe run took {(time.monotonic() - began) / 60:.1f} minutes.")
    sys.exit(f"Aims missed: {missed}." if missed else 0)


if __name__ == "__main__":
    main()
