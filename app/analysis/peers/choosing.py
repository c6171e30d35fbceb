"""Choosing a turbine's reference: its history without the stretches in which it departed from its own past."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from app.analysis.peers.parameters import PARAMETERS
from app.analysis.peers.results import Departure

Period = tuple[datetime, datetime]
_SHORTEST = timedelta(days=7)  # of a piece between two departures


def choose_reference(
    history: Period, departures: Sequence[Departure]
) -> tuple[list[Period], list[Departure]]:
    """Return the periods to learn from, and the departures that they leave out.

    The last weeks are never learned: what is wrong now may be too young to show as a departure.
    Harmful ones are left out first, the largest and longest first, for as long as enough remains.
    A part that has become cooler is left out only if most of the history then remains,
    since a model needs all seasons more.
    """
    length, (days, share) = history[1] - history[0], PARAMETERS.least_kept
    least = max(timedelta(days=days), share * length)
    held_out = min(
        timedelta(days=PARAMETERS.held_out[0]), timedelta(days=int(PARAMETERS.held_out[1] * length.days))
    )
    periods, left_out = [(history[0], history[1] - held_out)], []
    for departure in sorted(
        departures, key=lambda each: (not each.is_harmful, -each.level * (each.end - each.start))
    ):
        lead_in = timedelta(days=PARAMETERS.lead_in * departure.is_harmful)
        rest = [
            each
            for each in without(periods, departure.start - lead_in, departure.end)
            if each[1] - each[0] >= _SHORTEST
        ]
        needed = least if departure.is_harmful else max(least, min(length / 2, timedelta(days=365)))
        if rest == periods or sum((end - start for start, end in rest), timedelta()) >= needed:
            periods = rest
            left_out.append(departure)
    return periods, sorted(left_out, key=lambda each: each.start)


def without(periods: Sequence[Period], begin: datetime, until: datetime) -> list[Period]:
    parts = (part for start, end in periods for part in ((start, min(end, begin)), (max(start, until), end)))
    return [(start, end) for start, end in parts if start < end]
