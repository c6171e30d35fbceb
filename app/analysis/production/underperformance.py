"""A lasting shortfall of a turbine that runs.

Neighbours see other wind, an own curve wanders with the seasons, and an anemometer can read high. So a turbine
must fall short of its neighbours' power, and also of its own curve by more than the farm falls short of theirs.
"""

import warnings
from collections.abc import Mapping

import numpy as np

from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import centred_sums, run_sums


def shortfalls(power: np.ndarray, expected: np.ndarray, rated: float) -> np.ndarray:
    """For each window and row: the share of the expected energy that is missing, or NaN if too little was."""
    used = (power > 0) & (expected < P.partial_load * rated)
    shares = np.full((len(P.shortfalls), len(power)), np.nan)
    for share, (window, _, _) in zip(shares, P.shortfalls, strict=True):
        potential, actual = (centred_sums(np.where(used, each, 0), window) for each in (expected, power))
        np.divide(
            potential - actual, potential, out=share, where=potential > P.least_mean_load * rated * window
        )
    return shares


def usual_shortfalls(own: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
    """For each turbine, how the farm does against its own curves. NaN where no other turbine tells."""
    if not own:
        return {}
    everyone = np.array(list(own.values()))
    count, total = np.isfinite(everyone).sum(axis=0), np.nansum(everyone, axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of rows in which none tells
        median = np.nanmedian(everyone, axis=0)
    usual = {}
    for key, shares in own.items():
        others = count - np.isfinite(shares)
        usual[key] = np.select([others == 0, others == 1], [np.nan, total - np.nan_to_num(shares)], median)
    return usual


def expected_in_season(curve: np.ndarray, usual: np.ndarray, rated: float) -> np.ndarray:
    """Lower the power by a turbine's `curve`, at part load, by the share that the farm usually falls short."""
    is_iced = usual[0] > P.shortfalls[0][2] / 2  # the farm's shortfall is then a loss, and not the season
    season = np.where(is_iced | (curve >= P.partial_load * rated), 0, np.nan_to_num(usual[-1]))
    return np.minimum(curve * (1 - season), rated)


def find_underperformance(
    power: np.ndarray, neighbours: np.ndarray, own: np.ndarray, usual: np.ndarray, rated: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of such spells, and the power to be expected. `power` is NaN in rows that may be held back."""
    weak, season = np.zeros(len(power), bool), np.zeros(len(power))
    for place, (window, limit, own_limit) in enumerate(P.shortfalls):
        rest = np.where(weak, np.nan, power)  # or a few bad days would darken the weeks around them
        by_neighbours, by_own = (shortfalls(rest, each, rated)[place] for each in (neighbours, own))
        by_farm = usual[place]
        is_alone = centred_sums(~np.isnan(neighbours), window) < window / 10
        # Ice takes power from the whole farm, and a single turbine has only its curve.
        on_its_curve = np.where(np.isnan(by_farm), is_alone, by_farm > own_limit / 2)
        compared = np.minimum(2 * by_neighbours, by_own - by_farm)  # neighbours err more, and only confirm
        compared = np.where(np.isnan(own), by_neighbours * limit / own_limit, compared)
        excess = np.fmax(compared / limit, np.where(on_its_curve, by_own / own_limit, np.nan))
        around = excess > 0.5  # a window is half in the spell at the spell's edge
        spell = around & (run_sums(around, excess > 1) > 0)
        season = np.where(spell & ~weak & (compared > limit / 2), np.nan_to_num(by_farm), season)
        weak |= spell
    return weak, np.where(np.isnan(own), neighbours, np.minimum(own * (1 - season), rated))
