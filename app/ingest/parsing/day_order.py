"""Tell 03/04/2024 from 04/03/2024 by the rest of the file, or refuse to."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from app.ingest.columns import TimeColumn
from app.ingest.lexicon.stamps import DAY, HOUR, NO_TIME, parse_stamps
from app.ingest.messages import Advice, quoted
from app.ingest.table import Table

_YEAR_AT_EITHER_END = re.compile(r"\d\d-\d\d-\d\d(?!\d)")
_DOTTED = re.compile(r"\d{1,2}\. ?\d{1,2}\.")

Days = dict[int, tuple[int, int]]  # each day's first and last time


def find_day_first(
    table: Table, columns: Sequence[TimeColumn], *, usual: bool | None, is_series: bool
) -> bool:
    """`usual` is the maker's habit. A series, unlike a log, runs on from one day into the next."""
    example = None
    days: dict[bool, Days] = {True: {}, False: {}}
    for chunk in table.text_chunks():
        evident = []
        for column in columns:
            cells = column.text(chunk)
            times = {order: stamps.times for order, stamps in parse_stamps(cells).items()}
            for row in np.flatnonzero(times[True] != times[False])[:1]:
                line, text = int(chunk.lines[row]), cells[row].as_py()
                if _YEAR_AT_EITHER_END.match(text):
                    raise table.error(
                        line,
                        f"{quoted(text)} could start or end with its year. "
                        "If it starts with it, export the years in full.",
                        Advice("day_first", condition="If it ends with it"),
                    )
                example = example or (line, text, times[True][row], times[False][row])
            for row in np.flatnonzero((times[True] == NO_TIME) != (times[False] == NO_TIME))[:1]:
                evident.append((chunk.lines[row], bool(times[True][row] != NO_TIME)))
            for order, read in times.items():
                _note_days(days[order], read[read != NO_TIME])
        if evident:
            day_first = min(evident)[1]
            table.notes.recognise(f"Dates have the {_first(day_first)} first.")
            return day_first

    assert example is not None  # only a date that depends on the order leads here
    line, text, by_day, by_month = example
    runs_on = [order for order in days if is_series and _runs_over_midnight(days[order])]
    if len(runs_on) == 1:
        day_first, reason = runs_on[0], "only then do the rows run on over midnight"
    elif _DOTTED.match(text):
        day_first, reason = True, "dates with dots are written so"
    elif usual is not None:
        day_first, reason = usual, "this maker writes them so"
    else:
        raise table.error(
            line, f"{quoted(text)} could be {_spoken(by_day)} or {_spoken(by_month)}.", Advice("day_first")
        )
    table.notes.assume(
        f"Dates were read with the {_first(day_first)} first, since {reason}.",
        Advice("day_first", (_first(not day_first),), "If that is wrong"),
    )
    return day_first


def _note_days(days: Days, times: np.ndarray) -> None:
    for day in np.unique(times // DAY).tolist():
        within = times[times // DAY == day]
        first, last = days.get(day, (within[0], within[0]))
        days[day] = min(first, within.min()), max(last, within.max())


def _runs_over_midnight(days: Days) -> bool:
    return any(day + 1 in days and days[day + 1][0] - last <= HOUR for day, (_, last) in days.items())


def _first(day_first: bool) -> str:
    return "day" if day_first else "month"


def _spoken(time: int) -> str:
    day = date.fromordinal(date(1970, 1, 1).toordinal() + int(time) // DAY)
    return f"{day.day} {day:%B}"
