"""One turbine has one row for a stamp. Where stamps repeat with other values, some column tells the rows apart."""

import re
import zlib
from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd

from app.ingest.columns import SignalColumns
from app.ingest.lexicon.numbers import identifier, is_missing
from app.ingest.lexicon.words import distinct
from app.ingest.messages import Advice, AdvisedError, listed, quoted
from app.ingest.table import Table

_FEWEST_CLASHES = 3
_CLASHING_SHARE = 0.1  # of the stamps. A clock change or an overlap of two exports gives far fewer
_SAMPLED_CELLS = 400_000
_TURBINE_NAME = re.compile(r".*[^\W\d].*\d|\d{5,}")  # such as K7, or a serial number


def are_too_many(clashes: int, stamps: int) -> bool:
    """Whether so many stamps have rows with different values that the rows cannot be one turbine's."""
    return clashes >= max(_FEWEST_CLASHES, _CLASHING_SHARE * stamps)


def find_unnamed_turbines(table: Table, columns: SignalColumns, rows: int, *, may_assume: bool) -> int | None:
    """Return the column that tells apart the rows of a stamp, if it names turbines. None if no column does.

    Raises the question where such a column may hold something else, or where `may_assume` is false.
    """
    sample = _rows_of_some_stamps(table, columns, rows)
    keys = [column for column in columns.keys if column is not None]
    spare = [column for column in sample if column not in keys and column not in table.header.meanings]
    if not (found := _parting_columns(sample.drop_duplicates(), keys, spare)):
        return None
    labels = [identifier(text) for text in sample[found[0]].unique()]
    is_only_choice = len(found) == 1 and columns.turbine is None and not columns.is_side_by_side
    has_one_value = columns.tag is None and sum(map(len, columns.sensors.values())) <= len(found) + 1
    are_named = all(map(_TURBINE_NAME.fullmatch, labels))
    if may_assume and is_only_choice and are_named and (not has_one_value or labels[0].isdigit()):
        return found[0]
    names = " and ".join(quoted(table.header.names[column]) for column in found)
    raise AdvisedError(
        f"{table.name} has several rows for a stamp, which would overwrite one another. They differ in {names}, "
        f"with values such as {listed(labels, 4)}.",
        Advice("columns", ("turbine", "sensor_name") if has_one_value else ("turbine",)),
        Advice("columns", ("ignore",), "To keep only the last row of each stamp"),
    )


def _rows_of_some_stamps(table: Table, columns: SignalColumns, rows: int) -> pd.DataFrame:
    """All rows of stamps from all over the table, as text, since it may list one turbine after the other."""
    width = len(table.header.names)
    one_in, frames = 1 + min(rows * width // _SAMPLED_CELLS, rows // 2000), []
    for chunk in table.text_chunks():
        stamps, which = distinct(columns.time.text(chunk))
        is_kept = np.array([bool(text) and zlib.crc32(text.encode()) % one_in == 0 for text in stamps], bool)
        if len(kept := np.flatnonzero(is_kept[which])):
            frames.append(pd.DataFrame(list(chunk.rows(kept)), dtype=object))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=range(width))


def _parting_columns(sample: pd.DataFrame, keys: list[int], spare: Collection[int]) -> tuple[int, ...]:
    """One column, or else two, whose few values each come at many stamps and leave one row for each."""
    sizes = sample.groupby(keys)[keys[0]].transform("size")
    if (sample := sample[sizes > 1]).empty:
        return ()
    labelling = [
        column
        for column in spare
        if 1 < len(counts := sample[column].value_counts()) <= 2 * sizes.max()
        and counts.median() >= _FEWEST_CLASHES
        and counts[[is_missing(text) for text in counts.index]].sum() <= 0.02 * len(sample)
    ]
    # A name is a better label than a serial number, and that is better than a turbine's latitude.
    labelling.sort(key=lambda column: not re.search(r"[^\W\d]|^\d+$", identifier(sample[column].iloc[0])))
    choices = [*((column,) for column in labelling), *combinations(labelling[:6], 2)]
    return next((each for each in choices if sample.duplicated([*keys, *each]).mean() <= 0.02), ())
