"""An event's end agrees with its duration. A number of hours beside a start is a duration."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from app.ingest import limits
from app.ingest.columns import TimeColumn, TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import is_missing, readings
from app.ingest.lexicon.stamps import NO_TIME, SECOND, looks_like_stamp, parse_stamps
from app.ingest.lexicon.traits import infer_traits
from app.ingest.lexicon.words import plain_words
from app.ingest.messages import Advice, quoted
from app.ingest.statements import Meaning
from app.ingest.table import Header, Table

_CLOCK_DURATION = re.compile(r"(?:(\d+) ?d(?:ays?)?,? *)?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_SECONDS_IN = {
    word: seconds
    for seconds, spellings in {
        1: "s sec secs seconds sek sekunden segundos secondes 秒",
        60: "min mins minutes minuten minutos minutter 分钟",
        3600: "h hr hrs hours std stunden horas heures timer 小时",
        86_400: "d days tage dias jours dage",
    }.items()
    for word in spellings.split()
}
_NOT_DOWNTIME = re.compile(r"\b(operating|running|run|labou?r|man|work|travel|counter|since|wind|m s)\b")
_AGREEING_SHARE = 0.8


def unit_of_duration(header: Header, column: int) -> str:
    """Return the unit of time in a column's name or under it, or "" if there is none."""
    said = plain_words(f"{header.units.get(column, '')} {header.names[column]}").split()
    return next((word for word in said if word in _SECONDS_IN), "")


def seconds_of(text: str, unit: str) -> float | None:
    """Read a duration such as `01:30:00`, `90 min`, or `1.5` in a column of hours."""
    seconds = None
    if found := _CLOCK_DURATION.fullmatch(text):
        parts = zip(found.groups("0"), (86_400, 3600, 60, 1), strict=True)
        seconds = sum(float(count) * size for count, size in parts)
    elif (found := re.fullmatch(r"(.*\d[.,]?) ?([a-z]*)", text)) and (found[2] or unit) in _SECONDS_IN:
        point, comma = readings(found[1])
        count = comma if point is None else point
        seconds = None if count is None or count < 0 else count * _SECONDS_IN[found[2] or unit]
    return seconds if seconds is not None and seconds < limits.MAX_SPAN_YEARS * 365 * 86_400 else None


def check_ends(table: Table, times: TimeColumns, duration: int | None) -> tuple[Table, TimeColumns]:
    """Return a log with the column of ends that agrees with its durations, or with its hours as durations.

    `duration` is the column that is known for one by its name.
    """
    header = table.header
    if times.start is None or header.column_of(Meaning.END) is not None:
        return table, times
    spare = [column for column, name in enumerate(header.open_names) if name and column not in times.all]
    stamped = [
        column
        for column, name in enumerate(header.open_names)
        if name and column not in times.start.columns and any(map(looks_like_stamp, header.cells(column)[:8]))
    ]
    ends = dict.fromkeys([*filter(None, [times.end]), *map(TimeColumn, stamped)])
    lengths = [duration] if duration is not None else [each for each in spare if each not in stamped][:20]
    for end in ends:
        spans = _spans(header, times.start, end)
        for column in lengths:
            if _agree(spans, [row[column] for row in header.sample], unit_of_duration(header, column)):
                names = (quoted(header.names[each]) for each in (end.date, column))
                table.notes.check("The ends in {} agree with the durations in {}.".format(*names))
                return table, replace(times, end=end, all=times.all | set(end.columns))
    if (
        times.end is not None
        and duration is not None
        and any(seconds_of(cell, "s") for cell in header.cells(duration))
        and header.cells(times.end.date)
    ):
        names = (quoted(header.names[each]) for each in (times.end.date, duration))
        table.notes.assume(
            "The ends in {} were used, though they do not agree with the durations in {}.".format(*names),
            Advice("columns", ("ignore",), "If those are no ends"),
        )
    if times.end is None and duration is None:
        for column in [each for each in spare if _holds_downtime(header, each)][:1]:
            table.notes.assume(
                f"{quoted(header.names[column])} was taken for how long each event lasted.",
                Advice("columns", ("ignore",), "If it is something else"),
            )
            return table.settle({column: Meaning.DURATION}, is_complete=True), times
    return table, times


def _spans(header: Header, start: TimeColumn, end: TimeColumn) -> list[np.ndarray]:
    """Seconds from start to end in the first rows, with the day first and with the month first."""

    def read(time: TimeColumn) -> list[np.ndarray]:
        days, clocks = (
            None if column is None else pa.array([row[column] for row in header.sample], pa.string())
            for column in (time.date, time.clock)
        )
        found = parse_stamps(time.joined(days, clocks)).values()
        return [np.where(each.times == NO_TIME, np.nan, each.times / SECOND) for each in found]

    return [last - first for first, last in zip(read(start), read(end), strict=True)]


def _agree(spans: list[np.ndarray], cells: list[str], unit: str) -> bool:
    for each in [unit] if unit else ["s", "min", "h"]:
        lengths = np.array([seconds_of(cell, each) for cell in cells], float)
        # A duration may be rounded to its last digit, and a stamp to the minute.
        slack = np.maximum(0.02 * lengths, min(0.051 * _SECONDS_IN[each], 200) + 60 * (lengths > 600) + 1)
        for span in spans:
            both = (lengths > 0) & ~np.isnan(span)
            if both.any() and (np.abs(span - lengths) <= slack)[both].mean() >= _AGREEING_SHARE:
                return True
    return False


def _holds_downtime(header: Header, column: int) -> bool:
    """Hours or minutes that vary from row to row, and do not only rise as a counter's do."""
    name, unit = header.names[column], unit_of_duration(header, column)
    if _SECONDS_IN.get(unit, 0) < 60 or _NOT_DOWNTIME.search(plain_words(name)) or words.is_time(name):
        return False
    if infer_traits(name).unit not in ("", "h", "min"):  # as of "Power min"
        return False
    seconds = [seconds_of(cell, unit) for cell in header.cells(column) if not is_missing(cell)]
    if seconds.count(None) >= 0.3 * len(seconds):
        return False
    lengths = np.array([each for each in seconds if each is not None])
    is_counter = len(lengths) > 5 and np.ptp(lengths) > 0 and abs(np.sign(np.diff(lengths)).mean()) == 1
    is_minimum = unit == "min" and plain_words(name).split()[0] == unit
    return bool(np.median(lengths) < 30 * 86_400) and not is_counter and not is_minimum
