"""What is normal for each sensor on its own: how long it stays flat, how far it moves, how often it is absent."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from app.analysis.normal_behaviour.sensor_health import streaks
from app.analysis.normal_behaviour.sensor_health.parameters import PARAMETERS
from app.vocabulary import SensorRole, SensorTraits

NEVER = np.iinfo(np.int32).max

# Past these a reading cannot be true. Within them even a very hot bearing is a matter of behaviour.
POSSIBLE = {"°C": (-70.0, 200.0), "m/s": (-5.0, 90.0)}
_FREE_TO_HOLD = (SensorRole.COUNTER, SensorRole.SETTING, SensorRole.STATUS)


@dataclass(frozen=True)
class SensorBaseline:
    """One entry per sensor. A limit is the length at which a streak becomes a defect, or `NEVER`."""

    flat_limit: np.ndarray  # running rows
    rest_value: np.ndarray  # where it often sits, such as zero or rated speed; NaN if nowhere
    rest_limit: np.ndarray  # running rows at that value
    saturation: np.ndarray  # sensors × (bottom, top) × (from, to): ends of its range that it hugs, or NaN
    usual_range: np.ndarray  # within twelve running hours
    quiet_range: np.ndarray  # well under that of its quietest such spells
    quiet_limit: np.ndarray  # blocks of twelve running hours
    lowest: np.ndarray
    highest: np.ndarray
    physical: np.ndarray  # whether `lowest` and `highest` hold for a stopped turbine too
    missing_limit: np.ndarray  # reported rows

    def to_arrays(self) -> dict[str, np.ndarray]:
        return asdict(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "SensorBaseline":
        return cls(**arrays)

    def saturated(self, series: np.ndarray, sensors: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Which readings, a row for each of `sensors`, lie at a limit such as rated speed."""
        bands, readings = self.saturation[sensors, :, :, None], series[:, None]
        within = (bands[:, :, 0] <= readings) & (readings <= bands[:, :, 1])
        return within[:, 0] | within[:, 1]

    def implausible(self, values: np.ndarray, running: np.ndarray) -> np.ndarray:
        """Readings (rows × sensors) that are out of range, whether or not they last long enough to be a defect."""
        outside = (self.lowest[:, None] > values.T) | (self.highest[:, None] < values.T)
        outside[~self.physical] &= running
        return outside.T


def learn_baseline(
    values: np.ndarray, running: np.ndarray, traits: Sequence[SensorTraits] | None = None
) -> SensorBaseline:
    """Learn from the reference period's `values` (rows × sensors, in time order, NaN where absent).

    `running` marks the rows in which the turbine produced: at a stop, much is flat that otherwise never is.
    Counters, settings and status words can only go missing. So can a sensor with too little history.
    """
    series = np.ascontiguousarray(np.asarray(values, dtype=float).T)
    traits = traits or [SensorTraits()] * len(series)
    present = np.isfinite(series)
    live = ~streaks.frozen_rows(series.T) & present.any(axis=0)
    expected = 2 * (present & live).sum(axis=1) > live.sum()
    live &= streaks.reporting_rows(present, expected)
    running = running & live
    judged = (present & running).sum(axis=1) >= PARAMETERS.least_history
    judged &= np.array([trait.role not in _FREE_TO_HOLD for trait in traits], dtype=bool)

    flat_limit, rest_limit = np.full((2, len(series)), NEVER, dtype=np.int32)
    rest_value = np.full(len(series), np.nan)
    fences = np.tile([-np.inf, np.inf], (len(series), 1))
    saturation = np.full((len(series), 2, 2), np.nan)
    physical = np.zeros(len(series), dtype=bool)
    for sensor in np.flatnonzero(judged).tolist():
        readings, counted = series[sensor, present[sensor]], running[present[sensor]]
        rest_value[sensor], flat_limit[sensor], rest_limit[sensor] = _flat_limits(readings, counted)
        saturation[sensor] = _saturation(readings[counted])
        fences[sensor], physical[sensor] = _fences(readings, counted, traits[sensor].unit)

    # An angle's range is a matter of the weather, the controller, and whether it crosses north.
    turning = np.array(
        [trait.role is SensorRole.DIRECTION or trait.unit == "°" for trait in traits], dtype=bool
    )
    usual_range, quiet_range, quiet_limit = _variance_limits(series, running, judged & ~turning)
    missing_limit = _limits(~present & live, present & live, PARAMETERS.shortest_rows)
    return SensorBaseline(
        flat_limit=flat_limit,
        rest_value=rest_value,
        rest_limit=rest_limit,
        saturation=saturation,
        usual_range=usual_range,
        quiet_range=quiet_range,
        quiet_limit=quiet_limit,
        lowest=fences[:, 0].copy(),
        highest=fences[:, 1].copy(),
        physical=physical,
        missing_limit=np.where(expected, missing_limit, NEVER).astype(np.int32),
    )


def _limit(lengths: np.ndarray, shortest: int) -> int:
    """One or two freak streaks are taken for defects in the reference period, and not for normal."""
    third, _, longest = np.sort(np.concatenate([[0, 0, 0], lengths]))[-3:]
    return max(shortest, int(PARAMETERS.margin * min(longest, max(2 * third, shortest))))


def _limits(counts: np.ndarray, resets: np.ndarray, shortest: int) -> np.ndarray:
    limits = np.full(len(counts), shortest, dtype=np.int32)
    for sensor in np.flatnonzero(counts.any(axis=1)):
        limits[sensor] = _limit(np.bincount(np.cumsum(resets[sensor])[counts[sensor]]), shortest)
    return limits


def _flat_limits(readings: np.ndarray, running: np.ndarray) -> tuple[float, int, int]:
    starts = np.flatnonzero(np.concatenate([[True], readings[1:] != readings[:-1]]))
    lengths = np.add.reduceat(running, starts, dtype=np.int64)
    if np.count_nonzero(lengths) < 20:
        return np.nan, NEVER, NEVER
    # A coarse sensor, such as one that reads whole degrees, sits still for hours whenever the load does.
    coarse = lengths[lengths > 1].sum() > 0.2 * running.sum()
    shortest = PARAMETERS.shortest_rows * (3 if coarse else 1)
    rest = _rest_value(readings[running])
    resting = readings[starts] == rest
    limit = _limit(lengths[~resting], shortest)
    if not resting.any():
        return rest, limit, limit
    # A heater that is off most of the time may well be off for a whole summer.
    if lengths[resting].sum() > PARAMETERS.mostly * running.sum():
        return rest, limit, NEVER
    return (
        rest,
        limit,
        max(limit, PARAMETERS.shortest_rest, int(2 * PARAMETERS.margin * lengths[resting].max())),
    )


def _rest_value(readings: np.ndarray) -> float:
    """A value that dominates, or an end of the range at which the sensor saturates."""
    levels, counts = np.unique(readings, return_counts=True)
    share = counts / len(readings)
    up_to = np.cumsum(share)
    at_an_end = (up_to - share < 0.01) | (up_to > 0.99)
    share[share < np.where(at_an_end, 0.02, PARAMETERS.mostly)] = 0
    return levels[share.argmax()] if share.any() else np.nan


def _saturation(readings: np.ndarray) -> np.ndarray:
    """A free sensor thins out towards the ends of its range. A controlled or clipped one piles up there."""
    ends = np.quantile(readings, [0.005, 0.995])
    bands = ends[:, None] + 0.025 * (ends[1] - ends[0]) * np.array([-1, 1])
    shares = np.array([np.mean((low <= readings) & (readings <= high)) for low, high in bands])
    return np.where(shares[:, None] >= 0.05, bands, np.nan)


def _fences(readings: np.ndarray, running: np.ndarray, unit: str) -> tuple[tuple[float, float], bool]:
    low, high = np.quantile(readings[running], [0.005, 0.995])
    if unit in POSSIBLE and POSSIBLE[unit][0] < low and high < POSSIBLE[unit][1]:
        return POSSIBLE[unit], True
    if low == high:
        return (-np.inf, np.inf), False
    margin = max(PARAMETERS.fence_spans * (high - low), 0.5 * max(abs(low), abs(high)))
    return (readings[running].min() - margin, readings[running].max() + margin), False


def _variance_limits(
    series: np.ndarray, running: np.ndarray, judged: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    usual_range, quiet_range = np.zeros((2, len(series)))
    if not judged.any():
        return usual_range, quiet_range, np.full(len(series), NEVER, dtype=np.int32)
    blocks = streaks.cut_blocks(series, running)
    quietest, quiet, usual_range[judged] = np.nanquantile(blocks.ranges[judged], [0.02, 0.1, 0.5], axis=1)
    quiet_range[judged] = np.minimum(0.5 * quietest, 0.25 * quiet)
    limits = _limits(*streaks.quiet_blocks(blocks, usual_range, quiet_range), PARAMETERS.shortest_blocks)
    return usual_range, quiet_range, limits
