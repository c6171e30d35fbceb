"""Stoppages: the ledger's stops with their alarms, each named by the first."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from app.grid import step_at, step_of, time_of
from app.vocabulary import STEP, OperatingMode

_HOUR = timedelta(hours=1)
LAG_ROWS = 2  # between the log's time and the signals' row, where stamps may mark the end of an interval
_LEAST_RECURRENCES, _LEAST_EXCESS, _FALSE_RECURRENCES = 5, 3.0, 0.05


class Alarm(NamedTuple):
    starts_at: datetime
    ends_at: datetime | None
    code: str
    message: str
    mode: OperatingMode | None
    events: int  # of its code in the farm's log, as a measure of how common it is


@dataclass(frozen=True)
class Stoppage:
    """`code`, `message` and `mode` are those of its first alarm. `codes` has all, in order."""

    turbine: str
    starts_at: datetime
    ends_at: datetime
    hours: float
    energy_lost_mwh: float | None  # None without signals, or without a potential power
    code: str
    message: str
    mode: OperatingMode | None
    alarms: int
    codes: tuple[str, ...]
    outlasts_log: bool = False  # it ends over a day after the last event of the farm's log begins


@dataclass(frozen=True)
class FirstAlarm:
    """The stoppages that one code began."""

    code: str
    stoppages: int
    turbines: int
    hours: float
    energy_lost_mwh: float | None


@dataclass(frozen=True)
class Recurrence:
    """A first alarm that stops one turbine far more often than the others. `expected` is at their rate."""

    turbine: str
    code: str
    stoppages: int
    expected: float
    hours: float
    energy_lost_mwh: float | None


def alarms_by_stop(
    alarms: Iterable[Alarm], stops: Iterable[tuple[int, int]]
) -> list[tuple[Alarm | None, list[Alarm]]]:
    """Return the first alarm, if any, and all alarms of each of a turbine's stops, given as ranges of steps in order.

    The first alarm is the earliest that begins with the stop, or else the earliest that is still active then.
    """
    ordered = _in_order(alarms)
    starts = np.array([step_of(each.starts_at) for each in ordered], int)
    ends = np.array([step_at(each.ends_at or each.starts_at) for each in ordered], int)
    found, previous_stop = [], 0
    for first, stop in stops:
        low, high = starts.searchsorted([max(first - LAG_ROWS, previous_stop), stop])
        places = list(range(low, high))
        first_alarm = None
        if places and starts[low] < first + LAG_ROWS:
            first_alarm = ordered[low]
        elif active := np.flatnonzero(ends[:low] > first).tolist():
            first_alarm, places = ordered[active[0]], active + places
        found.append((first_alarm, [ordered[place] for place in places]))
        previous_stop = stop
    return found


def ledger_stoppage(
    turbine: str, stop: np.void, alarms: Sequence[Alarm], *, known: np.ndarray, after: datetime | None
) -> Stoppage:
    """Describe one of the ledger's stops, whose first alarm leads `alarms`.

    The log's times are exact and reach into gaps in the data, so they count where the signals agree with them.
    `known` has the steps with data, and `after` is the end of the stoppage before.
    """

    def refined(step: int, logged: datetime | None) -> datetime:
        if logged and np.ptp(known.searchsorted([step, step_of(logged)])) <= LAG_ROWS:
            return logged
        return time_of(step)

    start = refined(int(stop["first"]), alarms[0].starts_at)
    if after is not None and start < time_of(int(stop["first"])):
        start = max(start, min(after, time_of(int(stop["first"]))))
    logged_end = max((each.ends_at for each in alarms if each.ends_at and each.ends_at > start), default=None)
    has_potential = stop["neighbour_rows"] or stop["curve_rows"]
    energy = round(float(stop["lost"]), 4) if has_potential else None
    return _stoppage(turbine, alarms, start, refined(int(stop["stop"]), logged_end), energy)


def logged_stoppages(turbine: str, alarms: Iterable[Alarm]) -> list[Stoppage]:
    """Make stoppages of alarms for which there are no signals. Those at most ten minutes apart are one."""
    bursts: list[list[Alarm]] = []
    ends: list[datetime] = []
    for alarm in _in_order(alarms):
        if not bursts or alarm.starts_at > ends[-1] + STEP:
            bursts.append([])
            ends.append(alarm.starts_at)
        bursts[-1].append(alarm)
        ends[-1] = max(ends[-1], alarm.ends_at or alarm.starts_at)
    return [
        _stoppage(turbine, own, own[0].starts_at, end, None) for own, end in zip(bursts, ends, strict=True)
    ]


def by_cost(each: Stoppage | FirstAlarm | Recurrence) -> tuple[float, float]:
    """A sort key, the costliest first."""
    return -(each.energy_lost_mwh or 0), -each.hours


def total_energy(stoppages: Iterable[Stoppage]) -> float | None:
    known = [each.energy_lost_mwh for each in stoppages if each.energy_lost_mwh is not None]
    return round(sum(known), 4) if known else None


def total_hours(stoppages: Iterable[Stoppage]) -> float:
    return round(sum(each.hours for each in stoppages), 3)


def first_alarms(stoppages: Iterable[Stoppage]) -> list[FirstAlarm]:
    """The costliest first."""
    totals = [
        FirstAlarm(code, len(own), len({each.turbine for each in own}), total_hours(own), total_energy(own))
        for code, own in _by_code(stoppages).items()
    ]
    return sorted(totals, key=by_cost)


def find_recurrences(stoppages: Sequence[Stoppage], logged_days: Mapping[str, float]) -> list[Recurrence]:
    """A binomial test of each turbine's share of a code's stoppages against its share of the logged days.

    The level is Bonferroni-corrected, so that one farm in twenty of alike turbines is shown one.
    """
    from scipy.special import bdtrc

    days = sum(logged_days.values())
    tested = {code: own for code, own in _by_code(stoppages).items() if len(own) >= _LEAST_RECURRENCES}
    found = []
    for code, alike in tested.items():
        for turbine, count in Counter(each.turbine for each in alike).items():
            if count < _LEAST_RECURRENCES or not 0 < (share := logged_days[turbine] / (days or 1)) < 1:
                continue
            expected, chance = (len(alike) - count) * share / (1 - share), bdtrc(count - 1, len(alike), share)
            if (
                count >= _LEAST_EXCESS * expected
                and chance * len(tested) * len(logged_days) < _FALSE_RECURRENCES
            ):
                own = [each for each in alike if each.turbine == turbine]
                found.append(
                    Recurrence(turbine, code, count, round(expected, 1), total_hours(own), total_energy(own))
                )
    return sorted(found, key=by_cost)


def _in_order(alarms: Iterable[Alarm]) -> list[Alarm]:
    """In one second the rarest comes first: a common one, such as "Emergency circuit open", has many causes."""
    return sorted(
        alarms,
        key=lambda each: (each.starts_at.replace(microsecond=0), not each.mode, each.events, each.code),
    )


def _stoppage(
    turbine: str, alarms: Sequence[Alarm], start: datetime, end: datetime, energy: float | None
) -> Stoppage:
    first, codes = alarms[0], tuple(dict.fromkeys(each.code for each in alarms))
    hours = round((end - start) / _HOUR, 3)
    return Stoppage(
        turbine, start, end, hours, energy, first.code, first.message, first.mode, len(alarms), codes
    )


def _by_code(stoppages: Iterable[Stoppage]) -> dict[str, list[Stoppage]]:
    groups = defaultdict(list)
    for each in stoppages:
        groups[each.code].append(each)
    return groups
