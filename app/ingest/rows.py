"""Read live rows that a program pushes as JSON."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.checks.names import turbines_in_names
from app.ingest.lexicon import column_words as words
from app.ingest.messages import quoted
from app.ingest.opening.cells import cell_text, typed_chunks
from app.ingest.opening.header import tidy_names
from app.ingest.reader import read_table
from app.ingest.recognition.stating import apply_statement
from app.ingest.recognition.time_columns import find_time_columns
from app.ingest.recognition.turbine_columns import find_turbine_column
from app.ingest.results import Part, ReadOptions
from app.ingest.table import SAMPLE_ROWS, Header, Notes, Table

_NESTS = ("values", "signals", "fields", "tags")


def read_rows(
    rows: Sequence[Mapping[str, object]], options: ReadOptions, *, name: str = "rows"
) -> Iterator[Part]:
    """Read rows such as `{"turbine": "T01", "timestamp": "2024-03-01T00:00Z", "Power": 812.5}` like a file's.

    The sensors may also stand in an object under "values". Rows need not share their keys.
    """
    if not rows:
        raise InvalidInputError(f"{name}: there are no rows.")
    flat = [_flattened(f"{name}, row {number}", row) for number, row in enumerate(rows, 1)]
    labels: dict[str, str] = {}
    for row in flat:
        for key, (label, _) in row.items():
            labels.setdefault(key, label)
    limits.check_count(name, len(labels), limits.MAX_COLUMNS, "columns")
    limits.check_count(name, len(labels) * len(rows), limits.MAX_WORKBOOK_CELLS, "cells")

    def cells() -> Iterator[list[object]]:
        return ([row[key][1] if key in row else None for key in labels] for row in flat)

    table = table_of_cells(name, list(labels.values()), cells)
    stated, stated_options, _ = apply_statement(table, options)
    header = stated.header
    time = find_time_columns(header).start
    if time is None:
        raise InvalidInputError(f'{name}, row 1: there is no time. Add a key such as "timestamp".')
    if not (options.turbine or stated_options.whole_farm) and not _names_turbines(header, time.date):
        raise InvalidInputError(f'{name}, row 1: no turbine is named. Add a key "turbine".')
    time_key = list(labels)[time.date]
    for number, row in enumerate(flat, 1):
        if row.get(time_key, ("", None))[1] in (None, ""):
            raise InvalidInputError(f"{name}, row {number}: {quoted(labels[time_key])} is missing.")
    yield from read_table(table, options)


def table_of_cells(name: str, labels: list[str], cells: Callable[[], Iterator[Sequence[object]]]) -> Table:
    """`cells` gives the rows anew each time."""
    notes = Notes()
    sample = [[cell_text(cell).strip() for cell in row] for row in islice(cells(), SAMPLE_ROWS)]
    header = Header(tidy_names(name, labels, notes), sample, rows=1)
    return Table(name, header, typed_chunks(cells, len(labels), 1), notes)


def _names_turbines(header: Header, time_column: int) -> bool:
    sensors = {column: name for column, name in enumerate(header.names) if not words.is_key(name)}
    return find_turbine_column(header, time_column) is not None or bool(turbines_in_names(sensors))


def _flattened(place: str, row: object) -> dict[str, tuple[str, object]]:
    """Each key as it was spelled, and its value, by the key in lower case."""
    if not isinstance(row, Mapping):
        raise InvalidInputError(f"{place}: a row must be an object of names and values.")
    flat: dict[str, tuple[str, object]] = {}
    if isinstance(row.get("fields"), Mapping):  # a metric of Telegraf, whose name is that of its input
        row = {key: value for key, value in row.items() if key != "name"}
    for key, value in row.items():
        for label, cell in value.items() if key in _NESTS and isinstance(value, Mapping) else [(key, value)]:
            label = cell_text(label).strip()
            folded = label.casefold()
            if not isinstance(cell, float | str) and isinstance(cell, Mapping | list | tuple):
                raise InvalidInputError(f"{place}: {quoted(label)} must be a number, a text or null.")
            if folded in flat:
                raise InvalidInputError(f"{place}: {quoted(label)} is given twice.")
            flat[folded] = label, cell
    return flat
