"""From a turbine's findings to its problems. A problem is what an alert says."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from app.analysis.detectors.behaviour.parameters import PARAMETERS
from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Finding, Record, Setup
from app.analysis.detectors.running import Knowledge, compare_detectors
from app.vocabulary import AlertKind, Severity, Trend

MAX_NEIGHBOURS = 8
SETTLING_STEPS = 6  # an hour for the neighbours' rows to come in, before a block is compared


@dataclass(frozen=True)
class Problem:
    finding: Finding
    severity: Severity
    sources: tuple[str, ...]
    critical_from: int | None = None


def settled_blocks(step: int) -> int:
    """The number of the first block that is too new to be compared at this step."""
    return (step - SETTLING_STEPS) // BLOCK_STEPS


def find_problems(
    setup: Setup,
    findings: Sequence[Finding],
    own: Record[Knowledge],
    neighbours: Sequence[Record[Knowledge]],
    *,
    standalone: Collection[str] = (),
) -> list[Problem]:
    found = [*findings, *compare_detectors(setup, own, neighbours)]
    found.sort(key=lambda finding: (finding.raised, finding.key))
    return [
        Problem(each, severity_by_size(each), (each.source,), each.milestones.get("very_large"))
        for each in found
    ]


def severity_by_size(finding: Finding) -> Severity:
    if finding.kind is not AlertKind.BEHAVIOUR:
        return Severity.WARNING
    urgency = finding.level * (PARAMETERS.rising_weight if finding.trend is Trend.RISING else 1)
    if urgency >= PARAMETERS.critical_level:
        return Severity.CRITICAL
    return Severity.WARNING if urgency >= PARAMETERS.warning_level else Severity.INFO
