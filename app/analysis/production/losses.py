"""Giving each ten minutes a state, and a loss in kW. Potential power is what was produced plus that loss."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.analysis.production.blending import blended, calibrated, wind_is_credible
from app.analysis.production.caps import find_caps, may_be_held
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import following, lasting, netted, previous, run_numbers, run_sums
from app.analysis.production.underperformance import expected_in_season, find_underperformance


class Loss(IntEnum):
    """Why a row produced less than it could. These numbers are stored, so they never change."""

    NONE = 0
    FORCED_OUTAGE = 1
    MAINTENANCE = 2
    CURTAILMENT = 3
    GRID = 4
    WEATHER = 5
    STANDBY = 6
    UNEXPLAINED = 7
    DERATING = 8
    UNDERPERFORMANCE = 9


class Basis(IntEnum):
    """Where a row's potential comes from. These numbers are stored, so they never change."""

    NO_DATA = 0
    NEIGHBOURS = 1
    OWN_CURVE = 2
    NEIGHBOURS_AND_WIND = 3
    NONE = 4  # the power is known, but neither a neighbour nor the wind


_DOWN_IN_ANY_WIND = (Loss.FORCED_OUTAGE, Loss.MAINTENANCE, Loss.GRID)
_UNTIL_RESTART = (Loss.FORCED_OUTAGE, Loss.MAINTENANCE)


@dataclass(frozen=True)
class Observed:
    power: np.ndarray  # kW; NaN without data, and where a dead link repeats a row
    wind: np.ndarray  # m/s
    logged: np.ndarray  # the `Loss` that the status log claims
    codes: np.ndarray  # a number for the status code that claims it, or 0
    after_alarm: np.ndarray | None = None  # the `Loss` of an alarm so recent that its stop may only now show


@dataclass(frozen=True)
class PotentialPower:
    """Estimates of potential power in kW, each NaN where there is none."""

    neighbours: np.ndarray
    own: np.ndarray  # by the turbine's curve and wind
    own_today: np.ndarray  # the same, moved as the neighbours are off their curves
    usual_shortfalls: np.ndarray  # of the farm against its curves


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
    category, codes = _stops(rows, level, own, rated)
    stopped = category != Loss.NONE
    _add_stop_edges(rows, np.fmin(level, own), category, codes, stopped)
    down = category != Loss.NONE
    curtailed = _bridged(~down & (rows.logged == Loss.CURTAILMENT), known)
    category[curtailed], codes[curtailed] = (
        Loss.CURTAILMENT,
        rows.codes[np.maximum(previous(known), 0)][curtailed],
    )
    caps = find_caps(np.where(down, np.nan, rows.power), np.fmin(level, own), rated)
    held = ~down & ~np.isnan(level) & (np.abs(rows.power - caps) < P.cap_band * rated)
    # A cap that the log announces also ends when the log says so.
    under_cap = ~np.isnan(caps)
    held &= curtailed | (run_sums(under_cap, held & ~curtailed) > run_sums(under_cap, held & curtailed))
    category[_spell_of(held & ~curtailed, under_cap) & (category == Loss.NONE)] = Loss.DERATING

    free = category == Loss.NONE
    telling = free & known & ~may_be_held(rows.power, level, caps, rated)
    weak, due = find_underperformance(
        np.where(telling, rows.power, np.nan), neighbours, own, potential.usual_shortfalls, rated
    )
    weak = _bridged(weak, known) & ~(down | curtailed | held)
    by_neighbours, by_own = (
        calibrated(each, rows.power, telling & ~weak, rated) for each in (neighbours, potential.own_today)
    )
    use_own = wind_is_credible(by_neighbours.power, by_own.power, category) & ~free
    estimate = blended(by_neighbours, by_own, use_own)
    at_cap = held & (np.abs(rows.power - caps) < P.flat_load * rated)
    expected = np.minimum(np.where(at_cap, estimate.given_at_least(rows.power), estimate.power), rated)
    short = np.nan_to_num(expected - rows.power)
    lost = np.where(down | at_cap, np.maximum(short, 0), 0)
    lost += netted(short, (curtailed | held) & ~at_cap)
    lost += netted(np.nan_to_num(due - rows.power) * (rows.power > 0), weak)
    category[weak & free] = Loss.UNDERPERFORMANCE
    if detected is not None:
        _book_detected(rows, potential, rated, detected, category, lost)
    basis = np.select(
        [~known, np.isnan(level), np.isnan(neighbours), use_own],
        [Basis.NO_DATA, Basis.NONE, Basis.OWN_CURVE, Basis.NEIGHBOURS_AND_WIND],
        Basis.NEIGHBOURS,
    )
    return Losses(lost, category, stopped, codes, basis.astype(np.uint8))


def _book_detected(
    rows: Observed,
    potential: PotentialPower,
    rated: float,
    detected: Detected,
    category: np.ndarray,
    lost: np.ndarray,
) -> None:
    """Add to `category` and `lost` what the detectors found and the ledger's own tests, being stricter, did not."""
    curve = np.where(np.isnan(potential.own), potential.neighbours, potential.own)
    unbooked, runs = category == Loss.NONE, rows.power > 0
    is_level = np.abs(np.diff(rows.power, prepend=np.nan)) < 2 * P.flat_load * rated
    capped = detected.derating & unbooked & runs & is_level & (curve - rows.power > P.cap_shortfall * rated)
    weak = detected.underperformance & unbooked & ~capped
    expected = expected_in_season(curve, potential.usual_shortfalls, rated)
    lost += np.where(capped, curve - rows.power, 0) + netted(
        np.nan_to_num(expected - rows.power) * runs, weak
    )
    only_derated = detected.derating & ~detected.underperformance
    category[capped | (only_derated & (unbooked | (category == Loss.UNDERPERFORMANCE)))] = Loss.DERATING
    category[weak] = Loss.UNDERPERFORMANCE


def _stops(rows: Observed, level: np.ndarray, own: np.ndarray, rated: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's category and code as far as stops go.

    A stop runs from the first to the last row of an idle stretch in which there is wind, or the log claims it.
    """
    known = ~np.isnan(rows.power)
    idle = rows.power <= P.idle_load * rated
    faint = idle & (np.minimum(level, own) > P.faint_stop_load * rated)
    windy = level > P.stop_load * rated
    windy |= np.isnan(level) & (rows.wind >= P.working_wind)  # too few rows for a curve, as on the first day
    # A turbine starts in more wind than it stops in, so a little of it shows nothing until it has lasted.
    windy |= faint & (
        run_sums(idle | ~known, faint + P.faint_stop_rows * (idle & windy)) >= P.faint_stop_rows
    )
    # Neighbours can have a breeze that this turbine lacks. An anemometer without power reads zero, though.
    becalmed = (own <= 0) & (rows.wind > 0.5) & (level < 3 * P.stop_load * rated)
    shown = idle & ((windy & ~becalmed) | np.isin(rows.logged, _DOWN_IN_ANY_WIND))
    stretch = np.append(run_numbers(idle | ~known), -1)  # an index just outside the rows finds the -1
    own_stretch = stretch[:-1]
    down = (stretch[previous(shown)] == own_stretch) & (stretch[following(shown)] == own_stretch)

    # Many logs give only the moment of a trip. Its cause holds until another is logged or the turbine restarts.
    last = previous(rows.logged != Loss.NONE)
    began = previous(np.append(True, own_stretch[1:] != own_stretch[:-1])[: len(down)])
    inherits = (last >= np.maximum(began - 1, 0)) & np.isin(rows.logged[last], _UNTIL_RESTART)
    source = np.where(inherits, last, np.arange(len(down)))
    claimed = rows.logged[source]
    stormy = run_sums(down, rows.wind >= P.storm_wind) > 0
    unlogged = np.where(stormy & (rows.wind >= P.restart_wind), Loss.WEATHER, Loss.UNEXPLAINED)
    category = np.where(down, np.where(claimed != Loss.NONE, claimed, unlogged), Loss.NONE).astype(np.uint8)
    codes = np.where(down, rows.codes[source], 0).astype(np.uint32)
    before = np.maximum(previous(known), 0)
    return np.where(down, category[before], category), np.where(down, codes[before], codes)


def _add_stop_edges(
    rows: Observed, expected: np.ndarray, category: np.ndarray, codes: np.ndarray, stopped: np.ndarray
) -> None:
    """Add the rows whose power only dips: those in which a stop begins or ends, or that hold a short logged one."""
    dipped = ~stopped & (rows.power > 0) & (rows.power < 0.75 * expected)
    claimed = (
        rows.logged
        if rows.after_alarm is None
        else np.where(rows.logged == Loss.NONE, rows.after_alarm, rows.logged)
    )
    logged = dipped & ~np.isin(claimed, (Loss.NONE, Loss.CURTAILMENT, Loss.UNEXPLAINED))
    category[logged], codes[logged] = claimed[logged], rows.codes[logged]
    for edge, inside in ((slice(1, None), slice(None, -1)), (slice(None, -1), slice(1, None))):
        beside = dipped[edge] & stopped[inside]
        category[edge][beside], codes[edge][beside] = category[inside][beside], codes[inside][beside]
    # A controller that restarts may send no data for a row or two, between the stop and its last dip.
    known = ~np.isnan(rows.power)
    before = np.maximum(previous(known), 0)
    gap = (
        ~known & ~lasting(~known, 3) & (category[before] == np.append(category, Loss.NONE)[following(known)])
    )
    category[gap], codes[gap] = category[before][gap], codes[before][gap]


def _spell_of(held: np.ndarray, under_cap: np.ndarray) -> np.ndarray:
    """Mark the rows from the first to the last `held` one under each cap, so that a lull does not end a derating."""
    stretch = np.append(run_numbers(under_cap), -1)
    return (stretch[previous(held)] == stretch[:-1]) & (stretch[following(held)] == stretch[:-1])


def _bridged(mask: np.ndarray, known: np.ndarray) -> np.ndarray:
    padded = np.append(mask, False)
    return padded[previous(known)] & padded[following(known)]
