"""Find the columns that hold times, by their names and by their cells."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from app.ingest.columns import COUNTED_DAY, MIDNIGHT, TimeColumn, TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import is_missing
from app.ingest.lexicon.stamps import MINUTE, NO_TIME, is_numeric_stamp, looks_like_stamp, parse_stamps
from app.ingest.lexicon.zones import names_utc
from app.ingest.messages import Advice, quoted
from app.ingest.statements import Meaning
from app.ingest.table import Header, Table

_DATE_LIKE = re.compile(r"\d[-/.]\w+[-/.]|\d:\d")


def find_time_columns(header: Header) -> TimeColumns:
    guessed = _guess_time_columns(header)
    time, clock, end = map(header.column_of, (Meaning.TIME, Meaning.CLOCK, Meaning.END))
    if time is None and clock is None and end is None:
        return guessed
    spare = [column for column in range(len(header.names)) if column not in header.meanings]
    start = guessed.start if time is None else _with_clock(header, [time], spare, [])
    if start and clock is not None:
        start = TimeColumn(start.date, clock)
    last = guessed.end if end is None else _with_clock(header, [end], spare, [])
    if start and start.clock is not None and end is not None and _mostly(header, end, words.is_clock):
        last = TimeColumn(start.date, end)
    used = {column for each in (start, last) if each for column in each.columns}
    return TimeColumns(start, last, guessed.all | used)


def with_first_day(table: Table, times: TimeColumns, first_day: dt.date | None) -> TimeColumns:
    """Some exports hide their dates, and count days instead."""
    header, start = table.header, times.start
    if start is None or not _counts_days(header, start.date):
        return times
    name = quoted(header.names[start.date])
    if words.find(header.names, words.MONTH) is not None:
        raise table.error(
            header.rows, "the month has a column of its own. Join date and time, as in 2024-03-31 14:50."
        )
    if first_day is None:
        raise table.error(
            header.rows,
            f"{name} counts days. What date is day 1?",
            Advice("first_day", ("2023-01-01",), is_example=True),
        )
    table.notes.recognise(f"Day 1 of {name} is {first_day}, as asked.")
    return replace(times, start=replace(start, first_day=first_day))


def _counts_days(header: Header, column: int) -> bool:
    is_named = header.column_of(Meaning.TIME) == column or words.matches(
        header.names[column], words.DAY_NUMBER
    )
    return is_named and _mostly(header, column, lambda cell: bool(COUNTED_DAY.fullmatch(cell)))


def _guess_time_columns(header: Header) -> TimeColumns:
    names = header.open_names
    ends = words.find_all(names, words.END)
    named = words.find_all(names, (*words.START, *words.TIME))
    dated = [column for column in named + ends if _mostly(header, column, _is_stamp)]
    others = [
        column for column in range(len(names)) if column not in named + ends and column not in header.meanings
    ]
    if not set(dated) - set(ends):
        dated += [column for column in others if _mostly(header, column, looks_like_stamp)]
    if len(dated) > 1 and set(dated) <= set(
        ends
    ):  # "Stop time" ends an alarm, but begins a stop before "Restart"
        ends.remove(min(dated))
    if not dated:
        dated = [column for column in words.find_all(names, words.DAY_NUMBER) if _counts_days(header, column)]
    # With no better choice, go by the name alone, so that the refusal can show the cell that is no time.
    starts = [column for column in dated if column not in ends] or ([] if dated else named[:1])
    start = _with_clock(header, starts, [column for column in named + others if column not in dated], named)
    open_ends = [column for column in ends if not any(map(_has_digits, header.cells(column)))]
    odd_ends = [column for column in ends if any(map(_DATE_LIKE.search, header.cells(column)))]
    end_dates = [column for column in ends if column in dated] or odd_ends or open_ends
    end = _with_clock(header, end_dates, [column for column in ends if column not in end_dates], ends)
    if end is None and header.column_of(Meaning.END) is None:
        end = _unnamed_end(header, start, others)
    if start and start.clock is not None and end and _mostly(header, end.date, words.is_clock):
        end = TimeColumn(start.date, end.date)  # one date for both
    used = {column for time in (start, end) if time for column in time.columns}
    return TimeColumns(start, end, frozenset(used | set(dated)))


def _unnamed_end(header: Header, start: TimeColumn | None, unnamed: list[int]) -> TimeColumn | None:
    """Stamps right beside the first ones, under an unknown name, are ends if they are later by uneven spans."""
    if start is None or start.clock is not None or (beside := start.date + 1) not in unnamed:
        return None
    rows = [
        row for row in header.sample if looks_like_stamp(row[start.date]) and looks_like_stamp(row[beside])
    ]
    if not rows or _tells_zone(header, beside) != _tells_zone(header, start.date):
        return None
    starts, ends = (parse_stamps(pa.array([row[column] for row in rows])) for column in (start.date, beside))
    for order in (True, False):
        lengths = ends[order].times - starts[order].times
        is_read = (starts[order].times != NO_TIME).all() and (ends[order].times != NO_TIME).all()
        # A stamp in another zone, or that of the row's arrival, differs by about the same in every row.
        if (
            is_read
            and (lengths >= 0).all()
            and np.ptp(lengths) > MINUTE
            and np.mean(lengths == np.median(lengths)) <= 0.5
        ):
            return TimeColumn(beside)
    return None


def _with_clock(header: Header, dates: list[int], spare: list[int], named: list[int]) -> TimeColumn | None:
    if not dates:
        return None
    date = max(dates, key=lambda column: (_tells_time(header, column), _tells_zone(header, column)))
    if _tells_time(header, date):
        return TimeColumn(date)
    for column in spare:
        name = header.names[column]
        is_named = column in named and column != date
        if is_named and words.matches(name, words.TIME[-1:]) and header.cells(column):
            return TimeColumn(date, column)
        is_beside = column == date + 1 and not words.matches(name, words.DURATION)
        if (is_named or is_beside) and _mostly(header, column, words.is_clock):
            return TimeColumn(date, column)
    return TimeColumn(date)


def _tells_time(header: Header, column: int) -> bool:
    """Whether the column holds more than a date."""
    cells = (re.sub(MIDNIGHT, "", cell) for cell in header.cells(column))
    return any(re.search(r"\d:\d\d|^\d{5}[.,]\d*[1-9]|^\d{9}|\d[T_]\d{4}", cell) for cell in cells)


def _tells_zone(header: Header, column: int) -> bool:
    has_offset = any(re.search(r":\d\d.*(Z|[+-]\d\d:?\d\d)$", cell) for cell in header.cells(column)[:3])
    return has_offset or names_utc(header.names[column])


def _is_stamp(cell: str) -> bool:
    return looks_like_stamp(cell) or is_numeric_stamp(cell)


def _has_digits(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _mostly(header: Header, column: int, test: Callable[[str], bool]) -> bool:
    cells: Iterable[str] = (cell for cell in header.cells(column) if not is_missing(cell))
    passed = [test(cell) for cell, _ in zip(cells, range(8), strict=False)]
    return bool(passed) and sum(passed) >= len(passed) / 2
