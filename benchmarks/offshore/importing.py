"""Importing a large file beside `pandas.read_csv`, and the room that real signals take."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing

from sqlalchemy import text

from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, list_turbines
from app.fleet.store.signals import read_signals
from app.settings import Settings
from benchmarks.installation import scratch_settings
from benchmarks.offshore.files import FARM, FarmFiles
from benchmarks.offshore.processes import run_command, watch
from benchmarks.offshore.report import Row
from benchmarks.trained_farm import edp_files

MAX_TIME_RATIO = 2
MAX_MEGABYTES = 1000
MAX_BYTES_PER_VALUE = 3
READ_CSV = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def measure_import(settings: Settings, files: FarmFiles) -> Iterator[Row]:
    """Each is a fresh process, timed from its start to its end, and finds the file in the system's cache."""
    path = files.first_half
    with path.open("rb") as file:
        while file.read(2**24):
            pass
    theirs = watch(reading := subprocess.Popen([sys.executable, "-c", READ_CSV, path]))
    if reading.returncode:
        raise RuntimeError(f"pandas could not read {path}.")
    ours = run_command(settings, "import", path, "--farm", FARM)
    work, ratio = f"Import a CSV file of {path.stat().st_size / 1e6:,.0f} MB", ours.seconds / theirs.seconds
    measured = f"{ratio:.2f} times: {ours.seconds:.1f} s against {theirs.seconds:.1f} s"
    yield Row(work, measured, "Twice `pandas.read_csv`", ratio <= MAX_TIME_RATIO)
    memory = sum(ours.megabytes)
    measured = f"{memory:,.0f} MB; pandas {sum(theirs.megabytes):,.0f} MB"
    yield Row("Its peak memory", measured, "1 GB", memory < MAX_MEGABYTES)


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
