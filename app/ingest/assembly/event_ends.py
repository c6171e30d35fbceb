"""Give events their ends where a log has no column of them: from durations, or from rows that clear them."""

import numpy as np
import pandas as pd

from app.ingest.checks.durations import seconds_of, unit_of_duration
from app.ingest.lexicon.column_words import CLEARED
from app.ingest.lexicon.numbers import is_missing
from app.ingest.lexicon.stamps import NO_TIME, SECOND
from app.ingest.messages import quoted
from app.ingest.table import Table


def pair_switches(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that raise an alarm, each ended by the next row that clears it. Rows are oldest first."""
    clears = rows["switch"].str.lower().isin(CLEARED)
    cleared_at = rows["start"].astype("Int64").where(clears).groupby([rows["turbine"], rows["code"]]).bfill()
    return rows.assign(end=cleared_at.fillna(NO_TIME).astype("int64"))[~clears]


def ends_from_durations(table: Table, rows: pd.DataFrame, column: int) -> np.ndarray:
    stated = unit_of_duration(table.header, column)
    lengths = {}
    for text, line in rows.drop_duplicates("duration")[["duration", "line"]].itertuples(index=False):
        seconds = seconds_of(text, stated)
        if seconds is None and any(map(str.isdigit, text)) and not is_missing(text):
            raise table.error(
                line,
                f'{quoted(text)} is not a duration. Write it like 01:30:00, or add "(s)" to the header.',
            )
        lengths[text] = -1 if seconds is None else round(seconds * SECOND)
    length = rows["duration"].map(lengths).to_numpy(np.int64)
    return np.where(length < 0, NO_TIME, rows["start"] + length)
