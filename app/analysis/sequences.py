"""Alarm sequences: which alarms tend to follow one another on a turbine (Ismar and Osvik 2019)."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from math import prod

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from app.analysis.stoppages import Stoppage, total_energy, total_hours

DEFAULT_WINDOW = timedelta(minutes=12)
_LENGTHS = (2, 3, 4)


@dataclass(frozen=True)
class AlarmSequence:
    """`lift` is `count` over the count expected if codes fell on the same alarm times at random.

    `stoppages` are those that began within the window of one of its runs, with their hours and energy.
    """

    codes: tuple[str, ...]
    count: int
    lift: float
    turbines: int
    stoppages: int = 0
    hours_lost: float = 0.0
    energy_lost_mwh: float | None = None


@dataclass(frozen=True)
class CodeTotal:
    """One code on one turbine. Downtime is the time for which the code was active, overlaps counted once."""

    code: str
    turbine: str
    alarms: int
    downtime_hours: float


def code_order(code: str) -> tuple[tuple[str | tuple[int, str], ...], str]:
    """A sort key that reads digits as numbers: 9 comes before 10, and 62:7 before 62:30."""
    parts: list[str | tuple[int, str]] = []
    for position, part in enumerate(re.split(r"([0-9]+)", code)):
        digits = part.lstrip("0")
        parts.append((len(digits), digits) if position % 2 else part)
    return tuple(parts), code


def order_alarms(events: pd.DataFrame, *, hidden_codes: Collection[str] = ()) -> pd.DataFrame:
    """Drop hidden codes and exact duplicates, and sort by turbine, second of start, and code.

    `events` has the columns turbine, code, starts_at and ends_at. An alarm with no end is taken to end as it
    starts: many logs leave the end empty, and an endless alarm would chain all that follow it.
    """
    alarms = events.loc[~events["code"].isin(list(hidden_codes)), ["turbine", "code", "starts_at", "ends_at"]]
    alarms = alarms.drop_duplicates()
    starts = pd.to_datetime(alarms["starts_at"], utc=True)
    ends = pd.to_datetime(alarms["ends_at"], utc=True)
    ranks = {code: rank for rank, code in enumerate(sorted(alarms["code"].unique(), key=code_order))}
    alarms = alarms.assign(
        starts_at=starts,
        ends_at=ends.where(ends >= starts, starts),
        second=starts.dt.floor("s"),
        rank=alarms["code"].map(ranks),
    )
    alarms = alarms.sort_values(["turbine", "second", "rank", "starts_at", "ends_at"])
    return alarms.drop(columns=["second", "rank"]).reset_index(drop=True)


def count_sequences(
    events: pd.DataFrame,
    *,
    window: timedelta = DEFAULT_WINDOW,
    hidden_codes: Collection[str] = (),
    stoppages: Sequence[Stoppage] = (),
) -> list[AlarmSequence]:
    """Count runs of two to four consecutive alarms on a turbine, commonest first.

    A run counts when its last alarm starts at most `window` after its first one ends. Hidden codes are
    removed beforehand, so the alarms on either side of one become neighbours.
    """
    alarms = order_alarms(events, hidden_codes=hidden_codes)
    counts: Counter[tuple[str, ...]] = Counter()
    turbines: Counter[tuple[str, ...]] = Counter()
    runs_by_length: Counter[int] = Counter()
    led_to: dict[tuple[str, ...], set[Stoppage]] = defaultdict(set)
    for turbine, own in alarms.groupby("turbine"):
        stops = sorted(
            (each for each in stoppages if each.turbine == turbine), key=lambda each: each.starts_at
        )
        onsets = np.array([each.starts_at.replace(tzinfo=None) for each in stops], "datetime64[us]")
        codes = own["code"].to_numpy(dtype=object)
        starts = own["starts_at"].to_numpy(dtype="datetime64[us]")
        ends = own["ends_at"].to_numpy(dtype="datetime64[us]")
        for length in _LENGTHS:
            if len(codes) < length:
                break
            close = starts[length - 1 :] - ends[: 1 - length] <= np.timedelta64(window)
            runs = Counter(map(tuple, sliding_window_view(codes, length)[close].tolist()))
            counts.update(runs)
            turbines.update(runs.keys())
            runs_by_length[length] += runs.total()
            nearest = onsets.searchsorted(starts[: 1 - length] - np.timedelta64(window))
            beyond = onsets.searchsorted(starts[length - 1 :] + np.timedelta64(window), side="right")
            for first in np.flatnonzero(close & (nearest < beyond)).tolist():
                led_to[tuple(codes[first : first + length])].add(stops[beyond[first] - 1])

    shares = alarms["code"].value_counts(normalize=True).to_dict()
    ranks = {code: rank for rank, code in enumerate(sorted(shares, key=code_order))}
    sequences = [
        AlarmSequence(
            codes=run,
            count=count,
            lift=count / (runs_by_length[len(run)] * prod(shares[code] for code in run)),
            turbines=turbines[run],
            stoppages=len(led_to[run]),
            hours_lost=total_hours(led_to[run]),
            energy_lost_mwh=total_energy(led_to[run]),
        )
        for run, count in counts.items()
    ]
    return sorted(sequences, key=lambda found: (-found.count, [ranks[code] for code in found.codes]))


def total_codes(events: pd.DataFrame) -> list[CodeTotal]:
    """Alarms and downtime for each code and turbine."""
    alarms = order_alarms(events)
    if alarms.empty:
        return []
    keys = [alarms["code"], alarms["turbine"]]
    covered_until = alarms["ends_at"].groupby(keys).cummax().groupby(keys).shift()
    fresh_from = covered_until.where(covered_until > alarms["starts_at"], alarms["starts_at"])
    hours = ((alarms["ends_at"] - fresh_from).dt.total_seconds() / 3600).clip(lower=0)
    totals = hours.groupby(keys).agg(["size", "sum"])
    return [
        CodeTotal(code=code, turbine=turbine, alarms=int(size), downtime_hours=float(downtime))
        for (code, turbine), size, downtime in totals.itertuples()
    ]
