"""Times and numbers as pages show them."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from markupsafe import Markup

from app.errors import InvalidInputError, about_field
from app.times import as_utc, parse_time, require_order

MISSING = "–"
NO_BREAK = "\u00a0"
HEALTH_LABELS = {
    "critical": "Critical",
    "warning": "Warning",
    "stale": "No data",
    "info": "Info",
    "unassessed": "Not assessed",
    "normal": "Normal",
}
_LONG_WORD = re.compile(r"\S{17,}")
_JOINT = re.compile(r"(?<=[_./])(?=[^\W_])")
_UTC_STAMP = re.compile(r'(?<![\w"“-])\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ(?![\w"”])')
_DEVIATION = re.compile(r"(?<= )([\d.,]+ \S+)(?= (?:above|below) )")


def when(moment: datetime | None, zone: str) -> str:
    return MISSING if moment is None else f"{day(moment, zone)}, {clock(moment, zone)}"


def clock(moment: datetime, zone: str) -> str:
    return moment.astimezone(ZoneInfo(zone)).strftime("%H:%M %Z").replace(" ", NO_BREAK)


def day(moment: date | None, zone: str) -> str:
    if moment is None:
        return MISSING
    local = moment.astimezone(ZoneInfo(zone)) if isinstance(moment, datetime) else moment
    return f"{local.day} {local:%b %Y}"


def in_zone(message: str, zone: str) -> str:
    """A service's message, with the times that `format_time` wrote into it as the zone's clocks showed them.

    A time in quotes is the user's own text, and stays.
    """

    def local(stamp: re.Match[str]) -> str:
        try:
            return when(parse_time(stamp[0]), zone)
        except InvalidInputError:
            return stamp[0]

    return _UTC_STAMP.sub(local, message)


def local_input(moment: datetime | None, zone: str) -> str:
    """The value of an `<input type="datetime-local">`."""
    return "" if moment is None else f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%dT%H:%M}"


def local_time(moment: datetime | None, zone: str) -> str:
    """A time for an address or a field, which `parse_local` reads back as the same moment.

    That takes an offset only in the second pass of a repeated hour: "2024-10-27T02:30+01:00".
    """
    if moment is not None and (local := moment.astimezone(UTC).astimezone(ZoneInfo(zone))).fold:
        return local.isoformat(timespec="minutes")
    return local_input(moment, zone)


def parse_local(text: str | None, zone: str, field: str = "") -> datetime | None:
    """A time from a form or a chart, which is in the farm's zone unless it carries an offset.

    An error is shown beside the form's `field`.
    """
    if not text or not text.strip():
        return None
    with about_field(field):
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            raise InvalidInputError(
                f'"{text}" is not a time. Write 2024-03-01 or 2024-03-01T12:00.'
            ) from None
        return as_utc(moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone)))


def parse_span(
    start: str, end: str, zone: str, *, prefix: str = ""
) -> tuple[datetime | None, datetime | None]:
    """The times of a form's fields `start` and `end`, whose names may have a `prefix`. They must be in order."""
    span = parse_local(start, zone, f"{prefix}start"), parse_local(end, zone, f"{prefix}end")
    with about_field(f"{prefix}end"):
        require_order(*span)
    return span


def number(value: float | None, unit: str = "", *, signed: bool = False, digits: int = 3) -> str:
    """Whole numbers in full, others to about `digits` significant digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    sign = "+" if signed and value else ""
    if value and not 1e-5 <= abs(value) < 1e15:
        text = f"{value:{sign}.{digits - 1}e}"
    else:
        decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
        text = f"{value + 0:{sign},.{decimals}f}"
        text = text.rstrip("0").rstrip(".") if decimals else text
    return text.replace("-", "−") + (unit if unit in ("", "°") else NO_BREAK + unit)


def percent(share: float | None, decimals: int = 0) -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    return f"{share * 100:.{decimals}f}{NO_BREAK}%".replace("-", "−")


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def duration(span: timedelta | None) -> str:
    if span is None:
        return MISSING
    seconds = span.total_seconds()
    for noun, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return count(round(seconds / length), noun)
    return count(round(seconds), "second")


def wrappable(text: str) -> Markup:
    """Lets long names break between their parts, and keeps a deviation on one line with its unit."""
    parts = _DEVIATION.split(text)  # every second one is a deviation
    return Markup().join(
        Markup('<span class="nowrap">{}</span>').format(part) if number % 2 else _with_joints(part)
        for number, part in enumerate(parts)
    )


def _with_joints(text: str) -> Markup:
    breaks = [
        joint.start()
        for word in _LONG_WORD.finditer(text)
        for joint in _JOINT.finditer(text, word.start() + 1, word.end())
    ]
    return Markup("<wbr>").join(text[start:end] for start, end in pairwise([0, *breaks, len(text)]))


def words(name: str | None) -> str:
    """A name of the vocabulary as a label: "sensor_defect" becomes "Sensor defect"."""
    return MISSING if name is None else name.replace("_", " ").capitalize()
