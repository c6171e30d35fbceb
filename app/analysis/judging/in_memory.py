"""Scoring and judging rows that are all at hand, as a notebook or a benchmark has them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from app.analysis.blocks import BLOCK_STEPS, join
from app.analysis.detection.detector import Record
from app.analysis.detection.findings import Finding, Problem, Repair
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.baselines import baselines_of
from app.analysis.judging.problems import find_problems, settled_blocks
from app.analysis.normal_behaviour.heat.baselines import shifts_of
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.running import Runner, Trace
from app.grid import steps_of
from app.vocabulary import WEATHER_NEIGHBOURS


@dataclass(frozen=True)
class ScoredRows:
    setup: Setup
    trace: Trace
    findings: list[Finding]
    record: Record[FittedModels]
    rows: tuple[pd.DataFrame, np.ndarray] | None = None  # the signals and modes, to score them again

    def rebased(
        self, neighbours: Sequence["ScoredRows"] = (), repairs: Sequence[Repair] = ()
    ) -> "ScoredRows":
        """Scored with the new baselines that the rows and the repairs give."""
        others = [other.record for other in neighbours[:WEATHER_NEIGHBOURS]]
        shifts = shifts_of(baselines_of(self.setup, self.record, others, repairs))
        if self.rows is None or shifts == list(self.setup.shifts):
            return self
        return score_in_memory(replace(self.setup, shifts=shifts), self.record.learned, *self.rows)

    def problems(
        self, neighbours: Sequence["ScoredRows"] = (), repairs: Sequence[Repair] = ()
    ) -> list[Problem]:
        """The nearest neighbours come first."""
        others = [other.record for other in neighbours[:WEATHER_NEIGHBOURS]]
        scored = self.rebased(neighbours, repairs)
        return find_problems(scored.setup, scored.findings, scored.record, others, repairs=repairs)


def score_in_memory(
    setup: Setup, knowledge: FittedModels, signals: pd.DataFrame, modes: np.ndarray
) -> ScoredRows:
    """`signals` has at least one row, and lies on the full grid."""
    first = int(steps_of(signals.index)[0])
    runner = Runner(setup, knowledge, first)
    trace = runner.advance(signals.reindex(columns=runner.sensors), modes)
    blocks = join(
        [trace.blocks] if trace.blocks else [], first // BLOCK_STEPS, settled_blocks(runner.position)
    )
    return ScoredRows(
        runner.setup,
        trace,
        [*trace.ended, *runner.ongoing(runner.position)],
        Record(knowledge, blocks),
        (signals, modes),
    )
