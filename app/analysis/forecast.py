"""When a drifting sensor will reach a limit, if its drift goes on in a straight line."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

FITTED_DAYS = 14
MIN_DAYS = 4
MIN_ROWS_A_DAY = 12
HORIZON_DAYS = 365


class Outlook(StrEnum):
    TOO_EARLY = "too_early"  # too few days to fit a line to
    NO_LIMIT = "no_limit"
    REACHED = "reached"
    APPROACHING = "approaching"
    NOT_APPROACHING = "not_approaching"  # no clear drift towards the limit, or over a year away


@dataclass(frozen=True)
class Forecast:
    """A limit is first reached under the hardest ordinary conditions, so the line is drawn for those."""

    outlook: Outlook
    daily: (
        pd.DataFrame
    )  # `deviation`: each day's median. `level`: that on top of the hardest ordinary conditions
    rising: bool  # the side on which the limit lies
    level: float | None = None  # on the line, on the last day
    per_day: float | None = None
    days: float | None = None  # from the last day
    days_range: tuple[float, float | None] | None = (
        None  # by the slope's 90 % interval; None: beyond the horizon
    )


def forecast(
    measured: pd.Series,
    expected: pd.Series,
    *,
    since: pd.Timestamp,
    limit: float | None,
    assessed: np.ndarray | None = None,
) -> Forecast:
    """`expected` is NaN where a row was not assessed. The line is fitted to the last two weeks after `since`.

    Where only a sample of the assessed rows has an expected value, `assessed` marks them all.
    """
    from scipy.stats import theilslopes  # slow to import, and few pages need it

    deviation = (measured - expected).dropna()
    readings = measured[deviation.index if assessed is None else assessed].dropna()
    medians = deviation.groupby(deviation.index.floor("D")).median()
    daily = medians[readings.index.floor("D").value_counts()[medians.index] >= MIN_ROWS_A_DAY].to_frame(
        "deviation"
    )
    recent = daily["deviation"][daily.index >= since.floor("D")].tail(FITTED_DAYS)
    rising = bool(recent.tail(3).sum() >= 0 if limit is None else limit >= expected.median())
    hardest = float(expected.quantile(0.95 if rising else 0.05))
    daily["level"] = daily["deviation"] + hardest
    side = 1 if rising else -1
    last_readings = readings.tail(MIN_ROWS_A_DAY * 12)
    passed = (
        limit is not None and (side * (last_readings - limit) >= 0).sum() >= 3
    )  # one reading may be a glitch
    if len(recent) < MIN_DAYS:
        return Forecast(Outlook.REACHED if passed else Outlook.TOO_EARLY, daily, rising)
    ages = ((recent.index - recent.index[-1]) / pd.Timedelta(days=1)).to_numpy()
    slope, latest, *interval = map(float, theilslopes(recent.to_numpy(), ages, alpha=0.9, method="joint"))
    level = hardest + latest
    if limit is None:
        return Forecast(Outlook.NO_LIMIT, daily, rising, level, slope)
    if passed:
        return Forecast(Outlook.REACHED, daily, rising, level, slope, 0.0)
    room = max(side * (limit - level), 0.0)
    if room == 0:  # only mild conditions have kept it from the limit so far
        return Forecast(Outlook.APPROACHING, daily, rising, level, slope, 0.0, (0.0, 0.0))
    slowest, fastest = sorted(side * np.nan_to_num(interval))
    if slowest <= 0 or room > HORIZON_DAYS * side * slope:
        return Forecast(Outlook.NOT_APPROACHING, daily, rising, level, slope)
    longest = float(room / slowest) if room <= HORIZON_DAYS * slowest else None
    return Forecast(
        Outlook.APPROACHING, daily, rising, level, slope, room / abs(slope), (float(room / fastest), longest)
    )
