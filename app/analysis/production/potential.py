"""Potential power: from the neighbours that run freely, and from the turbine's own curve."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.analysis.production.caps import find_caps, flat_tops, may_be_held
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import centred_sums, or_zero
from app.errors import NotEnoughDataError

BIN_WIDTH = 0.5  # m/s, as in IEC 61400-12-1
MIN_BIN_ROWS = 6


@dataclass(frozen=True)
class FreeRunning:
    """A turbine's power and wind by row, as far as nothing holds it back."""

    power: np.ndarray  # kW; 0 while it waits for wind, NaN where it is stopped, held back or unknown
    wind: np.ndarray  # m/s in standard air
    sector: np.ndarray  # of the wind's direction; `PARAMETERS.sectors` where unknown

    @staticmethod
    def joined(parts: Sequence["FreeRunning"]) -> "FreeRunning":
        return FreeRunning(
            *map(np.concatenate, zip(*((p.power, p.wind, p.sector) for p in parts), strict=True))
        )


@dataclass(frozen=True)
class PowerCurve:
    rated: float  # kW
    speeds: np.ndarray  # empty where no curve could be drawn
    powers: np.ndarray

    def at(self, wind: np.ndarray) -> np.ndarray:
        if not len(self.speeds):
            return np.full(len(wind), np.nan)
        return np.where(np.isnan(wind), np.nan, np.interp(wind, self.speeds, self.powers, left=0))


@dataclass(frozen=True)
class Transfer:
    """How much more load a turbine has than one neighbour, by wind sector and that neighbour's load."""

    excess: np.ndarray  # (sectors + 1, load bins)
    weight: np.ndarray  # by sector: the inverse of the variance that is left


@dataclass(frozen=True)
class ReferenceLoad:
    """The load of a turbine that serves as a reference for others, placed in the cells of a `Transfer`."""

    load: np.ndarray  # NaN where it tells nothing
    sector: np.ndarray
    cell: np.ndarray  # of the knot below its load
    fraction: np.ndarray  # of the way to the next knot


def sectors_of(degrees: np.ndarray) -> np.ndarray:
    known = np.abs(degrees) <= 720
    sector = np.floor(np.where(known, degrees, 0) % 360 / 360 * P.sectors).astype(np.int16) % P.sectors
    return np.where(known, sector, P.sectors).astype(np.uint8)


def binned_curve(wind: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean wind speed and mean power of each bin that has enough rows (the method of bins)."""
    _, bins, counts = np.unique(np.round(wind / BIN_WIDTH), return_inverse=True, return_counts=True)
    full = counts >= MIN_BIN_ROWS
    if full.sum() < 6:
        raise NotEnoughDataError(
            "The wind speed varies too little, or is not in m/s, so there is no power curve."
        )
    return np.bincount(bins, wind)[full] / counts[full], np.bincount(bins, power)[full] / counts[full]


def rated_power(power: np.ndarray, stated: float | None) -> float | None:
    """Return the stated rated power, or else the top of `power`, in its unit. None if the turbine never ran."""
    if not (running := power > 0).any():
        return None
    top = float(np.quantile(power[running], 0.9995))
    # A rated power that the turbine exceeds, or never comes near, is a slip of unit or of typing.
    return stated if stated and 0.1 < top / stated < 1.15 else top


def learn_curve(reference: FreeRunning, stated_rated: float | None) -> PowerCurve | None:
    """Fit a power curve by the method of bins, on the rows that lie near it. None if the turbine never ran."""
    if (rated := rated_power(reference.power, stated_rated)) is None:
        return None
    usable = (reference.power > 0) & np.isfinite(reference.wind)
    wind, power = reference.wind[usable], reference.power[usable]
    curve, kept = PowerCurve(rated, np.empty(0), np.empty(0)), ~flat_tops(reference.power, rated)[usable]
    with suppress(NotEnoughDataError):
        for _ in range(3):
            speeds, powers = binned_curve(wind[kept], power[kept])
            # Storm control and stops within a row bend the top down, and are no part of the potential.
            curve = PowerCurve(rated, speeds, np.maximum.accumulate(powers))
            kept = np.abs(power - curve.at(wind)) < P.outlier_load * rated * np.where(kept, 1, 0.25)
    return curve


def energy_difference(
    curve: Sequence[tuple[float, float]], other: Sequence[tuple[float, float]], mean_wind: float
) -> float | None:
    """Return the share by which `curve` gives more annual energy than `other`, or None if they overlap too little.

    Both are pairs of wind speed and power. The wind has a Rayleigh distribution, as in IEC 61400-12-1. Only the
    speeds that both cover count, but curves that both end at their top are continued level.
    """
    if min(len(curve), len(other)) < 3 or not mean_wind > 0:
        return None
    curves = [np.array(each).T for each in (curve, other)]
    low, high = max(speeds[0] for speeds, _ in curves), min(speeds[-1] for speeds, _ in curves)
    if high - low < mean_wind / 2:
        return None
    top = max(powers.max() for _, powers in curves)
    is_level = all(np.interp(0.95 * high, *each) > P.highest_cap * top for each in curves)
    wind = np.linspace(low, max(4 * mean_wind, high) if is_level else high, 500)
    frequency = wind * np.exp(-np.pi / 4 * (wind / mean_wind) ** 2)
    held = np.minimum(wind, 0.95 * high) if is_level else wind
    ours, theirs = (np.interp(held, *each) @ frequency for each in curves)
    return float(ours / theirs - 1) if theirs > 0 else None


def typical_curve(curves: Sequence[PowerCurve], rated: float | None) -> PowerCurve:
    """Return the median of several curves, scaled to `rated` kW, or else to their median rated power."""
    rated = rated or float(np.median([each.rated for each in curves]))
    if not (drawn := [each for each in curves if len(each.speeds)]):
        return PowerCurve(rated, np.empty(0), np.empty(0))
    speeds = np.arange(0, max(each.speeds[-1] for each in drawn) + BIN_WIDTH, BIN_WIDTH / 2)
    return PowerCurve(
        rated, speeds, rated * np.median([each.at(speeds) / each.rated for each in drawn], axis=0)
    )


def reference_load(rows: FreeRunning, curve: PowerCurve) -> ReferenceLoad:
    """Return a turbine's load, without the rows in which it falls well short of its curve or is capped."""
    expected = curve.at(rows.wind)
    short, caps = (expected - rows.power) / curve.rated, find_caps(rows.power, expected, curve.rated)
    held = (short > P.outlier_load) | may_be_held(rows.power, expected, caps, curve.rated)
    idle_in_wind = (rows.power <= 0) & ~(short < P.faint_stop_load)
    load = np.where(held | idle_in_wind, np.nan, rows.power / curve.rated).astype(np.float32)
    place = np.sqrt(np.clip(or_zero(load), 0, 0.9999)) * (P.load_bins - 1)
    below = place.astype(np.int16)
    return ReferenceLoad(load, rows.sector, rows.sector.astype(np.int16) * P.load_bins + below, place - below)


def learn_transfer(own: ReferenceLoad, neighbour: ReferenceLoad) -> Transfer | None:
    """Tabulate how much more load `own` has than `neighbour`. None if they have too little time in common."""
    both = np.flatnonzero(np.isfinite(excess := own.load - neighbour.load))
    if len(both) < P.min_pair_rows:
        return None
    excess, cells = excess[both], neighbour.cell[both] + (neighbour.fraction[both] > 0.5)
    shape = (P.sectors + 1, P.load_bins)
    rows, sums, squares = (
        np.bincount(cells, values, shape[0] * shape[1]).reshape(shape) for values in (None, excess, excess**2)
    )
    by_load = sums.sum(axis=0) / (rows.sum(axis=0) + 1)
    table = (sums + P.prior_rows * by_load) / (rows + P.prior_rows)
    left = (squares - 2 * table * sums + table**2 * rows).sum(axis=1)
    prior = 10 * P.prior_rows
    variance = (left + prior * left.sum() / len(both)) / (rows.sum(axis=1) + prior)
    return Transfer(table.astype(np.float32), (1 / np.maximum(variance, 1e-5)).astype(np.float32))


def load_from_neighbours(
    transfers: Mapping[int, Transfer], references: Mapping[int, ReferenceLoad], rows: int
) -> np.ndarray:
    """The load that the neighbours imply, and NaN where none of them runs freely."""
    total, weights = np.zeros(rows), np.zeros(rows)
    for key, transfer in transfers.items():
        if (seen := references.get(key)) is None:
            continue
        table = transfer.excess.ravel()
        below, above = table.take(seen.cell), table[1:].take(seen.cell)
        load = seen.load + below * (1 - seen.fraction) + above * seen.fraction
        weight = transfer.weight.take(seen.sector) * ~np.isnan(load)
        total += weight * or_zero(load)
        weights += weight
    return np.clip(np.divide(total, weights, out=np.full(rows, np.nan), where=weights > 0), 0, None)


def air_evidence(rows: FreeRunning, curve: PowerCurve, seen: ReferenceLoad) -> np.ndarray:
    """Two sums for each row, whose ratio is the share by which the wind is worth more than the curve says."""
    slope = (curve.at(rows.wind * 1.05) - curve.at(rows.wind * 0.95)) / (0.1 * curve.rated)
    error = seen.load - curve.at(rows.wind) / curve.rated
    used = (seen.load > 0) & (np.abs(error) < P.outlier_load)
    return np.array([centred_sums(np.where(used, slope * each, 0), P.air_rows) for each in (error, slope)])


def in_todays_air(wind: np.ndarray, evidence: Sequence[np.ndarray]) -> np.ndarray:
    """Scale the wind speed by the neighbours' `air_evidence`.

    Turbulence, shear and pressure move every turbine off its curve alike, and the neighbours show how far.
    """
    gain, weight = sum(evidence, np.zeros((2, len(wind))))
    return wind * (1 + gain / (weight + P.prior_rows))
