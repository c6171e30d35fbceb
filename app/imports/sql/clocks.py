"""How a source writes its times, so that a range of them can be asked for.

A time here is what the source's clock shows, labelled as UTC. Its true zone is the reader's business.
"""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

from app.errors import InvalidInputError
from app.grid import EPOCH

_ISO = re.compile(r"(\d{4})([-/])(\d\d)\2(\d\d)(?:([ T])(\d\d):)?")


@dataclass(frozen=True)
class Clock:
    example: object  # the column's latest value

    def __post_init__(self) -> None:
        if self.hour_of(self.example) is None:
            raise InvalidInputError(
                f"The time column holds {str(self.example)[:40]!r}, by which rows cannot be put in order. It needs "
                "dates and times, Unix times, or text like 2024-03-31 14:50. Convert it in a query.",
                field="time_column",
            )

    def hour_of(self, value: object) -> datetime | None:
        """None for what is no time."""
        try:
            match value:
                case datetime():
                    moment = value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
                case date():
                    moment = datetime.combine(value, time(), UTC)
                case int() | float() | Decimal() if per_second := self._per_second:
                    moment = EPOCH + timedelta(seconds=float(value) / per_second)
                case str() if found := _ISO.match(value):
                    moment = datetime(
                        int(found[1]), int(found[3]), int(found[4]), int(found[6] or 0), tzinfo=UTC
                    )
                case _:
                    return None
        except (ValueError, OverflowError):
            return None
        return moment.replace(minute=0, second=0, microsecond=0)

    def bound(self, hour: datetime) -> object:
        """A value that sorts before all of this hour's, and after all earlier ones."""
        match self.example:
            case datetime(tzinfo=zone):
                return hour if zone else hour.replace(tzinfo=None)
            case date():
                return hour.replace(tzinfo=None)
            case str() if found := _ISO.match(self.example):
                return hour.strftime(f"%Y{found[2]}%m{found[2]}%d" + f"{found[5] or ' '}%H" * bool(hour.hour))
        return int(hour.timestamp()) * self._per_second

    @property
    def _per_second(self) -> int:
        size = float(self.example) if isinstance(self.example, int | float | Decimal) else 0
        return next((count for count in (1, 10**3, 10**6, 10**9) if 6e8 <= size / count < 5e9), 0)
