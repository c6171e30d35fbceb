"""Giving each ten minutes a state, and a loss in kW. Potential power is what was produced plus that loss."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from app.analysis.production.blending import blended, calibrated, wind_is_credible
from app.analysis.production.caps import find_caps, may_be_held
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import following, lasting, netted, previous, run_numbers, run_sums
from app.analysis.production.underperformance import find_underperformance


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


@dataclass(frozen=True)
class Offered:
    """Estimates of potential power in kW, each NaN where there is none."""

    neighbours: np.ndarray
    own: np.ndarray  # by the turbine's curve and wind
    own_today: np.ndarray  # the same, moved as the neighbours are off their curves
    usual_shortfalls: np.ndarray  # of the farm against its curves


@dataclass(frozen=True)
class Losses:
    """A spell goes on through rows without data, which lose nothing and count as no time."""

    lost: np.ndarray  # kW, never negative
    category: np.ndarray  # `Loss`
    stopped: np.ndarray  # as against running at less than it could
    codes: np.ndarray
    basis: np.ndarray  # `Basis`


def dead_link_rows(values: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Mark rows of a (rows, sensors) array that repeat the row before in every sensor."""
    present = ~np.isnan(values)
    same = ((values[1:] == values[:-1]) | (~present[1:] & ~present[:-1])).all(axis=1)
    sensors = present.sum(axis=1)
    repeats = np.append(False, same)[: len(values)] & (sensors > 0)
    telling = sensors >= P.telling_sensors
    # A few coarse sensors repeat by chance, and for hours in a calm.
    is_rare = repeats.sum() < 0.5 * np.count_nonzero(sensors)
    return repeats & (telling | (is_rare & lasting(repeats, P.repeat_rows) & (wind > 1)))


def find_losses(rows: Observed, offered: Offered, rated: float) -> Losses:
    neighbours, own = offered.neighbours, offered.own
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
        np.where(telling, rows.power, np.nan), neighbours, own, offered.usual_shortfalls, rated
    )
    weak = _bridged(weak, known) & ~(down | curtailed | held)
    by_neighbours, by_own = (
        calibrated(each, rows.power, telling & ~weak, rated) for each in (neighbours, offered.own_today)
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
    basis = np.select(
        [~known, np.isnan(level), np.isnan(neighbours), use_own],
        [Basis.NO_DATA, Basis.NONE, Basis.OWN_CURVE, Basis.NEIGHBOURS_AND_WIND],
        Basis.NEIGHBOURS,
    )
    return Losses(lost, category, stopped, codes, basis.astype(np.uint8))


def _stops(rows: Observed, level: np.ndarray, own: np.ndarray, rated: float) -> tuple[np.ndarray, np.ndarray]:
    """A stop runs from the first to the last row of an idle stretch that wind or the log shows to be one."""
    known = ~np.isnan(rows.power)
    idle = rows.power <= P.idle_load * rated
    faint = idle & (np.minimum(level, own) > P.faint_stop_load * rated)
    windy = level > P.stop_load * rated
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
    unlogged = np.where(stormy & (rows.wind >= 0.8 * P.storm_wind), Loss.WEATHER, Loss.UNEXPLAINED)
    category = np.where(down, np.where(claimed != Loss.NONE, claimed, unlogged), Loss.NONE).astype(np.uint8)
    codes = np.where(down, rows.codes[source], 0).astype(np.uint32)
    before = np.maximum(previous(known), 0)
    return np.where(down, category[before], category), np.where(down, codes[before], codes)


def _add_stop_edges(
    rows: Observed, expected: np.ndarray, category: np.ndarray, codes: np.ndarray, stopped: np.ndarray
) -> None:
    """A stop begins and ends within a row, and a short logged one lies wholly within one."""
    dipped = ~stopped & (rows.power > 0) & (rows.power < 0.75 * expected)
    logged = dipped & ~np.isin(rows.logged, (Loss.NONE, Loss.CURTAILMENT, Loss.UNEXPLAINED))
    category[logged], codes[logged] = rows.logged[logged], rows.codes[logged]
    for edge, inside in ((slice(1, None), slice(None, -1)), (slice(None, -1), slice(1, None))):
        beside = dipped[edge] & stopped[inside]
        category[edge][beside], codes[edge][beside] = category[inside][beside], codes[inside][beside]


def _spell_of(held: np.ndarray, under_cap: np.ndarray) -> np.ndarray:
    """A lull does not end a derating."""
    stretch = np.append(run_numbers(under_cap), -1)
    return (stretch[previous(held)] == stretch[:-1]) & (stretch[following(held)] == stretch[:-1])


def _bridged(mask: np.ndarray, known: np.ndarray) -> np.ndarray:
    padded = np.append(mask, False)
    return padded[previous(known)] & padded[following(known)]
