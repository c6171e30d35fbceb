"""The whole of scoring for one turbine, as a machine that can be stopped and resumed at any row."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from app.analysis import arcana
from app.analysis.arcana import WINDOW_ROWS
from app.analysis.defects import DefectKind, DefectState
from app.analysis.model import TurbineModel
from app.analysis.rows import JudgedRows, RowMemory, judge_rows, score_rows
from app.analysis.tracking.behaviour import Behaviour, Window
from app.analysis.tracking.episodes import Episode, Evidence, Shift
from app.analysis.tracking.evidence import WINDOWS_PER_DAY
from app.analysis.tracking.outages import BrokenSensors, Gaps
from app.vocabulary import STEP, STEPS_PER_DAY, Trend

STRIDE = STEPS_PER_DAY // WINDOWS_PER_DAY
ACCEPTED_MARGIN = 1.1
ONSET_TOLERANCE = 0.02


@dataclass(frozen=True)
class Acceptance:
    """From `step` on, a sensor's bias up to this one is normal."""

    sensor: int
    bias: float
    step: int


@dataclass(frozen=True)
class Trace:
    """What a batch of rows gave. Matrices are rows by inputs, standardised, and NaN where not assessed."""

    assessment: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray
    biases: np.ndarray  # of the latest window at each row
    ended: list[Episode]


@dataclass
class _Story:
    position: int
    gaps: Gaps
    behaviour: Behaviour = field(default_factory=Behaviour)
    defects: BrokenSensors = field(default_factory=BrokenSensors)
    assessed_rows: int = 0


@dataclass(frozen=True)
class _Recent:
    """The latest assessed rows."""

    steps: np.ndarray
    rows: np.ndarray
    distrusted: np.ndarray
    broken: np.ndarray

    def then(self, later: "_Recent") -> "_Recent":
        return _Recent(
            *(np.concatenate(pair) for pair in zip(vars(self).values(), vars(later).values(), strict=True))
        )

    def window(self, stop: int) -> "_Recent":
        return _Recent(*(array[max(stop - WINDOW_ROWS, 0) : stop] for array in vars(self).values()))


class Tracker:
    def __init__(
        self,
        model: TurbineModel,
        first: int,
        *,
        sensitivity: float = 1.0,
        accepted: Sequence[Acceptance] = (),
    ) -> None:
        self.model, self.sensitivity, self.accepted = model, sensitivity, accepted
        self._story = _Story(first, Gaps(first))
        self._memory = RowMemory.initial(model)
        nothing = np.empty((0, model.inputs), bool)
        self._recent = _Recent(np.empty(0, np.int64), nothing.astype(np.float32), nothing, nothing)
        self._bias = np.zeros(model.inputs)

    @property
    def position(self) -> int:
        """The step of the next row."""
        return self._story.position

    @property
    def last_report(self) -> int:
        """The step after the last row with fresh data."""
        return self._story.gaps.next_expected

    def open_episodes(self, now: int) -> list[Episode]:
        """`now` may lie past the position, when other turbines have reported since."""
        story = self._story
        return [*story.behaviour.episodes, *story.defects.episodes, *story.gaps.open_at(now)]

    def advance(self, signals: pd.DataFrame, modes: np.ndarray) -> Trace:
        """Take in the next rows: the model's columns at every step from the position on."""
        model, story, first = self.model, self._story, self.position
        judged = judge_rows(model, self._memory, signals, modes)
        assessed = np.flatnonzero(judged.assessed)
        rows = model.scaling.standardise(signals.to_numpy(np.float64)[assessed, : model.inputs])
        broken = judged.defects.codes[assessed, : model.inputs] > 0
        recent = self._recent.then(
            _Recent(first + assessed, rows, np.isnan(judged.trusted[assessed]), broken)
        )
        scores = np.full(len(signals), np.nan, np.float32)
        residuals, biases = np.full((2, len(signals), model.inputs), np.nan, np.float32)
        scores[assessed], residuals[assessed] = score_rows(model, judged.trusted[assessed])

        counts = story.assessed_rows + 1 + np.arange(len(assessed))
        window_ends = (counts % STRIDE == 0) & (counts >= WINDOW_ROWS)
        stops = len(self._recent.steps) + 1 + np.flatnonzero(window_ends)
        windows = dict(zip(assessed[window_ends].tolist(), stops.tolist(), strict=True))
        changes = self._defect_changes(judged)
        acceptances = {item.step - first for item in self.accepted if 0 <= item.step - first < len(signals)}
        ended = story.gaps.observe(first, judged.reporting, judged.defects.frozen)
        window_biases = [self._bias]
        for row in sorted({*windows, *changes, *acceptances}):
            ended += story.defects.expire(first + row)
            ended += self._accept(first + row)
            for sensor in changes.get(row, ()):
                self._note_defect(judged, row, sensor, now=first + row + 1)
            if row in windows:
                ended += self._judge(recent.window(windows[row]))
                window_biases.append(self._bias)
        biases[assessed] = np.array(window_biases)[np.cumsum(window_ends)]

        story.position += len(signals)
        story.assessed_rows += len(assessed)
        self._memory, self._recent = judged.memory, recent.window(len(recent.steps))
        return Trace(
            judged.assessment, scores, residuals, biases, ended + story.defects.expire(story.position)
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "story": np.frombuffer(_story_adapter().dump_json(self._story), np.uint8),
            "bias": self._bias,
            "recent_stops": self._memory.recent_stops,
            **{f"recent/{name}": array for name, array in vars(self._recent).items()},
            **{f"defects/{name}": array for name, array in self._memory.defects.to_arrays().items()},
        }

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        def under(prefix: str) -> dict[str, np.ndarray]:
            return {
                name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)
            }

        self._story = _story_adapter().validate_json(arrays["story"].tobytes())
        self._bias, self._recent = arrays["bias"], _Recent(**under("recent/"))
        self._memory = RowMemory(arrays["recent_stops"], DefectState.from_arrays(under("defects/")))

    def _defect_changes(self, judged: JudgedRows) -> dict[int, list[int]]:
        """By row, the sensors that break or recover there."""
        before = np.isin(np.arange(judged.defects.codes.shape[1]), self._story.defects.broken)
        changes: dict[int, list[int]] = {}
        for row, sensor in np.argwhere(
            np.diff(judged.defects.codes > 0, axis=0, prepend=before[None])
        ).tolist():
            changes.setdefault(row, []).append(sensor)
        return changes

    def _note_defect(self, judged: JudgedRows, row: int, sensor: int, *, now: int) -> None:
        behaviour, defects = self._story.behaviour, self._story.defects
        if not (code := judged.defects.codes[row, sensor]):
            defects.recovered(sensor, now)
            return
        since = int(judged.defects.since[row, sensor].astype(np.int64) // STEP.total_seconds())
        was_suspect = sensor in behaviour.suspects()
        # A deviation that was there well before the sensor broke is a matter of its own.
        taken_for = behaviour.release(sensor, begun_after=since - STEPS_PER_DAY)
        if was_suspect:
            behaviour.forget_suspicions()  # they may have been this defect's doing
        defects.broke(sensor, DefectKind(code), since=since, now=now, taken_for=taken_for)

    def _accept(self, step: int) -> list[Episode]:
        released = (self._story.behaviour.release(item.sensor) for item in self.accepted if item.step == step)
        return [replace(episode, ends=step) for episode in released if episode is not None]

    def _judge(self, recent: _Recent) -> list[Episode]:
        model, behaviour = self.model, self._story.behaviour
        first, stop = int(recent.steps[0]), int(recent.steps[-1]) + 1
        # A defect is known some time after it began, so the sensor is set aside for the whole window.
        rows = np.where(recent.distrusted | recent.broken.any(axis=0), np.float32("nan"), recent.rows)
        solution = arcana.solve(
            model.network,
            model.signatures,
            rows,
            suspects=behaviour.suspects(),
            favoured=behaviour.known_causes(),
        )
        self._bias = solution.bias
        excess = np.abs(solution.bias)
        for item in self.accepted:
            if item.step < stop and item.bias * solution.bias[item.sensor] > 0:
                beyond = abs(solution.bias[item.sensor]) - ACCEPTED_MARGIN * abs(item.bias)
                excess[item.sensor] = min(excess[item.sensor], max(beyond, 0))
        for episode in self._story.defects.episodes:
            if episode.quiet_since is None:
                _measure_defect(episode, recent, solution)
        levels = self.sensitivity * np.copysign(excess, solution.bias) / model.limits.at(solution)
        onset = partial(_onset, model, recent.steps, rows, solution)
        return behaviour.observe(
            Window(first, stop, levels, model.limits.pace, partial(_shift, model, solution), onset),
            model.parts,
        )


@cache
def _story_adapter() -> TypeAdapter[_Story]:
    return TypeAdapter(_Story)


def _measure_defect(episode: Episode, recent: _Recent, solution: arcana.Solution) -> None:
    """How far the broken sensors' readings are from what the others imply."""
    errors = (recent.rows - solution.repaired)[recent.steps >= episode.starts]
    shifts = []
    for sensor in (sensor for sensor in episode.sensors if sensor < errors.shape[1]):
        known = errors[np.isfinite(errors[:, sensor]), sensor]
        shifts.append(Shift(sensor, float(known.mean()) if len(known) else 0.0, 0.0))
    episode.latest = episode.worst = Evidence(
        shifts, 0.0, 0.0, Trend.STEADY, episode.starts, int(recent.steps[-1]) + 1
    )


def _shift(model: TurbineModel, solution: arcana.Solution, sensor: int) -> Shift:
    return Shift(
        sensor,
        float(solution.bias[sensor]),
        float(solution.error[sensor]),
        float(arcana.explained_shares(model.signatures, solution)[sensor]),
        tuple(arcana.alternatives(model.signatures, solution, sensor)),
    )


def _onset(
    model: TurbineModel, steps: np.ndarray, rows: np.ndarray, solution: arcana.Solution, sensor: int
) -> int:
    """The row from which on the sensor's own residual best fits a step; of rows that fit alike, the last.

    A window can span days of calm, and a row too early would then date the change days too early.
    """
    complete = np.where(np.isnan(rows), solution.repaired, rows)
    residuals = model.network.residuals(complete)[:, sensor] * np.sign(solution.bias[sensor])
    tails = np.cumsum(residuals[::-1])[::-1] / np.sqrt(np.arange(len(rows), 0, -1))
    return int(steps[tails >= tails.max() - ONSET_TOLERANCE * abs(tails.max())][-1])
