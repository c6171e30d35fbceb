"""A lasting shortfall of a turbine that runs.

Neighbours see other wind, an own curve wanders with the seasons, and an anemometer can read high. So a turbine
must fall short of its neighbours' power, and also of its own curve by more than the farm falls short of theirs.
"""

from collections.abc import Mapping

import numpy as np

from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import centred_sums, or_zero, run_sums
from app.vocabulary import STEPS_PER_DAY


def shortfalls(power: np.ndarray, expected: np.ndarray, rated: float) -> np.ndarray:
    """For each window and row: the share of the expected energy that is missing, or NaN if too little was."""
    return np.array([_shortfall(power, expected, rated, window) for window, _, _ in P.shortfalls])


def _shortfall(power: np.ndarray, expected: np.ndarray, rated: float, window: int) -> np.ndarray:
    used = (power > 0) & (expected < P.partial_load * rated)
    potential, actual = (centred_sums(np.where(used, each, 0), window) for each in (expected, power))
    is_enough = potential > P.least_mean_load * rated * window
    return (potential - actual) / np.where(is_enough, potential, np.nan)


def usual_shortfalls(own: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
    """Return for each turbine the median of the other turbines' `shortfalls`. NaN where none of them tells."""
    if not own:
        return {}
    ordered = np.sort(np.array(list(own.values())), axis=0)  # NaN comes last
    ordered = np.append(ordered, np.full_like(ordered[:1], np.nan), axis=0)
    count, usual = np.isfinite(ordered).sum(axis=0), {}
    cells = np.arange(count.size).reshape(count.shape)
    for key, shares in own.items():
        others, middle = count - np.isfinite(shares), []
        for place in (np.maximum(others - 1, 0) // 2, others // 2):
            this, following = (ordered.take(each * count.size + cells) for each in (place, place + 1))
            middle.append(np.where(shares <= this, following, this))  # step over the turbine's own value
        usual[key] = (middle[0] + middle[1]) / 2
    return usual


def expected_in_season(curve: np.ndarray, usual: np.ndarray, rated: float) -> np.ndarray:
    """Lower the power by a turbine's `curve`, at part load, by the share that the farm usually falls short."""
    is_iced = usual[0] > P.shortfalls[0][2] / 2  # the farm's shortfall is then a loss, and not the season
    season = np.where(is_iced | (curve >= P.partial_load * rated), 0, or_zero(usual[-1]))
    return np.minimum(curve * (1 - season), rated)


def find_underperformance(
    power: np.ndarray,
    neighbours: np.ndarray,
    own: np.ndarray,
    usual: np.ndarray,
    rated: float,
    own_today: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of such spells, and the power in kW to be expected in any row.

    `power` is NaN in rows that may be held back. `own_today` is the curve as the neighbours move it by the hour.
    """
    weak = np.zeros(len(power), bool)
    due = expected_in_season(own, usual, rated)
    due = np.where(np.isnan(own), neighbours, due if own_today is None else (due + own_today) / 2)
    for place, (window, limit, own_limit) in enumerate(P.shortfalls):
        rest = np.where(weak, np.nan, power)  # or a few bad days would darken the weeks around them
        by_neighbours, by_own = (_shortfall(rest, each, rated, window) for each in (neighbours, own))
        by_farm = usual[place]
        compared = np.where(np.isnan(own), by_neighbours * limit / own_limit, by_own - by_farm)
        if not ((compared > limit) | (by_own > own_limit)).any():
            continue
        is_alone = centred_sums(~np.isnan(neighbours), window) < window / 10
        # The whole farm can be short at once, and a single turbine has only its curve.
        on_its_curve = np.where(np.isnan(by_farm), is_alone, by_farm > own_limit / 2)
        around = compared > limit / 2  # a window is half in the spell at the spell's edge
        # The neighbours' power errs more, so it need only confirm a part: enough to clear the anemometer.
        unconfirmed = or_zero((compared - P.unconfirmed_shortfall) * P.confirmed_share - by_neighbours)
        spell = reaching(compared, limit) & (run_sums(around, unconfirmed) <= 0) & ~np.isnan(by_neighbours)
        spell = _trimmed(spell, or_zero(due * (1 - limit / 2) - rest) * (rest > 0), window // 2)
        alone = reaching(np.where(on_its_curve, by_own, np.nan), own_limit)
        due = np.where(alone & ~weak & ~np.isnan(own), own, due)
        weak |= spell | alone
    return weak, due


def with_own_standing(due: np.ndarray, power: np.ndarray, weak: np.ndarray, rated: float) -> np.ndarray:
    """Move the expected power under rated by the share that the turbine is off it outside the `weak` spells.

    A healthy turbine stands a percent or two off the others for months, which is a quarter of a small loss.
    """
    part_load = due < P.highest_cap * rated
    usual = part_load & (power > 0) & (centred_sums(weak, STEPS_PER_DAY + 1) == 0)
    standing = (power - due)[usual].sum() / (due[usual].sum() + P.standing_prior_rows * rated)
    return np.where(part_load, due * (1 + np.clip(standing, -P.greatest_standing, P.greatest_standing)), due)


def _trimmed(spells: np.ndarray, excess: np.ndarray, reach: int) -> np.ndarray:
    """Move each end of a spell inward, by up to `reach` rows, to where the running sum of `excess` turns.

    A centred window shows a shortfall before it begins and after it ends.
    """
    trimmed = np.zeros(len(spells), bool)
    for first, stop in np.flatnonzero(np.diff(spells, prepend=False, append=False)).reshape(-1, 2):
        rows = excess[first:stop]
        lead, tail = (np.argmin(np.append(0, np.cumsum(each[:reach]))) for each in (rows, rows[::-1]))
        trimmed[first + lead : stop - tail] = True
    return trimmed


def reaching(shares: np.ndarray, limit: float) -> np.ndarray:
    """Mark the runs above half of the limit that somewhere pass it."""
    around = shares > limit / 2
    return around & (run_sums(around, shares > limit) > 0)
