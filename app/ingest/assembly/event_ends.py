"""Give events their ends where a log has no column of them: from durations, or from rows that clear them."""

import re

import numpy as np
import pandas as pd

from app.ingest import limits
from app.ingest.lexicon.column_words import CLEARED
from app.ingest.lexicon.numbers import readings
from app.ingest.lexicon.stamps import NO_TIME, SECOND
from app.ingest.lexicon.units import split_unit
from app.ingest.messages import quoted
from app.ingest.table import Table

_CLOCK_DURATION = re.compile(r"(?:(\d+) ?d(?:ays?)?,? *)?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}


def pair_switches(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that raise an alarm, each ended by the next row that clears it. Rows are oldest first."""
    clears = rows["switch"].str.lower().isin(CLEARED)
    cleared_at = rows["start"].astype("Int64").where(clears).groupby([rows["turbine"], rows["code"]]).bfill()
    return rows.assign(end=cleared_at.fillna(NO_TIME).astype("int64"))[~clears]


def ends_from_durations(table: Table, rows: pd.DataFrame, column: int) -> np.ndarray:
    name = table.header.names[column]
    stated = table.header.units.get(column) or split_unit(name)[1]
    stated = next(
        (word for word in [stated, *re.findall(r"[a-z]+", name.lower())] if word in _SECONDS_IN), ""
    )
    lengths = {}
    for text, line in rows.drop_duplicates("duration")[["duration", "line"]].itertuples(index=False):
        seconds = _seconds(text, stated)
        if seconds is None and any(map(str.isdigit, text)):
            raise table.error(
                line,
                f'{quoted(text)} is not a duration. Write it like 01:30:00, or add "(s)" to the header.',
            )
        lengths[text] = -1 if seconds is None else round(seconds * SECOND)
    length = rows["duration"].map(lengths).to_numpy(np.int64)
    return np.where(length < 0, NO_TIME, rows["start"] + length)


def _seconds(text: str, unit: str) -> float | None:
    seconds = None
    if found := _CLOCK_DURATION.fullmatch(text):
        parts = zip(found.groups("0"), (86_400, 3600, 60, 1), strict=True)
        seconds = sum(float(count) * size for count, size in parts)
    elif (found := re.fullmatch(r"([\d.,]+) ?([a-z]*)", text)) and (found[2] or unit) in _SECONDS_IN:
        point, comma = readings(found[1])
        count = comma if point is None else point
        seconds = None if count is None else count * _SECONDS_IN[found[2] or unit]
    return seconds if seconds is not None and seconds < limits.MAX_SPAN_YEARS * 365 * 86_400 else None
