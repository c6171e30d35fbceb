"""From the tracker's episodes and ARCANA's causes to names, units and sentences."""

from collections.abc import Sequence

from app.alerts import wording
from app.alerts.reconcile import Finding
from app.alerts.schemas import CauseOut
from app.analysis.explanation import Cause
from app.analysis.tracking.episodes import Episode
from app.grid import time_of
from app.monitoring.models import LoadedModel
from app.vocabulary import AlertKind, Severity, Trend

Z_95 = 1.96


def describe_episode(episode: Episode, loaded: LoadedModel, *, zone: str) -> Finding:
    start, end = time_of(episode.starts), None if episode.ends is None else time_of(episode.ends)
    evidence, severity, trend = episode.evidence, Severity.WARNING, Trend.STEADY
    if episode.kind is AlertKind.DATA_GAP:
        causes, summary = [], wording.gap_sentence(episode.detail, start, end, zone)
    elif episode.kind is AlertKind.SENSOR_DEFECT:
        causes = _defect_causes(episode, loaded)
        summary = wording.defect_sentence(
            [cause.sensor for cause in causes], episode.detail, start, end, zone
        )
    else:
        assert evidence is not None
        total = sum(abs(shift.bias) for shift in evidence.shifts)
        causes = describe_causes(
            [
                Cause(
                    shift.sensor,
                    abs(shift.bias) / total,
                    shift.bias,
                    shift.error,
                    shift.explained,
                    shift.rivals,
                )
                for shift in evidence.shifts
            ],
            loaded,
        )
        severity, trend = evidence.severity, evidence.trend
        summary = wording.behaviour_sentence(causes, trend, start, end, zone)
    return Finding(
        episode=f"{loaded.version.id}:{episode.name}",
        kind=episode.kind,
        severity=severity,
        starts_at=start,
        ends_at=end,
        raised_at=time_of(episode.raised),
        critical_from=None if episode.critical_from is None else time_of(episode.critical_from),
        summary=summary,
        causes=causes,
        trend=trend,
        evidence_from=time_of(evidence.first) if evidence else None,
        evidence_until=time_of(evidence.stop) if evidence else None,
    )


def describe_causes(causes: Sequence[Cause], loaded: LoadedModel) -> list[CauseOut]:
    described = []
    for cause in causes:
        spread = float(loaded.model.scaling.spread[cause.sensor])
        deviation, margin = cause.bias * spread, Z_95 * (cause.error or 0) * spread
        described.append(
            CauseOut(
                sensor=loaded.columns[cause.sensor],
                importance=round(cause.importance, 4),
                deviation=_significant(deviation),
                unit=loaded.traits[cause.sensor].unit,
                component=loaded.traits[cause.sensor].component,
                interval=(_significant(deviation - margin), _significant(deviation + margin))
                if margin
                else None,
                explained=None if cause.explained is None else round(cause.explained, 3),
                alternatives=[loaded.columns[sensor] for sensor in cause.alternatives],
            )
        )
    return described


def _defect_causes(episode: Episode, loaded: LoadedModel) -> list[CauseOut]:
    """A sensor that reports nothing, or that no model estimates, has no deviation to give."""
    biases = {shift.sensor: shift.bias for shift in episode.evidence.shifts} if episode.evidence else {}
    spread = loaded.model.scaling.spread
    return [
        CauseOut(
            sensor=loaded.columns[sensor],
            importance=round(1 / len(episode.sensors), 4),
            deviation=_significant(biases[sensor] * spread[sensor]) if sensor in biases else 0.0,
            unit=loaded.traits[sensor].unit,
            component=loaded.traits[sensor].component,
        )
        for sensor in episode.sensors
    ]


def _significant(value: float) -> float:
    return float(f"{value:.4g}")
