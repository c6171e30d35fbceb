"""Read live rows that a program pushes as JSON."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.checks.names import turbines_in_names
from app.ingest.lexicon import column_words as words
from app.ingest.messages import counted, listed, quoted
from app.ingest.opening.cells import cell_text, typed_chunks
from app.ingest.opening.header import tidy_names
from app.ingest.reader import read_table
from app.ingest.recognition.stating import apply_statement
from app.ingest.recognition.time_columns import find_time_columns
from app.ingest.recognition.turbine_columns import find_turbine_column
from app.ingest.results import FileReport, Part, ReadOptions
from app.ingest.statements import Meaning
from app.ingest.table import SAMPLE_ROWS, Header, Notes, Table

_STOCK_INPUT = re.compile(
    "cpu|disk|diskio|kernel|mem|net|processes|swap|system|internal_.*|win_.*"
)  # of Telegraf
_NESTS = ("values", "signals", "fields", "tags")


def read_rows(
    rows: Sequence[Mapping[str, object]], options: ReadOptions, *, name: str = "rows"
) -> Iterator[Part]:
    """Read rows such as `{"turbine": "T01", "timestamp": "2024-03-01T00:00Z", "Power": 812.5}` like a file's.

    The sensors may also stand in an object under "values". Rows need not share their keys.
    """
    if not rows:
        raise InvalidInputError(f"{name}: there are no rows.")
    numbered, set_aside = _without_foreign_metrics(rows, options)
    if not numbered:
        raise InvalidInputError(
            f'{name}: no metric has a tag "turbine". There are {listed(list(set_aside), 12)}.'
        )
    labels: dict[str, str] = {}
    flat = [_flattened(f"{name}, row {number}", row, labels) for number, row in numbered.items()]
    limits.check_count(name, len(labels), limits.MAX_COLUMNS, "columns")
    limits.check_count(name, len(labels) * len(flat), limits.MAX_PUSHED_CELLS, "cells")

    def cells() -> Iterator[list[object]]:
        return (list(map(row.get, labels)) for row in flat)

    table = table_of_cells(name, list(labels.values()), cells)
    stated, stated_options, _ = apply_statement(table, options)
    header = stated.header
    time = find_time_columns(header).start
    if time is None:
        raise InvalidInputError(f'{name}, row 1: there is no time. Add a key such as "timestamp".')
    if not (options.turbine or stated_options.whole_farm) and not _names_turbines(header, time.date):
        raise InvalidInputError(f'{name}, row 1: no turbine is named. Add a key "turbine".')
    time_key = list(labels)[time.date]
    for number, row in zip(numbered, flat, strict=True):
        if row.get(time_key) in (None, ""):
            raise InvalidInputError(f"{name}, row {number}: {quoted(labels[time_key])} is missing.")
    if count := set_aside.total():
        table.notes.assume(
            f"Set aside: {counted(count, 'metric')} of no turbine, from {listed(list(set_aside), 12)}."
        )
    for part in read_table(table, options):
        yield (
            replace(part, rows_read=part.rows_read + count, rows_skipped=part.rows_skipped + count)
            if isinstance(part, FileReport)
            else part
        )


def _without_foreign_metrics(
    rows: Sequence[Mapping[str, object]], options: ReadOptions
) -> tuple[dict[int, Mapping[str, object]], Counter[str]]:
    """Return the rows by their numbers, less Telegraf's metrics of no turbine, and how many those are by name."""
    kept, set_aside = dict(enumerate(rows, 1)), Counter[str]()
    keys = {
        number: [
            *map(str, tags if isinstance(tags := row.get("tags"), Mapping) else ()),
            *map(str, fields),
            *row,
        ]
        for number, row in kept.items()
        if isinstance(row, Mapping) and isinstance(fields := row.get("fields"), Mapping)
    }
    statements = [options.columns, *(each.columns for each in options.remembered)]
    stated = {
        name for columns in statements for name, meaning in columns.items() if meaning is Meaning.TURBINE
    }
    # The stock input "disk" has a tag "device", which would pass for a turbine's name.
    stock = {number for number in keys if _STOCK_INPUT.fullmatch(str(kept[number].get("name")))}
    all_keys = list({key for own in keys.values() for key in own})
    clear, likely = (
        stated | {key for key in all_keys if words.matches(key, patterns)}
        for patterns in (words.TURBINE[:2], words.TURBINE)
    )
    named = {
        number for number, own in keys.items() if not (clear if number in stock else likely).isdisjoint(own)
    }
    for number in sorted(keys.keys() - named if named and not options.turbine else stock - named):
        set_aside[cell_text(kept.pop(number).get("name")) or "unnamed"] += 1
    return kept, set_aside


def table_of_cells(name: str, labels: list[str], cells: Callable[[], Iterator[Sequence[object]]]) -> Table:
    """`cells` gives the rows anew each time."""
    notes = Notes()
    sample = [[cell_text(cell).strip() for cell in row] for row in islice(cells(), SAMPLE_ROWS)]
    header = Header(tidy_names(name, labels, notes), sample, rows=1)
    return Table(name, header, typed_chunks(cells, len(labels), 1), notes)


def _names_turbines(header: Header, time_column: int) -> bool:
    sensors = {column: name for column, name in enumerate(header.names) if not words.is_key(name)}
    return find_turbine_column(header, time_column) is not None or bool(turbines_in_names(sensors))


def _flattened(place: str, row: object, labels: dict[str, str]) -> dict[str, object]:
    """Its values, by their keys in lower case. `labels` gains the first spelling of each such key."""
    if not isinstance(row, Mapping):
        raise InvalidInputError(f"{place}: a row must be an object of names and values.")
    flat: dict[str, object] = {}
    if isinstance(row.get("fields"), Mapping):  # a metric of Telegraf, whose name is that of its input
        row = {key: value for key, value in row.items() if key != "name"}
    for key, value in row.items():
        for label, cell in value.items() if key in _NESTS and isinstance(value, Mapping) else [(key, value)]:
            label = cell_text(label).strip()
            folded = sys.intern(label.casefold())  # or each row would keep its own copy of every key
            if not isinstance(cell, float | str) and isinstance(cell, Mapping | list | tuple):
                raise InvalidInputError(f"{place}: {quoted(label)} must be a number, a text or null.")
            if folded in flat:
                raise InvalidInputError(f"{place}: {quoted(label)} is given twice.")
            flat[folded] = cell
            labels.setdefault(folded, label)
    return flat
