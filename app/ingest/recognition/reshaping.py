"""Give a log that is laid out for the eye one row for each event, with its turbine in a column."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest import limits
from app.ingest.columns import TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import is_missing, looks_like_number
from app.ingest.lexicon.stamps import looks_like_stamp
from app.ingest.lexicon.units import split_unit
from app.ingest.lexicon.words import distinct
from app.ingest.messages import counted
from app.ingest.recognition.shape import filled_cells, holds_words
from app.ingest.statements import Meaning
from app.ingest.table import Chunk, Header, Table, is_remark

_LABEL = re.compile(r"^(?:(?:sub)?total|summe|turbine|anlage|device)\s*:\s*|^(?:sub)?total\s+", re.IGNORECASE)
_SEPARATOR = re.compile(r"([-_ .:/|\\]+)")
_SHORT_NAME = re.compile(r"[^\W\d]{1,12}[-_ ]?\d+")


def under_headings(table: Table, times: TimeColumns) -> Table | None:
    """Where a heading or a subtotal row names the turbine of the rows below it."""
    header = table.header
    if times.start is None or header.column_of(Meaning.IGNORE) == 0:
        return None
    time = times.start.date
    named = header.column_of(Meaning.TURBINE)
    named = words.find(header.open_names, words.TURBINE) if named is None else named
    column = named or 0

    def heading(row: Collection[str]) -> str:
        cells = list(row)
        name = _LABEL.sub("", cells[column])
        is_dated = looks_like_stamp(cells[time]) or (time != column and not is_missing(cells[time]))
        is_name = not is_missing(name) and not is_remark([name]) and name != header.names[column]
        return name if is_name and not is_dated and not looks_like_number(name) else ""

    events = [row for row in header.sample if not heading(row)]
    first = next((index for index, row in enumerate(header.sample) if not heading(row)), 0)
    if not first or (named is not None and not all(row[named].isdigit() or not row[named] for row in events)):
        return None
    if named is None and not _SHORT_NAME.fullmatch(heading(header.sample[first - 1])):
        return None
    width = len(header.names)

    def chunks(numeric: Collection[int], decimal: str) -> Iterator[Chunk]:
        current = ""
        for chunk in table.text_chunks():
            turbines, keep = [], np.ones(len(chunk.lines), bool)
            for index, row in enumerate(chunk.rows(np.arange(len(chunk.lines)))):
                if name := heading(row):
                    current, keep[index] = name, False
                turbines.append(current if any(row) else "")
            cells = [*map(chunk.text, range(width)), pa.array(turbines, pa.string())]
            yield Chunk.of_columns(cells, chunk.lines).select(keep)

    table.notes.recognise("A heading or subtotal row names the turbine of the rows below it.")
    ignored = {} if named is None else {named: Meaning.IGNORE}
    reshaped = replace(
        header,
        names=[*header.names, ""],
        sample=[[*row, heading(header.sample[first - 1])] for row in events],
        meanings=header.meanings | ignored | {width: Meaning.TURBINE},
    )
    return replace(table, header=reshaped, chunks=chunks)


def turbines_of_code_columns(header: Header, times: TimeColumns, *, is_log: bool) -> dict[int, str]:
    """The turbine of each column, where each has one of codes: `North.K1.Event`, `North.K2.Event`."""
    names = {
        column: name for column, name in enumerate(header.open_names) if name and column not in times.all
    }
    if len(names) < 2 or times.end is not None or header.column_of(Meaning.TURBINE) is not None:
        return {}
    length, count = Counter(len(_SEPARATOR.split(name)) for name in names.values()).most_common(1)[0]
    others = {column for column, name in names.items() if len(_SEPARATOR.split(name)) != length}
    if count < 2 or not all(
        holds_words(header, column) or not filled_cells(header, column) for column in others
    ):
        return {}
    names = {column: name for column, name in names.items() if column not in others}  # such as remarks
    parts = [_SEPARATOR.split(name) for name in names.values()]
    varying = [place for place, found in enumerate(zip(*parts, strict=True)) if len(set(found)) > 1]
    shared = [part for place, part in enumerate(parts[0]) if place not in varying]
    says_events = any(
        words.matches(part, (*words.CODE, *words.BARE_EVENT, *words.STATUS_COLUMN)) for part in shared
    )
    are_turbines = all(words.matches(name.rstrip("0123456789"), words.TURBINE[:1]) for name in names.values())
    if not varying or not (says_events or are_turbines or is_log):
        return {}
    last = varying[-1]
    first = last if len({each[last] for each in parts}) == len(parts) else varying[0]
    if first >= 2 and parts[0][first].isdigit() and words.matches(parts[0][first - 2], words.TURBINE):
        first -= 2  # "WTG 01"
    turbines = ["".join(each[first : last + 1]) for each in parts]
    if not all(re.search(r"\d", name) for name in turbines) or any(
        words.matches(name, words.NUMBERED_EVENT) for name in turbines
    ):
        return {}
    return dict(zip(names, turbines, strict=True))


def stacked(table: Table, times: TimeColumns, turbines: dict[int, str]) -> Table:
    """A row for each filled cell of the turbines' columns. The code 0 stands for no event."""
    limits.check_count(table.name, len(turbines), limits.MAX_TURBINES, "turbines")
    header = table.header
    assert times.start is not None
    kept = times.start.columns

    def chunks(numeric: Collection[int], decimal: str) -> Iterator[Chunk]:
        for chunk in table.text_chunks():
            for column, turbine in turbines.items():
                codes = chunk.text(column)
                texts, which = distinct(codes)
                is_filled = np.array(
                    [not is_missing(text) or text.lower() == "error" for text in texts], bool
                )
                category = pc.if_else(pc.match_substring_regex(codes, r"^0+([.,]0+)?$"), "normal", "")
                cells = [*map(chunk.text, kept), pa.repeat(turbine, len(codes)), codes, category]
                if is_filled[which].any():
                    yield Chunk.of_columns(cells, chunk.lines).select(is_filled[which])

    table.notes.recognise(
        f"Status codes of {counted(len(turbines), 'turbine')} side by side. 0 is normal operation."
    )
    meanings = [*(Meaning.TIME, Meaning.CLOCK)[: len(kept)], Meaning.TURBINE, Meaning.CODE, Meaning.CATEGORY]
    reshaped = replace(
        header,
        names=[*(header.names[column] for column in kept), "", "status", ""],
        sample=[[*(row[column] for column in kept), "", "", ""] for row in header.sample],
        units={place: header.units[column] for place, column in enumerate(kept) if column in header.units},
        meanings=dict(enumerate(meanings)),
    )
    return replace(table, header=reshaped, chunks=chunks)


def labelled(table: Table, label: str, limit: int | None) -> Table:
    """With one message for all rows, and in it the level from a column of power limits."""
    header, width = table.header, len(table.header.names)
    unit = "" if limit is None else header.units.get(limit) or split_unit(header.names[limit])[1]

    def chunks(numeric: Collection[int], decimal: str) -> Iterator[Chunk]:
        for chunk in table.text_chunks():
            is_filled = np.isin(rows := np.arange(len(chunk.lines)), chunk.filled(rows))
            levels = chunk.text(limit).to_pylist() if limit is not None and unit else [""] * len(rows)
            messages = [f"{label} to {level} {unit}" if level else label for level in levels]
            cells = [*map(chunk.text, range(width)), pa.array(messages, pa.string())]
            yield Chunk.of_columns(cells, chunk.lines).select(is_filled)

    table.notes.assume(f"No column says what happened, so each period was taken for a {label.lower()}.")
    sample, meanings = [[*row, label] for row in header.sample], header.meanings | {width: Meaning.MESSAGE}
    return replace(
        table,
        header=replace(header, names=[*header.names, ""], sample=sample, meanings=meanings),
        chunks=chunks,
    )
