"""Alerts against logged failures, and against chance. Times are days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

HORIZON_DAYS = (
    60.0  # time enough to order a part; an alert that ended long before says nothing of the failure
)
_DRAWS = 2000


@dataclass(frozen=True)
class Failure:
    turbine: int
    component: str
    at: float


@dataclass(frozen=True)
class Forewarning:
    turbine: int
    component: str
    raised: float
    ends: float


def warns_of(alert: Forewarning, failure: Failure) -> bool:
    """On its component, and raised in the horizon before it, or earlier and still firing."""
    same_part = (alert.turbine, alert.component) == (failure.turbine, failure.component)
    return same_part and bool(_in_time(alert.raised, alert.ends, failure.at))


def warned_by_chance(
    alerts: Sequence[Forewarning], failures: Sequence[Failure], periods: Mapping[int, tuple[float, float]]
) -> np.ndarray:
    """For each draw, how many failures the same alerts would warn of, each on a random turbine at a random time."""
    hits = np.zeros(_DRAWS, int)
    if not alerts:
        return hits
    random, turbines = np.random.default_rng(0), np.array(list(periods))
    first, last = np.array(list(periods.values())).T
    places = random.choice(len(turbines), (_DRAWS, len(alerts)), p=(last - first) / (last - first).sum())
    raised = random.uniform(first[places], last[places])
    ends = raised + [alert.ends - alert.raised for alert in alerts]
    for failure in failures:
        fitting = [alert.component == failure.component for alert in alerts]
        there = turbines[places[:, fitting]] == failure.turbine
        hits += (there & _in_time(raised[:, fitting], ends[:, fitting], failure.at)).any(axis=1)
    return hits


def _in_time(raised: np.ndarray | float, ends: np.ndarray | float, at: float) -> np.ndarray:
    return np.logical_and(raised < at, np.logical_or(raised >= at - HORIZON_DAYS, ends >= at))
