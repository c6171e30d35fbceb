"""What a run of windows amounts to: a typical size for each sensor, and a trend."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from app.analysis.autoencoder.episodes import Evidence, SensorBias
from app.analysis.autoencoder.parameters import PARAMETERS
from app.analysis.drifts import trend_of
from app.vocabulary import Trend


@dataclass(frozen=True)
class Reading:
    """What one window showed of one sensor."""

    first: int
    stop: int
    level: float
    shift: SensorBias


def weigh(histories: Sequence[list[Reading]]) -> Evidence:
    """From the readings of each sensor of an episode."""
    leading = max(histories, key=lambda history: typical_size(history[-PARAMETERS.size_windows :]))
    trend = trend_of(
        np.abs([reading.shift.bias for reading in leading]), least=PARAMETERS.windows_per_day // 2
    )
    count = (
        PARAMETERS.size_windows if trend is Trend.STEADY else PARAMETERS.windows_per_day
    )  # three days would lag behind a trend
    recent = sorted((history[-count:] for history in histories), key=typical_size, reverse=True)
    first = recent[0]
    return Evidence(
        shifts=[_typical_shift(readings) for readings in recent],
        level=median(reading.level for reading in first),
        weight=sum(reading.level for reading in leading[-PARAMETERS.size_windows :]),
        trend=trend,
        first=first[0].first,
        stop=first[-1].stop,
    )


def typical_size(readings: list[Reading]) -> float:
    return abs(median(reading.shift.bias for reading in readings))


def _typical_shift(readings: list[Reading]) -> SensorBias:
    shifts = [reading.shift for reading in readings]
    rivals = Counter(rival for shift in shifts for rival in shift.rivals)
    return SensorBias(
        shifts[0].sensor,
        median(shift.bias for shift in shifts),
        median(shift.error for shift in shifts),
        median(shift.explained or 0 for shift in shifts),
        tuple(rival for rival, windows in rivals.most_common(3) if windows > len(shifts) / 2),
    )
