"""Grave standing differences from peers, as findings for the review."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.detection.findings import Deviation, Finding, from_json, to_json
from app.analysis.peers.results import PEERS_SOURCE, Comparison, OutlierFigures, PeerFinding, PeerKind
from app.fleet.tables import Turbine
from app.grid import step_at
from app.monitoring.peers.tables import StoredComparison
from app.vocabulary import AlertKind


def outliers_of(
    result: Comparison, turbines: Sequence[Turbine], before: Mapping[str, list[str]]
) -> dict[str, list[str]]:
    """By turbine id, as JSON. One that has been raised goes on for as long as it is listed at all, and then ends."""
    outliers, now = {}, step_at(result.end)
    for turbine in turbines:
        known = {each.key: each for each in map(from_json, before.get(str(turbine.id), ()))}
        is_compared = turbine.name not in result.not_compared
        found = {key: each.ended(each.ends or now) if is_compared else each for key, each in known.items()}
        for listed in (each for each in result.findings if each.turbine == turbine.name):
            finding = _as_finding(listed, now)
            if earlier := known.get(finding.key):
                until = listed.until and step_at(listed.until)
                found[finding.key] = replace(finding, starts=earlier.starts, raised=earlier.raised).ended(
                    until or None
                )
            elif listed.grave and listed.standing and listed.until is None:
                found[finding.key] = finding
        if found:
            outliers[str(turbine.id)] = list(map(to_json, found.values()))
    return outliers


def read_outliers(session: Session, farm_ids: Collection[int]) -> dict[int, list[Finding]]:
    """By turbine id."""
    stored = session.scalars(select(StoredComparison.outliers).where(StoredComparison.farm_id.in_(farm_ids)))
    return {int(key): list(map(from_json, own)) for farm in stored for key, own in farm.items()}


def _as_finding(listed: PeerFinding, now: int) -> Finding:
    is_power = listed.kind is PeerKind.POWER_CURVE
    return Finding(
        source=PEERS_SOURCE,
        key=f"outlier:{listed.sensor}",
        kind=AlertKind.OUTLIER,
        starts=step_at(listed.since),
        raised=now,
        causes=(Deviation(listed.sensor, listed.deviation, typical=listed.deviation),),
        detail=listed.kind.value,
        level=listed.level,
        figures=OutlierFigures(listed.peers, listed.size if is_power else None).named(),
    )
