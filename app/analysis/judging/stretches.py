"""The stretch of a long history that bears on one finding. Screening it then costs the same in any year."""

from dataclasses import replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.context import Context
from app.analysis.detection.findings import Finding
from app.analysis.normal_behaviour.heat.excess import Excess
from app.vocabulary import STEPS_PER_DAY

LEAD_IN = 120 * STEPS_PER_DAY  # no judgement looks further back from where its finding begins
_SHORT = 6 * LEAD_IN  # such a history is quicker to take whole


class Stretches:
    """Findings of the same months share a context, with what it has worked out."""

    def __init__(self, whole: Context) -> None:
        self._whole = whole
        self._known: dict[tuple[int, int], Context] = {}

    def around(self, finding: Finding) -> Context:
        """The context with at least `LEAD_IN` on either side of the finding."""
        if (own := self._whole.own) is None or len(own) * BLOCK_STEPS <= _SHORT:
            return self._whole
        ends = min(finding.until, own.stop * BLOCK_STEPS)
        low, high = (finding.starts // LEAD_IN - 1) * LEAD_IN, (ends // LEAD_IN + 2) * LEAD_IN
        if (low, high) not in self._known:
            first, stop = np.clip(np.array([low, high]) // BLOCK_STEPS - own.first, 0, len(own)).tolist()
            rows, whole = slice(first, stop), self._whole
            self._known[low, high] = replace(
                whole,
                excess=whole.excess and _excess_within(whole.excess, rows),
                findings=[each for each in whole.findings if each.starts < high and each.until > low],
                own=_blocks_within(own, rows),
                neighbours=[_blocks_within(each, rows) for each in whole.neighbours],
            )
        return self._known[low, high]


def _blocks_within(blocks: Blocks, rows: slice) -> Blocks:
    return Blocks(blocks.first + rows.start, blocks.names, blocks.values[rows])


def _excess_within(excess: Excess, rows: slice) -> Excess:
    by_block = ("values", "load", "errors", "limits", "shared", "common")
    return replace(
        excess,
        first=excess.first + rows.start,
        own=_blocks_within(excess.own, rows),
        **{name: getattr(excess, name)[rows] for name in by_block},
    )
