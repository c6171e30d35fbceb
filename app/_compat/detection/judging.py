"""The steps of judging, one by one. Today each kind takes them for itself."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from app.analysis.detection.context import Context
from app.analysis.detection.findings import Finding, Repair
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.problems import join_findings, screen_findings
from app.analysis.kinds.behaviour.kind import severity_by_size as _severity_by_size
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.registry import kind_named
from app.vocabulary import Severity


@dataclass(frozen=True)
class Joiner:
    setup: Setup
    excess: Excess | None
    repairs: Sequence[Repair] = ()

    def clusters(self, findings: Sequence[Finding]) -> list[list[Finding]]:
        return join_findings(findings, _context(self), {})

    def is_hot(self, finding: Finding) -> bool:
        return _context(self).is_hot(finding)

    def component(self, sensor: str) -> str:
        return self.setup.component_of(sensor)


def merge(members: Sequence[Finding], joiner: Joiner) -> Finding:
    context = _context(joiner)
    return context.leading_kind(members).merge(members, context)


def screen(
    findings: Sequence[Finding],
    setup: Setup,
    knowledge: FittedModels,
    excess: Excess | None,
    repairs: Sequence[Repair],
    standalone: Collection[str],
) -> list[Finding]:
    return screen_findings(
        Context(setup, kind_named, excess, repairs, findings, knowledge.learned, standalone), {}
    )


def severity_of(
    finding: Finding, sources: Sequence[str], setup: Setup, *, rated_mw: float | None = None
) -> Severity:
    context = Context(setup, kind_named, rated_kw=rated_mw and 1000 * rated_mw)
    return kind_named(finding.kind).severity(finding, sources, context)


def severity_by_size(finding: Finding) -> Severity:
    return _severity_by_size(finding) if kind_named(finding.kind).drifts else Severity.WARNING


def _context(joiner: Joiner) -> Context:
    return Context(joiner.setup, kind_named, joiner.excess, joiner.repairs)
