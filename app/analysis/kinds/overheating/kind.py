"""The words and chart of runaway heat, and which other heat belongs to it."""

from dataclasses import replace
from datetime import timedelta

from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.heat_risk import FAR_OVER, RUNAWAY, HeatFigures
from app.analysis.detection.heat_risk import PARAMETERS as HEAT_RISK
from app.analysis.detection.history import (
    History,
    Outcome,
    Proof,
    Verdict,
    Window,
    by_row,
)
from app.analysis.detection.hot_part import HotPart
from app.analysis.detection.neighbours import farms_rise
from app.analysis.detection.words import (
    also_shown_by,
    amount,
    checks_for_part,
    heated_part,
    in_episodes,
    named,
    period,
    signed,
)
from app.analysis.kinds.overheating.detector import PARAMETERS, OverheatingDetector
from app.analysis.kinds.overheating.plain_detector import OVER_LIMIT, RAPID, PlainHeatDetector
from app.analysis.units import PER_KELVIN
from app.vocabulary import STEPS_PER_DAY, AlertKind

_AROUND_SPIKES = timedelta(days=1)
_COOLING_DOWN = timedelta(hours=3)
_LONGEST_CHART = timedelta(days=14)  # every row is drawn, since means would hide a spike
_WITHOUT_A_MODEL = {
    OVER_LIMIT: "That is {} more than such a part should ever reach.",
    RAPID: "It rose by {} within three hours, without much more load.",
}


class OverheatingKind(HotPart):
    name = AlertKind.OVERHEATING
    detectors = (OverheatingDetector(), PlainHeatDetector())
    alarm_lead = timedelta(minutes=30)

    def title(self, facts: Facts) -> str:
        return (
            f"{heated_part(facts)} {facts.tense('is overheating', 'overheated')}"
            if facts.causes
            else self.label
        )

    def sentence(self, facts: Facts, zone: str) -> str:
        figures = HeatFigures.read(facts.figures)
        if not facts.causes or figures.peak is None:
            return super().sentence(facts, zone)
        first, spikes = (
            facts.causes[0],
            f" in {figures.spikes:.0f} spikes" if (figures.spikes or 0) > 1 else "",
        )
        reached = f"{facts.tense('has reached', 'reached')} {figures.peak:,.0f} {first.unit}"
        sentence = (
            f"{named(first)} {reached}{spikes} {period(facts, zone, with_time=True)}{in_episodes(facts)}"
        )
        if figures.highest_known is not None:
            sentence += f"; the highest known when healthy was {figures.highest_known:,.0f} {first.unit}"
        if facts.detail in _WITHOUT_A_MODEL:
            return f"{sentence}. {_WITHOUT_A_MODEL[facts.detail].format(amount(first.deviation, first.unit))}"
        sentence += f". It was up to {amount(first.deviation, first.unit)} hotter than expected"
        if first.typical is not None:
            sentence += f", and typically {signed(first.typical, first.unit)} while the turbine ran"
        return f"{sentence}.{also_shown_by(facts)}"

    def checks(self, facts: Facts) -> list[str]:
        for_part = checks_for_part(facts) if facts.causes else []
        return ["Consider stopping or limiting the turbine until it has been seen to.", *for_part]

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """Judge the spikes again, less the lasting rise that the neighbours have too."""
        figures, first = HeatFigures.read(finding.figures), finding.causes[0]
        if figures.rise is None or figures.peak is None or figures.highest_known is None:
            return finding
        kelvin = PER_KELVIN[context.setup.traits_of(first.sensor).unit]
        rise, over = figures.rise, figures.peak - figures.highest_known
        recent_error = max(first.size - rise, 0)  # it is taken off already, and holds what is shared
        most = PARAMETERS.excess * kelvin  # more is dangerous on any number of turbines

        def own_at(step: int) -> tuple[float, float]:
            """The turbine's own rise, and its own part of the reading over the highest known, in kelvin."""
            shared = min(farms_rise(first.sensor, step, context), most)
            # The part's own recent error counts as the farm's rise too, as far as the neighbours show half of it.
            lifted = max(shared, min(recent_error, 2 * shared))
            return (rise - max(shared - recent_error, 0)) / kelvin, (over - lifted) / kelvin

        if farms_rise(first.sensor, finding.starts, context):
            own_rise, own_over = own_at(finding.starts)
            least = PARAMETERS.excess if own_over > 0 else PARAMETERS.certain
            if own_rise * context.setup.sensitivity <= least:
                return None
        milestones = dict(finding.milestones)
        if RUNAWAY in milestones and own_at(milestones[RUNAWAY])[0] < HEAT_RISK.runaway:
            del milestones[RUNAWAY]
        if FAR_OVER in milestones and own_at(milestones[FAR_OVER])[1] < HEAT_RISK.far_over:
            del milestones[FAR_OVER]
        return replace(finding, milestones=milestones)

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        if not (context.is_hot(earlier) and context.is_hot(later)):
            return False
        setup, one, other = context.setup, earlier.sensors[0], later.sensors[0]
        same_component = setup.component_of(one) == setup.component_of(other)
        if one == other:
            return earlier.overlaps(later, JOINING.lull)
        if earlier.kind == later.kind:
            at_once = abs(earlier.starts - later.starts) <= PARAMETERS.at_once
            return at_once or (same_component and earlier.overlaps(later, STEPS_PER_DAY))
        if any(context.is_recurrence(each) for each in (earlier, later) if each.kind == self.name):
            return False
        if earlier.kind == self.name:
            return (same_component or one in later.sensors) and later.begins_with(earlier, JOINING.together)
        # A spike on another sensor is a problem of its own, unless the component's lasting heat accounts for it.
        beyond = (later.causes[0].size - earlier.causes[0].size) / PER_KELVIN[setup.traits_of(other).unit]
        accounted_for = beyond < PARAMETERS.excess or earlier.begins_with(later, JOINING.together)
        return same_component and earlier.overlaps(later) and accounted_for

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        end = min((facts.evidence_until or window[1]) + _AROUND_SPIKES, window[1])
        window = max(facts.start - _AROUND_SPIKES, end - _LONGEST_CHART), end
        rows, first = history.rows(window), facts.causes[0]
        model = rows.setup.model.require_heat()
        if rows.heat is None or first.sensor not in model.sensors or facts.detail in _WITHOUT_A_MODEL:
            return None
        sensor = model.sensors.index(first.sensor)
        measured, expected = rows.heat.measured[:, sensor], rows.heat.expected[:, sensor]
        series = by_row(rows, window, measured=measured, expected=expected)
        note = "Expected is what power, speed, wind and the outdoor air explain."
        highest = float(model.highest[sensor])
        series["difference"] = series["measured"] - series["expected"]
        if rows.setup.model.power:
            series["load"] = by_row(rows, window, load=100 * rows.output.load)["load"]
        return Proof(
            "Temperature against load and weather",
            note,
            series,
            first.unit,
            window,
            highest,
            typical=first.typical,
        )

    def judge_repair(self, facts: Facts, history: History, since: Window) -> Verdict:
        verdict = super().judge_repair(facts, history, since)
        if max(facts.end or since[0], facts.evidence_until or since[0]) > since[0] + _COOLING_DOWN:
            return Verdict(Outcome.DID_NOT_WORK, "it has overheated again since", verdict.deviation)
        return verdict
