"""A farm's months, what each one's account rests on, and which of them are out of date."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.production.parameters import PARAMETERS
from app.fingerprints import fingerprint
from app.fleet.farms import list_turbines
from app.fleet.tables import Farm, Turbine
from app.grid import first_step_of, step_at
from app.ledger.sensors import LedgerSensors, choose_sensors
from app.ledger.tables import FarmMonth
from app.times import local_day, midnight
from app.vocabulary import STEP, STEPS_PER_DAY

METHOD = 4  # raise it to have every stored account worked out again
MARGIN = timedelta(days=7)  # read on either side of a month, so that a stop does not end with it
REFERENCE_MONTHS = 12
FEWEST_REFERENCE_MONTHS = 2
FAULT = "fault"  # in place of a `LossType`: an alert about a part explains a stop that begins in the span


class DetectedSpan(NamedTuple):
    """The steps in which a detector has found a turbine to lose energy while running, or to have a `FAULT`."""

    turbine_id: int
    first: int
    stop: int
    loss_type: str  # a `LossType`, or `FAULT`


@dataclass(frozen=True)
class Month:
    first_day: date
    start: datetime
    end: datetime
    reference: range  # steps
    reference_fingerprint: str
    fingerprint: str
    is_accounted: bool
    is_current: bool
    accounted: str = ""  # the `fingerprint` that it had when it was last accounted
    detected: tuple[DetectedSpan, ...] = ()  # within the month and its margins
    unlearned: tuple[DetectedSpan, ...] = ()  # within its reference, which leaves them out
    data_stop: int = sys.maxsize  # a step from which on the farm has no rows

    @cached_property
    def steps(self) -> range:
        return range(step_at(self.start), step_at(self.end))

    @property
    def window(self) -> range:
        """The steps that its account reads: its own and its margins, as far as the farm has rows."""
        steps = with_margins(self.steps)
        return range(steps.start, min(steps.stop, self.data_stop))

    def overlaps(self, start: datetime | None, end: datetime | None) -> bool:
        return (start is None or start < self.end) and (end is None or self.start < end)


@dataclass(frozen=True)
class Ledger:
    """What a farm's ledger covers, and how far it is up to date. `app.ledger.account` reads its figures."""

    farm: Farm
    turbines: list[Turbine]  # those with signals
    sensors: dict[int, LedgerSensors]  # by turbine id
    months: list[Month]  # from the first with data to the last
    silent: Sequence[Turbine] = ()  # the farm's other turbines, which have no signals

    def out_of_date(self, start: datetime | None = None, end: datetime | None = None) -> list[Month]:
        return [month for month in self.months if not month.is_current and month.overlaps(start, end)]

    def months_near(self, first: int, stop: int) -> list[Month]:
        """Those that overlap the steps from `first` up to `stop`, with their margins."""
        margin = MARGIN // STEP
        low = bisect_right(self.months, first - margin, key=lambda month: month.steps.stop)
        return self.months[low : bisect_left(self.months, stop + margin, key=lambda month: month.steps.start)]


def month_of(moment: datetime, zone: str) -> date:
    return local_day(moment, zone).replace(day=1)


def months_after(month: date, count: int) -> date:
    year, index = divmod(month.year * 12 + month.month - 1 + count, 12)
    return date(year, index + 1, 1)


@lru_cache(maxsize=4096)
def month_span(month: date, zone: str) -> tuple[datetime, datetime]:
    return midnight(month, zone), midnight(months_after(month, 1), zone)


def with_margins(steps: range) -> range:
    return range(steps.start - MARGIN // STEP, steps.stop + MARGIN // STEP)


def parts_within(spans: Iterable[DetectedSpan], steps: range) -> tuple[DetectedSpan, ...]:
    """Cut spans to a range of steps, and put them in order."""
    parts = {
        DetectedSpan(turbine_id, max(first, steps.start), min(stop, steps.stop), loss_type)
        for turbine_id, first, stop, loss_type in spans
        if max(first, steps.start) < min(stop, steps.stop)
    }
    return tuple(sorted(parts))


def open_ledger(session: Session, farm: Farm) -> Ledger:
    return open_ledgers(session, {farm: list_turbines(session, farm)})[0]


def open_ledgers(session: Session, fleet: Mapping[Farm, Sequence[Turbine]]) -> list[Ledger]:
    """Return the ledger of each farm, given with all its turbines, in two queries."""
    reporting = {farm: [turbine for turbine in own if turbine.first_stamp] for farm, own in fleet.items()}
    sensors = choose_sensors(session, [turbine for own in reporting.values() for turbine in own])
    stored: dict[int, dict[date, Any]] = {farm.id: {} for farm in fleet}
    for month in session.execute(select(*FarmMonth.__table__.columns).where(FarmMonth.farm_id.in_(stored))):
        stored[month.farm_id][month.month] = month
    return [
        replace(
            _ledger(
                farm, own, {each.id: sensors[each.id] for each in own if each.id in sensors}, stored[farm.id]
            ),
            silent=[turbine for turbine in fleet[farm] if not turbine.first_stamp],
        )
        for farm, own in reporting.items()
    ]


def ledger_version(session: Session) -> str:
    """A short text that changes whenever a month of any farm has been accounted."""
    return fingerprint(sorted(session.scalars(select(FarmMonth.accounted))))[:8]


def _ledger(
    farm: Farm, turbines: list[Turbine], sensors: dict[int, LedgerSensors], stored: Mapping[date, Any]
) -> Ledger:
    metered = [turbine for turbine in turbines if turbine.id in sensors]
    stamps = [stamp for each in metered for stamp in (each.first_stamp, each.last_stamp) if stamp]
    if not stamps:
        return Ledger(farm, turbines, sensors, [])
    zone = farm.timezone
    first, last = month_of(min(stamps), zone), month_of(max(stamps), zone)
    data_stop = first_step_of(max(stamps).date()) + STEPS_PER_DAY  # it moves only once a day
    uncounted = min((each.unaccounted_from for each in turbines if each.unaccounted_from), default=None)
    setup = fingerprint(METHOD, PARAMETERS, zone, sorted(sensors.items()))
    spans = {day: tuple(DetectedSpan(**each) for each in own.detected) for day, own in stored.items()}
    losses = [(day, span) for day, own in spans.items() for span in own if span.loss_type != FAULT]

    @cache
    def reference_of(since: date, until: date) -> tuple[range, tuple[DetectedSpan, ...], str]:
        """Its steps, the spans that it leaves out, and its fingerprint."""
        steps = range(step_at(month_span(since, zone)[0]), step_at(month_span(until, zone)[0]))
        unlearned = parts_within([span for day, span in losses if since <= day < until], steps)
        # A change counts against its month and the two years after, so the reference's last month speaks for all.
        closing = stored.get(months_after(until, -1))
        return steps, unlearned, fingerprint(setup, steps, closing and closing.changes, unlearned)

    months, day, faults = [], first, ""
    while day <= last:
        start, end = month_span(day, zone)
        since, until = _reference_months(day, first, last)
        (reference, unlearned, basis), own = reference_of(since, until), stored.get(day)
        detected = spans.get(day, ())
        if explaining := [span for span in detected if span.loss_type == FAULT]:
            faults = fingerprint(faults, explaining)  # a stop that one explains may last for months
        current = fingerprint(basis, own and own.nearby_changes, detected, faults)
        if data_stop < step_at(end + MARGIN):
            current = fingerprint(current, data_stop)
        touched = uncounted is not None and uncounted < max(end + MARGIN, month_span(until, zone)[0])
        accounted = own.accounted if own else ""
        months.append(
            Month(
                day,
                start,
                end,
                reference,
                basis,
                current,
                bool(accounted),
                accounted == current and not touched,
                accounted,
                detected,
                unlearned,
                data_stop,
            )
        )
        day = months_after(day, 1)
    return Ledger(farm, turbines, sensors, months)


@lru_cache(maxsize=4096)
def _reference_months(month: date, first: date, last: date) -> tuple[date, date]:
    """The year before the month's quarter, or else the farm's first year, as far as its months are complete.

    So new rows change no earlier month once the first year is over, however the data came in.
    """
    quarter = months_after(month, -((month.month - 1) % 3))
    complete = last if last >= months_after(first, FEWEST_REFERENCE_MONTHS) else months_after(last, 1)
    until = min(max(quarter, months_after(first, REFERENCE_MONTHS)), complete)
    return max(months_after(until, -REFERENCE_MONTHS), first), until
