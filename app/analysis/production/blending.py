"""Joining the two estimates of potential power, each corrected by how it has done around the time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import centred_sums, or_zero, run_sums
from app.vocabulary import STEPS_PER_DAY


@dataclass(frozen=True)
class Estimate:
    power: np.ndarray  # kW, or NaN
    scatter: np.ndarray  # the standard deviation of a row's error, in kW

    def given_at_least(self, floor: np.ndarray) -> np.ndarray:
        """Return the expected power, given that it is at least `floor`: the mean of a truncated normal."""
        z = np.clip((floor - self.power) / self.scatter, -20, 20)
        return self.power + self.scatter * np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))


def calibrated(estimate: np.ndarray, power: np.ndarray, free: np.ndarray, rated: float) -> Estimate:
    """Remove an estimate's bias against `power` in the `free` rows: by load, and then over the nearest days."""
    used = free & (np.abs(power - estimate) < 2 * P.outlier_load * rated)
    place = np.sqrt(np.clip(or_zero(estimate) / rated, 0, 1)) * (P.load_bins - 1)
    bins, knots = np.rint(place[used]).astype(int), np.arange(P.load_bins)
    rows = np.bincount(bins, minlength=P.load_bins) + P.prior_rows
    corrected = estimate + np.interp(
        place, knots, np.bincount(bins, (power - estimate)[used], P.load_bins) / rows
    )

    # An error in the wind matters most where the curve is steepest.
    load = np.clip(or_zero(corrected) / rated, 0, 1)
    slope, error = load * (1 - load**2), np.where(used, power - corrected, 0)
    evidence = centred_sums(slope**2 * used, P.calibration_rows) + 0.1 * P.prior_rows
    corrected += slope * centred_sums(slope * error, P.calibration_rows) / evidence
    prior = P.prior_rows * (0.05 * rated * (slope.max(initial=0) + 0.1)) ** 2
    variance = (np.bincount(bins, (power - corrected)[used] ** 2, P.load_bins) + prior) / rows
    return Estimate(np.maximum(corrected, 0), np.sqrt(np.interp(place, knots, variance)))


def wind_is_credible(neighbours: np.ndarray, own: np.ndarray, spells: np.ndarray) -> np.ndarray:
    """False for a spell or a day in which the own curve strays further from the neighbours than they err."""
    both = ~np.isnan(neighbours + own)
    theirs, ours = (run_sums(spells, np.where(both, each, 0)) for each in (neighbours, own))
    days = np.maximum(run_sums(spells, both), 1) / STEPS_PER_DAY
    factor = 1 + np.clip(P.daily_neighbour_error / np.cbrt(days), P.least_neighbour_error, 1)
    theirs_today, ours_today = (
        centred_sums(np.where(both, each, 0), STEPS_PER_DAY + 1) for each in (neighbours, own)
    )
    is_iced = theirs_today > (1 + P.daily_neighbour_error) * ours_today
    return ~np.isnan(own) & (ours <= factor * theirs) & (theirs <= factor * ours) & ~is_iced


def blended(neighbours: Estimate, own: Estimate, use_own: np.ndarray) -> Estimate:
    """Return the inverse-variance weighted mean of two estimates, or the neighbours' alone outside `use_own`."""
    has_neighbours = ~np.isnan(neighbours.power)
    share = np.where(
        has_neighbours, use_own * neighbours.scatter**2 / (neighbours.scatter**2 + own.scatter**2), 1
    )
    power = np.where(share > 0, share * own.power, 0) + (1 - share) * or_zero(neighbours.power)
    return Estimate(power, np.hypot(share * own.scatter, (1 - share) * neighbours.scatter))
