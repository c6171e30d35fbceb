"""From problems and ARCANA's causes to units, times and sentences."""

from collections.abc import Sequence

from app.alerts.drafts import AlertDraft
from app.alerts.parts import located
from app.alerts.sentences import write_sentences
from app.analysis.autoencoder.episodes import SensorBias
from app.analysis.detection.episodes import in_units
from app.analysis.detection.facts import CauseOut, Circumstance, EpisodeOut, Facts
from app.analysis.detection.findings import Deviation, Problem
from app.analysis.normal_behaviour.explanation import Cause
from app.analysis.normal_behaviour.inputs import Setup
from app.grid import time_of
from app.monitoring.training.models import LoadedModel
from app.vocabulary import Severity


def draft_alert(
    problem: Problem,
    setup: Setup,
    *,
    prefix: str = "",
    zone: str = "UTC",
    circumstances: Sequence[Circumstance] = (),
) -> AlertDraft:
    """`prefix` sets the findings of one model apart from those of another."""
    finding = problem.finding
    start, end = time_of(finding.starts), None if finding.ends is None else time_of(finding.ends)
    causes = [_describe(cause, setup) for cause in finding.causes]
    figures = {name: _significant(value) for name, value in finding.figures.items()}
    facts = Facts(
        finding.kind,
        finding.detail,
        causes,
        finding.trend,
        figures,
        start,
        end,
        circumstances,
        finding.source,
    )
    critical = {finding.episode_at(step): time_of(step) for step in problem.critical_steps}
    return AlertDraft(
        episode=prefix + finding.key,
        kind=finding.kind,
        severity=Severity(problem.severity),
        starts_at=start,
        ends_at=end,
        raised_at=time_of(finding.raised),
        critical_from=None if problem.critical_from is None else time_of(problem.critical_from),
        causes=causes,
        trend=finding.trend,
        evidence_from=time_of(finding.evidence[0]) if finding.evidence else None,
        evidence_until=time_of(finding.evidence[1]) if finding.evidence else None,
        source=finding.source,
        sources=list(problem.sources),
        detail=finding.detail,
        figures=figures,
        circumstances=list(circumstances),
        episodes=[
            EpisodeOut(
                starts_at=time_of(starts),
                raised_at=time_of(raised),
                ends_at=None if ends is None else time_of(ends),
                critical_from=critical.get(place),
            )
            for place, (starts, raised, ends) in enumerate(finding.episodes)
        ],
        energy_lost_mwh=None if finding.energy_lost_mwh is None else round(finding.energy_lost_mwh, 1),
        **write_sentences(facts, zone),
    )


def describe_causes(causes: Sequence[Cause], loaded: LoadedModel | Setup) -> list[CauseOut]:
    setup = loaded if isinstance(loaded, Setup) else loaded.plain_setup()
    biases = (
        SensorBias(each.sensor, each.bias, each.error or 0, each.explained, each.alternatives)
        for each in causes
    )
    return [
        _describe(in_units(bias, cause.importance, setup), setup)
        for bias, cause in zip(biases, causes, strict=True)
    ]


def _describe(cause: Deviation, setup: Setup) -> CauseOut:
    traits, size, margin = setup.traits_of(cause.sensor), cause.size, cause.margin
    described = CauseOut(
        sensor=cause.sensor,
        importance=round(cause.importance, 4),
        deviation=_significant(size),
        unit=traits.unit,
        typical=None if cause.typical is None else _significant(cause.typical),
        interval=(_significant(size - margin), _significant(size + margin)) if margin else None,
        explained=None if cause.explained is None else round(cause.explained, 3),
        alternatives=list(cause.alternatives),
    )
    return located(described, traits)


def _significant(value: float) -> float:
    return float(f"{value:.4g}")
