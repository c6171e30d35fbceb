"""The words and chart of a lasting deviation, and how its findings are judged."""

from collections.abc import Sequence
from dataclasses import replace

from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.episodes import AUTOENCODER_SOURCE
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding, Problem
from app.analysis.detection.history import (
    History,
    Proof,
    Window,
    by_block,
)
from app.analysis.detection.hot_part import RUNAWAY, HotPart
from app.analysis.detection.kind import spanning
from app.analysis.detection.words import (
    checks_for_part,
    deviation_phrase,
    heated_part,
    is_part_temperature,
    listed,
    period,
    quantity_of,
    together_with,
)
from app.analysis.kinds.behaviour.bias_detector import BiasDetector
from app.analysis.kinds.behaviour.corroboration import CONFIRMED, corroborate
from app.analysis.kinds.behaviour.figures import BehaviourFigures
from app.analysis.kinds.behaviour.heat_detector import HeatDetector
from app.analysis.kinds.behaviour.lasting_heat import is_same_heat, merge_heat
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.analysis.kinds.behaviour.risk import severity_by_risk
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.units import PER_KELVIN
from app.vocabulary import STEPS_PER_DAY, AlertKind, Severity, Trend

_MOST, _LITTLE = 0.7, 0.45  # of a deviation's size


class BehaviourKind(HotPart):
    name = AlertKind.BEHAVIOUR
    detectors = (BiasDetector(), HeatDetector())
    parameters = PARAMETERS
    drifts = True
    acceptable = True
    critical_milestones = (RUNAWAY, "very_large")

    def title(self, facts: Facts) -> str:
        if not facts.causes:
            return self.label
        first = facts.causes[0]
        is_high = first.deviation > 0
        if not is_part_temperature(first):
            return f"{quantity_of(first)} {facts.tense('is', 'was')} unusually {'high' if is_high else 'low'}"
        return f"{heated_part(facts)} {facts.tense('is running', 'ran')} {'hot' if is_high else 'cooler than usual'}"

    def sentence(self, facts: Facts, zone: str) -> str:
        if not facts.causes:
            return super().sentence(facts, zone)
        first = facts.causes[0]
        course = "falling" if facts.trend is Trend.RISING and first.deviation < 0 else facts.trend.value
        size = facts.tense(f"is {deviation_phrase(first)} and {course},", f"was {deviation_phrase(first)}")
        sentence = f"{first.sensor} {size} {period(facts, zone)}{together_with(facts)}."
        if first.alternatives:
            sentence += f" The data cannot tell it apart from {listed(first.alternatives)}."
        if facts.detail == "settled":
            sentence += " It has not grown, and now counts as the way this turbine runs."
        return sentence

    def checks(self, facts: Facts) -> list[str]:
        first = facts.causes[0] if facts.causes else None
        if first is None or not is_part_temperature(first):
            return [
                *(checks_for_part(facts) if first and first.deviation < 0 else ()),
                "Compare the reading with a second instrument, to rule out the sensor.",
                "See whether a setting was changed or work was done when it began.",
            ]
        if first.deviation < 0:
            return [
                "A part that runs cooler has usually been serviced. If not, check its sensor, thermostat and heater."
            ]
        return [_part_or_sensor(facts), *checks_for_part(facts)]

    def peak(self, facts: Facts) -> tuple[str, float, float] | None:
        figures = BehaviourFigures.read(facts.figures)
        if figures.at_full_load is None or figures.highest_known is None:
            return None
        return "At full load", figures.at_full_load, figures.highest_known

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        excess, stays = context.excess, finding.key in context.standalone
        if finding.source == HEAT_SOURCE:
            return None if excess and context.doubts(finding, excess.model.drivers) else finding
        if finding.source != AUTOENCODER_SOURCE:
            return finding
        if not stays and _cooled_by_repair(finding, context):
            return None
        return corroborate(finding, excess, raised_already=stays) if excess else finding

    def doubts_reading(self, finding: Finding) -> bool:
        return finding.source != HEAT_SOURCE

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        if earlier.kind != later.kind or not (earlier.causes and later.causes):
            return False
        if context.is_hot(earlier) and context.is_hot(later):
            return is_same_heat(earlier, later, context)
        one, other = earlier.causes[0], later.causes[0]
        same_way = one.sensor == other.sensor and one.size * other.size > 0
        return earlier.source == later.source == AUTOENCODER_SOURCE and same_way and earlier.overlaps(later)

    def merge(self, members: Sequence[Finding], context: Context) -> Finding:
        if not context.is_hot(members[0]):
            return super().merge(members, context)
        runaway = [each for each in members if each.kind == AlertKind.OVERHEATING]
        if runaway and runaway[0].raised <= members[0].raised + STEPS_PER_DAY:
            return context.leading_kind(runaway).merge(members, context)
        return spanning(merge_heat(members, context), members)

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        if not finding.causes:
            return Severity.WARNING
        return severity_by_risk(finding, _with_confirmation(sources, finding), context.setup)

    def rank(self, finding: Finding, members: Sequence[Finding], context: Context) -> Problem:
        """A change that neither grows nor comes near the part's highest ends by itself: the turbine now runs so."""
        problem = super().rank(finding, members, context)
        is_warning = problem.severity is Severity.WARNING
        stays_low = BehaviourFigures.read(finding.figures).passes_highest() is False
        if finding.trend is not Trend.RISING and (
            problem.severity is Severity.INFO or (is_warning and stays_low)
        ):
            lapses = members[-1].raised + PARAMETERS.harmless_after[is_warning]
            if (finding.ends or context.now) > lapses:
                finding = replace(finding, ends=lapses, detail="settled")
        return replace(problem, finding=finding, sources=_with_confirmation(problem.sources, finding))

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        first, excess = facts.causes[0], history.excess(window)
        if excess is None or first.sensor not in excess.model.sensors:
            return None
        heat = excess.values[:, excess.model.sensors.index(first.sensor)]
        series = by_block(excess.own, difference=heat, load=100 * excess.load)
        note = "Modelled from power, speed, wind and the outdoor air alone, less what the neighbours share."
        return Proof("Heat that load and weather do not explain", note, series, first.unit, window)


def _with_confirmation(sources: Sequence[str], finding: Finding) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*sources, HEAT_SOURCE] if CONFIRMED in finding.milestones else sources))


def _cooled_by_repair(finding: Finding, context: Context) -> bool:
    traits = context.setup.traits_of(finding.sensors[0])
    is_cooler = finding.causes[0].size <= 0 and traits.unit in PER_KELVIN
    return is_cooler and any(
        repair.component.casefold() == traits.component.casefold()
        and -JOINING.together <= finding.starts - repair.step <= PARAMETERS.after_repair
        for repair in context.repairs
    )


def _part_or_sensor(facts: Facts) -> str:
    """An offset that is the same at every load, and stays when the turbine has stood cold, is the thermometer."""
    size, figures = facts.causes[0].deviation, BehaviourFigures.read(facts.figures)
    cold, low = figures.when_cold, figures.at_low_load
    if sum(cause.deviation > 0 for cause in facts.causes) > 1:
        return "It looks like the part, not its sensor: several sensors show it."
    if cold is not None and cold < _LITTLE * size:
        return "It looks like the part, not its sensor: it is gone when the turbine has stood cold."
    if low is not None and low < _LITTLE * size:
        return "It looks like the part, not its sensor: it grows with the load."
    if cold is not None and cold > _MOST * size:
        return "It looks like the sensor: it stays when the turbine has stood cold. Check its plug and cable first."
    return "It could be the part or its sensor. Compare the reading with a hand-held thermometer."
