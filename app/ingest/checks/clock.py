"""A logged stop shows in the power of its own row.

Where it shows in another, the stamps mark the end of their interval, or the log and the signals have different clocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

_ROW_MINUTES = 10
_HOUR_ROWS = 6
MOST_LAG_ROWS = 14 * _HOUR_ROWS + 1  # the farthest zone, and the edge of the interval
_LAGS = np.arange(-MOST_LAG_ROWS, MOST_LAG_ROWS + 1)
_LEAST_LOAD = 0.08  # of rated power, before a fall
_LEAST_FALL = 0.35  # of the power that the wind allowed
_STANDING = 0.05  # likewise
_SLACK_ROWS = 0.15  # for gusts, and for the time that a turbine takes to stop
_FEWEST_STOPS = 5
_RARE_EVENTS = 20
_FEWEST_IN_A_SEASON = 3
_LEAD = 2.0  # of the best lag over any other
_LEAD_OVER_WARNINGS = 1.4
_CHANCE = 1e-5  # below which a code's falls are no accident. Some hundred codes are tried at 171 lags
_SUMMER_TIME_ZONES = ("Europe/Berlin", "America/Chicago", "Australia/Sydney")  # each has other dates


@dataclass(frozen=True)
class LogClock:
    """What is added to a time of the status log to reach the row of the signals in which it falls."""

    minutes: int = 0
    summer_zone: str | None = None  # in whose summer time `summer_minutes` are added too
    summer_minutes: int = 0
    is_stated: bool = False  # by a user, so that no check changes it

    @property
    def reach(self) -> timedelta:
        """The most by which any time is moved."""
        return timedelta(minutes=max(abs(self.minutes), abs(self.minutes + self.summer_minutes)))

    def shift_at(self, moment: datetime) -> timedelta:
        is_summer = self.summer_zone is not None and bool(moment.astimezone(ZoneInfo(self.summer_zone)).dst())
        return timedelta(minutes=self.minutes + self.summer_minutes * is_summer)

    def lined_up(self, start: datetime, end: datetime | None) -> tuple[datetime, datetime | None]:
        """Return an event's start and end by the clock of the signals."""
        if not self.minutes and not self.summer_minutes:
            return start, end
        start += self.shift_at(start)
        return start, end and max(start, end + self.shift_at(end))

    def as_logged(self, moment: datetime) -> datetime:
        """Return a time of the signals by the clock of the log."""
        return moment - self.shift_at(moment - self.shift_at(moment))

    def describe(self) -> str:
        edge = (self.minutes + _ROW_MINUTES) % 30 - _ROW_MINUTES
        sentences = []
        if edge > 0:
            sentences.append("The signals' stamps mark the end of their interval.")
        elif edge < 0:
            sentences.append(
                "The signals were read as stamped at the end of their interval, but mark its start."
            )
        winter, summer = self.minutes - edge, self.minutes - edge + self.summer_minutes
        if self.summer_minutes:
            which = "the log" if self.summer_minutes < 0 else "the signals' clock"
            sentences.append(
                f"Only {which} follows summer time, on the dates of {self.summer_zone}: "
                f"the log is {_apart(winter)} the signals in winter, and {_apart(summer)} them in summer."
            )
        elif winter:
            sentences.append(f"The log's clock is {_apart(winter)} that of the signals.")
        return " ".join(sentences) or "The log and the signals share a clock, and the stamps mark the start."


def _apart(minutes: int) -> str:
    return f"{abs(minutes) / 60:g} h {'behind' if minutes > 0 else 'ahead of'}" if minutes else "level with"


class TurbineLog(NamedTuple):
    """One turbine's load (a share of rated power) and wind speed from `origin` on, and its events."""

    origin: datetime
    load: np.ndarray
    wind: np.ndarray
    starts: pd.DatetimeIndex
    codes: Sequence[str]


class ClockFinding(NamedTuple):
    clock: LogClock
    stops: int  # that show in their own row once the log is lined up
    stops_before: int  # and that do so as it was logged


def _sudden_falls(load: np.ndarray, wind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the earliest and the latest time, in rows, at which each sudden fall of the power can have begun.

    A turbine that stops after 3 of a row's 10 minutes gives 30 % of its power there. If it still stands in the next
    row, that tells the minute. If it runs again, the stop began in those 3 minutes at the latest.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = np.append(np.nan, load[:-1] * np.fmin(wind[1:] / wind[:-1], 1) ** 3)
        shares = np.where(expected >= _LEAST_LOAD, np.clip(load / expected, 0, 1), np.nan)
    falls = shares <= 1 - _LEAST_FALL
    rows = np.flatnonzero(falls[1:-1] & ~falls[:-2]) + 1
    share, is_standing = shares[rows], shares[rows] < _STANDING
    latest = rows + share
    told = latest - is_standing * (1 - np.nan_to_num(shares[rows - 1], nan=1))
    earliest = np.where(is_standing | (load[rows + 1] < _STANDING * expected[rows]), told, rows)
    return earliest - _SLACK_ROWS, latest + _SLACK_ROWS


def find_log_clock(logs: Sequence[TurbineLog], farm_zone: str = "UTC") -> ClockFinding | None:
    """Return the clock by which most logged stops show in their own row, or None if the data does not tell.

    No words are needed: a code counts as a stop where falls of the power go with it more often than chance allows.
    """
    if not logs:
        return None
    events, pairs = _pairs(logs)
    everything = np.ones(len(events), bool)
    whole_year = _support(events, pairs, everything)
    best = _clear_lag(whole_year, _FEWEST_STOPS)
    unmoved, found = int(whole_year[MOST_LAG_ROWS]), []
    if best is not None:
        found.append(ClockFinding(LogClock(best * _ROW_MINUTES), int(whole_year.max()), unmoved))
    has_two_clocks = (whole_year[_HOUR_ROWS:] * whole_year[:-_HOUR_ROWS]).any()
    for zone in dict.fromkeys([farm_zone, *_SUMMER_TIME_ZONES]) if has_two_clocks else ():
        hours = events["start"].dt.floor("h")
        is_summer = hours.map({hour: bool(hour.tz_convert(zone).dst()) for hour in hours.unique()}).to_numpy(
            bool
        )
        seasons = [_support(events, pairs, rows) for rows in (~is_summer, is_summer)]
        winter, summer = (_clear_lag(support, _FEWEST_IN_A_SEASON) for support in seasons)
        if winter is not None and summer is not None and abs(summer - winter) == _HOUR_ROWS:
            clock = LogClock(winter * _ROW_MINUTES, zone, (summer - winter) * _ROW_MINUTES)
            found.append(ClockFinding(clock, int(sum(support.max() for support in seasons)), unmoved))
    return max(found, key=lambda each: each.stops, default=None)


def _pairs(logs: Sequence[TurbineLog]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events, each code once in a minute, and each lag by which an event meets a fall."""
    events, pairs, count = [], [], 0
    for log in logs:
        times = ((log.starts - log.origin) / timedelta(minutes=_ROW_MINUTES)).to_numpy()
        own = pd.DataFrame(
            {"time": times, "minute": np.floor(10 * times), "code": log.codes, "start": log.starts}
        )
        own = own.drop_duplicates(["minute", "code"]).sort_values("time")
        earliest, latest = _sudden_falls(log.load, log.wind)
        low, high = own["time"].to_numpy().searchsorted([earliest - MOST_LAG_ROWS, latest + MOST_LAG_ROWS])
        event = np.concatenate([np.empty(0, int), *map(np.arange, low, high)])
        fall, at = np.repeat(np.arange(len(low)), high - low), own["time"].to_numpy()[event]
        lag = np.ceil(earliest[fall] - at).astype(int)
        # A stop of the whole farm is one piece of evidence, so a fall is known by its row.
        row = latest[fall].astype(int) + pd.Timestamp(log.origin).value // (_ROW_MINUTES * 60 * 10**9)
        near = pd.DataFrame({"event": event + count, "fall": row, "lag": lag})
        pairs.append(near[(at + lag <= latest[fall]) & (np.abs(lag) <= MOST_LAG_ROWS)])
        events.append(own.assign(rate=((latest - earliest).sum() + 1) / max(np.isfinite(log.load).sum(), 1)))
        count += len(own)
    return pd.concat(events, ignore_index=True), pd.concat(pairs, ignore_index=True)


def _support(events: pd.DataFrame, pairs: pd.DataFrame, wanted: np.ndarray) -> np.ndarray:
    """For each of `_LAGS`, the number of falls that go with a wanted event of a code that stops the turbine."""
    from scipy.special import pdtrc

    codes, names = pd.factorize(events["code"])
    pairs = pairs[wanted[pairs["event"]]]
    place, telling = pairs["lag"].to_numpy() + MOST_LAG_ROWS, np.zeros(len(pairs), bool)
    # Codes that come only a few times, as the texts of a list kept by hand do, are judged together as well.
    for groups in (codes, np.where(np.bincount(codes)[codes] <= _RARE_EVENTS, len(names), codes)):
        group, hits = groups[pairs["event"]], np.zeros((len(names) + 1, len(_LAGS)))
        np.add.at(hits, (group, place), 1)
        by_chance = np.bincount(groups[wanted], events["rate"][wanted], len(names) + 1)
        expected = np.maximum(by_chance, hits.mean(axis=1))[:, None]
        tells = (hits >= np.maximum(2, 3 * expected)) & (pdtrc(np.maximum(hits - 1, 0), expected) < _CHANCE)
        telling |= tells[group, place]
    return np.bincount(
        pairs[telling].drop_duplicates(["fall", "lag"])["lag"] + MOST_LAG_ROWS, minlength=len(_LAGS)
    )


def _clear_lag(support: np.ndarray, fewest: int) -> int | None:
    """The lag with the most support, if it is clear. Restarts support the lag before it, and warnings the one after."""
    best = int(support.argmax())
    if best + 1 < len(support) and support[best + 1] >= 0.95 * support[best]:
        best += 1  # after stops of about ten minutes the restarts fit as well, but the stops come first
    leads = {best - 1: 0.0, best: 0.0, best + 1: _LEAD_OVER_WARNINGS}
    rival = max(count * leads.get(place, _LEAD) for place, count in enumerate(support))
    return int(_LAGS[best]) if support[best] >= max(fewest, rival) else None
