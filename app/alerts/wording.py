"""The sentences that operators read: what, how much, since when, and which way it is going."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from app.alerts.schemas import CauseOut
from app.vocabulary import AlertKind, Trend

# What is wrong now, and what was wrong.
DEFECTS = {
    "stuck": ("is stuck at one value", "was stuck at one value"),
    "collapsed_variance": ("has all but stopped varying", "all but stopped varying"),
    "out_of_range": ("reads far outside its range", "read far outside its range"),
    "missing": ("has stopped reporting", "stopped reporting"),
}
GAPS = {
    "silent": ("The turbine has sent no data", "The turbine sent no data"),
    "repeated": ("The turbine has only repeated its last row", "The turbine only repeated its last row"),
}


@dataclass(frozen=True)
class Facts:
    """The fields of an alert that its sentences are written from."""

    kind: AlertKind
    detail: str
    causes: Sequence[CauseOut]
    trend: Trend
    figures: Mapping[str, float]
    start: datetime
    end: datetime | None


def summary(facts: Facts, zone: str) -> str:
    """With an end, in the past tense."""
    period = facts.start, facts.end, zone
    if facts.kind is AlertKind.DATA_GAP:
        return gap_sentence(facts.detail or "silent", *period)
    if facts.kind is AlertKind.SENSOR_DEFECT and facts.detail in DEFECTS:
        return defect_sentence([cause.sensor for cause in facts.causes], facts.detail, *period)
    if not facts.causes:
        return f"{facts.kind.replace('_', ' ').capitalize()} {_period(*period)}."
    return behaviour_sentence(facts.causes, facts.trend, *period)


def behaviour_sentence(
    causes: Sequence[CauseOut], trend: Trend, start: datetime, end: datetime | None, zone: str
) -> str:
    first = causes[0]
    if end is not None:
        sentence = f"{first.sensor} was {deviation_phrase(first)} {_period(start, end, zone)}"
    else:
        course = "falling" if trend is Trend.RISING and first.deviation < 0 else trend.value
        sentence = f"{first.sensor} is {deviation_phrase(first)} and {course}, {_period(start, end, zone)}"
    if others := [cause.sensor for cause in causes[1:]]:
        sentence += f", together with {_listed(others)}"
    if first.alternatives:
        sentence += f". The data cannot tell it apart from {_listed(first.alternatives)}"
    return f"{sentence}."


def defect_sentence(
    sensors: Sequence[str], defect: str, start: datetime, end: datetime | None, zone: str
) -> str:
    sentence = f"{sensors[0]} {DEFECTS[defect][end is not None]} {_period(start, end, zone)}"
    if sensors[1:]:
        sentence += f", together with {_listed(sensors[1:])}"
    return f"{sentence}." if end else f"{sentence}. Check the sensor and its wiring."


def gap_sentence(gap: str, start: datetime, end: datetime | None, zone: str) -> str:
    sentence = f"{GAPS[gap][end is not None]} {_period(start, end, zone, with_time=True)}"
    return f"{sentence}." if end else f"{sentence}. Check its data link."


def deviation_phrase(cause: CauseOut) -> str:
    size = abs(cause.deviation)
    decimals = max(1 - math.floor(math.log10(size)), 0) if size else 0  # two significant digits
    number = f"{size:,.{min(decimals, 6)}f}"
    number = number.rstrip("0").rstrip(".") if "." in number else number
    amount = f"{number}°" if cause.unit == "°" else f"{number} {cause.unit}".strip()
    return f"{amount} {'above' if cause.deviation > 0 else 'below'} normal"


def _period(start: datetime, end: datetime | None, zone: str, *, with_time: bool = False) -> str:
    def written(moment: datetime) -> str:
        local = moment.astimezone(ZoneInfo(zone))
        return f"{local.day} {local:%b %Y}" + (f" {local:%H:%M %Z}" if with_time else "")

    if end is None:
        return f"since {written(start)}"
    return (
        f"on {written(start)}"
        if written(start) == written(end)
        else f"from {written(start)} to {written(end)}"
    )


def _listed(names: Sequence[str]) -> str:
    if len(names) > 3:
        return f"{', '.join(names[:2])} and {len(names) - 2} more sensors"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
