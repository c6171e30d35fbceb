"""Measure Rotorwatch on a simulated offshore farm, and print a row for each aim as soon as it is known.

It needs Linux, and for the storage figure the EDP data in ROTORWATCH_TEST_DATA.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

from app.database.connection import open_database
from app.settings import Settings
from benchmarks.installation import scratch_settings
from benchmarks.offshore import importing, live, pages, polling, training
from benchmarks.offshore.files import FARM, FarmFiles, write_files
from benchmarks.offshore.past_alerts import ALERTS, add_past_alerts
from benchmarks.offshore.processes import run_command
from benchmarks.offshore.report import HEADER, Row
from benchmarks.offshore.service import serving, vacuum

PARTS = ("help", "storage", "import", "training", "live", "pages", "polling")
NEED_MODELS = {"training", "live", "pages"}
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
            yield from importing.measure_import(settings, files)
        else:
            run_command(settings, "import", files.first_half, "--farm", FARM)
        if trains := bool(NEED_MODELS.intersection(parts)):
            run_command(settings, "import", *files.the_rest, "--farm", FARM)
            vacuum(database)
            training.prepare(settings, files)
        if "training" in parts:
            with serving(settings, database) as service:
                yield from training.measure_training(settings, service, files)
                service.wait_until_scored()
        elif trains:
            run_command(settings, "train", "--farm", FARM)
            run_command(settings, "score", "--farm", FARM)
        if set(parts) <= {"help", "storage", "import", "training"}:
            return
        with serving(settings, database) as service:
            if "live" in parts:
                yield from live.measure_live(service, files)
            if "pages" in parts:
                yield from pages.measure_pages(service, files)
            add_past_alerts(database, files)
            if "live" in parts:
                yield from live.measure_with_many_alerts(service, files, ALERTS)
            if "pages" in parts:
                yield from pages.measure_with_many_alerts(service, files, ALERTS)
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
    parser.add_argument("--files", type=Path, metavar="FOLDER", help="keep the simulated files for next time")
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
