"""All models and detectors on one turbine, as a machine that can be stopped and resumed at any row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from app.analysis.blocks import BLOCK_STEPS, Blocks, average_rows
from app.analysis.detection.detector import Detector
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.findings import Finding, checked
from app.analysis.fitted_models import FittedModels
from app.analysis.normal_behaviour.following import ModelState, follow_rows
from app.analysis.normal_behaviour.heat.excess import summarise_heat
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.normal_behaviour.residuals import summarise_sensors
from app.analysis.packing import pack, unpack


@dataclass(frozen=True)
class Trace:
    """What a batch of rows gave. Matrices are rows by inputs, standardised, and NaN where not assessed."""

    assessment: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray
    biases: np.ndarray  # of the latest window at each row
    ended: list[Finding]
    blocks: Blocks | None = None  # those that the rows complete


@dataclass
class _Place:
    position: int
    last_report: int
    pending: np.ndarray = field(
        default_factory=lambda: np.empty((0, 0), np.float32)
    )  # rows of the open block
    columns: list[str] = field(default_factory=list)  # of `pending`
    failures: Failures = field(default_factory=dict)


class Runner:
    """A detector that raises an error is left out from then on, and is listed in `failures`."""

    def __init__(self, setup: Setup, fitted: FittedModels, first: int) -> None:
        self.setup, self.sensors = fitted.applied_to(setup), fitted.sensors(setup)
        self._detectors, self._place = (
            fitted.detectors(),
            _Place(first, first, failures=dict(fitted.failures)),
        )
        self._models = ModelState.initial(self.setup.model)
        self._states: dict[str, Any] = {}
        for detector, learned in self._working():
            with isolating(detector.source, self.failures):
                detector.sensors(learned)
                self._states[detector.source] = detector.start(learned, self.setup, first)

    @property
    def position(self) -> int:
        """The step of the next row."""
        return self._place.position

    @property
    def last_report(self) -> int:
        """The step after the last row with fresh data."""
        return self._place.last_report

    @property
    def failures(self) -> Failures:
        return self._place.failures

    def ongoing(self, now: int) -> list[Finding]:
        findings = []
        for detector, learned in self._working():
            with isolating(detector.source, self.failures):
                findings += checked(detector.ongoing(learned, self._states[detector.source], self.setup, now))
        return findings

    def advance(self, signals: pd.DataFrame | np.ndarray, modes: np.ndarray) -> Trace:
        """Take in the next rows, at least one: `sensors` at every step from the position on."""
        place, values = self._place, np.asarray(signals, np.float64)
        steps = place.position + np.arange(len(values))
        rows = follow_rows(self.setup, steps, self.sensors, values, modes, self._models)
        judged, found = rows.judged, rows.reconstruction
        assert found is not None
        ended: list[Finding] = []
        power = self.setup.model.power
        summaries = {LOAD: rows.output.load} if power and power.curve.is_learned else {}
        for detector, learned in self._working():
            with isolating(detector.source, self.failures):
                progress = detector.advance(learned, self._states[detector.source], rows)
                ended += checked(progress.ended)
                summaries |= {
                    name: np.asarray(each, np.float32).reshape(len(rows))
                    for name, each in progress.summaries.items()
                }
        summaries |= summarise_heat(rows, rows.heat) if rows.heat else {}
        summaries |= summarise_sensors(rows)
        if judged.reporting.any():
            place.last_report = int(steps[judged.reporting][-1]) + 1
        place.position += len(rows)
        blocks = self._complete(summaries, len(rows))
        return Trace(judged.assessment, found.scores, found.residuals, found.biases, ended, blocks)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = pack(self._models, "models")
        for detector, _ in self._working():
            with isolating(detector.source, self.failures):
                arrays |= pack(self._states[detector.source], detector.source)
        return arrays | pack(self._place, "place")

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Raises `TypeError` or `ValueError`, and changes nothing, if the arrays do not fit today's states."""
        place, models = unpack(_Place, arrays, "place"), unpack(ModelState, arrays, "models")
        if place is None or models is None:
            raise ValueError("The checkpoint is of another format.")
        self._states = {
            each.source: unpack(each.state_type, arrays, each.source) for each, _ in self._detectors
        }
        self._place, self._models = place, models

    def _working(self) -> Iterator[tuple[Detector[Any, Any], Any]]:
        return (pair for pair in self._detectors if pair[0].source not in self.failures)

    def _complete(self, summaries: dict[str, np.ndarray], count: int) -> Blocks | None:
        """The blocks that `count` further rows complete. A column that has come or gone is NaN meanwhile."""
        place = self._place
        place.columns = list(dict.fromkeys([*place.columns, *summaries]))
        if not place.columns:
            return None
        waiting, known = place.pending.shape
        rows = np.full((waiting + count, len(place.columns)), np.nan, np.float32)
        rows[:waiting, :known] = place.pending
        rows[waiting:] = np.transpose([summaries.get(name, rows[waiting:, -1]) for name in place.columns])
        whole = max(len(rows) - place.position % BLOCK_STEPS, 0)
        place.pending = rows[whole:]
        steps = place.position - len(rows) + np.arange(whole)
        return average_rows(steps, place.columns, rows[:whole]) if whole else None
