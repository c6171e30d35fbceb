"""What learning and detection both read from the signals. Matrices here hold a row per sensor."""

from dataclasses import dataclass

import numpy as np

from app.analysis.normal_behaviour.sensor_health.parameters import PARAMETERS


def frozen_rows(
    values: np.ndarray, previous: np.ndarray | None = None, *, min_sensors: int = 5
) -> np.ndarray:
    """Mark rows of `values` (rows × sensors) that repeat the row before in every sensor, as a dead link does.

    `previous` is the row before the first. With fewer than `min_sensors` readings a repeat can be chance, so
    it is not marked.
    """
    series = np.asarray(values, dtype=float).T
    before = np.full(len(series), np.nan) if previous is None else previous
    # A few sensors rule out nearly every row, at a fraction of the cost.
    few = slice(None, None, max(len(series) // 4, 1))
    frozen = (repeats(series[few], before[few]) | np.isnan(series[few])).all(axis=0)
    rows = np.flatnonzero(frozen)
    now, then = series[:, rows], np.where(rows > 0, series[:, rows - 1], before[:, None])
    absent = np.isnan(now)
    same = (now == then) | (absent & np.isnan(then))
    frozen[rows] = same.all(axis=0) & ((~absent).sum(axis=0) >= min_sensors)
    return frozen


def repeats(series: np.ndarray, before: np.ndarray) -> np.ndarray:
    same = np.empty(series.shape, dtype=bool)
    np.equal(series[:, 1:], series[:, :-1], out=same[:, 1:])
    same[:, :1] = series[:, :1] == before[:, None]
    return same


def reporting_rows(present: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Rows with at least half of the `expected` sensors. In the others the link is at fault, not a sensor."""
    if present.all():
        return np.ones(present.shape[1], dtype=bool)
    return 2 * present[expected].sum(axis=0, dtype=np.int32) >= max(expected.sum(), 1)


def unchanged(series: np.ndarray, present: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each reading equals the sensor's last one, skipping gaps; and each sensor's last reading."""
    same = repeats(series, held)
    last = series[:, -1].copy()
    gappy = np.flatnonzero(~present.all(axis=1))
    if len(gappy):
        filled = carry_forward(series[gappy], present[gappy], held[gappy])
        same[gappy] = repeats(filled, held[gappy]) & present[gappy]
        last[gappy] = filled[:, -1]
    return same, last


def carry_forward(values: np.ndarray, known: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The latest of `values` that was `known`, or `before` until one is."""
    latest = np.maximum.accumulate(known * np.arange(1, known.shape[1] + 1, dtype=np.int32), axis=1)
    return np.take_along_axis(np.column_stack([before, np.broadcast_to(values, known.shape)]), latest, axis=1)


def streaks(counts: np.ndarray, resets: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """How many rows counted since the last reset. A row that does neither keeps the streak as it is."""
    total = counts.astype(np.int32)
    if before is not None:
        total[:, :1] += before[:, None]
    np.cumsum(total, axis=1, out=total)
    at_reset = total * resets
    total -= np.maximum.accumulate(at_reset, axis=1, out=at_reset)
    return total


def longest_streak_bound(counts: np.ndarray, resets: np.ndarray, before: np.ndarray) -> np.ndarray:
    """At least each sensor's longest streak, found eight rows at a time."""
    counted = np.bitwise_count(np.packbits(counts, axis=1))
    return streaks(counted, np.packbits(resets, axis=1) > 0, before).max(axis=1).clip(min=before) + 16


@dataclass(frozen=True)
class Blocks:
    """Each sensor's extremes in consecutive blocks of running rows. The last block may be unfinished.

    Extremes, unlike sums of squares, come out exactly the same however the rows are cut into batches.
    """

    lowest: np.ndarray
    highest: np.ndarray
    first_rows: np.ndarray
    last_rows: np.ndarray  # of the finished blocks only

    @property
    def ranges(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (self.highest - self.lowest)[:, : len(self.last_rows)]


def cut_blocks(series: np.ndarray, running: np.ndarray, *, rows_before: int = 0) -> Blocks:
    """The first block already holds `rows_before` rows. At least one row must be running."""
    rows = np.flatnonzero(running)
    ends = np.arange(PARAMETERS.block_rows - rows_before, len(rows) + 1, PARAMETERS.block_rows)
    starts = np.concatenate([[0], ends[ends < len(rows)]])
    chosen = series.take(rows, axis=1)
    lowest, highest = np.fmin.reduceat(chosen, starts, axis=1), np.fmax.reduceat(chosen, starts, axis=1)
    return Blocks(lowest, highest, rows[starts], rows[ends - 1])


def quiet_blocks(
    blocks: Blocks, usual_range: np.ndarray, quiet_range: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per finished block: whether a sensor barely moved while the others did, and whether it moved freely.

    A steady day at rated power quietens everything and says nothing. Nor does a sensor that does not move at
    all, which is the business of the check for stuck sensors.
    """
    ranges, judged = blocks.ranges, usual_range > 0
    lively = 2 * (ranges[judged] >= 0.5 * usual_range[judged, None]).sum(axis=0) >= judged.sum()
    return (ranges > 0) & (ranges < quiet_range[:, None]) & lively, ranges >= 2 * quiet_range[:, None]
