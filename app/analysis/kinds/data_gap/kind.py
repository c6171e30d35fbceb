"""The words of a data gap."""

from datetime import timedelta

from app.analysis.detection.facts import Facts
from app.analysis.detection.kind import Kind
from app.analysis.detection.words import (
    period,
)
from app.analysis.kinds.data_gap.detector import DataGaps
from app.vocabulary import AlertKind

GAPS = {
    "silent": ("The turbine has sent no data", "The turbine sent no data"),
    "repeated": ("The turbine has only repeated its last row", "The turbine only repeated its last row"),
}


class DataGapKind(Kind):
    name = AlertKind.DATA_GAP
    detectors = (DataGaps(),)
    silences = True
    alarm_lead = timedelta(minutes=30)

    def title(self, facts: Facts) -> str:
        return facts.tense("No data is coming in", "No data came in")

    def sentence(self, facts: Facts, zone: str) -> str:
        sentence = f"{facts.tense(*GAPS[facts.detail or 'silent'])} {period(facts, zone, with_time=True)}."
        return sentence + facts.tense(" Check its data link.", "")

    def checks(self, facts: Facts) -> list[str]:
        return [
            "See whether the turbine itself runs, at the SCADA server or on site.",
            "Check the network link, the logger and the export job.",
        ]
