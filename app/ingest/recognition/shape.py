"""What a table's first rows look like, whatever its columns are called."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from app.ingest.columns import TimeColumn, TimeColumns
from app.ingest.lexicon.column_words import is_clock
from app.ingest.lexicon.numbers import is_missing, looks_like_number, readings
from app.ingest.lexicon.stamps import DAY, MINUTE, NO_TIME, looks_like_stamp, parse_stamps
from app.ingest.table import Header

_QUALITY = {"good", "bad", "uncertain", "ok", "valid", "invalid", "questionable", "train", "prediction"}


def filled_cells(header: Header, column: int) -> list[str]:
    return [cell for cell in header.cells(column) if not is_missing(cell)]


def holds_words(header: Header, column: int) -> bool:
    cells = filled_cells(header, column)
    return sum(map(looks_like_number, cells)) < len(cells) / 2


def holds_prose(header: Header, column: int) -> bool:
    """Words that are no times and no quality flags."""
    cells = filled_cells(header, column)
    prose = [
        cell
        for cell in cells
        if re.search(r"[^\W\d]{2}", cell)
        and cell.lower() not in _QUALITY
        and not (looks_like_number(cell) or looks_like_stamp(cell) or is_clock(cell))
    ]
    return len(prose) > len(cells) / 2


def holds_phrases(header: Header, column: int) -> bool:
    """Several texts, most of them longer than a name or a state."""
    texts = set(filled_cells(header, column))
    long = [text for text in texts if re.search(r"[^\W\d]{2}\W+[^\W\d]{2}|[\u4e00-\u9fff]{3}", text)]
    return len(texts) > 1 and len(long) > len(texts) / 2


def holds_codes(header: Header, column: int) -> bool:
    """A few whole numbers that come again and again."""
    cells = filled_cells(header, column)
    return all(cell.isdigit() for cell in cells) and 1 < len(set(cells)) <= 0.6 * len(cells)


def holds_whole_numbers(header: Header, column: int) -> bool:
    return not any(map(is_fraction, filled_cells(header, column)))


def is_fraction(cell: str) -> bool:
    return looks_like_number(cell) and not any(
        number is not None and number.is_integer() for number in readings(cell)
    )


def goes_with(header: Header, column: int, other: int) -> bool:
    """Whether values of one column repeat, and each has a text of its own in the other."""
    pairs = [(row[column], re.sub(r"[-\d.,\s]+", "", row[other])) for row in header.sample if row[column]]
    texts = defaultdict(set)
    for value, text in pairs:
        texts[value].add(text)
    is_one_to_one = len(texts) == len(set(pairs)) == len({text for _, text in pairs})
    return is_one_to_one and 1 < len(texts) < len(pairs)


def sample_numbers(header: Header, columns: list[int]) -> np.ndarray:
    """As (rows, columns), with NaN for other cells. Good enough for their shape, whatever the decimal mark."""
    found = [[readings(row[column]) for column in columns] for row in header.sample]
    return np.array([[comma if point is None else point for point, comma in row] for row in found], float)


def sample_times(header: Header, time: TimeColumn) -> np.ndarray:
    """Good enough for the steps between them, whatever their zone and the order of day and month."""
    days = pa.array([row[time.date] for row in header.sample], pa.string())
    clocks = None if time.clock is None else pa.array([row[time.clock] for row in header.sample], pa.string())
    by_day, by_month = (stamps.times for stamps in parse_stamps(time.joined(days, clocks)).values())
    return np.where(by_day == NO_TIME, by_month, by_day)


def lists_periods(header: Header, times: TimeColumns) -> bool:
    """Signals may give each interval's end too, but their intervals are short, alike, and follow one another."""
    if not times.start or not times.end:
        return False
    starts, ends = sample_times(header, times.start), sample_times(header, times.end)
    lengths = (ends - starts)[(starts != NO_TIME) & (ends != NO_TIME)]
    if not len(lengths):
        return False
    usual = np.median(lengths)
    stand_apart = usual > 15 * MINUTE and not np.isin(ends, starts).any()
    return bool(usual > DAY or np.mean(lengths == usual) < 0.5 or stand_apart)


def is_steady(header: Header, time: TimeColumn, *, if_unclear: bool) -> bool:
    """Whether rows come by the clock, as signals do, rather than when something happens."""
    stamps = sample_times(header, time)
    stamps = np.unique(stamps[stamps != NO_TIME])
    steps = np.diff(stamps)
    if (stamps % (10 * MINUTE) == 0).sum() >= 0.8 * len(stamps):
        return True
    if len(steps) < 2:
        return if_unclear
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.15) >= 0.7)


def is_sparse(header: Header, time: TimeColumn) -> bool:
    """Whether rows mostly lie hours apart, and unevenly, as in a list that is kept by hand."""
    stamps = sample_times(header, time)
    steps = np.diff(np.unique(stamps[stamps != NO_TIME]))
    return len(steps) >= 2 and np.median(steps) > 60 * MINUTE and np.mean(steps == np.median(steps)) < 0.6
