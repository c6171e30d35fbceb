"""Taking out what some rows once stored, for a source whose rows were read at the wrong times."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.fleet.farms import lock_turbines
from app.fleet.logbook import Entry, read_entries, take_out_entries
from app.fleet.status_log.events import restore_events
from app.fleet.status_log.status_codes import review_log
from app.fleet.store.editing import erase_values
from app.fleet.store.feeds import forget_samples
from app.fleet.store.journal import EventChange, forget_undo
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm, LogbookEntry, StatusEvent, Turbine
from app.grid import steps_of, time_of
from app.imports.staging import Staged
from app.imports.storing import Storing
from app.ingest.assembly.grid import STEP_LENGTH


@dataclass(frozen=True)
class _Trace:
    """What the rows store in a turbine that has nothing at their times."""

    slots: list[int]
    values: np.ndarray  # steps by slots
    events: list[EventChange]
    entries: set[Entry]


def withdraw(session: Session, farm: Farm, staged: Staged) -> None:
    """Delete the values, status events and logbook entries that these rows of a feed give.

    A value that something else has corrected since stays, and so does an entry that a person wrote or edited.
    Earlier imports can no longer be reverted afterwards.
    """
    turbines = lock_turbines(session, farm)
    if not (edges := list(_extremes(staged))):
        return
    steps = range(min(edges) - 1, max(edges) + 2)  # a stamp may mark either end
    for turbine, trace in _rehearse(session, farm, turbines, staged, steps).items():
        stored = read_values(session, turbine.id, trace.slots, steps.start, steps.stop)
        if (is_own := np.isclose(stored, trace.values, rtol=1e-9, atol=0)).any():
            erase_values(session, turbine, trace.slots, steps, only=is_own)
            forget_samples(session, turbine, steps)
        if trace.events:
            restore_events(session, turbine, trace.events)
        imported = select(LogbookEntry).filter_by(turbine_id=turbine.id).where(LogbookEntry.author == "")
        for entry in session.scalars(imported).all() if trace.entries else ():
            if (entry.logged_at, entry.component, entry.remarks) in trace.entries and not entry.repair:
                take_out_entries(session, turbine, LogbookEntry.id == entry.id)
    review_log(session, farm, turbines)
    forget_undo(session, farm.id)


def _extremes(staged: Staged) -> Iterator[int]:
    """The first and the last step of each table."""
    tables = [
        *(part.times // STEP_LENGTH for feed in staged.feeds.values() for part in feed.parts),
        *(steps_of(pd.DatetimeIndex(table["starts_at"])) for table in staged.events),
        *(steps_of(pd.DatetimeIndex(table["logged_at"])) for table in staged.logbooks),
    ]
    return (int(edge) for steps in tables if len(steps) for edge in (steps.min(), steps.max()))


def _rehearse(
    session: Session, farm: Farm, turbines: list[Turbine], staged: Staged, steps: range
) -> dict[Turbine, _Trace]:
    """Store the rows in an emptied span, look at the result, and roll all of that back."""
    slots = sorted(
        {int(slot) for feed in staged.feeds.values() for part in feed.parts for slot in part.slots}
    )
    start, end = time_of(steps.start), time_of(steps.stop)
    with session.begin_nested() as savepoint:
        others = {}
        for turbine in turbines:
            erase_values(session, turbine, slots, steps)
            forget_samples(session, turbine, steps)
            session.execute(
                delete(StatusEvent)
                .filter_by(turbine_id=turbine.id)
                .where(StatusEvent.starts_at.between(start, end))
            )
            take_out_entries(session, turbine, LogbookEntry.logged_at.between(start, end))
            others[turbine] = set(read_entries(session, turbine))
        storing = Storing(session, farm, staged, None)
        storing.run()
        added = [change for change in storing.journal.events if change.before is None]
        traces = {
            turbine: _Trace(
                slots,
                read_values(session, turbine.id, slots, steps.start, steps.stop),
                [change for change in added if change.turbine_id == turbine.id],
                set(read_entries(session, turbine)) - others[turbine],
            )
            for turbine in turbines
        }
        savepoint.rollback()
    return traces
