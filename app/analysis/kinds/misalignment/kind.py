"""The words and chart of a yaw error, and what it explains."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import SHARED, Finding
from app.analysis.detection.history import (
    History,
    Proof,
    Verdict,
    Window,
    by_block,
)
from app.analysis.detection.power_loss import LossFigures, PowerLoss
from app.analysis.detection.verdicts import judge_by_residuals
from app.analysis.detection.words import (
    ON_MOST_OF_THE_FARM,
    amount,
    period,
)
from app.analysis.kinds.misalignment.detector import YAW_ERROR, MisalignmentDetector, with_angle, yaw_residual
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
        is_dead = any(context.kind_named(each.kind).is_dead(each) for each in doubts)
        return None if is_dead else self._until_repaired(finding, context)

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

    def judge_repair(self, facts: Facts, history: History, since: Window) -> Verdict:
        plain = super().judge_repair(facts, history, since)
        return judge_by_residuals(
            plain,
            facts,
            history,
            since,
            is_lasting=True,
            read=lambda _, window: yaw_residual(history.blocks(window)),
        )

    def _until_repaired(self, finding: Finding, context: Context) -> Finding:
        """The detector takes days of wind to let go. A repair that has worked ends the finding at once."""
        repairs = [
            each.step
            for each in context.repairs
            if each.is_of(self.component, finding.sensors[0]) and finding.raised <= each.step < finding.until
        ]
        if not repairs or context.own is None:
            return finding
        residual = yaw_residual(context.own)
        sign = float(np.sign(finding.causes[0].typical or finding.sign))
        spans = residual.showing(finding.starts, finding.raised, finding.ends, sign, repairs)
        blocks = np.concatenate([residual.known(starts, ends) for starts, _, ends in spans])
        finding = replace(finding, ends=spans[-1][2], episodes=tuple(spans) if len(spans) > 1 else ())
        return with_angle(finding, context.setup, context.own, blocks)
