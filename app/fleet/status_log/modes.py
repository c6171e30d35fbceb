"""A turbine's operating mode at each step, from its status events.

A step's mode depends neither on the range that is asked for, nor on any later step's signals.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy.orm import Session

from app.fleet.status_log.mode_events import ModeEvent, read_mode_events
from app.fleet.status_log.production import KnownPower, read_load, sensors_for
from app.fleet.status_log.proposals import FULL_LOAD, lifts_the_limit
from app.fleet.tables import EventTiming, Sensor, Turbine
from app.grid import step_at, step_of, time_of
from app.vocabulary import MODE_NUMBERS, STEP, STEPS_PER_DAY, UNKNOWN_MODE, OperatingMode, SensorRole

PRODUCING_LOAD = 0.05  # of rated power; an idling turbine stays far below
STEADY_RATIO = 0.8  # of the step before; a real stop costs more than this, however short
OPEN_STEPS = 30 * STEPS_PER_DAY  # the longest that an event without an end is taken to last
UNCHECKED_OPEN_STEPS = STEPS_PER_DAY  # the same, where nothing would show that it is over

_RUNNING = (OperatingMode.PRODUCING, OperatingMode.CURTAILED)


class Claim(NamedTuple):
    """An event, and the steps from `first` on that it covers."""

    event: ModeEvent
    first: int
    modes: np.ndarray  # the event's mode, or producing where the power contradicts it


def read_modes(session: Session, turbine: Turbine, first: int, stop: int) -> np.ndarray:
    """`MODE_NUMBERS` for `first <= step < stop`. Where events overlap, the graver mode wins.

    A mode that was only proposed gives way where the turbine's power plainly contradicts it.
    """
    return read_modes_with_codes(session, turbine, first, stop)[0]


def read_modes_of(
    session: Session, turbines: Sequence[Turbine], first: int, stop: int
) -> dict[int, np.ndarray]:
    """The same for several turbines, by their ids."""
    claims = read_claims_of(session, turbines, first, stop)
    return {each: _modes(own, first, stop)[0] for each, own in claims.items()}


def read_modes_with_codes(
    session: Session, turbine: Turbine, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Also, for each step, the place in the list of the code that first claimed its mode, or -1."""
    return _modes(read_claims(session, turbine, first, stop), first, stop)


def read_claims(session: Session, turbine: Turbine, first: int, stop: int) -> Iterator[Claim]:
    """Yield what each event claims of `first <= step < stop`, the oldest first."""
    return read_claims_of(session, [turbine], first, stop)[turbine.id]


def read_claims_of(
    session: Session,
    turbines: Sequence[Turbine],
    first: int,
    stop: int,
    *,
    known: Mapping[int, KnownPower] | None = None,
) -> dict[int, Iterator[Claim]]:
    """The same for several turbines, by their ids. Power that is `known` is not read again."""
    events = read_mode_events(session, turbines, range(first, stop), open_steps=OPEN_STEPS)
    held_up = [
        each
        for each in turbines
        if any(event.mode is not OperatingMode.PRODUCING for event in events[each.id])
    ]
    powers = sensors_for(session, held_up, SensorRole.POWER)
    return {
        each.id: _claims(
            session, each, powers.get(each.id), events[each.id], first, stop, (known or {}).get(each.id)
        )
        for each in turbines
    }


def _modes(claims: Iterable[Claim], first: int, stop: int) -> tuple[np.ndarray, np.ndarray, list[str]]:
    modes = np.full(max(stop - first, 0), UNKNOWN_MODE, np.uint8)
    places, codes = np.full(len(modes), -1), dict[str, int]()
    for event, low, claimed in claims:
        rows = slice(low - first, low - first + len(claimed))
        places[rows][claimed > modes[rows]] = codes.setdefault(event.code, len(codes))
        np.maximum(modes[rows], claimed, out=modes[rows])
    return modes, places, list(codes)


def _claims(
    session: Session,
    turbine: Turbine,
    power: Sensor | None,
    events: list[ModeEvent],
    first: int,
    stop: int,
    known: KnownPower | None,
) -> Iterator[Claim]:
    if not events or stop <= first:
        return
    since = time_of(first)
    spans = [
        (event, ends_at)
        for event, ends_at in zip(events, _latest_ends(events, has_power=power is not None), strict=True)
        if ends_at >= since and event_mode(event.mode, event.message, turbine, event.full_power_kw)
    ]
    origin = min([first, *(step_of(event.starts_at) for event, _ in spans if event.ends_at is None)]) - 1
    load = (
        read_load(session, turbine, power, origin, stop, known=known)
        if power
        else np.full(stop - origin, np.nan)
    )
    producing = load >= PRODUCING_LOAD
    steady = producing & np.append(False, producing[:-1] & (load[1:] >= STEADY_RATIO * load[:-1]))
    rated_is_known = power is not None and (bool(turbine.rated_power_kw) or power.unit in ("p.u.", "%"))
    at_full_power = (load >= FULL_LOAD) & rated_is_known

    for event, ends_at in spans:
        begin = step_of(event.starts_at)
        if max(begin, first) >= (end := min(max(step_at(ends_at), begin + 1), stop)):
            continue
        contradicted = at_full_power if event.mode in _RUNNING else producing
        if event.ends_at is None and event.mode is not OperatingMode.PRODUCING:
            resumed = np.flatnonzero(contradicted[begin + 1 - origin : end - origin])
            end = begin + 1 + int(resumed[0]) if len(resumed) else end
        if (low := max(begin, first)) >= end:
            continue
        claimed = np.full(end - low, MODE_NUMBERS[event.mode], np.uint8)
        if not event.corrected:
            wrong = contradicted[low - origin : end - origin].copy()
            if event.mode not in _RUNNING:
                _spare_edges(wrong, steady[low - origin : end - origin], low, event.starts_at, ends_at)
            claimed[wrong] = MODE_NUMBERS[OperatingMode.PRODUCING]
        yield Claim(event, low, claimed)


def event_mode(
    mode: OperatingMode | None, message: str, turbine: Turbine, full_power_kw: float | None
) -> OperatingMode | None:
    """That of its code, but a set point at the turbine's full power is a notice."""
    is_lifted = mode is OperatingMode.CURTAILED and lifts_the_limit(
        message, turbine.rated_power_kw or full_power_kw
    )
    return None if is_lifted else mode


def _spare_edges(
    wrong: np.ndarray, steady: np.ndarray, first: int, starts_at: datetime, ends_at: datetime
) -> None:
    """In a step that a stop covers only in part, some power proves nothing: it must not even have dipped."""
    whole = range(step_at(starts_at), step_of(ends_at))
    for edge in {0, len(wrong) - 1}:
        if first + edge not in whole:
            begins_a_long_stop = len(whole) > 0 and first + edge < whole.start
            wrong[edge] = steady[edge] and not begins_a_long_stop


def _latest_ends(events: list[ModeEvent], *, has_power: bool) -> list[datetime]:
    """An open event is over at the latest when its code comes again or the log says that production resumed.

    A set point holds through stops and starts, until the next one.
    """
    ends: list[datetime] = []
    next_of_code: dict[str, datetime] = {}
    resumptions: list[datetime] = []
    for event in reversed(events):
        if (ends_at := event.ends_at) is None and event.is_set_point:
            limit = event.starts_at + OPEN_STEPS * STEP
            ends_at = min(limit, next_of_code.get(event.code, limit))
        elif ends_at is None:
            checked = event.timing is EventTiming.UNTIL_NEXT or (has_power and event.mode not in _RUNNING)
            limit = event.starts_at + (OPEN_STEPS if checked else UNCHECKED_OPEN_STEPS) * STEP
            resumed = next((moment for moment in reversed(resumptions) if moment > event.starts_at), limit)
            ends_at = min(limit, resumed, next_of_code.get(event.code, limit))
        ends.append(ends_at)
        next_of_code[event.code] = event.starts_at
        if event.mode is OperatingMode.PRODUCING:
            resumptions.append(event.starts_at)
    return ends[::-1]
