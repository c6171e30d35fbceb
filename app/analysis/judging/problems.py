"""From a turbine's findings to its problems. A problem is what an alert says."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Finding, Record, Setup
from app.analysis.detectors.heat.detector import LastingHeat
from app.analysis.detectors.heat.excess import Excess, measure_excess
from app.analysis.detectors.running import Knowledge, compare_detectors, records_of
from app.analysis.detectors.standstill.detector import Standstill
from app.analysis.judging.corroboration import CONFIRMED
from app.analysis.judging.joining import Joiner
from app.analysis.judging.merging import merge
from app.analysis.judging.parameters import PARAMETERS
from app.analysis.judging.risk import severity_of
from app.analysis.judging.screening import Repair, screen
from app.vocabulary import AlertKind, Severity, Trend

MAX_NEIGHBOURS = 8
SETTLING_STEPS = 6  # an hour for the neighbours' rows to come in, before a block is compared


@dataclass(frozen=True)
class Problem:
    finding: Finding  # all of its findings as one
    severity: Severity
    sources: tuple[str, ...]
    critical_from: int | None = None


def settled_blocks(step: int) -> int:
    """The number of the first block that is too new to be compared at this step."""
    return (step - SETTLING_STEPS) // BLOCK_STEPS


def heat_excess(
    setup: Setup, own: Record[Knowledge], neighbours: Sequence[Record[Knowledge]]
) -> Excess | None:
    records = records_of(LastingHeat.source, own, neighbours)
    return measure_excess(setup, records[0], records[1:]) if records else None


def find_problems(
    setup: Setup,
    findings: Sequence[Finding],
    own: Record[Knowledge],
    neighbours: Sequence[Record[Knowledge]],
    *,
    repairs: Sequence[Repair] = (),
    standalone: Collection[str] = (),
) -> list[Problem]:
    """In the order in which they were raised. Findings with a `standalone` key are problems in any case, and apart."""
    excess = heat_excess(setup, own, neighbours)
    own = replace(own, shared={LastingHeat.source: excess})
    found = screen(
        [*findings, *compare_detectors(setup, own, neighbours)],
        setup,
        own.learned,
        excess,
        repairs,
        standalone,
    )
    found.sort(key=lambda finding: (finding.raised, finding.key))
    joiner = Joiner(setup, excess, repairs)
    curve = own.learned.learned.get(Standstill.source)
    rated_mw = curve.rated_kw / 1000 if curve and curve.rated_kw else None
    problems = []
    for cluster in joiner.clusters(found):
        kept = [each for each in cluster if each.key in standalone]
        rest = [each for each in cluster if each not in kept[1:]]
        for members, key in [(rest, (kept or rest)[0].key), *(([each], each.key) for each in kept[1:])]:
            finding = replace(merge(members, joiner), key=key)
            problems.append(_rank(finding, members, setup, rated_mw, now=own.blocks.stop * BLOCK_STEPS))
    return sorted(problems, key=lambda problem: (problem.finding.raised, problem.finding.key))


def _rank(
    finding: Finding, members: Sequence[Finding], setup: Setup, rated_mw: float | None, *, now: int
) -> Problem:
    confirmed = [LastingHeat.source] if CONFIRMED in finding.milestones else []
    sources = tuple(dict.fromkeys([finding.source, *(each.source for each in members), *confirmed]))
    severity = severity_of(finding, sources, setup, rated_mw=rated_mw)
    critical_from = None
    if severity is Severity.CRITICAL:
        known = [
            step for name, step in finding.milestones.items() if name in ("long", "runaway", "very_large")
        ]
        critical_from = max(
            min(known, default=finding.evidence[1] if finding.evidence else 0), finding.raised
        )
    # A change that neither grows nor comes near the part's highest is how the turbine runs now.
    near_highest = finding.figures.get("at_full_load", 1) > finding.figures.get("highest_known", 0)
    harmless = severity is Severity.INFO or (severity is Severity.WARNING and not near_highest)
    if harmless and finding.kind is AlertKind.BEHAVIOUR and finding.trend is not Trend.RISING:
        lapses = members[-1].raised + PARAMETERS.harmless_after[severity is Severity.WARNING]
        if (finding.ends or now) > lapses:
            finding = replace(finding, ends=lapses, detail="settled")
    return Problem(finding, severity, sources, critical_from)
