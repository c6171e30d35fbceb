"""All detectors on one turbine, as a machine that can be stopped and resumed at any row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from app.analysis.detectors import blocks
from app.analysis.detectors.behaviour.detector import ChangedBehaviour
from app.analysis.detectors.blocks import BLOCK_STEPS, Blocks
from app.analysis.detectors.boundary import Detector, Finding, Record, Rows, Setup
from app.analysis.detectors.packing import pack, unpack
from app.analysis.detectors.registry import DETECTORS
from app.analysis.rows import RowMemory, judge_values
from app.errors import NotEnoughDataError
from app.grid import steps_of


@dataclass(frozen=True)
class Knowledge:
    """What the detectors have learned of a turbine, and why the others cannot work on it. Both by source."""

    learned: dict[str, Any]
    refusals: dict[str, str]

    def detectors(self) -> list[tuple[Detector[Any, Any], Any]]:
        return [(each, self.learned[each.source]) for each in DETECTORS if each.source in self.learned]

    def sensors(self, setup: Setup) -> list[str]:
        """Those to be read for scoring."""
        asked = (sensor for each, learned in self.detectors() for sensor in each.sensors(learned))
        return list(dict.fromkeys([*setup.columns, *asked]))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = pack(_Contents(list(self.learned), self.refusals), "contents")
        for source, learned in self.learned.items():
            arrays |= pack(learned, source)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Knowledge":
        contents = unpack(_Contents, arrays, "contents")
        known = [each for each in DETECTORS if each.source in contents.sources]
        return cls(
            {each.source: unpack(each.learned_type, arrays, each.source) for each in known}, contents.refusals
        )


@dataclass(frozen=True)
class _Contents:
    sources: list[str]
    refusals: dict[str, str]


@dataclass(frozen=True)
class Trace:
    """What a batch of rows gave. Matrices are rows by inputs, standardised, and NaN where not assessed."""

    assessment: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray
    biases: np.ndarray  # of the latest window at each row
    ended: list[Any]  # findings; from a `Tracker`, episodes
    blocks: Blocks | None = None  # those that the rows complete


@dataclass
class _Place:
    position: int
    last_report: int
    memory: RowMemory
    pending: np.ndarray = field(
        default_factory=lambda: np.empty((0, 0), np.float32)
    )  # rows of the open block


def roll_call() -> str:
    """Which detectors there are. What was learned or scored under another roll call is made anew."""
    return " ".join(each.source for each in DETECTORS)


def judged_rows(
    setup: Setup,
    steps: np.ndarray,
    sensors: Sequence[str],
    values: np.ndarray,
    modes: np.ndarray,
    memory: RowMemory,
) -> Rows:
    judged = judge_values(setup.model, memory, values[:, : len(setup.columns)], steps, modes)
    return Rows(setup, steps, sensors, values, modes, judged)


def learn_detectors(setup: Setup, signals: pd.DataFrame, modes: np.ndarray, normal: np.ndarray) -> Knowledge:
    """`signals` holds all of the turbine's sensors over the reference period."""
    sensors = list(dict.fromkeys([*setup.columns, *signals.columns]))
    values, memory = signals.reindex(columns=sensors).to_numpy(np.float64), RowMemory.initial(setup.model)
    reference = judged_rows(setup, steps_of(signals.index), sensors, values, modes, memory)
    knowledge = Knowledge({}, {})
    for detector in DETECTORS:
        try:
            learned = detector.learn(reference, normal)
        except NotEnoughDataError as error:
            knowledge.refusals[detector.source] = str(error)
        else:
            knowledge.learned[detector.source] = reference.shared[detector.source] = learned
    return knowledge


def records_of(
    source: str, own: Record[Knowledge], neighbours: Sequence[Record[Knowledge]]
) -> list[Record[Any]]:
    """One detector's view: the turbine, then its neighbours over the same time. Empty if it cannot work there."""
    if source not in own.learned.learned:
        return []
    return [
        Record(
            each.learned.learned[source], each.blocks.between(own.blocks.first, own.blocks.stop), each.shared
        )
        for each in (own, *neighbours)
        if source in each.learned.learned
    ]


def compare_detectors(
    setup: Setup, own: Record[Knowledge], neighbours: Sequence[Record[Knowledge]]
) -> list[Finding]:
    """The findings that rest on summaries, over the time that the turbine's own blocks cover."""
    findings = []
    for detector, _ in own.learned.detectors():
        first, *others = records_of(detector.source, own, neighbours)
        findings += detector.compare(setup, first, others)
    return findings


class Runner:
    def __init__(self, setup: Setup, knowledge: Knowledge, first: int) -> None:
        self.setup, self.sensors = setup, knowledge.sensors(setup)
        self._detectors = knowledge.detectors()
        self._place = _Place(first, first, RowMemory.initial(setup.model))
        self._states = {each.source: each.start(learned, setup, first) for each, learned in self._detectors}

    @property
    def position(self) -> int:
        """The step of the next row."""
        return self._place.position

    @property
    def last_report(self) -> int:
        """The step after the last row with fresh data."""
        return self._place.last_report

    def ongoing(self, now: int) -> list[Finding]:
        return [
            finding
            for each, learned in self._detectors
            for finding in each.ongoing(learned, self._states[each.source], self.setup, now)
        ]

    def advance(self, signals: pd.DataFrame | np.ndarray, modes: np.ndarray) -> Trace:
        """Take in the next rows, at least one: `sensors` at every step from the position on."""
        place, values = self._place, np.asarray(signals, np.float64)
        steps = place.position + np.arange(len(values))
        rows = judged_rows(self.setup, steps, self.sensors, values, modes, place.memory)
        judged = rows.judged
        ended: list[Finding] = []
        summaries: dict[str, np.ndarray] = {}
        for detector, learned in self._detectors:
            progress = detector.advance(learned, self._states[detector.source], rows)
            rows.shared[detector.source] = progress.shared
            ended += progress.ended
            summaries |= progress.summaries
        if judged.reporting.any():
            place.last_report = int(rows.steps[judged.reporting][-1]) + 1
        place.position, place.memory = place.position + len(rows), judged.memory
        found = rows.shared[ChangedBehaviour.source]
        return Trace(
            judged.assessment, found.scores, found.residuals, found.biases, ended, self._complete(summaries)
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = pack(self._place, "place")
        for source, state in self._states.items():
            arrays |= pack(state, source)
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._place = unpack(_Place, arrays, "place")
        self._states = {
            each.source: unpack(each.state_type, arrays, each.source) for each, _ in self._detectors
        }

    def _complete(self, summaries: dict[str, np.ndarray]) -> Blocks | None:
        if not summaries:
            return None
        place = self._place
        rows = np.array(list(summaries.values()), np.float32).T
        rows = np.concatenate([place.pending, rows]) if len(place.pending) else rows
        whole = max(len(rows) - place.position % BLOCK_STEPS, 0)
        place.pending = rows[whole:]
        steps = place.position - len(rows) + np.arange(whole)
        return blocks.average_rows(steps, list(summaries), rows[:whole]) if whole else None
