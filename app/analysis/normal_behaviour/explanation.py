"""Explaining any stretch of assessed rows, whatever its length. Results are standardised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from app.analysis.autoencoder import arcana
from app.analysis.autoencoder.arcana import WINDOW_ROWS, Solution
from app.analysis.autoencoder.arcana_published import published_bias
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.rows import RowMemory, judge_rows
from app.errors import NotEnoughDataError
from app.vocabulary import Assessment, Solver

NOTABLE_LEVEL = 0.6
ORDINARY_LEVEL = 0.5
MAX_PIECES = 60
MAX_PUBLISHED_ROWS = 1008
MIN_ROWS = 3

NOT_ASSESSED = {
    Assessment.NO_DATA: "sent no data",
    Assessment.STOPPED: "was stopped",
    Assessment.STARTING: "was starting up",
    Assessment.CURTAILED: "was curtailed",
    Assessment.UNFAMILIAR_WEATHER: "ran in weather that its model has not seen",
    Assessment.NOT_LEARNED: "had no model of its own yet",
    Assessment.REPEATED: "only repeated its last row",
}


class NothingToExplainError(NotEnoughDataError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"There is nothing to explain: the turbine {reason}. Choose a time in which it was producing."
        )
        self.reason = reason


@dataclass(frozen=True)
class Cause:
    sensor: int
    importance: float
    bias: float
    error: float | None = None
    explained: float | None = None
    alternatives: tuple[int, ...] = ()


@dataclass(frozen=True)
class Explanation:
    causes: list[Cause]
    reconstruction: list[Cause]
    anomalous: bool
    biases: np.ndarray  # rows by sensors
    expected: np.ndarray
    stride: int = 1


def explain_signals(
    model: TurbineModel,
    signals: pd.DataFrame,
    modes: np.ndarray,
    *,
    lead_in: int = 0,
    solver: Solver = Solver.SPARSE,
    sensitivity: float = 1.0,
    known_causes: Sequence[str] = (),
    max_rows: int | None = None,
    assessment: np.ndarray | None = None,
) -> tuple[Explanation, np.ndarray]:
    """The model's columns in their own units. Also says which of the rows after the `lead_in` were assessed.

    Of more than `max_rows` assessed rows, only every `Explanation.stride`-th is explained. A caller that
    has the rows' `assessment` needs no lead-in and no modes, and names broken sensors among the `known_causes`.
    """
    measured, broken = signals.iloc[lead_in:, : model.inputs], np.zeros(model.inputs, bool)
    if assessment is None:
        judged = judge_rows(model, RowMemory.initial(model), signals, modes)
        assessment = judged.assessment[lead_in:]
        broken |= judged.defects.codes[lead_in:][judged.assessed[lead_in:], : model.inputs].any(axis=0)
    assessed = assessment == Assessment.ASSESSED
    if assessed.sum() < MIN_ROWS:
        commonest = np.bincount(assessment[~assessed], minlength=1).argmax()
        raise NothingToExplainError(
            "gave too few rows" if assessed.any() else NOT_ASSESSED[Assessment(int(commonest))]
        )
    stride = -(-int(assessed.sum()) // max_rows) if max_rows else 1
    found = explain_rows(
        model,
        model.scaling.standardise(measured.to_numpy()[np.flatnonzero(assessed)[::stride]]),
        solver=solver,
        sensitivity=sensitivity,
        named=np.flatnonzero(broken | measured.columns.isin(known_causes)).tolist(),
        max_pieces=1 if known_causes else MAX_PIECES,
    )
    return replace(found, stride=stride), assessed


def explain_rows(
    model: TurbineModel,
    rows: np.ndarray,
    *,
    solver: Solver = Solver.SPARSE,
    sensitivity: float = 1.0,
    named: Sequence[int] = (),
    max_pieces: int = MAX_PIECES,
) -> Explanation:
    """NaN is a missing value. The `named` sensors, such as broken ones, are among the causes in any case.

    Passing causes are looked for in up to `max_pieces` pieces of the rows, which takes most of the time.
    """
    network = model.network
    missing = np.isnan(rows)
    repairs = arcana.Repairs(network, rows)
    complete, errors = repairs.replacing(np.zeros(model.inputs, bool))
    errors = np.where(missing, np.nan, errors)
    sensors, anomalous = _notable_sensors(model, rows, repairs, sensitivity, named, max_pieces)
    if solver == Solver.RECONSTRUCTION:
        return Explanation(_ranked(errors), _ranked(errors), anomalous, errors, rows - errors)
    if solver == Solver.PUBLISHED:
        sample = slice(None, None, -(-len(rows) // MAX_PUBLISHED_ROWS))
        biases = np.full(rows.shape, np.nan, np.float32)
        biases[sample] = np.where(missing[sample], np.nan, published_bias(network, complete[sample]))
        return Explanation(_ranked(biases), _ranked(errors), anomalous, biases, rows - biases)

    solution = arcana.solve(network, model.signatures, rows, forced=sensors, repairs=repairs)
    sensors = [sensor for sensor in sensors if not solution.unknown[sensor]]
    # The rows give the bias its shape in time; the whitened fit gives its size.
    shapes = (rows - solution.repaired)[:, sensors]
    biases = np.where(missing, np.nan, np.float32(0))
    biases[:, sensors] = shapes - np.nanmean(shapes, axis=0) + solution.bias[sensors]
    expected = solution.repaired - solution.residuals
    expected[:, sensors] = np.where(missing, expected, rows - biases)[:, sensors]
    shares = arcana.explained_shares(model.signatures, solution)
    widening = np.sqrt(max(WINDOW_ROWS / len(rows), 1))
    causes = [
        Cause(
            cause.sensor,
            cause.importance,
            cause.bias,
            float(solution.error[cause.sensor] * widening),
            float(shares[cause.sensor]),
            tuple(arcana.alternatives(model.signatures, solution, cause.sensor)),
        )
        for cause in _ranked(biases, ordinary=ORDINARY_LEVEL * model.limits.at(solution))
    ]
    return Explanation(causes, _ranked(errors), anomalous, biases, expected)


def _notable_sensors(
    model: TurbineModel,
    rows: np.ndarray,
    repairs: arcana.Repairs,
    sensitivity: float,
    named: Sequence[int],
    max_pieces: int,
) -> tuple[list[int], bool]:
    """Sensors with a bias overall or for a good part of the time, and whether any would raise an alert."""

    def levels(solution: Solution) -> np.ndarray:
        return sensitivity * np.abs(solution.bias) / model.limits.at(solution)

    whole = arcana.solve(model.network, model.signatures, rows, suspects=named, repairs=repairs)
    level = levels(whole)
    if (count := min(len(rows) // WINDOW_ROWS, max_pieces)) > 1:
        suspects = [*named, *np.flatnonzero(level >= 1).tolist()]
        pieces = np.array_split(rows, count)
        solved = [arcana.solve(model.network, model.signatures, piece, suspects=suspects) for piece in pieces]
        level = np.maximum(level, np.mean([levels(solution) for solution in solved], axis=0))
    notable = np.flatnonzero((level > 0) & (level >= min(NOTABLE_LEVEL, 0.5 * level.max())))
    sensors = list(dict.fromkeys([*named, *map(int, notable)]))
    if not sensors:  # nothing stands out, so show the nearest thing, whose interval will say as much
        matches = model.signatures.white[: model.inputs] @ whole.white
        sensors = [
            int(np.argmax(~whole.unknown * matches**2 / np.diag(model.signatures.gram)[: model.inputs]))
        ]
    return sensors, bool(named) or bool(level.max() >= 1)


def _ranked(biases: np.ndarray, *, ordinary: np.ndarray | float = 0.0) -> list[Cause]:
    """Importance is a sensor's mean absolute bias, as a share of all sensors'.

    The `ordinary` part of a bias does not count, up to half of it. The paper's L1 penalty takes such a part off
    the bias itself; here the size stays whole.
    """
    counts = np.maximum(np.isfinite(biases).sum(axis=0), 1)
    sizes = np.nansum(np.abs(biases), axis=0, dtype=np.float64) / counts
    sizes -= np.minimum(ordinary, sizes / 2)
    means = np.nansum(biases, axis=0, dtype=np.float64) / counts
    order = [int(sensor) for sensor in np.argsort(-sizes, kind="stable") if sizes[sensor] > 0]
    return [Cause(sensor, float(sizes[sensor] / sizes.sum()), float(means[sensor])) for sensor in order]
