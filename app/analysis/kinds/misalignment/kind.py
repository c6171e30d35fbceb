"""The words and chart of a yaw error, and what it explains."""

from collections.abc import Sequence

from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import SHARED, Finding
from app.analysis.detection.history import (
    History,
    Proof,
    Window,
    by_block,
)
from app.analysis.detection.power_loss import LossFigures, PowerLoss
from app.analysis.detection.words import (
    ON_MOST_OF_THE_FARM,
    amount,
    period,
)
from app.analysis.kinds.misalignment.detector import YAW_ERROR, MisalignmentDetector
from app.vocabulary import AlertKind, Severity


class MisalignmentKind(PowerLoss):
    name = AlertKind.MISALIGNMENT
    detectors = (MisalignmentDetector(),)
    component = "Yaw"
    acceptable = True
    forewarns = True
    precedence = 2
    explained_kinds = (AlertKind.UNDERPERFORMANCE,)

    def title(self, facts: Facts) -> str:
        if facts.detail == SHARED:
            return f"Wind vanes {facts.tense('have shifted', 'shifted')} across the farm"
        return f"Nacelle {facts.tense('is', 'was')} not facing the wind"

    def sentence(self, facts: Facts, zone: str) -> str:
        share = LossFigures.read(facts.figures).loss_share
        if not (facts.causes and share):
            return super().sentence(facts, zone)
        vane = facts.causes[0]
        error = f"a yaw error of {amount(abs(vane.deviation), '°')} {period(facts, zone)}"
        if facts.detail == SHARED:
            return f"The wind vane ({vane.sensor}) {facts.tense('has shown', 'showed')} {error}. {ON_MOST_OF_THE_FARM}"
        cost = f"about {100 * share:.0f} % of the power below rated wind"
        return (
            f"The wind vane ({vane.sensor}) {facts.tense('has shown', 'showed')} {error}, which costs {cost}."
        )

    def checks(self, facts: Facts) -> list[str]:
        return [
            "Check the yaw drives, brakes and their alarms: the nacelle may not be following the wind.",
            "Check the wind vane's mounting and the offset that is set for it.",
        ]

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        doubts = context.doubts(finding, finding.sensors)
        return None if any(context.kind_named(each.kind).is_dead(each) for each in doubts) else finding

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        return Severity.INFO if finding.detail == SHARED else super().severity(finding, sources, context)

    def overrules(self, other: Finding, context: Context) -> bool:
        """A vane whose angle is merely large shows a yaw error, and is not broken."""
        vane, kind = context.learned_by(MisalignmentDetector), context.kind_named(other.kind)
        of_the_vane = vane is not None and other.sensors[:1] == [vane.sensor]
        return of_the_vane and kind.doubts_reading(other) and not kind.is_dead(other)

    def prove(self, facts: Facts, history: History, window: Window) -> Proof:
        blocks = history.blocks(window)
        series = by_block(blocks, difference=blocks.column(YAW_ERROR))
        note = "While the turbine produces, less the angle that it held in the reference period."
        return Proof("Angle between wind and nacelle", note, series, "°", window)
