"""Signals as CSV: exactly the numbers that came in, and safe to open in a spreadsheet."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import starmap

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sqlalchemy.orm import Session

from app.fleet.farms import farm_sensors, turbine_sensors
from app.fleet.store.averaging import read_means
from app.fleet.store.exploring import Selection
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.grid import STEP_SECONDS
from app.times import require_order
from app.vocabulary import STEPS_PER_DAY, Averaging

STEPS_AT_ONCE = 30 * STEPS_PER_DAY
_CELLS_AT_ONCE = 200_000  # a paused download keeps one such piece in memory
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def spreadsheet_safe(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def export_turbine(
    session: Session,
    turbine: Turbine,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    every: Averaging | None = None,
) -> Iterator[bytes]:
    """`timestamp`, then a column per sensor. Steps without any value have no row. `every` gives means."""
    require_order(start, end)
    sensors = turbine_sensors(session, turbine)
    yield csv_line(["timestamp", *(sensor.name for sensor in sensors)]) + b"\n"
    yield from _rows(session, turbine, sensors, stored_steps(turbine, start, end), every)


def export_selection(
    session: Session, selection: Selection, every: Averaging | None = None
) -> Iterator[bytes]:
    """`turbine`, `timestamp`, then a column for each chosen sensor, or for all if none is chosen."""
    sensors = selection.sensors or farm_sensors(session, selection.farm.id)
    yield csv_line(["turbine", "timestamp", *(sensor.name for sensor in sensors)]) + b"\n"
    for turbine in selection.turbines:
        label = csv_line([turbine.name]) + b","
        for rows in _rows(session, turbine, sensors, selection.steps(turbine), every):
            yield b"".join(label + row for row in rows.splitlines(keepends=True))


def csv_line(cells: Iterable[str]) -> bytes:
    """A cell with a semicolon or a tab is quoted too, since some spreadsheets split on those."""
    safe = (spreadsheet_safe(cell).replace('"', '""') for cell in cells)
    return ",".join(f'"{cell}"' if _NEEDS_QUOTES.search(cell) else cell for cell in safe).encode()


def _values(
    session: Session, turbine: Turbine, sensors: Sequence[Sensor], steps: range, every: Averaging | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if every is not None:
        zone = session.get_one(Farm, turbine.farm_id).timezone
        yield from read_means(session, turbine, sensors, steps, every, zone)
        return
    slots = [sensor.slot for sensor in sensors]
    days = max(_CELLS_AT_ONCE // (STEPS_PER_DAY * max(len(slots), 1)), 1)
    at_once = min(days * STEPS_PER_DAY, STEPS_AT_ONCE)
    for first in steps[::at_once]:
        stop = min(first + at_once, steps.stop)
        yield np.arange(first, stop), read_values(session, turbine.id, slots, first, stop)


def _rows(
    session: Session, turbine: Turbine, sensors: Sequence[Sensor], steps: range, every: Averaging | None
) -> Iterator[bytes]:
    return filter(None, starmap(_csv_rows, _values(session, turbine, sensors, steps, every)))


def _csv_rows(starts: np.ndarray, values: np.ndarray) -> bytes:
    if not len(present := np.flatnonzero(~np.isnan(values).all(axis=1))):
        return b""
    stamps = np.datetime_as_string((starts[present] * STEP_SECONDS).astype("datetime64[s]"), timezone="UTC")
    columns = [pa.array(stamps), *(pa.array(column[present], from_pandas=True) for column in values.T)]
    table = pa.table(columns, names=[str(number) for number in range(len(columns))])
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(table, rows := io.BytesIO(), options)
    return rows.getvalue()
