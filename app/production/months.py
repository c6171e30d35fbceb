"""A farm's months, what each one's account rests on, and which of them are out of date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.production.parameters import PARAMETERS
from app.fingerprints import fingerprint
from app.fleet.farms import list_turbines
from app.fleet.tables import Farm, Turbine
from app.grid import step_at
from app.production.meters import Meters, find_meters
from app.production.tables import FarmMonth
from app.times import local_day, midnight

METHOD = 1  # raise it to have every stored account worked out again
MARGIN = timedelta(days=7)  # read on either side of a month, so that a stop does not end with it
REFERENCE_MONTHS = 12
FEWEST_REFERENCE_MONTHS = 2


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

    @property
    def steps(self) -> range:
        return range(step_at(self.start), step_at(self.end))

    def overlaps(self, start: datetime | None, end: datetime | None) -> bool:
        return (start is None or start < self.end) and (end is None or self.start < end)


@dataclass(frozen=True)
class Books:
    farm: Farm
    turbines: list[Turbine]  # those with signals
    meters: dict[int, Meters]
    months: list[Month]  # from the first with data to the last

    def out_of_date(self, start: datetime | None = None, end: datetime | None = None) -> list[Month]:
        return [month for month in self.months if not month.is_current and month.overlaps(start, end)]


def month_of(moment: datetime, zone: str) -> date:
    return local_day(moment, zone).replace(day=1)


def months_after(month: date, count: int) -> date:
    year, index = divmod(month.year * 12 + month.month - 1 + count, 12)
    return date(year, index + 1, 1)


def month_span(month: date, zone: str) -> tuple[datetime, datetime]:
    return midnight(month, zone), midnight(months_after(month, 1), zone)


def open_books(session: Session, farm: Farm) -> Books:
    return open_all_books(session, {farm: list_turbines(session, farm)})[0]


def open_all_books(session: Session, fleet: Mapping[Farm, Sequence[Turbine]]) -> list[Books]:
    """Of each farm with all its turbines, in two queries."""
    reporting = {farm: [turbine for turbine in own if turbine.first_stamp] for farm, own in fleet.items()}
    meters = find_meters(session, [turbine for own in reporting.values() for turbine in own])
    stored: dict[int, dict[date, FarmMonth]] = {farm.id: {} for farm in fleet}
    for month in session.scalars(select(FarmMonth).where(FarmMonth.farm_id.in_(stored))):
        stored[month.farm_id][month.month] = month
    return [
        _books(farm, own, {each.id: meters[each.id] for each in own if each.id in meters}, stored[farm.id])
        for farm, own in reporting.items()
    ]


def account_pulse(session: Session) -> str:
    """A short text that changes whenever a month of any farm has been accounted."""
    return fingerprint(sorted(session.scalars(select(FarmMonth.accounted))))[:8]


def _books(
    farm: Farm, turbines: list[Turbine], meters: dict[int, Meters], stored: dict[date, FarmMonth]
) -> Books:
    metered = [turbine for turbine in turbines if turbine.id in meters]
    stamps = [stamp for each in metered for stamp in (each.first_stamp, each.last_stamp) if stamp]
    if not stamps:
        return Books(farm, turbines, meters, [])
    zone = farm.timezone
    first, last = month_of(min(stamps), zone), month_of(max(stamps), zone)
    uncounted = min((each.unaccounted_from for each in turbines if each.unaccounted_from), default=None)
    setup = fingerprint(METHOD, PARAMETERS, zone, sorted(meters.items()))
    months, day = [], first
    while day <= last:
        start, end = month_span(day, zone)
        since, until = _reference_months(day, first, last)
        reference = range(step_at(midnight(since, zone)), step_at(midnight(until, zone)))
        # A change counts against its month and all later ones, so the reference's last month speaks for all.
        closing, own = stored.get(months_after(until, -1)), stored.get(day)
        basis = fingerprint(setup, reference, closing and closing.changes)
        current = fingerprint(basis, own and own.nearby_changes)
        touched = uncounted is not None and uncounted < max(end + MARGIN, midnight(until, zone))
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
            )
        )
        day = months_after(day, 1)
    return Books(farm, turbines, meters, months)


def _reference_months(month: date, first: date, last: date) -> tuple[date, date]:
    """The year before the month's quarter, or else the farm's first year, as far as its months are complete.

    So new rows change no earlier month once the first year is over, however the data came in.
    """
    quarter = months_after(month, -((month.month - 1) % 3))
    complete = last if last >= months_after(first, FEWEST_REFERENCE_MONTHS) else months_after(last, 1)
    until = min(max(quarter, months_after(first, REFERENCE_MONTHS)), complete)
    return max(months_after(until, -REFERENCE_MONTHS), first), until
