"""Periods as people name them, in a farm's zone."""

import re
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from app.errors import InvalidInputError
from app.ledger.months import month_of, month_span
from app.times import YEARS, local_day, midnight, require_order
from app.vocabulary import STEP


def choose_period(
    zone: str,
    now: datetime | None,
    *,
    month: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> tuple[datetime, datetime]:
    """A month, or a start and an end. Left open, the end is the farm's present and the start that of its month."""
    if month is not None:
        if start or end:
            raise InvalidInputError("Give either a month, or a start and an end.")
        match = re.fullmatch(r"([0-9]{4})-(0[1-9]|1[0-2])", month.strip())
        if not match or int(match[1]) not in YEARS:
            raise InvalidInputError(f'"{month[:40]}" is not a month. Write it like 2024-03.')
        return month_span(date(int(match[1]), int(match[2]), 1), zone)
    if (end := end or now) is None:
        raise InvalidInputError("The farm has no signals yet, so there is no period to report on.")
    start = start or month_span(month_of(end - STEP, zone), zone)[0]
    require_order(start, end)
    return start, end


def period_name(start: datetime, end: datetime, zone: str) -> str:
    first, after = local_day(start, zone), local_day(end, zone)
    if (start, end) != (midnight(first, zone), midnight(after, zone)):
        since, until = (moment.astimezone(ZoneInfo(zone)) for moment in (start, end))
        return f"{since.day} {since:%b %Y, %H:%M} to {until.day} {until:%b %Y, %H:%M}"
    if (start, end) == month_span(first.replace(day=1), zone):
        return f"{first:%B %Y}"
    if (first, after) == (date(first.year, 1, 1), date(first.year + 1, 1, 1)):
        return str(first.year)
    last = after - timedelta(days=1)
    return f"{first.day} {first:%b %Y}" + (f" to {last.day} {last:%b %Y}" if last > first else "")
