"""Finding a turbine's stops, and the category of each."""

from typing import Any

import numpy as np

from app.analysis.normal_behaviour.operation import is_among
from app.analysis.production.categories import Loss, Observed
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import following, lasting, previous, run_numbers, run_sums

_WORK = (Loss.MAINTENANCE, Loss.CORRECTIVE_ACTION)
_UNTIL_RESTART = (Loss.FORCED_OUTAGE, *_WORK)
_ABOVE_A_FAULT = (Loss.SUSPENDED, Loss.FORCE_MAJEURE)  # in the priorities of IEC 61400-26-1
_DOWN_IN_ANY_WIND = (*_UNTIL_RESTART, *_ABOVE_A_FAULT, Loss.GRID)


def find_stops(
    rows: Observed, level: np.ndarray, own: np.ndarray, rated: float, iced: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's category and code as far as stops go.

    `level` is the best estimate of potential power in kW, and `own` that of the turbine's own curve.
    A stop runs from the first to the last row of an idle stretch in which there is wind, or the log claims it.
    """
    known = ~np.isnan(rows.power)
    idle = rows.power <= P.idle_load * rated
    faint = idle & (np.minimum(level, own) > P.faint_stop_load * rated)
    windy = level > P.stop_load * rated
    windy |= np.isnan(level) & (rows.wind >= P.working_wind)  # no curve at all, as on the first day
    # A turbine starts in more wind than it stops in, so a little of it shows nothing until it has lasted.
    windy |= faint & (
        run_sums(idle | ~known, faint + P.faint_stop_rows * (idle & windy)) >= P.faint_stop_rows
    )
    # Neighbours can have a breeze that this turbine lacks. An anemometer without power reads zero, though.
    becalmed = (own <= 0) & (rows.wind > 0.5) & (level < 3 * P.stop_load * rated)
    shown = idle & ((windy & ~becalmed) | is_among(rows.logged, _DOWN_IN_ANY_WIND))
    stretch = np.append(run_numbers(idle | ~known), -1)  # an index just outside the rows finds the -1
    down = (stretch[previous(shown)] == stretch[:-1]) & (stretch[following(shown)] == stretch[:-1])

    claimed, codes, alerted = (each[-len(down) :] for each in _causes(_with_earlier(rows), rated))
    stormy = (run_sums(down, rows.wind >= P.storm_wind) > 0) & (rows.wind >= P.restart_wind)
    frozen = np.append(iced, False)[previous(known & ~idle)] & (_or_none(rows.air, down) < P.ice_free_celsius)
    unlogged = np.select([stormy | frozen, alerted], [Loss.WEATHER, Loss.FORCED_OUTAGE], Loss.UNEXPLAINED)
    category = np.where(down, np.where(claimed != Loss.NONE, claimed, unlogged), Loss.NONE).astype(np.uint8)
    codes = np.where(down, codes, 0).astype(np.uint32)
    before = np.maximum(previous(known), 0)
    return np.where(down, category[before], category), np.where(down, codes[before], codes)


def _causes(rows: Observed, rated: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the category and code that each idle row would have in a stop, and whether an alert came with it."""
    stands, places = ~(rows.power > P.idle_load * rated), np.arange(len(rows.power))
    began = previous(np.append(True, stands[1:] != stands[:-1]))
    since, length = np.maximum(began - 1, 0), run_sums(stands, stands)
    outranks = is_among(rows.logged, _ABOVE_A_FAULT)

    # Many logs give only the moment of an event. Its cause holds until another is logged or the turbine restarts.
    last = previous((rows.logged != Loss.NONE) & ~outranks)
    source = np.where((last >= since) & is_among(rows.logged[last], _UNTIL_RESTART) & ~outranks, last, places)
    # Switching a failed turbine to service mode does not end the outage.
    trip = following(rows.logged == Loss.FORCED_OUTAGE if rows.trips is None else rows.trips)[since]
    tripped = (trip <= places) & ~outranks
    category = np.where(tripped, Loss.FORCED_OUTAGE, rows.logged[source])
    codes = rows.codes[np.where(tripped, trip, source)]

    noted = _or_none(rows.noted, stands)
    entry = following(noted != Loss.NONE)[np.maximum(began - P.logbook_rows[0], 0)]
    is_near = entry < began + np.minimum(length, P.logbook_rows[1])
    told = np.where(is_near, np.append(noted, Loss.NONE)[entry], Loss.NONE)
    had_failed = (told == Loss.FORCED_OUTAGE) & (category[began] == Loss.NONE)
    is_repair = is_among(category, _WORK) & is_among(told, (Loss.FORCED_OUTAGE, Loss.CORRECTIVE_ACTION))
    # A controller may lower its own set point when it trips.
    is_open = (category == Loss.NONE) | ((category == Loss.CURTAILMENT) & (codes == 0))
    category = np.select(
        [is_repair & had_failed, is_repair, is_open & is_near],
        [Loss.FORCED_OUTAGE, Loss.CORRECTIVE_ACTION, told],
        category,
    )
    alerted = _or_none(rows.alerted, stands).astype(bool)
    return category, codes, (alerted[began] | alerted[since]) & (length >= P.alerted_stop_rows)


def _or_none(values: np.ndarray | None, like: np.ndarray) -> np.ndarray:
    return np.zeros(len(like), np.uint8) if values is None else values


def _with_earlier(rows: Observed) -> Observed:
    """Return the rows with `rows.earlier` before them."""
    if rows.earlier is None:
        return rows
    before, now = vars(rows.earlier), vars(rows)
    known = [name for name in now if all(isinstance(each[name], np.ndarray) for each in (before, now))]
    joined: dict[str, Any] = {name: np.append(before[name], now[name]) for name in known}
    return Observed(**joined)


def add_stop_edges(
    rows: Observed, expected: np.ndarray, category: np.ndarray, codes: np.ndarray, stopped: np.ndarray
) -> None:
    """Add the rows whose power only dips: those in which a stop begins or ends, or that hold a short logged one."""
    dipped = ~stopped & (rows.power > 0) & (rows.power < 0.75 * expected)
    claimed = (
        rows.logged
        if rows.after_alarm is None
        else np.where(rows.logged == Loss.NONE, rows.after_alarm, rows.logged)
    )
    logged = dipped & ~is_among(claimed, (Loss.NONE, Loss.CURTAILMENT, Loss.UNEXPLAINED))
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
