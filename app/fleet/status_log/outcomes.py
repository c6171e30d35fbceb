"""What the power did after each status event. It tells alarms from routine messages in any language."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.analysis.production.parameters import PARAMETERS
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.modes import PRODUCING_LOAD
from app.fleet.status_log.production import read_load, read_wind, sensor_for
from app.fleet.tables import EventOutcome, EventTiming, StatusEvent, Turbine
from app.grid import step_of, time_of
from app.vocabulary import SensorRole

STEPS_AFTER = 2  # a stop late in its row shows in the next, and the one after shows whether it was short
STOPPED_SHARE = 0.35  # of the power that the wind allowed, in any one step
_TRIPPED_SHARE, _RECOVERY = (
    0.75,
    0.2,
)  # the same for a stop of a few minutes, and what the power regains after it
LIMITED_SHARE = 0.7  # the same, in each step after the event's own
WORKING_WIND = PARAMETERS.working_wind
_IDS_AT_ONCE = 10_000


def judge_outcomes(rows: np.ndarray, load: np.ndarray, wind: np.ndarray) -> list[EventOutcome | None]:
    """For events in these rows of a turbine's load and wind speed, which reach from one row before to two after.

    The load before the event is the yardstick, lowered by the cube of any fall in the wind. That needs no power
    curve, and so gives the same answer however much history is stored.
    """
    after = rows[:, None] + np.arange(STEPS_AFTER + 1)
    before, later = load[rows - 1], load[after]
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.fmin(wind[after] / wind[rows - 1, None], 1) ** 3
        expected = before[:, None] * fall
        share = later / expected
    could_produce = (expected >= PRODUCING_LOAD).all(axis=1)
    stood = (
        (before < PRODUCING_LOAD)
        & (later[:, 1:] <= PARAMETERS.idle_load).all(axis=1)
        & (wind[after] >= WORKING_WIND).all(axis=1)
    )
    dip = share[:, :-1].min(axis=1)
    tripped = (dip < _TRIPPED_SHARE) & (share[:, -1] > np.maximum(dip + _RECOVERY, _TRIPPED_SHARE))
    cases = {
        None: np.isnan(before) | np.isnan(later).any(axis=1),
        EventOutcome.STOOD: stood,
        EventOutcome.CALM: ~could_produce,
        EventOutcome.LIMITED: ((share[:, 1:] < LIMITED_SHARE) & (later[:, 1:] >= PRODUCING_LOAD)).all(axis=1),
        EventOutcome.STOPPED: (share < STOPPED_SHARE).any(axis=1) | tripped,
        EventOutcome.RAN_ON: np.ones(len(rows), bool),
    }
    outcomes = list(cases)
    return [outcomes[first] for first in np.argmax(list(cases.values()), axis=0)]


def review_outcomes(session: Session, turbine: Turbine, steps: range) -> set[tuple[str, EventOutcome | None]]:
    """Judge the events that new rows or events in these steps bear on. Returns the codes and outcomes that changed."""
    return review_outcomes_of(session, {turbine: steps})


def review_outcomes_of(
    session: Session, changed: Mapping[Turbine, range]
) -> set[tuple[str, EventOutcome | None]]:
    """The same for several turbines."""
    alike: dict[range, dict[int, Turbine]] = defaultdict(dict)
    for turbine, steps in changed.items():
        alike[steps][turbine.id] = turbine
    found = set()
    for steps, turbines in alike.items():
        reach = max(
            log_clock(session, farm_id).reach for farm_id in {each.farm_id for each in turbines.values()}
        )
        query = select(
            StatusEvent.id, StatusEvent.starts_at, StatusEvent.code, StatusEvent.outcome, StatusEvent.timing
        ).where(
            StatusEvent.starts_at >= time_of(steps.start - STEPS_AFTER) - reach,
            StatusEvent.starts_at < time_of(steps.stop + 1) + reach,
        )
        with_events = query.with_only_columns(StatusEvent.turbine_id).where(
            StatusEvent.turbine_id.in_(turbines)
        )
        for turbine_id in session.connection().scalars(with_events.distinct()).all():
            events = session.connection().execute(query.where(StatusEvent.turbine_id == turbine_id)).all()
            found |= _judge_anew(session, turbines[turbine_id], events)
    return found


def _judge_anew(
    session: Session, turbine: Turbine, events: Sequence[Any]
) -> set[tuple[str, EventOutcome | None]]:
    clock = log_clock(session, turbine.farm_id)
    starts = (
        each.starts_at + clock.shift_at(each.starts_at) * (each.timing is not EventTiming.SAMPLED)
        for each in events
    )
    outcomes = _outcomes_at(session, turbine, list(map(step_of, starts)))
    changed = [(event, new) for event, new in zip(events, outcomes, strict=True) if new is not event.outcome]
    ids = defaultdict(list)
    for event, outcome in changed:
        ids[outcome].append(event.id)
    for outcome, own in ids.items():
        for begin in range(0, len(own), _IDS_AT_ONCE):
            some = StatusEvent.id.in_(own[begin : begin + _IDS_AT_ONCE])
            session.connection().execute(update(StatusEvent).where(some).values(outcome=outcome))
    return {(event.code, outcome) for event, outcome in changed}


def _outcomes_at(session: Session, turbine: Turbine, steps: Sequence[int]) -> list[EventOutcome | None]:
    if (power := sensor_for(session, turbine, SensorRole.POWER)) is None:
        return [None] * len(steps)
    first, stop = min(steps) - 1, max(steps) + STEPS_AFTER + 1
    load, wind = read_load(session, turbine, power, first, stop), read_wind(session, turbine, first, stop)
    return judge_outcomes(np.array(steps) - first, load, wind)
