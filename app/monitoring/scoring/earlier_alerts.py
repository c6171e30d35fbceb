"""The stored alerts that another model or release has found, as the review needs them to carry them on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from pydantic import TypeAdapter
from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from app.alerts.sentences import facts_of
from app.alerts.tables import DISMISSED, Alert, ScoringMark, critical_times
from app.analysis.detection.context import PARAMETERS, recurrence_window
from app.analysis.detection.findings import Deviation, Finding, Problem, Span
from app.analysis.detection.kind import LEARNED
from app.analysis.fitted_models import method_fingerprint
from app.analysis.judging.problems import judging_fingerprint
from app.analysis.registry import detectors, kind_named
from app.fingerprints import fingerprint
from app.grid import step_at
from app.monitoring.scoring.contexts import ScoringContext
from app.monitoring.tables import ModelVersion, Origin
from app.monitoring.training.models import abandoned_versions, learned_periods
from app.vocabulary import STEP, Severity

_KEY = "alert:"
_PROBLEM = TypeAdapter(Problem)


def methods() -> str:
    """An alert's `basis` is its model's id, a colon and this. Settings are left out: a person changes those."""
    return fingerprint(method_fingerprint(), judging_fingerprint())


def read_earlier_alerts(session: Session, contexts: Sequence[ScoringContext]) -> dict[int, dict[int, str]]:
    """By turbine and alert: the problem that it was when the model changed, as JSON. Empty if it is not carried."""
    by_turbine = {each.turbine.id: each for each in contexts if each.mark}
    found: dict[int, dict[int, str]] = defaultdict(dict)
    starts = [each.mark.scored_from for each in contexts if each.mark]
    if not starts:
        return found
    is_new = Alert.basis != cast(ScoringMark.model_id, Text) + f":{methods()}"
    query = (
        select(Alert, is_new)
        .join(ScoringMark, ScoringMark.turbine_id == Alert.turbine_id)
        .where(Alert.turbine_id.in_(by_turbine), ~Alert.withdrawn, is_new | (Alert.carried != ""))
        .where(Alert.source.in_([each.source for each in detectors()]))
        .where(
            Alert.ends_at.is_(None) | (Alert.ends_at >= min(starts) - PARAMETERS.intermittent_within * STEP)
        )
    )
    rows = session.execute(query).all()
    abandoned = abandoned_versions(session, [each.loaded.version.id for each in contexts]) if rows else {}
    for alert, has_changed in rows:
        context = by_turbine[alert.turbine_id]
        if kind_named(alert.kind).is_standing:
            continue
        if alert.closing_reason in DISMISSED:
            found[alert.turbine_id][alert.id] = ""
        elif not has_changed:
            found[alert.turbine_id][alert.id] = alert.carried
        elif spans := _spans_that_go_on(alert, context, abandoned[context.loaded.version.id]):
            problem = _as_problem(alert, spans, context.loaded.version)
            found[alert.turbine_id][alert.id] = _PROBLEM.dump_json(problem).decode()
        elif alert.carried:
            found[alert.turbine_id][alert.id] = ""
    return found


def problems_of(earlier: Mapping[int, str]) -> list[Problem]:
    return [_PROBLEM.validate_json(text) for text in earlier.values() if text]


def alert_id_of(finding: Finding) -> int | None:
    """Of the alert that the finding carries on."""
    return int(finding.key.removeprefix(_KEY)) if finding.key.startswith(_KEY) else None


def store_earlier_alerts(session: Session, earlier: Mapping[int, str], basis: str) -> None:
    for alert in session.scalars(select(Alert).where(Alert.id.in_(earlier))) if earlier else ():
        alert.carried, alert.basis = earlier[alert.id], basis


def _spans_that_go_on(alert: Alert, context: ScoringContext, abandoned: Mapping[int, datetime]) -> list[Span]:
    """A warning that still fires goes on, and so does whatever began before the present model and reaches into it.

    A past warning of a deviation is kept too, so that the present model's residual can bear it out.
    """
    assert context.mark is not None
    since, ends_at = context.mark.scored_from, alert.ends_at
    spans = [(step_at(starts), step_at(raised), _step(ends)) for starts, raised, ends in alert.spans]
    is_warning = ends_at is None and alert.severity is not Severity.INFO
    if any(
        alert.episode.startswith(f"{key}:") and alert.raised_at > start for key, start in abandoned.items()
    ):
        first = step_at(since)  # what the abandoned model saw before is given up with it
        return [(max(spans[-1][0], first), max(spans[-1][1], first + 1), None)] if is_warning else []
    reach = recurrence_window(len(spans)) * STEP if kind_named(alert.kind).recurs else timedelta()
    if is_warning or alert.raised_at <= since <= (ends_at or since) + reach:
        return spans
    is_seen_again = alert.raised_at > since and alert.severity is not Severity.INFO
    return spans if is_seen_again and kind_named(alert.kind).drifts else []


def _as_problem(alert: Alert, spans: list[Span], version: ModelVersion) -> Problem:
    causes = tuple(
        Deviation(
            each.sensor,
            each.deviation,
            each.importance,
            (each.interval[1] - each.interval[0]) / 2 if each.interval else 0.0,
            each.explained,
            tuple(each.alternatives),
            each.typical,
        )
        for each in facts_of(alert).causes
    )
    evidence = alert.evidence_from, alert.evidence_until
    finding = Finding(
        source=alert.source,
        key=f"{_KEY}{alert.id}",
        kind=alert.kind,
        starts=spans[0][0],
        raised=spans[0][1],
        ends=spans[-1][2],
        causes=causes,
        detail=alert.detail,
        trend=alert.trend,
        evidence=(step_at(evidence[0]), step_at(evidence[1])) if evidence[0] and evidence[1] else None,
        figures={name: value for name, value in alert.figures.items() if name != LEARNED},
        energy_lost_mwh=alert.energy_lost_mwh,
        episodes=tuple(spans) if len(spans) > 1 else (),
    )
    if alert.severity is not Severity.INFO and (learned := _learned_share(alert, version)):
        finding = replace(finding, figures=finding.figures | {LEARNED: learned})
    steps = sorted({step_at(each) for each in critical_times(alert) if each}) if finding.episodes else ()
    return Problem(finding, alert.severity, tuple(alert.sources), _step(alert.critical_from), tuple(steps))


def _step(moment: datetime | None) -> int | None:
    return None if moment is None else step_at(moment)


def _learned_share(alert: Alert, version: ModelVersion) -> float:
    """The share of the version's reference period that lay under the alert."""
    if version.origin is not Origin.ASKED:  # it has left that time out, or taken the heat off
        return 0.0
    periods, nothing = learned_periods(version), timedelta()
    overlaps = (
        min(end, ends or end) - max(start, starts)
        for start, end in periods
        for starts, _, ends in alert.spans
    )
    whole = sum((end - start for start, end in periods), nothing)
    return sum((max(each, nothing) for each in overlaps), nothing) / whole if whole else 0.0
