"""Levels in a daily series, and groups among the turbines' levels."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from app.analysis.blocks import MAD_TO_DEVIATION
from app.analysis.peers.parameters import PARAMETERS


@dataclass(frozen=True)
class Stretch:
    first: int  # days since 1970
    stop: int
    level: float
    days: int  # that count


def stretches(daily: pd.Series, step: float, shortest: int = PARAMETERS.shortest_days) -> list[Stretch]:
    """Cut a series where its level changes by at least `step`, by PELT (Killick et al., 2012)."""
    from ruptures import KernelCPD  # slow to import

    daily = daily.dropna()
    if daily.empty:
        return []
    values, cuts = daily.to_numpy(np.float64), [0, len(daily)]
    if len(values) >= 2 * shortest:
        smooth = daily.rolling(5, center=True, min_periods=1).median().to_numpy(np.float64)
        cuts = [0, *KernelCPD("linear", min_size=shortest).fit_predict(smooth, pen=shortest * step**2 / 2)]
    levels = [float(np.median(values[first:stop])) for first, stop in pairwise(cuts)]
    while len(levels) > 1 and (changes := np.abs(np.diff(levels))).min() < step:
        del cuts[int(changes.argmin()) + 1]
        levels = [float(np.median(values[first:stop])) for first, stop in pairwise(cuts)]
    days = [*daily.index, daily.index[-1] + 1]
    return [
        Stretch(int(days[first]), int(days[stop]), level, stop - first)
        for (first, stop), level in zip(pairwise(cuts), levels, strict=True)
    ]


def spread_of(levels: pd.Series) -> float:
    """A standard deviation that a few odd ones do not move. Of a handful it is no more than a guess."""
    return MAD_TO_DEVIATION * float((levels - levels.median()).abs().median()) if len(levels) > 1 else 0.0


def two_builds(levels: pd.Series, least: float) -> list[list[str]]:
    """The turbines on either side of a clear gap, if a quarter of them and at least two lie on each. Else empty."""
    ordered, fewest = levels.sort_values(), max(2, int(np.ceil(len(levels) / 4)))
    if len(levels) < 2 * fewest:
        return []
    gaps = np.diff(ordered.to_numpy())[fewest - 1 : len(levels) - fewest]
    low, high = ordered.iloc[: (cut := fewest + int(gaps.argmax()))], ordered.iloc[cut:]
    is_clear = high.median() - low.median() >= max(least, 3 * max(spread_of(low), spread_of(high)))
    return [sorted(low.index), sorted(high.index)] if is_clear and gaps.max() >= least / 2 else []
