"""The words and chart of an underperformance."""

from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.history import (
    History,
    Proof,
    Window,
    by_block,
)
from app.analysis.detection.power_loss import LossFigures, PowerLoss
from app.analysis.detection.words import (
    period,
)
from app.analysis.kinds.underperformance.comparison import own_loss, unexplained
from app.analysis.kinds.underperformance.detector import (
    ANEMOMETER_CLEARED,
    UnderperformanceDetector,
    compared_spans,
)
from app.vocabulary import AlertKind, SensorRole

_REMARKS = {
    "ice": " It is near or below freezing, so it looks like ice.",
    "alone": " No neighbour could be compared.",
}


class UnderperformanceKind(PowerLoss):
    name = AlertKind.UNDERPERFORMANCE
    detectors = (UnderperformanceDetector(),)
    acceptable = True
    precedence = 1
    found_again_within = 240

    def title(self, facts: Facts) -> str:
        if facts.detail == "ice":
            return f"Blades seem to {facts.tense('be', 'have been')} iced"
        return f"Turbine {facts.tense('gives', 'gave')} less power than it should"

    def sentence(self, facts: Facts, zone: str) -> str:
        if not (share := LossFigures.read(facts.figures).loss_share):
            return super().sentence(facts, zone)
        yardstick = "its wind calls for" if facts.detail else "its wind and its neighbours call for"
        less = f"{facts.tense('has given', 'gave')} {100 * share:.0f} % less power"
        return f"The turbine {less} than {yardstick}, {period(facts, zone)}.{_REMARKS.get(facts.detail, '')}"

    def checks(self, facts: Facts) -> list[str]:
        if facts.detail == "ice":
            return [
                "Keep people clear of falling ice.",
                "Check the ice detection and any blade heating, and whether the turbine should be stopped.",
            ]
        return [
            "Check the blades for dirt, erosion and damage, and their pitch zero marks.",
            "Check the alignment of the wind vane, and whether controller settings have changed.",
            "Check the anemometer: one that reads high gives the same picture.",
        ]

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """A loss that rests on a doubted anemometer is set aside, unless the neighbours' wind clears that sensor."""
        if finding.detail == "ice" or ANEMOMETER_CLEARED in finding.milestones:
            return finding
        setup = context.setup
        winds = [name for name in setup.traits if setup.traits_of(name).role is SensorRole.WIND_SPEED]
        return None if context.doubts(finding, winds) else finding

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        if not (records := history.records(UnderperformanceDetector, window)):
            return None
        title, note = "Power against its own curve", "Below rated wind, corrected for the air's density"
        if facts.detail in _REMARKS:
            loss = own_loss(records[0].blocks)
        else:
            loss = unexplained(own_loss, compared_spans(records)).scored
            title, note = f"{title} and its neighbours'", f"{note} and the wind's direction"
        series = by_block(records[0].blocks, difference=-100 * loss)
        return Proof(title, f"{note}.", series, "%", window, label="Power")
