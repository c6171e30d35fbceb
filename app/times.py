"""Times as users write and read them. Inside, every time is UTC."""

from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

from app.errors import InvalidInputError

YEARS = range(1900, 2200)


def parse_time(text: str) -> datetime:
    """Read ISO 8601. A time without an offset is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InvalidInputError(f'"{text}" is not a time. Write 2024-03-01 or 2024-03-01T12:00Z.') from None
    return as_utc(moment)


def as_utc(moment: datetime) -> datetime:
    if moment.year not in YEARS:
        raise InvalidInputError(f"The year {moment.year} is outside {YEARS.start} to {YEARS.stop - 1}.")
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def format_time(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def midnight(day: date, zone: str = "UTC") -> datetime:
    """When the day begins in the zone, as a UTC time."""
    return datetime.combine(day, time(), ZoneInfo(zone)).astimezone(UTC)


def local_day(moment: datetime, zone: str) -> date:
    return moment.astimezone(ZoneInfo(zone)).date()


def require_order(start: datetime | None, end: datetime | None) -> None:
    if start is not None and end is not None and start >= end:
        raise InvalidInputError(
            f"The start, {format_time(start)}, must be before the end, {format_time(end)}.", field="end"
        )


def wall_clock() -> datetime:
    return datetime.now(UTC)
