"""Rows that come less often than every ten minutes, such as hourly means, count for all the time that they cover."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.vocabulary import STEPS_PER_DAY

_GAPS_SEEN = 12  # on either side of a row. Ten-minute rows with gaps are never that regular by chance
_LONGEST_INTERVAL = STEPS_PER_DAY + 6  # a day in which the clock goes back


def spread_slow_rows(rows: np.ndarray, first: int) -> np.ndarray:
    """Return ledger `ROW`s from step `first` on, with each slow row repeated in the empty steps of its interval.

    The interval is told from the spacing of the rows, so it may change in the course of a history.
    """
    filled = np.flatnonzero(~np.isnan(rows["power"]))
    gaps = np.diff(filled)
    if len(gaps) < 2 or (gaps == 1).all():
        return rows
    rows, seen = rows.copy(), min(_GAPS_SEEN, len(gaps))
    windows = sliding_window_view(gaps, seen)
    usual = np.sort(windows, axis=1)[:, (seen - 1) // 2]
    is_slow = (usual > 1) & (usual <= _LONGEST_INTERVAL) & (windows.min(axis=1) >= 0.9 * usual)
    is_slow &= (windows == usual[:, None]).sum(axis=1) >= max(2, seen / 2)
    interval = _by_row(np.where(is_slow, usual, 0), seen)
    to_next = np.append(gaps, _LONGEST_INTERVAL * 2)
    lengths = np.where(to_next <= 1.1 * interval, to_next, interval)
    for place, length in zip(filled[lengths > 1], lengths[lengths > 1], strict=True):
        rows[place + 1 : place + length] = rows[place]

    # Quarter hours are stored at 0, 10, 30 and 40 minutes past. The third step of each half hour gets their mean.
    phases = (first + filled) % 3
    is_quarterly = (sliding_window_view(phases, seen + 1) < 2).all(axis=1) & (windows <= 2).all(axis=1)
    second = filled[(_by_row(np.where(seen >= 6, is_quarterly, False), seen) > 0) & (phases == 1)]
    second = second[(second > 0) & (second + 1 < len(rows))]
    rows[second + 1] = rows[second]
    for field in ("power", "lost"):
        before = np.where(np.isnan(rows["power"][second - 1]), rows[field][second], rows[field][second - 1])
        rows[field][second + 1] = (before + rows[field][second]) / 2
    return rows


def _by_row(by_window: np.ndarray, seen: int) -> np.ndarray:
    """The largest value among the windows of `seen` gaps that each row is part of."""
    return sliding_window_view(np.pad(by_window.astype(int), seen), seen + 1).max(axis=1)
