"""The ten-minute grid. A step is a row's number on it, counted from 1970."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from app.vocabulary import STEP, STEPS_PER_DAY

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
STEP_SECONDS = int(STEP.total_seconds())
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def step_at(moment: datetime) -> int:
    """The first step at or after a time, which suits both an inclusive start and an exclusive end."""
    return -((EPOCH - moment) // STEP)


def step_of(moment: datetime) -> int:
    """The step in whose ten minutes a time falls."""
    return (moment - EPOCH) // STEP


def time_of(step: int) -> datetime:
    return EPOCH + int(step) * STEP


def day_of(step: int) -> date:
    return EPOCH.date() + timedelta(days=int(step) // STEPS_PER_DAY)


def first_step_of(day: date) -> int:
    return (day - EPOCH.date()).days * STEPS_PER_DAY


def steps_of(index: pd.DatetimeIndex) -> np.ndarray:
    return index.asi8 // (STEP_SECONDS * _TICKS_PER_SECOND[index.unit])


def index_of(steps: np.ndarray) -> pd.DatetimeIndex:
    seconds = (np.asarray(steps, np.int64) * STEP_SECONDS).astype("datetime64[s]")
    return pd.DatetimeIndex(seconds.astype("datetime64[us]"), tz="UTC", name="timestamp")


def next_midnight(step: int) -> int:
    """The first step of a UTC day that is not before this one."""
    return -(-step // STEPS_PER_DAY) * STEPS_PER_DAY
