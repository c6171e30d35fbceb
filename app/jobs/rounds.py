"""Visiting the farms in turn, for what falls due without a change that would show it."""

import time

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from app.fleet.tables import Farm
from app.monitoring.scoring.due import Due, changed_farms, due_in

_NEXT = select(
    func.coalesce(
        select(func.min(Farm.id)).where(Farm.id > bindparam("last")).scalar_subquery(),
        select(func.min(Farm.id)).scalar_subquery(),
    )
)


class Rounds:
    """All farms at first. After that one in so many seconds, which costs the same however many there are."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, 0
        self._next_at: float | None = None

    def next_farms(self, session: Session) -> set[int]:
        if self._next_at is None:
            farm_ids = set(session.scalars(select(Farm.id)))
        elif time.monotonic() >= self._next_at:
            self._last = session.connection().scalar(_NEXT, {"last": self._last}) or 0
            farm_ids = {self._last} - {0}
        else:
            return set()
        self._next_at = time.monotonic() + self._seconds
        return farm_ids


class ScoringRounds:
    """Finds due scoring in the farms where something has changed, and in the others in turn."""

    def __init__(self, seconds: float) -> None:
        self._rounds = Rounds(seconds)
        self._busy: set[int] = set()  # a scoring may make the turbine's neighbours due

    def due(self, session: Session) -> list[Due]:
        farm_ids = self._busy | changed_farms(session) | self._rounds.next_farms(session)
        due = due_in(session, farm_ids) if farm_ids else []
        self._busy = {each.farm_id for each in due}
        return due
