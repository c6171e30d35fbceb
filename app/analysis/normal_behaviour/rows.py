"""Judging rows one by one: can each be assessed, which of its sensors are broken, and how odd is it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from app.analysis.autoencoder.arcana import repair
from app.analysis.normal_behaviour import operation
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.sensor_health import detection
from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.grid import STEP_SECONDS, steps_of
from app.vocabulary import STEP, Assessment


@dataclass(frozen=True)
class RowMemory:
    """What judging the next rows needs of the earlier ones."""

    recent_stops: np.ndarray
    defects: detection.DefectState

    @classmethod
    def initial(cls, model: TurbineModel) -> "RowMemory":
        columns = len(model.envelope.centre)
        return cls(np.zeros(operation.WARM_UP_ROWS, bool), detection.DefectState.initial(columns))


@dataclass(frozen=True)
class JudgedRows:
    assessment: np.ndarray
    defects: detection.Defects
    trusted: np.ndarray  # the inputs, NaN where a sensor is broken or a reading impossible
    reporting: np.ndarray  # rows with fresh data
    memory: RowMemory
    defect_changes: dict[int, list[int]] = field(
        default_factory=dict
    )  # by row, the sensors that break or recover
    broken: np.ndarray = field(default_factory=lambda: np.empty((0, 0), bool))  # or impossible, in any column

    @property
    def assessed(self) -> np.ndarray:
        return self.assessment == Assessment.ASSESSED

    def broken_since(self, row: int, sensor: int) -> int:
        return int(self.defects.since[row, sensor].astype(np.int64) // STEP.total_seconds())


def judge_rows(
    model: TurbineModel, memory: RowMemory, signals: pd.DataFrame, modes: np.ndarray
) -> JudgedRows:
    """`signals` has the model's columns, on the full ten-minute grid."""
    return judge_values(model, memory, signals.to_numpy(np.float64), steps_of(signals.index), modes)


def judge_values(
    model: TurbineModel, memory: RowMemory, values: np.ndarray, steps: np.ndarray, modes: np.ndarray
) -> JudgedRows:
    stamps = (steps * STEP_SECONDS).astype("datetime64[s]")
    values = np.where(np.isfinite(values), values, np.nan)
    repeated = frozen_rows(values, memory.defects.last_row)
    # Whether a sensor is stuck depends on whether the turbine runs, and a stuck sensor must not decide that.
    running = operation.running_rows(model.envelope, values, modes) & ~repeated
    found = detection.step(model.habits, memory.defects, values, stamps, running)
    broken = (found.codes > 0) | model.habits.implausible(values, running)
    trusted = np.where(broken, np.nan, values)
    assessment, recent_stops = operation.assess(model.envelope, trusted, modes, repeated, memory.recent_stops)
    if not model.has_autoencoder:
        is_producing = operation.is_among(assessment, [Assessment.ASSESSED, Assessment.UNFAMILIAR_WEATHER])
        assessment[is_producing] = Assessment.NOT_LEARNED
    reporting = ~repeated & ~np.isnan(values).all(axis=1)
    changes: dict[int, list[int]] = {}
    ever = np.flatnonzero(found.codes.any(axis=0) | (was_broken := memory.defects.broken))
    for row, place in np.argwhere(
        np.diff(found.codes[:, ever] > 0, axis=0, prepend=was_broken[None, ever])
    ).tolist():
        changes.setdefault(row, []).append(int(ever[place]))
    after = RowMemory(recent_stops, found.state)
    return JudgedRows(assessment, found, trusted[:, : model.inputs], reporting, after, changes, broken)


def score_rows(model: TurbineModel, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The score of each row of inputs, and its standardised residuals, NaN where a value is missing."""
    rows = model.scaling.standardise(values)
    missing = np.isnan(rows)
    residuals = model.network.residuals(repair(model.network, rows, missing))
    scores = model.whitening.distances(residuals)
    residuals[missing] = np.nan
    return scores, residuals
