"""The words and chart of runaway heat, and which other heat belongs to it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.history import (
    History,
    Outcome,
    Proof,
    Verdict,
    Window,
    by_row,
)
from app.analysis.detection.hot_part import RUNAWAY, HotPart, shared_out
from app.analysis.detection.kind import spanning
from app.analysis.detection.words import (
    amount,
    checks_for_part,
    heated_part,
    period,
    together_with,
)
from app.analysis.kinds.overheating.detector import PARAMETERS, OverheatingDetector, OverheatingFigures
from app.analysis.units import PER_KELVIN
from app.vocabulary import STEPS_PER_DAY, AlertKind, Severity

_AROUND_SPIKES = timedelta(days=1)
_LONGEST_CHART = timedelta(days=14)  # every row is drawn, since means would hide a spike


class OverheatingKind(HotPart):
    name = AlertKind.OVERHEATING
    detectors = (OverheatingDetector(),)
    alarm_lead = timedelta(minutes=30)
    critical_milestones = (RUNAWAY,)

    def title(self, facts: Facts) -> str:
        return (
            f"{heated_part(facts)} {facts.tense('is overheating', 'overheated')}"
            if facts.causes
            else self.label
        )

    def sentence(self, facts: Facts, zone: str) -> str:
        figures = OverheatingFigures.read(facts.figures)
        if not facts.causes or figures.peak is None:
            return super().sentence(facts, zone)
        first = facts.causes[0]
        reached = f"{facts.tense('has reached', 'reached')} {figures.peak:,.0f} {first.unit}"
        excess = f"{amount(first.deviation, first.unit)} more than load and weather explain"
        spikes = f" in {figures.spikes:.0f} spikes" if figures.spikes > 1 else ""
        when = period(facts, zone, with_time=True)
        return f"{first.sensor} {reached}, {excess},{spikes} {when}{together_with(facts)}."

    def checks(self, facts: Facts) -> list[str]:
        for_part = checks_for_part(facts) if facts.causes else []
        return ["Consider stopping or limiting the turbine until it has been seen to.", *for_part]

    def peak(self, facts: Facts) -> tuple[str, float, float] | None:
        figures = OverheatingFigures.read(facts.figures)
        if figures.peak is None or figures.highest_known is None:
            return None
        return "Peak", figures.peak, figures.highest_known

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        if not (context.is_hot(earlier) and context.is_hot(later)):
            return False
        setup, one, other = context.setup, earlier.sensors[0], later.sensors[0]
        same_component = setup.component_of(one) == setup.component_of(other)
        if earlier.kind == later.kind:
            at_once = abs(earlier.starts - later.starts) <= PARAMETERS.at_once
            return at_once or (same_component and earlier.overlaps(later, STEPS_PER_DAY))
        if earlier.kind == self.name:
            return (same_component or one in later.sensors) and later.begins_with(earlier, JOINING.together)
        # A spike is news of its own, unless the lasting heat before it accounts for it.
        beyond = (later.causes[0].size - earlier.causes[0].size) / PER_KELVIN[setup.traits_of(other).unit]
        accounted_for = beyond < PARAMETERS.excess or earlier.begins_with(later, JOINING.together)
        return same_component and earlier.overlaps(later) and accounted_for

    def merge(self, members: Sequence[Finding], context: Context) -> Finding:
        alike = [each for each in members if each.kind == self.name]
        lead = max(alike, key=lambda each: each.level)
        spikes = sum(
            OverheatingFigures.read(each.figures).spikes for each in alike if each.sensors == lead.sensors
        )
        lead = replace(
            lead,
            causes=shared_out([each.causes[0] for each in alike]),
            figures=replace(OverheatingFigures.read(lead.figures), spikes=spikes).named(),
            milestones={RUNAWAY: alike[0].raised},
        )
        return spanning(lead, members)

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        return Severity.CRITICAL

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        end = min((facts.evidence_until or window[1]) + _AROUND_SPIKES, window[1])
        window = max(facts.start - _AROUND_SPIKES, end - _LONGEST_CHART), end
        rows, first = history.rows(window), facts.causes[0]
        model = rows.setup.model.require_heat()
        if rows.heat is None or first.sensor not in model.sensors:
            return None
        sensor = model.sensors.index(first.sensor)
        series = by_row(
            rows, window, measured=rows.heat.measured[:, sensor], expected=rows.heat.expected[:, sensor]
        )
        note = "Expected is what power, speed, wind and the outdoor air explain."
        highest = float(model.highest[sensor])
        return Proof("Temperature against load and weather", note, series, first.unit, window, highest)

    def judge_repair(self, facts: Facts, history: History, since: Window) -> Verdict:
        verdict = super().judge_repair(facts, history, since)
        if verdict.deviation is not None and (facts.evidence_until or since[0]) > since[0]:
            return Verdict(Outcome.DID_NOT_WORK, "it has overheated again since", verdict.deviation)
        return verdict
