"""Giving each ten minutes a state, and a loss in kW. Potential power is what was produced plus that loss."""

from dataclasses import dataclass

import numpy as np

from app.analysis.normal_behaviour.operation import is_among
from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.analysis.production.blending import Estimate, blended, calibrated, wind_is_credible
from app.analysis.production.caps import find_caps, may_be_held
from app.analysis.production.categories import Basis, Loss, Observed
from app.analysis.production.controller import credible_possible_power
from app.analysis.production.icing import IceFreeCurve, find_icing
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import following, lasting, netted, or_zero, previous, run_numbers, run_sums
from app.analysis.production.stops import add_stop_edges, find_stops
from app.analysis.production.underperformance import find_underperformance, with_own_standing


@dataclass(frozen=True)
class PotentialPower:
    """Estimates of potential power in kW, each NaN where there is none."""

    neighbours: np.ndarray
    own: np.ndarray  # by the turbine's curve and wind
    own_today: np.ndarray  # the same, moved as the neighbours are off their curves
    usual_shortfalls: np.ndarray  # of the farm against its curves
    ice_free: IceFreeCurve | None = None


@dataclass(frozen=True)
class Losses:
    """Arrays by row. A row without data keeps the category around it, but loses nothing and counts as no time."""

    lost: np.ndarray  # kW, never negative
    category: np.ndarray  # `Loss`
    stopped: np.ndarray  # as against running at less than it could
    codes: np.ndarray
    basis: np.ndarray  # `Basis`


@dataclass(frozen=True)
class Detected:
    """Masks of the rows in which a detector has found a loss while running."""

    derating: np.ndarray
    underperformance: np.ndarray


def dead_link_rows(values: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Mark the `frozen_rows` of a (rows, sensors) array. With few sensors, a repeat must also last, in wind."""
    repeats = frozen_rows(values, min_sensors=1)
    if not repeats.any():
        return repeats
    # A few coarse sensors repeat by chance, and for hours in a calm.
    is_rare = repeats.sum() < 0.5 * np.count_nonzero(~np.isnan(values).all(axis=1))
    lasts = is_rare & lasting(repeats, P.repeat_rows) & (wind > 1)
    return frozen_rows(values, min_sensors=P.telling_sensors) | lasts


def assign_losses(
    rows: Observed, potential: PotentialPower, rated: float, detected: Detected | None = None
) -> Losses:
    """Return each row's category and loss in kW, for a turbine whose rated power is `rated` kW."""
    neighbours, own = potential.neighbours, potential.own
    known, level = ~np.isnan(rows.power), np.where(np.isnan(neighbours), own, neighbours)
    if rows.possible is not None:
        level = np.where(np.isnan(level) & (rows.possible > 0), rows.possible, level)
    unlimited = np.where(is_among(rows.logged, (Loss.NONE, Loss.WEATHER)), rows.power, np.nan)
    iced, clean = find_icing(unlimited, rows.wind, rows.air, potential.ice_free, rated)
    category, codes = find_stops(rows, level, own, rated, iced)
    stopped = category != Loss.NONE
    add_stop_edges(rows, np.fmin(level, own), category, codes, stopped)
    down = category != Loss.NONE
    before, after = previous(known), following(known)
    curtailed = _bridged(~down & (rows.logged == Loss.CURTAILMENT), before, after)
    category[curtailed], codes[curtailed] = Loss.CURTAILMENT, rows.codes[before[curtailed]]
    caps = find_caps(np.where(down, np.nan, rows.power), np.fmin(level, own), rated)
    held = ~down & ~np.isnan(level) & (np.abs(rows.power - caps) < P.cap_band * rated)
    if held.any():
        # A cap that the log announces also ends when the log says so.
        under_cap = ~np.isnan(caps)
        held &= curtailed | (run_sums(under_cap, held & ~curtailed) > run_sums(under_cap, held & curtailed))
        category[_spell_of(held & ~curtailed, under_cap) & (category == Loss.NONE)] = Loss.DERATING

    iced = _bridged(iced, before, after) & (category == Loss.NONE)
    category[iced] = Loss.ICING

    free = category == Loss.NONE
    telling = free & known & ~may_be_held(rows.power, level, caps, rated)
    weak, due = find_underperformance(
        np.where(telling, rows.power, np.nan),
        neighbours,
        own,
        potential.usual_shortfalls,
        rated,
        potential.own_today,
    )
    weak = _bridged(weak, before, after) & ~(down | curtailed | held | iced)
    by_neighbours, by_own = (
        calibrated(each, rows.power, telling & ~weak, rated) for each in (neighbours, potential.own_today)
    )
    use_own = wind_is_credible(by_neighbours.power, by_own.power, category) & ~free
    estimate = blended(by_neighbours, by_own, use_own)
    at_cap = held & (np.abs(rows.power - caps) < P.flat_load * rated)
    expected = estimate.power.copy()
    expected[at_cap] = Estimate(estimate.power[at_cap], estimate.scatter[at_cap]).given_at_least(
        rows.power[at_cap]
    )
    expected = np.minimum(expected, rated)
    held_back = np.select([down, curtailed, held], [1, 2, 3])
    reckoned = np.where(np.isnan(neighbours) & np.isnan(own), np.nan, expected)
    possible = credible_possible_power(rows.possible, rows.power, reckoned, held_back, rated)
    expected = np.where(np.isnan(possible), expected, possible)
    short = or_zero(expected - rows.power)
    lost = np.where(down | at_cap, np.maximum(short, 0), 0)
    lost += netted(short, (curtailed | held) & ~at_cap)
    lost += netted(or_zero(clean - rows.power), iced)
    category[weak & free] = Loss.UNDERPERFORMANCE
    if detected is not None:
        curve = np.where(np.isnan(own), neighbours, own)
        capped = detected.derating & (category == Loss.NONE) & _level_under(rows.power, curve, rated)
        lost += np.where(capped, curve - rows.power, 0)
        unbooked = (category == Loss.NONE) & ~capped
        weak |= detected.underperformance & unbooked
        category[detected.underperformance & unbooked] = Loss.UNDERPERFORMANCE
        only_derated = detected.derating & ~detected.underperformance
        category[capped | (only_derated & is_among(category, (Loss.NONE, Loss.UNDERPERFORMANCE)))] = (
            Loss.DERATING
        )
    if weak.any():
        due = with_own_standing(due, np.where(telling, rows.power, np.nan), weak, rated)
        lost += netted(or_zero(due - rows.power) * (rows.power > 0), weak)
    basis = np.select(
        [~known, ~np.isnan(possible), np.isnan(reckoned), np.isnan(neighbours) | iced, use_own],
        [Basis.NO_DATA, Basis.CONTROLLER, Basis.NONE, Basis.OWN_CURVE, Basis.NEIGHBOURS_AND_WIND],
        Basis.NEIGHBOURS,
    )
    return Losses(lost, category, stopped, codes, basis.astype(np.uint8))


def _level_under(power: np.ndarray, curve: np.ndarray, rated: float) -> np.ndarray:
    """Mark the level rows under the curve: a looser test of a cap, for where a detector has found one."""
    is_level = np.abs(np.diff(power, prepend=np.nan)) < 2 * P.flat_load * rated
    return (power > 0) & is_level & (curve - power > P.cap_shortfall * rated)


def _spell_of(held: np.ndarray, under_cap: np.ndarray) -> np.ndarray:
    """Mark the rows from the first to the last `held` one under each cap, so that a lull does not end a derating."""
    stretch = np.append(run_numbers(under_cap), -1)
    return (stretch[previous(held)] == stretch[:-1]) & (stretch[following(held)] == stretch[:-1])


def _bridged(mask: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark the rows for which the known rows `before` and `after` are both in `mask`."""
    padded = np.append(mask, False)
    return padded[before] & padded[after]
