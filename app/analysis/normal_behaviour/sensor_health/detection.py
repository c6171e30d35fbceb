"""Follow each sensor's defects through time. No row's verdict depends on later rows, or on the batch."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from app.analysis.normal_behaviour.sensor_health import streaks
from app.analysis.normal_behaviour.sensor_health.baseline import NEVER, SensorBaseline
from app.analysis.normal_behaviour.sensor_health.parameters import PARAMETERS


class DefectKind(IntEnum):
    """Where several apply, the highest is reported."""

    NONE = 0
    COLLAPSED_VARIANCE = 1
    STUCK = 2
    OUT_OF_RANGE = 3
    MISSING = 4


# Signs of life that end a defect: a lively block, changes of value, plausible readings, readings.
_RECOVERY = {
    DefectKind.COLLAPSED_VARIANCE: 1,
    DefectKind.STUCK: 3,
    DefectKind.OUT_OF_RANGE: 18,
    DefectKind.MISSING: 6,
}


@dataclass(frozen=True)
class DefectState:
    """All that the next batch needs of the past. Times are seconds since 1970; matrices are kinds × sensors."""

    last_row: np.ndarray
    last_reading: np.ndarray
    streak: np.ndarray
    streak_since: np.ndarray
    signs_of_life: np.ndarray  # since the streak was last over its limit, up to the number that ends a defect
    defect_since: np.ndarray
    block_extremes: np.ndarray
    block_progress: np.ndarray  # the rows in the unfinished block, and the time of its first

    @classmethod
    def initial(cls, sensors: int) -> "DefectState":
        shape = (len(DefectKind), sensors)
        recovered = np.array([_RECOVERY.get(kind, 0) for kind in DefectKind], dtype=np.int32)
        return cls(
            last_row=np.full(sensors, np.nan),
            last_reading=np.full(sensors, np.nan),
            streak=np.zeros(shape, dtype=np.int32),
            streak_since=np.zeros(shape, dtype=np.int64),
            signs_of_life=np.repeat(recovered[:, None], sensors, axis=1),
            defect_since=np.zeros(shape, dtype=np.int64),
            block_extremes=np.full((2, sensors), np.nan),
            block_progress=np.zeros(2, dtype=np.int64),
        )

    @property
    def broken(self) -> np.ndarray:
        return np.any([self.signs_of_life[kind] < needed for kind, needed in _RECOVERY.items()], axis=0)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return asdict(self)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "DefectState":
        return cls(**{name: np.array(array) for name, array in arrays.items()})


@dataclass(frozen=True)
class Defects:
    """`codes` (of `DefectKind`) and `since` are rows × sensors; `frozen` marks rows repeated by a dead link.

    A code is set from the row at which the defect could be known. `since` says when it began, in UTC, and
    means nothing where the code is 0.
    """

    codes: np.ndarray
    since: np.ndarray
    frozen: np.ndarray
    state: DefectState


def step(
    habits: SensorBaseline,
    state: DefectState | None,
    values: np.ndarray,
    stamps: pd.DatetimeIndex | np.ndarray,
    running: np.ndarray,
) -> Defects:
    """Judge the next rows (rows × sensors, as in `learn_baseline`). Pass None as the first `state`.

    Stops, gaps and a dead link neither raise a defect nor end one.
    """
    series = np.ascontiguousarray(np.asarray(values, dtype=float).T)
    state = DefectState.initial(len(series)) if state is None else DefectState.from_arrays(vars(state))
    batch = _Batch(state, np.asarray(stamps, "datetime64[s]").view(np.int64))
    frozen = streaks.frozen_rows(series.T, state.last_row)
    if len(stamps):
        present = ~np.isnan(series)
        live = ~frozen & streaks.reporting_rows(present, habits.missing_limit != NEVER)
        running = running & live
        read = present & live
        _follow_variance(habits, batch, series, running)
        _follow_flatness(habits, batch, series, present, running)
        outside = habits.implausible(series.T, running).T & live
        inside = read & ~outside
        inside[~habits.physical] &= running
        batch.follow(
            DefectKind.OUT_OF_RANGE,
            outside,
            inside,
            np.where(habits.physical, PARAMETERS.impossible_rows, PARAMETERS.unfamiliar_rows),
        )
        batch.follow(DefectKind.MISSING, ~present & live, read, habits.missing_limit)
        state.last_row[:] = series[:, -1]
    return Defects(batch.codes.T, batch.since.T.view("datetime64[s]"), frozen, state)


class _Batch:
    """Collects the verdicts on one batch, and moves its own copy of the state along."""

    def __init__(self, state: DefectState, seconds: np.ndarray) -> None:
        self.state, self.seconds = state, seconds
        self.codes = np.zeros((len(state.last_row), len(seconds)), dtype=np.uint8)
        self.since = np.zeros(self.codes.shape, dtype=np.int64)

    def follow(
        self,
        kind: DefectKind,
        bad: np.ndarray,
        good: np.ndarray,
        limit: np.ndarray,
        *,
        began: np.ndarray | None = None,
        exact_limit: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """A defect opens when `limit` bad rows come without a good one between, and ends after enough good ones.

        `began` dates each row's evidence, if not by its stamp. `exact_limit` gives, for some sensors, a limit
        per row that is no lower than `limit`.
        """
        state = self.state
        began = self.seconds if began is None else began
        was_open = state.signs_of_life[kind] < _RECOVERY[kind]
        busy = np.flatnonzero(bad.any(axis=1) | was_open | (state.streak[kind] > 0))
        if not len(busy):
            return
        bad, good, before = bad[busy], good[busy], state.streak[kind, busy]

        suspect = was_open[busy] | (streaks.longest_streak_bound(bad, good, before) >= limit[busy])
        if suspect.any():
            sensors = busy[suspect]
            streak = streaks.streaks(bad[suspect], good[suspect], before[suspect]) * bad[suspect]
            over = streak >= (exact_limit(sensors) if exact_limit else limit[sensors, None])
            if over.any() or was_open.any():
                streak_since = streaks.carry_forward(began, streak == 1, state.streak_since[kind, sensors])
                self._latch(kind, sensors, over, good[suspect], streak_since)

        was_reset = good.any(axis=1)
        after_reset = np.where(was_reset, len(began) - good[:, ::-1].argmax(axis=1), 0)
        first = min(after_reset.min(), len(began) - 1)
        tail = bad[:, first:] & (np.arange(first, len(began)) >= after_reset[:, None])
        before = np.where(was_reset, 0, before)
        state.streak_since[kind, busy[before == 0]] = began[first + tail.argmax(axis=1)][before == 0]
        state.streak[kind, busy] = before + tail.sum(axis=1)
        # What is over leaves no trace, so that two scorings' states can be compared.
        state.streak_since[kind, state.streak[kind] == 0] = 0

    def _latch(
        self,
        kind: DefectKind,
        sensors: np.ndarray,
        over: np.ndarray,
        good: np.ndarray,
        streak_since: np.ndarray,
    ) -> None:
        state, recovery = self.state, _RECOVERY[kind]
        signs_before = state.signs_of_life[kind, sensors]
        signs = streaks.streaks(good, over, signs_before)
        is_open = signs < recovery
        opens = is_open & ~streaks.repeats(is_open, signs_before < recovery)
        since = streaks.carry_forward(streak_since, opens, state.defect_since[kind, sensors])
        self.codes[sensors] = np.where(is_open, kind, self.codes[sensors])
        self.since[sensors] = np.where(is_open, since, self.since[sensors])
        state.signs_of_life[kind, sensors] = np.minimum(signs[:, -1], recovery)
        state.defect_since[kind, sensors] = since[:, -1] * is_open[:, -1]


def _follow_flatness(
    baseline: SensorBaseline, batch: _Batch, series: np.ndarray, present: np.ndarray, running: np.ndarray
) -> None:
    same, batch.state.last_reading[:] = streaks.unchanged(series, present, batch.state.last_reading)

    def exact_limit(sensors: np.ndarray) -> np.ndarray:
        resting = series[sensors] == baseline.rest_value[sensors, None]
        limit = np.where(resting, baseline.rest_limit[sensors, None], baseline.flat_limit[sensors, None])
        return np.maximum(limit, PARAMETERS.saturated_rows * baseline.saturated(series[sensors], sensors))

    flat = same & running & (baseline.flat_limit != NEVER)[:, None]
    batch.follow(DefectKind.STUCK, flat, present & ~same, baseline.flat_limit, exact_limit=exact_limit)


def _follow_variance(
    baseline: SensorBaseline, batch: _Batch, series: np.ndarray, running: np.ndarray
) -> None:
    state = batch.state
    quiet, lively = np.zeros((2, *series.shape), dtype=bool)
    began = batch.seconds.copy()
    if running.any():
        rows_before, open_since = state.block_progress
        blocks = streaks.cut_blocks(series, running, rows_before=rows_before)
        block_since = batch.seconds[blocks.first_rows]
        if rows_before:
            block_since[0] = open_since
            blocks.lowest[:, 0] = np.fmin(blocks.lowest[:, 0], state.block_extremes[0])
            blocks.highest[:, 0] = np.fmax(blocks.highest[:, 0], state.block_extremes[1])
        ends = blocks.last_rows
        quiet[:, ends], lively[:, ends] = streaks.quiet_blocks(
            blocks, baseline.usual_range, baseline.quiet_range
        )
        for extremes in (blocks.lowest, blocks.highest):  # a gale keeps a speed just under its limit
            quiet[:, ends] &= ~baseline.saturated(extremes[:, : len(ends)])
        began[ends] = block_since[: len(ends)]
        state.block_extremes[:] = blocks.lowest[:, -1], blocks.highest[:, -1]
        state.block_progress[:] = (rows_before + running.sum()) % PARAMETERS.block_rows, block_since[-1]
    batch.follow(DefectKind.COLLAPSED_VARIANCE, quiet, lively, baseline.quiet_limit, began=began)
