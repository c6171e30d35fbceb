"""Merge rows that share a stamp. In each column the last value that is not empty wins."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from app.ingest.assembly.spool import Values
from app.ingest.lexicon.zones import Times

_EXAMPLES = 5


@dataclass
class Tally:
    rows_merged: int = 0
    conflicts: int = 0
    examples: list[str] = field(default_factory=list)


def group_starts(times: Times) -> NDArray[np.intp]:
    return np.flatnonzero(np.append(True, np.diff(times) != 0))


def last_filled_rows(values: Values) -> NDArray[np.int32]:
    """For each cell, the nearest row at or above it that holds a value in its column, or -1."""
    rows = np.arange(len(values), dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(np.isnan(values), np.int32(-1), rows))


def last_values(values: Values, starts: NDArray[np.intp], filled: NDArray[np.int32] | None = None) -> Values:
    filled = last_filled_rows(values) if filled is None else filled
    rows = filled[np.append(starts[1:], len(values)) - 1]
    return np.where(rows >= starts[:, None], np.take_along_axis(values, rows, axis=0), np.nan)


def merge_repeats(
    times: Times, values: Values, tally: Tally, describe: Callable[[int, int, float, float], str]
) -> tuple[Times, Values]:
    """`times` are sorted. `describe` words a conflict from its time, column, and old and new values."""
    starts = group_starts(times)
    if len(starts) == len(times):
        return times, values
    sizes = np.diff(starts, append=len(times))
    repeated = np.flatnonzero(np.repeat(sizes > 1, sizes))
    rivals, rival_times = values[repeated], times[repeated]
    rival_starts = group_starts(rival_times)
    filled = last_filled_rows(rivals)

    own_start = np.repeat(rival_starts, sizes[sizes > 1])[1:, None]
    before = np.take_along_axis(rivals, filled[:-1], axis=0)
    replaces = (filled[:-1] >= own_start) & ~np.isnan(rivals[1:]) & (rivals[1:] != before)
    tally.rows_merged += len(times) - len(starts)
    tally.conflicts += int(replaces.sum())
    if len(tally.examples) < _EXAMPLES:
        for row, column in np.argwhere(replaces)[: _EXAMPLES - len(tally.examples)].tolist():
            old, new = float(before[row, column]), float(rivals[row + 1, column])
            tally.examples.append(describe(int(rival_times[row + 1]), column, old, new))

    merged = values[starts]
    merged[sizes > 1] = last_values(rivals, rival_starts, filled)
    return times[starts], merged
