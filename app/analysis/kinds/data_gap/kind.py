"""The words and severity of a data gap."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, median_across
from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.kind import Kind
from app.analysis.detection.words import (
    period,
)
from app.analysis.kinds.data_gap.detector import NOT_PRODUCING, PARAMETERS, DataGaps
from app.analysis.normal_behaviour.power import LOAD
from app.vocabulary import STEP, AlertKind, Severity

GAPS = {
    "silent": ("The turbine has sent no data", "The turbine sent no data"),
    "repeated": ("The turbine has only repeated its last row", "The turbine only repeated its last row"),
    NOT_PRODUCING: ("The turbine has sent no data", "The turbine sent no data"),
}


class DataGapKind(Kind):
    name = AlertKind.DATA_GAP
    detectors = (DataGaps(),)
    silences = True
    alarm_lead = timedelta(minutes=30)

    def title(self, facts: Facts) -> str:
        if facts.withdrawn:
            return "No data seemed to come in"
        return facts.tense("No data is coming in", "No data came in")

    def sentence(self, facts: Facts, zone: str) -> str:
        if facts.withdrawn:
            since = period(replace(facts, end=None), zone, with_time=True)
            return f"The turbine had seemed to send no fresh data {since}."
        sentence = f"{facts.tense(*GAPS[facts.detail or 'silent'])} {period(facts, zone, with_time=True)}."
        if facts.detail == NOT_PRODUCING:
            reason = "This is too long for a calm" if _is_long(facts) else "Its neighbours produced meanwhile"
            return f"{sentence} Its export leaves out idle rows. {reason}, so it stood or its link was down."
        return sentence + facts.tense(" Check its data link.", "")

    def checks(self, facts: Facts) -> list[str]:
        return [
            "See whether the turbine itself runs, at the SCADA server or on site.",
            "Check the network link, the logger and the export job.",
        ]

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """An export without idle rows has no gap in a calm."""
        if finding.detail != NOT_PRODUCING or not _may_be_calm(finding):
            return finding
        first, stop = finding.starts // BLOCK_STEPS + 1, finding.until // BLOCK_STEPS
        loads = np.array(
            [each.column(LOAD)[max(first - each.first, 0) : stop - each.first] for each in context.neighbours]
        )
        is_windy = (
            len(loads)
            and np.count_nonzero(median_across(loads) > PARAMETERS.windy_load) >= PARAMETERS.windy_blocks
        )
        return finding if is_windy else None

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        return (
            Severity.INFO if finding.detail == NOT_PRODUCING and _may_be_calm(finding) else Severity.WARNING
        )


def _may_be_calm(finding: Finding) -> bool:
    return finding.until - finding.starts < PARAMETERS.longest_calm


def _is_long(facts: Facts) -> bool:
    return facts.end is None or facts.end - facts.start >= PARAMETERS.longest_calm * STEP
