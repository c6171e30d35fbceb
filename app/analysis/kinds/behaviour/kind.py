"""The words and chart of a lasting deviation, and how its findings are judged."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.analysis.autoencoder.parameters import PARAMETERS as BIASES
from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.episodes import AUTOENCODER_SOURCE
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import SHARED, Finding, Problem
from app.analysis.detection.heat_risk import HeatFigures
from app.analysis.detection.hot_part import HotPart
from app.analysis.detection.measuring import measured
from app.analysis.detection.neighbours import as_notice, is_left_behind, is_shared
from app.analysis.detection.words import (
    ON_MOST_OF_THE_FARM,
    also_shown_by,
    amount,
    checks_for_part,
    heated_part,
    in_episodes,
    is_part_temperature,
    listed,
    named,
    period,
    quantity_of,
    signed,
)
from app.analysis.kinds.behaviour.bias_detector import BiasDetector
from app.analysis.kinds.behaviour.corroboration import CONFIRMED, CONTRADICTED, corroborate
from app.analysis.kinds.behaviour.further_rises import FURTHER
from app.analysis.kinds.behaviour.heat_detector import HeatDetector
from app.analysis.kinds.behaviour.lasting_heat import is_same_heat
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.normal_behaviour.residuals import PARAMETERS as RESIDUALS
from app.analysis.units import PER_KELVIN
from app.vocabulary import AlertKind, SensorRole, Severity, Trend

_MOST, _LITTLE, _HARDLY = 0.7, 0.45, 0.05  # of a deviation's size
_LOADS = ("low", "medium", "high")
_SET_BY_THE_GRID = re.compile(r"k?M?var|V$|kV|Hz|$", re.I)  # units; a power factor has none


class BehaviourKind(HotPart):
    name = AlertKind.BEHAVIOUR
    detectors = (BiasDetector(), HeatDetector())
    parameters = PARAMETERS
    drifts = True
    acceptable = True
    critical_milestones = ("very_large",)

    def title(self, facts: Facts) -> str:
        if not facts.causes:
            return self.label
        first = facts.causes[0]
        is_high = first.deviation > 0
        if facts.detail == SHARED:
            change = facts.tense("has risen", "rose") if is_high else facts.tense("has fallen", "fell")
            return f"{quantity_of(first)} {change} across the farm"
        if not is_part_temperature(first):
            return f"{quantity_of(first)} {facts.tense('is', 'was')} unusually {'high' if is_high else 'low'}"
        return f"{heated_part(facts)} {facts.tense('is running', 'ran')} {'hot' if is_high else 'cooler than usual'}"

    def sentence(self, facts: Facts, zone: str) -> str:
        if not facts.causes:
            return super().sentence(facts, zone)
        first, figures = facts.causes[0], HeatFigures.read(facts.figures)
        sentence = f"{named(first)} {_sizes(facts, zone)}."
        if facts.detail == SHARED:
            return f"{sentence} {ON_MOST_OF_THE_FARM}"
        if figures.latest is not None and facts.end is None:
            course = "falling" if facts.trend is Trend.RISING and first.deviation < 0 else facts.trend.value
            latest = signed(figures.latest, first.unit)
            sentence += f" In its last 24 hours of running it was typically {latest}, and {course}."
        if (
            figures.peak is not None
            and figures.highest_known is not None
            and figures.peak > figures.highest_known
        ):
            peak, highest = (f"{each:,.0f} {first.unit}" for each in (figures.peak, figures.highest_known))
            reached = facts.tense("has reached", "reached")
            sentence += (
                f" During the alert it {reached} {peak}; the highest known when healthy was {highest}."
            )
        sentence += also_shown_by(facts)
        if first.alternatives and figures.highest_known is None:  # the heat model can
            sentence += f" The data cannot tell it apart from {listed(first.alternatives)}."
        if facts.detail == "settled":
            sentence += " It stayed small for 30 days, and is no longer followed."
        return sentence

    def checks(self, facts: Facts) -> list[str]:
        first = facts.causes[0] if facts.causes else None
        if facts.detail == SHARED:
            return [
                "See whether a setting, the controllers' software or the grid's conditions changed at that time."
            ]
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

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        excess, stays = context.excess, finding.key in context.standalone
        if finding.source == HEAT_SOURCE:
            is_unfounded = _is_heat_model_in_doubt(finding, context) or is_left_behind(finding, context)
            return None if is_unfounded else _while_it_shows(finding, context)
        if finding.source != AUTOENCODER_SOURCE:
            return finding
        if not stays and _cooled_by_repair(finding, context):
            return None
        has_own_heat = any(
            each.overlaps(finding) and not is_left_behind(each, context)
            for each in context.findings
            if each.source == HEAT_SOURCE and each.sensors == finding.sensors[:1]
        )
        if not has_own_heat and is_shared(finding, context):
            return None if FURTHER in finding.milestones else as_notice(finding, context, SHARED)
        if excess is not None and finding.sensors[0] in excess.model.sensors:
            confirmed = corroborate(finding, excess.beyond(context.setup), raised_already=stays)
            if confirmed is None or (not stays and is_left_behind(confirmed, context)):
                return None
            return _while_it_shows(confirmed, context)
        if context.neighbours and not stays:  # it waits for the neighbours' word
            raised = (finding.raised // BLOCK_STEPS + 1) * BLOCK_STEPS
            if raised > context.now:
                return None
            finding = replace(finding, raised=raised).ended(finding.ends)
        return _while_it_shows(finding, context)

    def doubts_reading(self, finding: Finding) -> bool:
        return finding.source != HEAT_SOURCE

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        if earlier.kind != later.kind or not (earlier.causes and later.causes):
            return False
        if (earlier.detail == SHARED) != (later.detail == SHARED):
            return False
        if context.is_hot(earlier) and context.is_hot(later):
            return is_same_heat(earlier, later, context)
        one, other = earlier.causes[0], later.causes[0]
        same_way = one.sensor == other.sensor and one.size * other.size > 0
        return earlier.source == later.source == AUTOENCODER_SOURCE and same_way and earlier.overlaps(later)

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        if not finding.causes:
            return Severity.WARNING
        if finding.detail == SHARED or CONTRADICTED in finding.milestones:
            return Severity.INFO
        if context.is_hot(finding):
            return super().severity(finding, sources, context)
        first, traits = finding.causes[0], context.setup.traits_of(finding.sensors[0])
        if traits.unit in PER_KELVIN and traits.role is not SensorRole.AMBIENT_TEMPERATURE:
            return Severity.INFO
        if traits.role is SensorRole.POWER:  # more power harms nobody, unless it is the meter
            return severity_by_size(replace(finding, level=finding.level / (2 if first.size > 0 else 1)))
        is_of_the_grid = traits.component.casefold() == "grid" and _SET_BY_THE_GRID.match(traits.unit)
        return Severity.INFO if is_of_the_grid else severity_by_size(finding)

    def rank(self, finding: Finding, members: Sequence[Finding], context: Context) -> Problem:
        """A change at `info` that does not grow ends by itself. Only the data or a person ends a warning."""
        is_confirmed = CONFIRMED in finding.milestones and not _is_heat_model_in_doubt(finding, context)
        confirmed = [replace(finding, source=HEAT_SOURCE)] if is_confirmed else []
        problem = super().rank(finding, [*members, *confirmed], context)
        if problem.severity is Severity.INFO and finding.trend is not Trend.RISING:
            lapses = max(members[-1].raised, finding.spans[-1][1]) + PARAMETERS.harmless_after
            if (finding.ends or context.now) > lapses:
                finding = replace(finding.ended(lapses), detail=finding.detail or "settled")
                finding = finding if finding.detail == SHARED else measured(finding, context)
        return replace(problem, finding=finding)


def severity_by_size(finding: Finding) -> Severity:
    """For what is not a part's temperature."""
    urgency = finding.level * (BIASES.rising_weight if finding.trend is Trend.RISING else 1)
    if urgency >= BIASES.critical_level:
        return Severity.CRITICAL
    return Severity.WARNING if urgency >= BIASES.warning_level else Severity.INFO


def _sizes(facts: Facts, zone: str) -> str:
    """Such as "ran typically 4 °C hotter than expected from … to …, and up to 21 °C at low load"."""
    first, load = facts.causes[0], HeatFigures.read(facts.figures).load_at_worst
    is_heat, when = is_part_temperature(first), period(facts, zone) + in_episodes(facts)
    verb = facts.tense("has run", "ran") if is_heat else facts.tense("has been", "was")
    more, less = ("hotter", "cooler") if is_heat else ("higher", "lower")
    way, worst = more if first.deviation > 0 else less, amount(abs(first.deviation), first.unit)
    at_load = "" if load is None else f" at {_LOADS[int(np.digitize(load, RESIDUALS.load_bands))]} load"
    if first.typical is None:
        return f"{verb} up to {worst} {way} than expected {when}"
    typical = amount(abs(first.typical), first.unit)
    if first.typical / first.deviation <= _HARDLY or typical == amount(0, first.unit):
        typical = signed(first.typical, first.unit)
        return f"{verb} up to {worst} {way} than expected{at_load} {when}, but typically {typical}"
    # In a short alert, the median of the whole can lie above that of every day in it.
    is_worse = typical != worst and abs(first.deviation) > abs(first.typical)
    at_worst = f", and up to {worst}{at_load}" if is_worse else ""
    return f"{verb} typically {typical} {way} than expected {when}{at_worst}"


def _while_it_shows(finding: Finding, context: Context) -> Finding:
    """Its detector waits for weeks before it lets go. The residual tells within days that the cause has gone."""
    first = finding.causes[0]
    residual = context.residual(first.sensor)
    if residual is None:
        return finding
    size = abs(finding.figures.get("worst", first.size))
    limits = np.where(np.isnan(residual.limits), size / max(finding.level, 2), residual.limits)
    residual, repairs = replace(residual, limits=limits), context.repairs_of(first.sensor)
    companions = context.companions_of(first.sensor) if repairs else []
    spans = [
        span
        for each in finding.spans
        for span in residual.showing(*each, finding.sign, repairs, companions=companions)
    ]
    return replace(finding, ends=spans[-1][2], episodes=tuple(spans) if len(spans) > 1 else ())


def _is_heat_model_in_doubt(finding: Finding, context: Context) -> bool:
    """Whether a sensor that the heat model reads was itself wrong when the finding began."""
    return bool(context.excess and context.doubts(finding, context.excess.model.drivers))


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
    size, figures = facts.causes[0].deviation, HeatFigures.read(facts.figures)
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
