"""Time axes that show the farm's clocks.

Plotly knows no zones, so a position on the axis is what the clocks showed, in milliseconds as if that were UTC.
When the clocks go back, both passes of the repeated hour share that hour's width, so every moment has a position
of its own. When they go forward, the missing hour is cut out. `frontend/static/js/time_axes.js` is the other half.
"""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from app.web.charts.figures import plain

_MINUTE_MS, _HOUR_MS, _DAY_MS = 60_000, 3_600_000, 86_400_000
_TICK_FORMATS = [
    {"dtickrange": [None, _DAY_MS - 1], "value": "%H:%M\n%-d %b %Y"},
    {"dtickrange": [_DAY_MS, 28 * _DAY_MS], "value": "%-d %b\n%Y"},
]
# With its date on every tick, a tick in the repeated hour can be told from those of other days and be renamed.
_DATED_TICKS = {"dtickrange": [None, _HOUR_MS - 1], "value": "%H:%M<br>%-d %b %Y"}


class _ClockChange(NamedTuple):
    """The moment of the change, and the zone's offsets from UTC around it, in milliseconds."""

    at: int
    before: int
    after: int

    @property
    def repeated(self) -> int:
        """Negative where the clocks go forward."""
        return self.before - self.after

    @property
    def positions(self) -> range:
        """The minutes of the axis that are repeated or missing."""
        return range(
            self.at + min(self.before, self.after), self.at + max(self.before, self.after), _MINUTE_MS
        )

    def moment_at(self, position: int) -> int:
        if self.repeated < 0:
            return self.at
        return self.at - self.repeated + 2 * (position - self.positions.start)


def local_times(times: Any, zone: str) -> np.ndarray:
    """The positions of `times` on a `time_axis`. A later time never lies to the left of an earlier one."""
    index = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).as_unit("ms")
    positions = (index.asi8 + _offsets(index, zone)).astype(np.float64)
    for change in _changes_near(index.min(), index.max(), zone) if index.notna().any() else ():
        if change.repeated > 0:
            elapsed = index.asi8 - (change.at - change.repeated)
            twice = (elapsed >= 0) & (elapsed < 2 * change.repeated)
            positions[twice] = change.positions.start + elapsed[twice] / 2
    return positions


def time_axis(zone: str, span: tuple[datetime, datetime] | None = None, **settings: Any) -> dict[str, Any]:
    """An axis in the zone, which shows `span` and labels the clock changes within it."""
    axis: dict[str, Any] = {
        "type": "date",
        "title": {"text": f"Time ({plain(zone)})"},
        "showgrid": False,
        "hoverformat": "%-d %b %Y, %H:%M",
        "tickformatstops": _TICK_FORMATS,
    }
    if span is None:
        return axis | settings
    changes = _changes_near(*span, zone)
    offset = changes[0].before if changes else int(_offsets(pd.to_datetime([span[0]], utc=True), zone)[0])
    axis["range"] = local_times(span, zone).tolist()
    axis["clock"] = {"offset": offset, "changes": [change._asdict() for change in changes]}
    if changes:
        axis["tickformatstops"] = [_DATED_TICKS, *_TICK_FORMATS]
        axis["labelalias"] = _true_labels(changes, zone)
        missing = [change.positions for change in changes if change.repeated < 0]
        axis["rangebreaks"] = [{"bounds": [each.start, each.stop]} for each in missing]
    return axis | settings


def hover_label(position: float) -> str:
    """What Plotly writes for a position that is hovered over."""
    return _hover_text(_datetime(position, "UTC"))


def _true_labels(changes: list[_ClockChange], zone: str) -> dict[str, str]:
    """For each label that Plotly would write in a repeated or missing hour, the time that lies there."""
    labels = {}
    for change in changes:
        for position in change.positions:
            naive, true = _datetime(position, "UTC"), _datetime(change.moment_at(position), zone)
            labels[_hover_text(naive)] = f"{_hover_text(true)} {true:%Z}"
            if change.repeated > 0:
                labels[f"{naive:%H:%M}<br>{_date_text(naive)}"] = f"{true:%H:%M %Z}<br>{_date_text(true)}"
    return labels


def _hover_text(moment: datetime) -> str:
    return f"{_date_text(moment)}, {moment:%H:%M}"


def _date_text(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y}"


def _datetime(milliseconds: float, zone: str) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=milliseconds)).astimezone(
        ZoneInfo(zone)
    )


def _offsets(index: pd.DatetimeIndex, zone: str) -> np.ndarray:
    index = index.as_unit("ms")
    return index.tz_convert(zone).tz_localize(None).asi8 - index.asi8


def _changes_near(start: datetime, end: datetime, zone: str) -> list[_ClockChange]:
    """Also those of the day before and after, since a span may begin or end inside a repeated hour."""
    first, last = start - timedelta(days=1), end + timedelta(days=1)
    return [
        change
        for year in range(first.year, last.year + 1)
        for change in _changes_in(year, zone)
        if first.timestamp() <= change.at / 1000 <= last.timestamp()
    ]


@lru_cache(maxsize=1024)
def _changes_in(year: int, zone: str) -> tuple[_ClockChange, ...]:
    days = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01", tz="UTC")
    changes = []
    for day in days[np.flatnonzero(np.diff(_offsets(days, zone)))]:
        minutes = pd.date_range(day, periods=24 * 60 + 1, freq="min", unit="ms")
        offsets = _offsets(minutes, zone)
        at = minutes.asi8[np.argmax(offsets != offsets[0])]
        changes.append(_ClockChange(int(at), int(offsets[0]), int(offsets[-1])))
    return tuple(changes)
