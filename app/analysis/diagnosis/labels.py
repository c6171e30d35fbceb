"""Label a turbine's rows from its status log."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from app.vocabulary import STEP

OTHER = 0
UNUSABLE = -1
SAME_EPISODE_WITHIN = timedelta(hours=1)  # a fault that is reset and returns at once is one fault


@dataclass(frozen=True)
class Labels:
    """Per row: OTHER, UNUSABLE, or one more than the code's position; and when its episode began, else NaT."""

    classes: np.ndarray
    episode_starts: np.ndarray


def label_rows(
    stamps: pd.DatetimeIndex, events: pd.DataFrame, *, codes: Sequence[str], lead: timedelta = timedelta(0)
) -> Labels:
    """Give each row the code that was active in its ten minutes. Of several, the one with fewest rows wins.

    With a `lead`, label instead the rows that lie wholly before an episode and within that time of its first
    row. Rows during any of the codes are then unusable, since a fault that has begun needs no prediction.
    """
    moments = stamps.to_numpy(dtype="datetime64[us]")
    labelled = []
    during_any = np.zeros(len(stamps), dtype=bool)
    for code in codes:
        starts, ends = _spans(events[events["code"] == code])
        began = _episode_starts(starts, ends)
        firsts, stops = _row_ranges(moments, starts, ends)
        during_any |= _cover(len(stamps), firsts, stops)
        if lead:
            began = np.unique(began)[::-1]  # so that a row goes to the nearest episode ahead of it
            onset = began - np.timedelta64(STEP)
            firsts = moments.searchsorted(onset - np.timedelta64(lead), side="right")
            stops = moments.searchsorted(onset, side="right")
        episode = np.full(len(stamps), np.datetime64("NaT", "us"))
        for first, stop, start in zip(firsts, stops, began, strict=True):
            episode[first:stop] = start
        labelled.append(episode)

    classes = np.full(len(stamps), OTHER)
    episode_starts = np.full(len(stamps), np.datetime64("NaT", "us"))
    sizes = [(~np.isnat(episode)).sum() for episode in labelled]
    for position in np.argsort(sizes, kind="stable")[::-1]:
        rows = ~np.isnat(labelled[position])
        classes[rows], episode_starts[rows] = position + 1, labelled[position][rows]
    if lead:
        classes[during_any], episode_starts[during_any] = UNUSABLE, np.datetime64("NaT")
    return Labels(classes, episode_starts)


def rows_during(
    stamps: pd.DatetimeIndex,
    events: pd.DataFrame,
    *,
    before: timedelta = timedelta(0),
    after: timedelta = timedelta(0),
) -> np.ndarray:
    """Mark the rows that any of the events touches, each widened by `before` and `after`."""
    starts, ends = _spans(events)
    moments = stamps.to_numpy(dtype="datetime64[us]")
    ranges = _row_ranges(moments, starts - np.timedelta64(before), ends + np.timedelta64(after))
    return _cover(len(stamps), *ranges)


def _spans(events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Sorted starts, and their ends. An event with no end lasts a moment."""
    events = events.sort_values("starts_at")
    starts, ends = (
        pd.to_datetime(events[column], utc=True).to_numpy(dtype="datetime64[us]")
        for column in ("starts_at", "ends_at")
    )
    return starts, np.where(ends > starts, ends, starts + np.timedelta64(1, "us"))


def _episode_starts(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    fresh = np.ones(len(starts), dtype=bool)
    fresh[1:] = starts[1:] - np.maximum.accumulate(ends)[:-1] > np.timedelta64(SAME_EPISODE_WITHIN)
    return starts[fresh][fresh.cumsum() - 1]


def _row_ranges(moments: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return moments.searchsorted(starts - np.timedelta64(STEP), side="right"), moments.searchsorted(ends)


def _cover(rows: int, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    changes = np.bincount(firsts, minlength=rows + 1) - np.bincount(stops, minlength=rows + 1)
    return changes.cumsum()[:-1] > 0
