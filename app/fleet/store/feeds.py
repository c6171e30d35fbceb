"""Ten-minute values from a feed's rows, the same however the rows are cut into requests, repeated or ordered.

The rows of ten minutes are kept for some days, and their values are worked out anew whenever one is added. A feed
that is on the grid needs none of that: a stored value stands for the row at the edge of its ten minutes until a
second row comes.

Within this module time runs from the edge that stamps mark, so backwards where they mark the end.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from app.fleet.status_log import unindexed
from app.fleet.store.editing import erase_values
from app.fleet.store.samples import Rows
from app.fleet.store.signals import read_values
from app.fleet.tables import EventTiming, SampleSet, StatusEvent, Turbine
from app.grid import time_of
from app.ingest.assembly.grid import STEP_LENGTH, summarise
from app.ingest.lexicon.stamps import MINUTE
from app.times import wall_clock
from app.vocabulary import SensorTraits

KEPT = timedelta(days=3)  # after the last row of its ten minutes came
_EARLY = (
    STEP_LENGTH - MINUTE
)  # a lone row after this is the next ten minutes', from a clock that is a little off
_HALF = STEP_LENGTH // 2


@dataclass
class Gridded:
    """What a request comes to. The times of `rows` are steps."""

    rows: Rows = field(default_factory=Rows.none)
    samples_added: int = 0  # rows off the grid, or beside such, that were new or corrected
    steps_averaged: list[int] = field(default_factory=list)
    too_late: int = 0  # rows of ten minutes whose other rows have been let go


def bring_to_grid(
    session: Session, given: Mapping[Turbine, tuple[Rows, bool]], traits: Callable[[int], SensorTraits]
) -> dict[Turbine, Gridded]:
    """Each turbine's rows come with whether their stamps mark the end. `traits` gives those of a slot.

    The caller holds the turbines' rows, and stores the result.
    """
    gridded, alike = {turbine: Gridded() for turbine in given}, defaultdict(list)
    for turbine, (rows, marks_end) in given.items():
        if marks_end:
            states = {-time: code for time, code in rows.states.items()}
            rows = Rows(-rows.times[::-1], rows.slots, rows.values[::-1], states)
        rows = rows.take(~np.isnan(rows.values).all(axis=1) | _are_among(rows.times, rows.states))
        if len(rows.times):
            feed = _Feed(session, turbine, traits, marks_end)
            alike[feed.steps_near(rows)].append((turbine, feed, rows))
    for (low, high), feeds in alike.items():
        sets: dict[int, list[SampleSet]] = {turbine.id: [] for turbine, *_ in feeds}
        near = select(SampleSet).where(SampleSet.turbine_id.in_(sets), SampleSet.step.between(low, high))
        for each in session.scalars(near):
            sets[each.turbine_id].append(each)
        gridded |= {turbine: feed.take(rows, sets[turbine.id]) for turbine, feed, rows in feeds}
    return gridded


def _are_among(numbers: np.ndarray, others: Collection[int]) -> np.ndarray:
    return np.isin(numbers, list(others)) if others else np.zeros(len(numbers), bool)


def forget_samples(session: Session, turbine: Turbine, steps: range | None = None) -> None:
    """For when stored values no longer follow from them."""
    sets = delete(SampleSet).where(SampleSet.turbine_id == turbine.id)
    session.execute(
        sets if steps is None else sets.where(SampleSet.step.between(steps.start, steps.stop - 1))
    )


class _Feed:
    """A period is the number of ten minutes in this module's time."""

    def __init__(
        self, session: Session, turbine: Turbine, traits: Callable[[int], SensorTraits], marks_end: bool
    ) -> None:
        self._session, self._turbine, self._traits, self._marks_end = session, turbine, traits, marks_end
        self._sets: dict[int, SampleSet] = {}
        self._rows: dict[int, Rows] = {}

    def steps_near(self, rows: Rows) -> tuple[int, int]:
        """The first and the last whose sets the rows may touch."""
        first, last = (rows.times[[0, -1]] // STEP_LENGTH).tolist()
        low, high = sorted((self._step(first - 2), self._step(last + 2)))
        return low, high

    def take(self, rows: Rows, near: list[SampleSet]) -> Gridded:
        periods, offsets = np.divmod(rows.times, STEP_LENGTH)
        self._sets = {self._step(each.step): each for each in near}
        kept = [*self._sets, *periods[offsets > 0].tolist(), *(periods[offsets > _EARLY] + 1).tolist()]
        is_kept = _are_among(periods, kept)
        plain = rows.take(~is_kept)
        states = {self._step(time // STEP_LENGTH): code for time, code in plain.states.items()}
        parts = [
            Rows(
                np.array([self._step(each) for each in periods[~is_kept]], np.int64),
                plain.slots,
                plain.values,
                states,
            )
        ]
        gridded, due = Gridded(), set()
        for period in np.unique(periods[is_kept]).tolist():
            own = slice(*periods.searchsorted([period, period + 1]))
            due |= self._add(period, rows.take(own, shift=-period * STEP_LENGTH), gridded)
        parts += [self._summed_up(period) for period in sorted(due) if self._is_open(period)]
        gridded.rows, gridded.steps_averaged = Rows.joined(parts), [self._step(period) for period in due]
        return gridded

    def _step(self, period: int) -> int:
        """And the period of a step."""
        return -period - 1 if self._marks_end else period

    def _add(self, period: int, new: Rows, gridded: Gridded) -> set[int]:
        """Returns the periods whose values may have changed."""
        if not self._open(period, for_rows=len(new.times)):
            gridded.too_late += len(new.times)
            return set()
        old = self._load(period)
        if (joined := Rows.joined([old, new])).says_the_same(old):
            return set()
        lent = self._lent(period).filled_slots
        self._save(period, joined)
        gridded.samples_added += max(len(joined.times) - len(old.times), 1)
        due = {period}
        if self._may_be_early(period - 1):
            due.add(period - 1)
        if (self._may_be_early(period) or len(lent)) and self._open(period + 1, for_rows=0):
            due.add(period + 1)
            if len(lent) and not len(self._lent(period).times):  # the row has proved to be one of many
                step = self._step(period + 1)
                erase_values(self._session, self._turbine, lent.tolist(), range(step, step + 1))
        return due

    def _is_open(self, period: int) -> bool:
        return period in self._sets and self._sets[period].changed_at is not None

    def _may_be_early(self, period: int) -> bool:
        return self._is_open(period) and self._sets[period].may_be_early

    def _open(self, period: int, *, for_rows: int) -> bool:
        """Ten minutes whose rows were let go can only be sent again as a whole."""
        if period not in self._sets:
            if not self._rows:
                self._let_go_of_old_rows()
            self._sets[period] = SampleSet(turbine_id=self._turbine.id, step=self._step(period))
            self._save(period, self._stored_row(self._step(period)))
        elif not self._is_open(period) and for_rows >= self._sets[period].rows:
            self._save(period, Rows.none())
        return self._is_open(period)

    def _let_go_of_old_rows(self) -> None:
        old = update(SampleSet).where(
            SampleSet.turbine_id == self._turbine.id, SampleSet.changed_at < wall_clock() - KEPT
        )
        self._session.execute(old.values(data=None, changed_at=None))

    def _stored_row(self, step: int) -> Rows:
        turbine, moment = self._turbine, time_of(step)
        state = select(StatusEvent.code).where(
            StatusEvent.turbine_id == turbine.id,
            StatusEvent.timing == EventTiming.SAMPLED,
            StatusEvent.ends_at > moment,
            moment >= unindexed.STARTS_AT,
        )
        states = dict(enumerate(self._session.connection().scalars(state.limit(1))))
        slots = np.array(sorted(turbine.slots), np.int64)
        values = read_values(self._session, turbine.id, slots.tolist(), step, step + 1)
        return (
            Rows(np.zeros(1, np.int64), slots, values, states)
            if states or not np.isnan(values).all()
            else Rows.none()
        )

    def _load(self, period: int) -> Rows:
        if period not in self._rows:
            data = self._sets[period].data if period in self._sets else None
            rows = Rows.unpack(data) if data else Rows.none()
            has = np.isin(rows.slots, self._turbine.slots)  # a reverted sensor's slot may go to another
            self._rows[period] = replace(rows, slots=rows.slots[has], values=rows.values[:, has])
        return self._rows[period]

    def _save(self, period: int, rows: Rows) -> None:
        stored, late = self._sets[period], rows.times >= _HALF
        self._rows[period], stored.data, stored.rows, stored.changed_at = (
            rows,
            rows.pack(),
            len(rows.times),
            wall_clock(),
        )
        is_once = (~np.isnan(rows.values[late])).sum(axis=0).max(initial=0) <= 1
        stored.may_be_early = bool(late.any() and (rows.times[late] > _EARLY).all() and is_once)
        self._session.add(stored)

    def _lent(self, period: int) -> Rows:
        """Its last row, if that belongs to the next period, which then has none of those sensors near it."""
        if not self._may_be_early(period):
            return Rows.none()
        rows, following = self._load(period), self._load(period + 1)
        last, near = (
            rows.take(rows.times > _EARLY, shift=-STEP_LENGTH),
            following.take(following.times < _HALF),
        )
        return Rows.none() if np.isin(last.filled_slots, near.filled_slots).any() else last

    def _summed_up(self, period: int) -> Rows:
        own = self._load(period)
        if len(self._lent(period).times):
            own = own.take(own.times <= _EARLY)
        if not len((rows := Rows.joined([self._lent(period - 1), own])).times):
            return Rows.none()
        in_time = rows.values[::-1] if self._marks_end else rows.values
        steps = np.full(len(in_time), step := self._step(period))
        _, values = summarise(steps, in_time, [self._traits(slot) for slot in rows.slots.tolist()])
        last = (min if self._marks_end else max)(rows.states, default=None)
        return Rows(steps[:1], rows.slots, values, {} if last is None else {step: rows.states[last]})
