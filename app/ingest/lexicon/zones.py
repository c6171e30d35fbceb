"""Time zones by name or offset, and wall-clock times across the clock changes."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from app.ingest.lexicon.stamps import HOUR, NO_TIME
from app.ingest.messages import Advice, AdvisedError, quoted

Times = NDArray[np.int64]

_UTC_NAME = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])|(?-i:[a-z]UTC)", re.IGNORECASE)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?")


def parse_zone(text: str) -> tzinfo:
    zone = known_zone(text)
    if zone is None:
        raise AdvisedError(
            f"{quoted(text)} is not a time zone.",
            Advice("timezone", ("Europe/Berlin", "UTC+01:00"), is_example=True),
        )
    return zone


def known_zone(text: str) -> tzinfo | None:
    name = text.strip().lower()
    if name in ("utc", "gmt", "z", "coordinated universal time"):
        return UTC
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    return ZoneInfo(_zone_names()[name]) if name in _zone_names() else None


def names_utc(name: str) -> bool:
    return bool(_UTC_NAME.search(name))


def to_utc(wall: Times, zone: tzinfo) -> tuple[Times, Times]:
    """The earlier and the later reading of each time.

    They differ in the hour that autumn repeats, and are NO_TIME in the hour that spring skips.
    """
    if zone is UTC:
        return wall, wall
    index = pd.DatetimeIndex(wall.view("datetime64[us]"))
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT").asi8
        for is_summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def repeated_hours(earlier: Times) -> list[NDArray[np.intp]]:
    """Group doubtful times by the clock change that they belong to, keeping their order."""
    changes = np.unique(earlier)
    starts = changes[np.diff(changes, prepend=NO_TIME // 2) > 24 * HOUR]
    change_of = np.searchsorted(starts, earlier, side="right")
    return [np.flatnonzero(change_of == change + 1) for change in range(len(starts))]


def second_pass(earlier: Times, *, newest_first: bool) -> NDArray[np.bool_] | None:
    """Mark the rows after the clock went back, or give None unless the stamps step back exactly once."""
    if newest_first:
        marks = second_pass(earlier[::-1], newest_first=False)
        return None if marks is None else marks[::-1]
    steps_back = np.flatnonzero(np.diff(earlier) < 0)
    return np.arange(len(earlier)) > steps_back[0] if len(steps_back) == 1 else None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}
