"""How a turbine's yield stands with its neighbours', given how it stood in the reference period."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.blocks import BLOCKS_PER_DAY, MAD_TO_DEVIATION, Blocks, median_across
from app.analysis.drifts import Cusum, Drift, find_drifts
from app.analysis.kinds.underperformance.parameters import PARAMETERS

Spans = Sequence[
    tuple[Blocks, Blocks]
]  # each turbine's reference and scored blocks, the one in question first
COMPASS, SECOND_COMPASS = ("north", "east"), ("second north", "second east")  # columns: a cosine and a sine
_WILD = 0.25  # of the wind speed: no block counts for a greater difference from the neighbours


@dataclass(frozen=True)
class Unexplained:
    """A quantity less what the neighbours call for at that wind direction and load, by the block."""

    reference: np.ndarray
    scored: np.ndarray
    shared: np.ndarray | float = 0.0  # the neighbours' own median in the scored blocks


def own_loss(blocks: Blocks) -> np.ndarray:
    return 1 - blocks.column("given") / blocks.column("offered")


def log_wind(blocks: Blocks) -> np.ndarray:
    return np.log(np.maximum(blocks.column("free wind"), 0.1))


def unexplained(quantity: Callable[[Blocks], np.ndarray], turbines: Spans) -> Unexplained:
    """Against each neighbour on its own, and then the median. NaN where none of them has a value."""
    (past, present), *others = turbines
    before = quantity(past) - np.reshape(
        [quantity(other.between(past.first, past.stop)) for other, _ in others], (len(others), len(past))
    )
    theirs = np.reshape([quantity(other) for _, other in others], (len(others), len(present)))
    after = quantity(present) - theirs
    enough = np.isfinite(before).sum(axis=1) >= PARAMETERS.least_blocks
    before, after, then = before[enough].astype(np.float64), after[enough], _conditions(past)
    weights = _robust_fits(then, before)
    return Unexplained(
        median_across(before - weights @ then.T),
        median_across(after - weights @ _conditions(present).T),
        median_across(theirs),
    )


def by_better_compass(turbines: Spans) -> Spans:
    """Where the first turbine's two compasses have parted, go by the one whose wakes have lately fitted better.

    A compass that is turned on all turbines alike gets no north correction, and would put every wake in a wrong place.
    """
    (past, present), *others = turbines
    gaps = [_heading(each, SECOND_COMPASS) * _heading(each, COMPASS).conj() for each in (past, present)]
    usual = np.nansum(gaps[0][np.isfinite(past.column("offered"))])
    gap = np.angle(gaps[1] * usual.conj())
    if not (others and usual and len(known := np.flatnonzero(np.isfinite(gap + present.column("offered"))))):
        return turbines
    is_apart, count = np.abs(gap[known]) > np.radians(PARAMETERS.compasses_apart), PARAMETERS.apart_blocks
    if not len(parted := known[np.convolve(is_apart, np.ones(count))[: len(known)] == count]):
        return turbines
    first, second = (
        np.abs(unexplained(own_loss, [(past, each), *others]).scored[parted])
        for each in (present, turned(present, gap))
    )
    gains = np.convolve(np.nan_to_num(first - second), np.ones(PARAMETERS.compass_blocks))[: len(first)]
    turns = np.zeros(len(present))
    turns[parted] = gap[parted] * (gains > 0)
    return [(past, turned(present, turns)), *others]


def turned(blocks: Blocks, radians: np.ndarray, compass: tuple[str, str] = COMPASS) -> Blocks:
    """With that compass turned clockwise by an angle for each block."""
    heading, values = _heading(blocks, compass) * np.exp(1j * radians), blocks.values.copy()
    values[:, list(map(blocks.names.index, compass))] = np.c_[heading.real, heading.imag]
    return replace(blocks, values=values)


def _heading(blocks: Blocks, compass: tuple[str, str]) -> np.ndarray:
    return blocks.column(compass[0]) + 1j * blocks.column(compass[1])


def _robust_fits(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A ridge regression for each row of `targets` on its known blocks, done again with the outliers clipped."""
    known = np.isfinite(targets)
    penalty = np.diag([0, *np.full(design.shape[1] - 1, PARAMETERS.ridge)])
    grams = (design.T * known[:, None]) @ design + penalty

    def fit(values: np.ndarray) -> np.ndarray:
        return np.linalg.solve(grams, (np.where(known, values, 0) @ design)[..., None])[..., 0]

    fitted = fit(targets) @ design.T
    misses = np.where(known, targets - fitted, np.nan)
    bounds = 3 * median_across(np.abs(misses).T)[:, None]
    return fit(fitted + np.clip(misses, -bounds, bounds))


def lasting_losses(
    own: Blocks, among: Unexplained, excused: np.ndarray, sensitivity: float, breaks: Sequence[int]
) -> Iterator[tuple[Drift, np.ndarray, bool]]:
    """Each with the loss in every block, and whether neighbours had a say. `excused` is taken off the loss."""
    # Without a neighbour's word for a week, the turbine is held against its own curve alone.
    compared = np.convolve(np.isfinite(among.scored), np.ones(7 * BLOCKS_PER_DAY))[: len(own)] > 0
    scatter = MAD_TO_DEVIATION * float(median_across(np.abs(among.reference)))
    weights = np.nan_to_num(own.column("part load")) * np.where(
        compared, np.fmin(PARAMETERS.least_scatter / max(scatter, 1e-6), 1), 1
    )
    # Curves that are all far off, as after a change to the anemometers, are not all off by quite the same.
    least = np.fmax(PARAMETERS.loss, PARAMETERS.share_of_shared * np.abs(among.shared))
    limits = np.where(compared, least, PARAMETERS.loss_alone) / sensitivity
    loss = np.where(compared, among.scored, own_loss(own)) - excused
    ordinary, first = among.scored - excused, 0

    def first_drift(standing: np.ndarray, cusum: Cusum = PARAMETERS.cusum) -> Drift | None:
        levels = np.where(np.arange(len(own)) >= first, (loss - compared * standing) / limits, np.nan)
        return next(iter(find_drifts(levels, cusum, weights=weights, breaks=breaks)), None)

    while (drift := first_drift(standing := _recent_standing(ordinary))) is not None:
        # While it lasts, the standing from before it holds, or a lasting loss would come to excuse itself.
        frozen = np.where(np.arange(len(own)) > drift.alarm, standing[drift.alarm], standing)
        level = np.nanmean(
            ((loss - compared * frozen) / limits)[drift.blocks[0] : drift.alarm + 1].clip(
                max=PARAMETERS.cusum.cap
            )
        )
        lasting = max(PARAMETERS.cusum.lasting_level, PARAMETERS.lasting_share * float(level))
        drift = first_drift(frozen, replace(PARAMETERS.cusum, lasting_level=lasting)) or drift
        yield drift, loss - compared * frozen, bool(compared[drift.alarm])
        if drift.end is None:
            return
        ordinary[drift.blocks], first = np.nan, drift.end


def anemometer_odds(
    wind: Unexplained,
    blocks: np.ndarray,
    gain: float,
    *,
    own: tuple[Blocks, Blocks] | None = None,
    onset: int = 0,
) -> float:
    """The log odds, by the neighbours' wind, that the anemometer reads high by `gain` rather than right.

    Given the turbine's `own` spans, a block counts by its time at part load, since light wind differs most from
    place to place. Anemometers drift against each other with the seasons, so a part of how this one stood before
    the block `onset` is taken off. The same contrast, anywhere in the reference period, gives the scatter.
    """
    series = wind.reference, wind.scored
    loads = [np.nan_to_num(each.column("part load")) for each in own] if own else [1.0, 1.0]
    past, present = (np.isfinite(each) * load for each, load in zip(series, loads, strict=True))
    usual, shown = np.flatnonzero(past), blocks[present[blocks] > 0]
    if not (span := min(len(shown), len(usual) // 8)):
        return 0.0
    before, after = (np.nan_to_num(each).clip(-_WILD, _WILD) for each in series)
    sums, counts = (np.convolve(each[usual], np.ones(span), "valid") for each in (before * past, past))
    contrasts = sums / counts - _wind_standing(before, past)[usual[: len(sums)]]
    scatter = max(float(contrasts.std()), PARAMETERS.least_wind_scatter)
    rise = np.average(after[shown], weights=present[shown]) - _wind_standing(after, present)[onset]
    return float(np.log1p(gain) * (rise - np.log1p(gain) / 2) / scatter**2)


def _wind_standing(wind: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each block, as much of the weighted mean of the weeks before it as is expected to last."""
    stops = np.arange(len(wind))
    firsts = np.maximum(stops - PARAMETERS.wind_memory * BLOCKS_PER_DAY, 0)
    sums, counts = (np.append(0, np.cumsum(each, dtype=np.float64)) for each in (wind * weights, weights))
    means = (sums[stops] - sums[firsts]) / (counts[stops] - counts[firsts] + BLOCKS_PER_DAY)
    return PARAMETERS.wind_lasts * means


def _conditions(blocks: Blocks) -> np.ndarray:
    north, east, offered = blocks.columns(["north", "east", "offered"]).T.astype(np.float64)
    # Powers of the mean direction as a complex number: a wind that shifts within the block damps the short waves.
    waves = (north + 1j * east)[:, None] ** np.arange(1, PARAMETERS.harmonics + 1)
    return np.nan_to_num(np.column_stack([np.ones(len(blocks)), 4 * (offered - 0.4), waves.real, waves.imag]))


def _recent_standing(loss: np.ndarray) -> np.ndarray:
    """The mean over the `memory`. Turbines drift against each other with the seasons, and by small repairs."""
    sums = np.append(0, np.cumsum(np.nan_to_num(loss).clip(-0.15, 0.15)))
    counts = np.append(0, np.cumsum(np.isfinite(loss)))
    late, early = (np.maximum(np.arange(len(loss)) - days * BLOCKS_PER_DAY, 0) for days in PARAMETERS.memory)
    mean = (sums[late] - sums[early]) / (counts[late] - counts[early] + BLOCKS_PER_DAY)
    return mean.clip(-PARAMETERS.greatest_offset, PARAMETERS.greatest_offset)
