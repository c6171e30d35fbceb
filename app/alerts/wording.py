"""The sentences that operators read: what, how much, since when, and which way it is going."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from app.alerts.schemas import CauseOut, Circumstance
from app.vocabulary import AlertKind, Trend

# What is wrong now, and what was wrong.
DEFECTS = {
    "stuck": ("is stuck at one value", "was stuck at one value"),
    "collapsed_variance": ("has all but stopped varying", "all but stopped varying"),
    "out_of_range": ("reads far outside its range", "read far outside its range"),
    "jump": ("jumps by more than any metal could heat", "jumped by more than any metal could heat"),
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
    circumstances: Sequence[Circumstance] = ()


def summary(facts: Facts, zone: str) -> str:
    """With an end, in the past tense."""
    period = facts.start, facts.end, zone
    if facts.kind is AlertKind.DATA_GAP:
        sentence = gap_sentence(facts.detail or "silent", *period)
    elif not facts.causes:
        sentence = f"{facts.kind.replace('_', ' ').capitalize()} {_period(*period)}."
    elif facts.kind is AlertKind.SENSOR_DEFECT and facts.detail in DEFECTS:
        sentence = defect_sentence([cause.sensor for cause in facts.causes], facts.detail, *period)
    else:
        sentence = _measured_sentence(facts, zone) or behaviour_sentence(facts.causes, facts.trend, *period)
    if facts.detail == "settled":
        sentence += " It has not grown, and now counts as the way this turbine runs."
    for each in facts.circumstances:
        if each.kind == "setting":
            sentence += f" Around that time {each.text}."
        elif each.kind == "status_event":
            sentence += f" It {'stopped' if facts.kind is AlertKind.STANDSTILL else 'began'} with “{each.text[:200]}”."
    return sentence


def _measured_sentence(facts: Facts, zone: str) -> str | None:
    """For the kinds that have figures of their own."""
    first, figures, over = facts.causes[0], facts.figures, facts.end is not None
    days, times = (_period(facts.start, facts.end, zone, with_time=exact) for exact in (False, True))
    match facts.kind:
        case AlertKind.STANDSTILL if "hours_of_wind" in figures:
            hours = f"{figures['hours_of_wind']:,.0f} hours of usable wind"
            still = f"still {figures['stops']:.0f} times" if figures.get("stops", 1) > 1 else "still"
            return f"The turbine {'stood' if over else 'has stood'} {still} {times}, through {hours}."
        case AlertKind.DERATING if "limit" in figures:
            level = f"{amount(figures['limit'], first.unit)} ({100 * figures['limit_share']:.0f} % of rated power)"
            return f"The power {'was' if over else 'has been'} held at {level} {days}, with no curtailment announced."
        case AlertKind.UNDERPERFORMANCE if "loss_share" in figures:
            yardstick = "its wind calls for" if facts.detail else "its wind and its neighbours call for"
            remark = {
                "ice": " It is near or below freezing, so it looks like ice.",
                "alone": " No neighbour could be compared.",
            }
            less = f"{100 * figures['loss_share']:.0f} % less power"
            sentence = f"The turbine {'gave' if over else 'has given'} {less} than {yardstick}, {days}."
            return sentence + remark.get(facts.detail, "")
        case AlertKind.MISALIGNMENT if "loss_share" in figures:
            cost = f"about {100 * figures['loss_share']:.0f} % of the power below rated wind"
            angle = amount(abs(first.deviation), "°")
            verb = "showed" if over else "has shown"
            return f"{first.sensor} {verb} a yaw error of {angle} {days}, which costs {cost}."
        case AlertKind.OVERHEATING if "peak" in figures:
            excess = f"{amount(first.deviation, first.unit)} more than load and weather explain"
            peak = f"{figures['peak']:,.0f} {first.unit}, {excess},"
            spikes = f" in {figures['spikes']:.0f} spikes" if figures["spikes"] > 1 else ""
            others = (
                f", together with {_listed([cause.sensor for cause in facts.causes[1:]])}"
                if facts.causes[1:]
                else ""
            )
            return f"{first.sensor} {'reached' if over else 'has reached'} {peak}{spikes} {times}{others}."
        case AlertKind.SENSOR_DEFECT if "gain" in figures:
            reads = f"{'read' if over else 'has read'} about {100 * figures['gain']:.0f} % high {days}"
            return f"{first.sensor} {reads}, against the power and the neighbours' wind. No energy is lost by that."
    return None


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
    return f"{amount(abs(cause.deviation), cause.unit)} {'above' if cause.deviation > 0 else 'below'} normal"


def amount(size: float, unit: str) -> str:
    decimals = max(1 - math.floor(math.log10(abs(size))), 0) if size else 0  # two significant digits
    number = f"{size:,.{min(decimals, 6)}f}"
    number = number.rstrip("0").rstrip(".") if "." in number else number
    return f"{number}°" if unit == "°" else f"{number} {unit}".strip()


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
