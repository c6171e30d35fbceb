"""Scoring and judging rows that are all at hand, as a notebook or a benchmark has them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.analysis.detectors.blocks import BLOCK_STEPS, join
from app.analysis.detectors.boundary import Finding, Record, Setup
from app.analysis.detectors.running import Knowledge, Runner, Trace
from app.analysis.judging.problems import MAX_NEIGHBOURS, Problem, find_problems, settled_blocks
from app.analysis.judging.screening import Repair
from app.grid import steps_of


@dataclass(frozen=True)
class ScoredRows:
    setup: Setup
    trace: Trace
    findings: list[Finding]
    record: Record[Knowledge]

    def problems(
        self, neighbours: Sequence["ScoredRows"] = (), repairs: Sequence[Repair] = ()
    ) -> list[Problem]:
        """The nearest neighbours come first."""
        others = [other.record for other in neighbours[:MAX_NEIGHBOURS]]
        return find_problems(self.setup, self.findings, self.record, others, repairs=repairs)


def score_in_memory(
    setup: Setup, knowledge: Knowledge, signals: pd.DataFrame, modes: np.ndarray
) -> ScoredRows:
    """`signals` has at least one row, and lies on the full grid."""
    first = int(steps_of(signals.index)[0])
    runner = Runner(setup, knowledge, first)
    trace = runner.advance(signals.reindex(columns=runner.sensors), modes)
    blocks = join(
        [trace.blocks] if trace.blocks else [], first // BLOCK_STEPS, settled_blocks(runner.position)
    )
    return ScoredRows(
        setup, trace, [*trace.ended, *runner.ongoing(runner.position)], Record(knowledge, blocks)
    )
