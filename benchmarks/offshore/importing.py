"""Importing large files beside `pandas.read_csv`, and the room that real signals take."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

from sqlalchemy import text

from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, list_turbines
from app.fleet.store.signals import read_signals
from benchmarks.installation import scratch_settings
from benchmarks.offshore.files import FARM, NARROW_SENSORS, FarmFiles, write_narrow_file
from benchmarks.offshore.processes import Cost, run_command, watch
from benchmarks.offshore.report import Row
from benchmarks.trained_farm import edp_files

MAX_TIME_RATIO = 2
MAX_MEGABYTES = 1000
MAX_BYTES_PER_VALUE = 3
RUNS = 3  # of each, in turns: a fresh process, timed from its start to its end
READ_CSV = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def measure_import(postgresql: str | None, files: FarmFiles) -> Iterator[Row]:
    write_narrow_file(files)
    for path, sensors in ((files.first_half, files.sensors), (files.narrow, NARROW_SENSORS)):
        with path.open("rb") as file:  # so that both find it in the system's cache
            while file.read(2**24):
                pass
        theirs, ours = zip(*((_read_csv(path), _import(postgresql, path)) for _ in range(RUNS)), strict=True)
        their_time, our_time = (median(cost.seconds for cost in costs) for costs in (theirs, ours))
        work = f"Import a CSV file of {sensors} sensors and {path.stat().st_size / 1e6:,.0f} MB"
        measured = f"{our_time / their_time:.2f} times: {our_time:.1f} s against {their_time:.1f} s"
        yield Row(work, measured, "Twice `pandas.read_csv`", our_time <= MAX_TIME_RATIO * their_time)
        their_peak, our_peak = (max(sum(cost.megabytes) for cost in costs) for costs in (theirs, ours))
        measured = f"{our_peak:,.0f} MB; pandas {their_peak:,.0f} MB"
        yield Row("Its peak memory", measured, "1 GB", our_peak < MAX_MEGABYTES)


def _read_csv(path: Path) -> Cost:
    cost = watch(reading := subprocess.Popen([sys.executable, "-c", READ_CSV, path]))
    if reading.returncode:
        raise RuntimeError(f"pandas could not read {path}.")
    return cost


def _import(postgresql: str | None, path: Path) -> Cost:
    """Into an empty installation."""
    with scratch_settings(postgresql) as settings:
        open_database(settings).close()
        return run_command(settings, "import", path, "--farm", FARM)


def measure_storage(postgresql: str | None) -> Iterator[Row]:
    """By how much the whole database grows, with its indexes and what a revert needs."""
    signals = [path.absolute() for path in edp_files() if path.name.startswith("signals-")]
    with scratch_settings(postgresql) as settings, closing(open_database(settings)) as database:
        empty = _size(database)
        run_command(settings, "import", *signals, "--farm", "edp")
        with database.reading() as session:
            turbines = list_turbines(session, get_farm(session, "edp"))
            values = sum(int(read_signals(session, turbine).count().sum()) for turbine in turbines)
        each = (_size(database) - empty) / values
    yield Row("Storage of the EDP signals", f"{each:.2f} bytes a value", "3", each <= MAX_BYTES_PER_VALUE)


def _size(database: Database) -> int:
    pages = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    with database.reading() as session:
        query = pages if database.is_sqlite else "SELECT pg_database_size(current_database())"
        return int(session.execute(text(query)).scalar_one())
