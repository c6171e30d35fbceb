"""The words and chart of a derating, and what it explains."""

from collections.abc import Sequence
from datetime import timedelta

from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.history import (
    History,
    Proof,
    Window,
    power_against_wind,
)
from app.analysis.detection.power_loss import LossFigures, PowerLoss, follows_power
from app.analysis.detection.words import (
    amount,
    period,
)
from app.analysis.kinds.derating.detector import DeratingDetector, DeratingFigures
from app.analysis.normal_behaviour.sensor_health.detection import DefectKind
from app.analysis.production.ledger import LossType
from app.vocabulary import AlertKind

_FLAT = (DefectKind.STUCK.name.lower(), DefectKind.COLLAPSED_VARIANCE.name.lower())
_AS_WEAK = 0.7  # of the share that the limit takes
_WELL_UNDER = 0.7  # of the limit, where it takes nothing


class DeratingKind(PowerLoss):
    name = AlertKind.DERATING
    detectors = (DeratingDetector(),)
    loses = LossType.DERATING
    alarm_lead = timedelta(minutes=30)
    shows_at_once = True
    precedence = 4
    explained_kinds = (AlertKind.UNDERPERFORMANCE,)

    def title(self, facts: Facts) -> str:
        return f"Turbine {facts.tense('is', 'was')} held under rated power"

    def sentence(self, facts: Facts, zone: str) -> str:
        figures = DeratingFigures.read(facts.figures)
        if not (facts.causes and figures.limit):
            return super().sentence(facts, zone)
        level = f"{amount(figures.limit, facts.causes[0].unit)} ({100 * figures.limit_share:.0f} % of rated power)"
        held = f"{facts.tense('has been', 'was')} held at {level} {period(facts, zone)}"
        return f"The power {held}, with no curtailment announced."

    def checks(self, facts: Facts) -> list[str]:
        return [
            "See whether a power limit was left in place after service, or is set for noise or by the grid operator.",
            "Look for warnings that limit the power: converter, generator or gearbox temperature, or a pitch fault.",
        ]

    def share_lost(self, finding: Finding) -> float:
        return 1 - DeratingFigures.read(finding.figures).limit_share

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """If most of the farm is as weak in every wind, its notice on the power accounts for the flat top too."""
        power = finding.sensors[0]
        residual = context.residual(power)
        if residual is None or not (doubts := context.doubts(finding, [power])):
            return finding
        blocks = residual.known(doubts[0].starts, max(doubts[0].raised, finding.raised))
        lost = -residual.shared[blocks] / context.setup.model.require_power().curve.rated
        given = residual.load[blocks]
        is_under = given < _WELL_UNDER * (1 - self.share_lost(finding))
        lost, given = lost[is_under].sum(), given[is_under].sum()
        return None if lost > _AS_WEAK * self.share_lost(finding) * (given + lost) else finding

    def explains(self, cause: Finding, symptom: Finding, context: Context) -> bool:
        looks_stuck = symptom.detail in _FLAT and follows_power(symptom.sensors[0], context.setup)
        return looks_stuck or super().explains(cause, symptom, context)

    def merge(self, members: Sequence[Finding], context: Context) -> Finding:
        """A turbine that is as weak in every wind has a flat top too. The problem is then that weakness."""
        limited = max(map(self.share_lost, members))
        weak = [each for each in members if LossFigures.read(each.figures).loss_share]
        if any(LossFigures.read(each.figures).loss_share > limited * _AS_WEAK for each in weak):
            return context.leading_kind(weak).merge(members, context)
        return super().merge(members, context)

    def prove(self, facts: Facts, history: History, window: Window) -> Proof:
        return power_against_wind(facts, history, window)
