"""What the kinds have in common in which a sensor deviates, above all when a part is too hot."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import PARAMETERS, Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import SHARED, Finding, Problem
from app.analysis.detection.heat_risk import RUNAWAY, HeatFigures, grade_heat
from app.analysis.detection.history import History, Proof, Verdict, Window
from app.analysis.detection.kind import LEARNED, Kind, spanning
from app.analysis.detection.measuring import heat_figures, measured
from app.analysis.detection.verdicts import judge_by_residuals
from app.analysis.drifts import find_end
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS as HEAT
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.units import PER_KELVIN
from app.grid import index_of, step_at
from app.vocabulary import AlertKind, SensorRole, Severity

_STILL_SHOWS = 0.3  # of an earlier model's worst size


class HotPart(Kind):
    forewarns = True
    recurs = True
    may_become = (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING)

    def is_hot(self, finding: Finding, setup: Setup) -> bool:
        if not finding.causes or finding.detail == SHARED:
            return False
        traits = setup.traits_of(finding.sensors[0])
        of_a_part = traits.unit in PER_KELVIN and traits.role is not SensorRole.AMBIENT_TEMPERATURE
        return of_a_part and finding.causes[0].size > 0

    def peak(self, facts: Facts) -> tuple[str, float, float] | None:
        figures = HeatFigures.read(facts.figures)
        if figures.peak is None or figures.highest_known is None:
            return None
        return "Peak during the alert", figures.peak, figures.highest_known

    def merge(self, members: Sequence[Finding], context: Context) -> Finding:
        """All findings of one problem as one, named after its spikes or after its lasting heat."""
        if not all(each.causes for each in members):
            return super().merge(members, context)
        spikes = [each for each in members if each.kind == AlertKind.OVERHEATING]
        lasting = [each for each in members if each not in spikes]
        milestones = {name: step for each in reversed(members) for name, step in each.milestones.items()}
        causes = {cause.sensor: cause for each in reversed(members) for cause in each.causes}
        names = dict.fromkeys(name for each in members for name in each.sensors)
        lead = replace((lasting or spikes)[0], causes=tuple(map(causes.__getitem__, names)))
        whole = replace(spanning(lead, members), milestones=milestones)
        if spikes and _spikes_lead(spikes, lasting, context.now):
            whole = _led_by_spikes(whole, spikes, lasting, context)
        elif whole.detail != SHARED:
            largest = max(
                (each for each in lasting if each.sensors[0] == whole.sensors[0]), key=_level, default=lead
            )
            claimed = {"worst": largest.figures.get("worst", largest.causes[0].size)}
            whole = replace(whole, level=largest.level)
            whole = measured(
                replace(whole, figures=claimed | _spike_figures(spikes, whole.sensors[0])), context
            )
        return replace(
            whole, figures=whole.figures | ({"episodes": len(whole.episodes)} if whole.episodes else {})
        )

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        return grade_heat(finding, sources, context)[0] if context.is_hot(finding) else Severity.WARNING

    def rank(self, finding: Finding, members: Sequence[Finding], context: Context) -> Problem:
        problem = super().rank(finding, members, context)
        if problem.severity is not Severity.CRITICAL or not context.is_hot(finding):
            return problem
        since = grade_heat(finding, problem.sources, context)[1]
        return replace(problem, critical_from=since or problem.critical_from)

    def carry(self, finding: Finding, context: Context) -> Finding | None:
        """It lasts for as long as the present model's residual shows a part of it."""
        starts, sign = max(finding.spans[-1][0], context.model_from), finding.sign
        residual = context.residual(finding.sensors[0])
        if residual is None or not self.drifts:
            return super().carry(finding, context)
        first, blocks = finding.causes[0], residual.known(starts, None)
        residual = residual.less(-finding.figures.get(LEARNED, 0) * (first.typical or first.size))
        least = np.fmin(_STILL_SHOWS * abs(first.size), HEAT.cusum.lasting_level * residual.limits[blocks])
        levels, size = sign * residual.values[blocks] / least, residual.size(starts, None, sign)
        if (
            size
            and finding.raised > context.model_from
            and sign * size.worst < _STILL_SHOWS * abs(first.size)
        ):
            return None
        weights = np.where(levels < 1, np.clip(residual.load[blocks] / HEAT.high_load, 0.4, 1) ** 2, 1)
        ended = find_end(levels * HEAT.cusum.lasting_level, HEAT.cusum, np.nan_to_num(weights, nan=1))
        ends = None if ended is None else residual.step(blocks[ended])
        residual = replace(residual, limits=np.fmin(residual.limits, abs(first.size) / 2))
        spans = residual.showing(starts, starts, ends, sign, context.repairs_of(first.sensor))
        finding = finding.ended(spans[-1][2])
        return measured(finding, context) if len(blocks) and LEARNED not in finding.figures else finding

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        """The sensor's residual over the whole alert, with its typical and its worst size."""
        first, figures = facts.causes[0], HeatFigures.read(facts.figures)
        window = min(window[0], facts.start - (window[1] - facts.start) / 10), window[1]
        if (residual := history.residual(first.sensor, window)) is None:
            return None
        is_heat = np.isfinite(residual.peaks).any()
        note = (
            "Expected from power, speed, wind and the outdoor air"
            if is_heat
            else "Expected from the other sensors"
        )
        if facts.detail == SHARED:
            residual = residual.with_shared()
        else:
            note += ", less what the neighbours share"
        ends = None if facts.end is None else step_at(facts.end)
        if figures.peak is not None:  # a higher reading in its time was a broken sensor's
            during = residual.peaks[residual.span(step_at(facts.start), ends)]
            during[during > figures.peak + 0.5] = np.nan
        columns = {
            "difference": residual.values,
            "daily": residual.running_median(step_at(facts.start), ends),
            **({"peak": residual.peaks} if is_heat else {}),
            "load": 100 * residual.load,
        }
        series = pd.DataFrame(
            columns, index_of(residual.step(0) + BLOCK_STEPS * np.arange(len(residual.load)))
        )
        title = "Heat that load and weather do not explain" if is_heat else "Measured minus expected"
        return Proof(
            title, f"{note}.", series, first.unit, window, figures.highest_known, typical=first.typical
        )

    def judge_repair(self, facts: Facts, history: History, since: Window) -> Verdict:
        plain = super().judge_repair(facts, history, since)
        return judge_by_residuals(plain, facts, history, since, is_lasting=self.drifts)


def _level(finding: Finding) -> float:
    return finding.level


def _spikes_lead(spikes: Sequence[Finding], lasting: Sequence[Finding], now: int) -> bool:
    """Whether no heat lasts for a week beside the spikes. A runaway leads, except while heat goes on weeks after it."""
    if not any(RUNAWAY in each.milestones for each in spikes):
        return all(min(each.until, now) - each.starts <= PARAMETERS.lull for each in lasting)
    goes_on = any(each.ends is None for each in lasting)
    return not goes_on or now - max(each.until for each in spikes) <= PARAMETERS.outlasts


def _led_by_spikes(
    whole: Finding, spikes: Sequence[Finding], lasting: Sequence[Finding], context: Context
) -> Finding:
    """The worst spike of the problem's own component speaks for it."""
    component = context.setup.component_of
    own = [each for each in spikes if component(each.sensors[0]) == component(whole.sensors[0])] or spikes
    lead = max(own, key=lambda each: (RUNAWAY in each.milestones, each.level))
    first = lead.causes[0]
    lengths = [min(each.until, max(context.now, lead.raised)) - each.starts for each in (whole, lead)]
    if lengths[0] > 2 * lengths[1] or first.typical is None:
        residual = context.residual(first.sensor)
        size = residual.size(whole.starts, whole.ends, 1) if residual else None
        first = replace(first, typical=size.typical if size else first.typical)
    hot = (*filter(context.is_hot, lasting), *sorted(spikes, key=_level))
    others = {each.sensors[0]: each.causes[0] for each in hot}
    causes = [first, *(each for name, each in others.items() if name != first.sensor)]
    weights = [first.size, *(min(each.size, 0.99 * first.size) for each in causes[1:])]
    shared = (
        replace(each, importance=weight / sum(weights)) for each, weight in zip(causes, weights, strict=True)
    )
    whole = replace(
        spanning(lead, [whole]),
        causes=tuple(sorted(shared, key=lambda each: -each.importance)),
        figures=_spike_figures(spikes, first.sensor),
        milestones=whole.milestones,
    )
    return replace(whole, figures=whole.figures | heat_figures(whole, context))


def _spike_figures(spikes: Sequence[Finding], sensor: str) -> dict[str, float]:
    own = [HeatFigures.read(each.figures) for each in spikes if each.sensors[0] == sensor]
    if not own:
        return {}
    counts = Counter[str]()  # by detector, since two may see the same spikes
    for each in (each for each in spikes if each.sensors[0] == sensor):
        counts[each.source] += int(HeatFigures.read(each.figures).spikes or 1)
    return HeatFigures(
        peak=max(each.peak or 0 for each in own),
        highest_known=next((each.highest_known for each in reversed(own) if each.highest_known), None),
        spikes=max(counts.values()),
    ).named()
