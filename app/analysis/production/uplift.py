"""What a change at one time did to a turbine's yield, measured against its neighbours' power.

The steps follow RES's wind-up: keep free running only, compare with each neighbour by wind direction, take the
uncertainty from blocks of time, and let the neighbours' changes against each other widen the interval.
The turbine's own anemometer only sorts out rows, since work on the rotor may change what it reads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import ndtri, stdtrit

from app.analysis.production.potential import FreeRunning, learn_curve, reference_load
from app.analysis.units import HOURS_PER_ROW
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY

CONFIDENCE = 0.9
LEAST_WEEKS = 3  # on either side
_WEEK = 7 * STEPS_PER_DAY
_SECTORS, _LOAD_BANDS = 72, 3  # a wake's edge is steep, while two turbines' ratio moves little with load
_LEAST_CELL_ROWS = 6  # on either side
_LEAST_WEEK_ROWS = 24
_PRIOR_ROWS = 50  # a sector with this many rows is given half its own scatter, and half that of all
_BLOCK_WEEKS = 3  # the weather, and with it the error, stays alike for about this long
# The standard deviation of what untouched turbines drift against each other, as a share. The first is the least
# that is assumed. The second stands in where there are no two neighbours to show it.
_LEAST_DRIFT, _UNSEEN_DRIFT = 0.008, 0.02
_HOURS_PER_YEAR = 8766


@dataclass(frozen=True)
class YieldChange:
    change: float  # a share
    interval: tuple[float, float]
    yearly_mwh: float  # what the turbine would make in a year of free running, without the change
    hours: tuple[float, float]  # compared, before and after
    weeks: dict[int, float]  # by each week's first row: the change that this week alone shows
    by_neighbour: dict[int, tuple[float, float]]  # the change against each, and its share of the weight


@dataclass(frozen=True)
class _Pair:
    """Two turbines' rows and loads, added up by week and by cell of wind direction and load."""

    sums: np.ndarray  # (rows, own load, the other's load) by week and cell
    precision: np.ndarray  # by cell: the inverse of the variance of the ratio, for one unit of load
    used: np.ndarray  # the rows that went in

    def change(self, before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
        """Return by what share the ratio of the two loads differs between these weeks, and the weight of that."""
        sides = np.array([self.sums[:, weeks].sum(axis=1) for weeks in (before, after)])
        shared = sides[:, 0].min(axis=0) >= _LEAST_CELL_ROWS
        if not shared.any():
            return 0.0, 0.0
        own, other = sides[:, 1, shared], sides[:, 2, shared]
        weights = self.precision[shared] / (1 / (own + other)).sum(axis=0)
        ratios = ((own / (own + other)) @ weights) / ((other / (own + other)) @ weights)
        return float(ratios[1] / ratios[0] - 1), float(weights.sum())


def farm_direction(directions: Sequence[np.ndarray]) -> np.ndarray:
    """Return the median of several turbines' wind directions in degrees, so that one that is reset does no harm."""
    arrows = np.exp(1j * np.radians(np.where(np.abs(directions) <= 720, directions, np.nan)))
    fullest = arrows[np.isfinite(arrows).sum(axis=1).argmax()]
    arrows *= np.exp(1j * np.angle(np.nansum(fullest * arrows.conj(), axis=1)))[:, None]  # to one north
    mean = np.nansum(arrows, axis=0)
    offsets = np.ma.median(np.ma.masked_invalid(np.angle(arrows * mean.conj())), axis=0).filled(np.nan)
    return np.degrees(np.angle(mean) + offsets) % 360


def measure_change(
    own: FreeRunning, neighbours: Mapping[int, FreeRunning], direction: np.ndarray, at: int
) -> YieldChange:
    """Compare the rows from `at` on with those before. `direction` is the wind's in degrees, or NaN.

    Raise `NotEnoughDataError` if either side has too few weeks.
    """
    week = (np.arange(len(direction)) - at) // _WEEK
    numbers, week = np.arange(week[0], week[-1] + 1), week - week[0]
    sector = np.where(np.isnan(direction), _SECTORS, np.nan_to_num(direction) * _SECTORS // 360 % _SECTORS)
    load, loads = _free_load(own, at), {key: _free_load(rows, at) for key, rows in neighbours.items()}
    pairs = {key: _pair(load, other, sector, week) for key, other in loads.items()}
    used = np.any([np.zeros(len(week), bool), *(each.used for each in pairs.values())], axis=0)
    rows = np.bincount(week, used)
    before, after = (
        np.flatnonzero((rows >= _LEAST_WEEK_ROWS) & side) for side in (numbers < 0, numbers >= 0)
    )
    change, weight = _combined([*pairs.values()], before, after)
    # The first and the last week may be a few hours long, and must not make up the number.
    whole = min(len(before), at // _WEEK), min(len(after), (len(direction) - at) // _WEEK)
    if min(whole) < LEAST_WEEKS or not weight:
        raise NotEnoughDataError(
            f"It takes {LEAST_WEEKS} weeks before the change and {LEAST_WEEKS} after it in which the turbine and a "
            f"neighbour run freely in like winds. There are {whole[0]} before and {whole[1]} after."
        )

    among = [_pair(*two, sector, week).change(before, after) for two in combinations(loads.values(), 2)]
    reach = np.hypot(
        _sampling_reach([*pairs.values()], before, after),
        ndtri((1 + CONFIDENCE) / 2) * _drift(among),
    )
    weeks = {
        each: _combined([*pairs.values()], np.setdiff1d(before, each), each[None])
        for each in (*before, *after)
    }
    found = {key: each.change(before, after) for key, each in pairs.items()}
    unchanged = np.append(own.power[:at], own.power[at:] / (1 + change))
    return YieldChange(
        change,
        (float((1 + change) * (1 - reach) - 1), float((1 + change) * (1 + reach) - 1)),
        float(np.nanmean(unchanged)) * _HOURS_PER_YEAR / 1000,
        (float(rows[before].sum()) * HOURS_PER_ROW, float(rows[after].sum()) * HOURS_PER_ROW),
        {at + int(numbers[each]) * _WEEK: share for each, (share, size) in weeks.items() if size},
        {key: (share, size / weight) for key, (share, size) in found.items() if size},
    )


def _free_load(rows: FreeRunning, at: int) -> np.ndarray:
    """Return the load where the turbine runs freely. Each side has its own curve, so a change drops no rows."""
    sides = [
        FreeRunning(*(each[part] for each in vars(rows).values())) for part in (slice(at), slice(at, None))
    ]
    if len(curves := [curve for side in sides if (curve := learn_curve(side, None))]) < 2:
        return np.full(len(rows.power), np.nan)
    rated = max(curve.rated for curve in curves)
    loads = [
        reference_load(side, replace(own, rated=rated)).load for side, own in zip(sides, curves, strict=True)
    ]
    return np.concatenate(loads, dtype=float)


def _pair(own: np.ndarray, other: np.ndarray, sector: np.ndarray, week: np.ndarray) -> _Pair:
    used, shape = (own > 0) & (other > 0), (week[-1] + 1, (_SECTORS + 1) * _LOAD_BANDS)
    own, other, sector = own[used], other[used], sector[used].astype(int)
    # By the mean of both loads. A band of the neighbour's alone would take its chance lows for a gain.
    band = np.minimum(np.sqrt((own + other) / 2) * _LOAD_BANDS, _LOAD_BANDS - 1).astype(int)
    cell = week[used] * shape[1] + sector * _LOAD_BANDS + band
    sums = np.array(
        [np.bincount(cell, each, shape[0] * shape[1]).reshape(shape) for each in (None, own, other)]
    )
    squares, energy = (
        np.bincount(sector, each, _SECTORS + 1) + _PRIOR_ROWS * each.sum() / max(len(each), 1) + 1e-9
        for each in ((own - other) ** 2, own + other)
    )
    return _Pair(sums, np.repeat(energy / squares, _LOAD_BANDS), used)


def _combined(pairs: Sequence[_Pair], before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    changes, weights = np.reshape([each.change(before, after) for each in pairs], (-1, 2)).T
    return float(changes @ weights / (weights.sum() or 1)), float(weights.sum())


def _sampling_reach(pairs: Sequence[_Pair], before: np.ndarray, after: np.ndarray) -> float:
    """Return half the width of the interval that a jackknife gives, which leaves out a block of weeks at a time."""
    variance, freedom = 0.0, []
    for side in (before, after):
        blocks = np.array_split(side, max(len(side) // _BLOCK_WEEKS, LEAST_WEEKS))
        without = [
            _combined(pairs, np.setdiff1d(before, each), np.setdiff1d(after, each))[0] for each in blocks
        ]
        variance += (len(blocks) - 1) * float(np.var(np.log1p(without)))
        freedom.append(len(blocks) - 1)
    return float(stdtrit(2 * min(freedom), (1 + CONFIDENCE) / 2) * np.sqrt(variance))


def _drift(among: Sequence[tuple[float, float]]) -> float:
    """Return how far a turbine may have moved without any change, from how the neighbours moved against each other."""
    changes, weights = np.reshape(among, (-1, 2)).T
    if not weights.any():
        return _UNSEEN_DRIFT
    # A pair holds the drift of two turbines. That is not halved, since one turbine can drift far more than the rest.
    return max(float(np.sqrt(np.average(changes**2, weights=weights))), _LEAST_DRIFT)
