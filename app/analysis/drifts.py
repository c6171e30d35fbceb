"""Stretches in which a series lies high, by a CUSUM (Page, 1954) for the beginning and another for the end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS
from app.vocabulary import Trend

_FIRST_TRY = 512  # blocks


@dataclass(frozen=True)
class Cusum:
    """Levels are multiples of the smallest size that matters."""

    reference_value: float  # a level above this adds to the sum
    decision_limit: float
    cap: float  # no block counts for more than this level, so that no single one decides
    lasting_level: float  # a level below this adds to the sum that ends a stretch
    ending_limit: float


@dataclass(frozen=True)
class Drift:
    blocks: np.ndarray  # those with a value, from its onset to its end
    alarm: int  # the block that decided it
    end: int | None

    def times(self, first_block: int) -> tuple[int, int, int | None]:
        """The steps at which it starts, is raised and ends."""
        starts, raised = (
            (first_block + int(self.blocks[0])) * BLOCK_STEPS,
            (first_block + self.alarm + 1) * BLOCK_STEPS,
        )
        return (
            starts,
            raised,
            None if self.end is None else max((first_block + self.end) * BLOCK_STEPS, raised),
        )


def find_drifts(
    levels: np.ndarray,
    cusum: Cusum,
    *,
    weights: np.ndarray | None = None,
    ending_weights: np.ndarray | None = None,
    breaks: Sequence[int] = (),
) -> list[Drift]:
    """`levels` has one value for each block, and NaN where there is none. At a break, all begins anew."""
    if breaks:
        before = np.arange(len(levels)) < (last := max(breaks))
        options = {"weights": weights, "ending_weights": ending_weights}
        earlier = find_drifts(
            np.where(before, levels, np.nan),
            cusum,
            breaks=[each for each in breaks if each < last],
            **options,
        )
        earlier = [
            replace(drift, end=min(last, len(levels))) if drift.end is None else drift for drift in earlier
        ]
        return earlier + find_drifts(np.where(before, np.nan, levels), cusum, breaks=(), **options)
    known = np.flatnonzero(np.isfinite(levels))
    values = np.clip(levels[known], cusum.reference_value - cusum.cap, cusum.cap).astype(np.float64)
    weights = np.ones(len(levels)) if weights is None else weights
    rising = (values - cusum.reference_value) * weights[known]
    falling = (cusum.lasting_level - values) * (weights if ending_weights is None else ending_weights)[known]
    drifts: list[Drift] = []
    place = 0
    while (began := _first_alarm(rising, place, cusum.decision_limit)) is not None:
        alarm = began[1]
        run = slice(began[0], alarm + 1)
        onset = run.start + _likeliest_onset(levels[known[run]].clip(max=2 * cusum.cap), weights[known[run]])
        if (ended := _first_alarm(falling, alarm + 1, cusum.ending_limit)) is None:
            return [*drifts, Drift(known[onset:], int(known[alarm]), None)]
        drifts.append(Drift(known[onset : ended[0]], int(known[alarm]), int(known[ended[0]])))
        place = ended[1] + 1
    return drifts


def first_drift(
    levels: np.ndarray,
    cusum: Cusum,
    first: int,
    *,
    weights: np.ndarray | None = None,
    breaks: Sequence[int] = (),
) -> Drift | None:
    """The first that `find_drifts` gives from block `first` on. The blocks long after its end are not read."""
    for stop in _further_and_further(first, len(levels)):
        within = [each - first for each in breaks if first < each and (each < stop or stop == len(levels))]
        drifts = find_drifts(
            levels[first:stop], cusum, weights=None if weights is None else weights[first:stop], breaks=within
        )
        if drifts and ((drift := drifts[0]).end is not None or stop == len(levels)):
            return Drift(
                drift.blocks + first, drift.alarm + first, None if drift.end is None else drift.end + first
            )
    return None


def find_end(levels: np.ndarray, cusum: Cusum, weights: np.ndarray) -> int | None:
    """The place at which a stretch that is under way ends. `levels` has no NaN."""
    values = np.clip(levels, cusum.reference_value - cusum.cap, cusum.cap)
    ended = _first_alarm((cusum.lasting_level - values) * weights, 0, cusum.ending_limit)
    return None if ended is None else ended[0]


def trend_of(sizes: np.ndarray, *, least: int) -> Trend:
    """Three thirds in order, each clearly past the last. A step, or one odd day, is neither rising nor easing."""
    if (third := len(sizes) // 3) < least:
        return Trend.STEADY
    early, middle, late = (
        float(np.median(part)) for part in (sizes[:third], sizes[third:-third], sizes[-third:])
    )
    step = 0.1 * middle
    if early + step < middle < late - step:
        return Trend.RISING
    return Trend.EASING if early - step > middle > late + step else Trend.STEADY


def _likeliest_onset(levels: np.ndarray, weights: np.ndarray) -> int:
    """The place from which on a step fits the levels best, by least squares.

    A cumulative sum leaves zero with any noise that comes before a large step, and so dates it too early.
    """
    sums, counts = (np.cumsum(each[::-1])[::-1] for each in (levels * weights, weights))
    return int(np.argmax(sums / np.sqrt(counts)))


def _first_alarm(increments: np.ndarray, first: int, limit: float) -> tuple[int, int] | None:
    """Where the sum last left zero, and where it then reached the limit."""
    for stop in _further_and_further(first, len(increments)):
        total = np.cumsum(increments[first:stop])
        total -= np.minimum.accumulate(np.minimum(total, 0))
        if (over := total >= limit).any():
            alarm = int(over.argmax())
            zeros = np.flatnonzero(total[:alarm] <= 0)
            return first + (int(zeros[-1]) + 1 if len(zeros) else 0), first + alarm
    return None


def _further_and_further(first: int, end: int) -> Iterator[int]:
    """Where to stop in each try, so that a search costs as much as the distance to what it finds."""
    length = _FIRST_TRY
    while first + length < end:
        yield first + length
        length *= 4
    yield end
