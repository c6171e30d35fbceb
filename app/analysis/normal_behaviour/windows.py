"""Every two producing hours, ARCANA explains the last twelve, and the CUSUM takes in its biases."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from app.analysis.autoencoder import arcana
from app.analysis.autoencoder.arcana import WINDOW_ROWS
from app.analysis.autoencoder.cusum import Behaviour, Window
from app.analysis.autoencoder.episodes import Episode, SensorBias
from app.analysis.autoencoder.parameters import PARAMETERS
from app.analysis.normal_behaviour.inputs import AcceptedBias, Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.rows import JudgedRows, score_rows
from app.vocabulary import STEPS_PER_DAY


@dataclass(frozen=True)
class Acceptance:
    """From `step` on, a sensor's standardised bias up to this one is normal."""

    sensor: int
    bias: float
    step: int


@dataclass(frozen=True)
class Reconstruction:
    """What a batch of rows gave. Matrices are rows by inputs, standardised, and NaN where not assessed."""

    scores: np.ndarray
    residuals: np.ndarray
    biases: np.ndarray  # of the latest window at each row
    ended: list[Episode]
    mistaken: dict[tuple[int, int], Episode]  # by row and sensor: what a defect has looked like until then
    errors: dict[
        int, tuple[np.ndarray, np.ndarray]
    ]  # by row, while a sensor is broken: a window's steps and errors
    ongoing: list[Episode] = field(default_factory=list)  # after the last row


@dataclass(frozen=True)
class RecentRows:
    """The latest assessed rows."""

    steps: np.ndarray
    rows: np.ndarray
    distrusted: np.ndarray
    broken: np.ndarray

    def then(self, later: "RecentRows") -> "RecentRows":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return RecentRows(*(np.concatenate(pair) for pair in pairs))

    def window(self, stop: int) -> "RecentRows":
        return RecentRows(*(array[max(stop - WINDOW_ROWS, 0) : stop] for array in vars(self).values()))


@dataclass
class Windows:
    recent: RecentRows
    bias: np.ndarray
    behaviour: Behaviour = field(default_factory=Behaviour)
    assessed_rows: int = 0

    @classmethod
    def initial(cls, model: TurbineModel) -> "Windows":
        nothing = np.empty((0, model.inputs), bool)
        recent = RecentRows(np.empty(0, np.int64), nothing.astype(np.float32), nothing, nothing)
        return cls(recent, np.zeros(model.inputs))

    def advance(
        self,
        model: TurbineModel,
        first: int,
        values: np.ndarray,
        judged: JudgedRows,
        sensitivity: float,
        accepted: Sequence[Acceptance],
    ) -> Reconstruction:
        assessed = np.flatnonzero(judged.assessed)
        rows = model.scaling.standardise(values[assessed, : model.inputs])
        broken = judged.defects.codes[assessed, : model.inputs] > 0
        recent = self.recent.then(
            RecentRows(first + assessed, rows, np.isnan(judged.trusted[assessed]), broken)
        )
        residuals, biases = np.full((2, len(values), model.inputs), np.nan, np.float32)
        found = Reconstruction(np.full(len(values), np.nan, np.float32), residuals, biases, [], {}, {})
        found.scores[assessed], residuals[assessed] = score_rows(model, judged.trusted[assessed])

        counts = self.assessed_rows + 1 + np.arange(len(assessed))
        window_ends = (counts % PARAMETERS.stride == 0) & (counts >= WINDOW_ROWS)
        stops = len(self.recent.steps) + 1 + np.flatnonzero(window_ends)
        windows = dict(zip(assessed[window_ends].tolist(), stops.tolist(), strict=True))
        acceptances = {item.step - first for item in accepted if 0 <= item.step - first < len(values)}
        window_biases = [self.bias]
        for row in sorted({*windows, *judged.defect_changes, *acceptances}):
            released = (self.behaviour.release(item.sensor) for item in accepted if item.step == first + row)
            found.ended.extend(replace(episode, ends=first + row) for episode in released if episode)
            for sensor in judged.defect_changes.get(row, ()):
                if judged.defects.codes[row, sensor] and (episode := self._give_up(judged, row, sensor)):
                    found.mistaken[row, sensor] = episode
            if row in windows:
                window = recent.window(windows[row])
                solution, ended = self._judge(model, window, sensitivity, accepted)
                found.ended.extend(ended)
                window_biases.append(self.bias)
                if judged.defects.codes[row].any():
                    found.errors[row] = window.steps, window.rows - solution.repaired
        biases[assessed] = np.array(window_biases)[np.cumsum(window_ends)]
        self.assessed_rows += len(assessed)
        self.recent = recent.window(len(recent.steps))
        found.ongoing.extend(self.behaviour.episodes)
        return found

    def _give_up(self, judged: JudgedRows, row: int, sensor: int) -> Episode | None:
        """The sensor is broken. A deviation that was there well before that is a matter of its own."""
        was_suspect = sensor in self.behaviour.suspects()
        episode = self.behaviour.release(sensor, begun_after=judged.broken_since(row, sensor) - STEPS_PER_DAY)
        if was_suspect:
            self.behaviour.forget_suspicions()  # they may have been this defect's doing
        return episode

    def _judge(
        self, model: TurbineModel, recent: RecentRows, sensitivity: float, accepted: Sequence[Acceptance]
    ) -> tuple[arcana.Solution, list[Episode]]:
        first, stop = int(recent.steps[0]), int(recent.steps[-1]) + 1
        # A defect is known some time after it began, so the sensor is set aside for the whole window.
        rows = np.where(recent.distrusted | recent.broken.any(axis=0), np.float32("nan"), recent.rows)
        solution = arcana.solve(
            model.network,
            model.signatures,
            rows,
            suspects=self.behaviour.suspects(),
            favoured=self.behaviour.known_causes(),
        )
        self.bias = solution.bias
        excess = np.abs(solution.bias)
        for item in accepted:
            if item.step < stop and item.bias * solution.bias[item.sensor] > 0:
                beyond = abs(solution.bias[item.sensor]) - PARAMETERS.accepted_margin * abs(item.bias)
                excess[item.sensor] = min(excess[item.sensor], max(beyond, 0))
        levels = sensitivity * np.copysign(excess, solution.bias) / model.limits.at(solution)
        onset = partial(_onset, model, recent.steps, rows, solution)
        window = Window(first, stop, levels, model.limits.pace, partial(_bias, model, solution), onset)
        return solution, self.behaviour.observe(window, model.parts)


def standardised(accepted: Sequence[AcceptedBias], setup: Setup) -> list[Acceptance]:
    inputs = list(setup.columns[: setup.model.inputs])
    places = [(inputs.index(item.sensor), item) for item in accepted if item.sensor in inputs]
    return [
        Acceptance(place, item.size / setup.model.scaling.spread[place], item.step) for place, item in places
    ]


def _bias(model: TurbineModel, solution: arcana.Solution, sensor: int) -> SensorBias:
    return SensorBias(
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
    return int(steps[tails >= tails.max() - PARAMETERS.onset_tolerance * abs(tails.max())][-1])
