"""A new model must not learn a fault as normal, so the time under warnings is left out of its reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlalchemy import select, true
from sqlalchemy.orm import Session

from app.alerts.tables import DISMISSED, Alert
from app.analysis.normal_behaviour.training import Reference
from app.analysis.registry import kind_named
from app.fleet.tables import Turbine
from app.monitoring.training.reference import Period
from app.vocabulary import Severity


@dataclass(frozen=True)
class Warned:
    """One episode of a warning that nobody has dismissed, cut to the reference periods."""

    alert_id: int
    period: Period
    is_firing: bool  # the alert, if not this episode
    broken: Sequence[str]  # of a sensor defect. The other sensors are still worth learning from
    drifting: Sequence[str] = ()  # of a lasting deviation, the most important first


def warned_periods(
    session: Session, turbine: Turbine, periods: Sequence[Period], *, also_hindsight: bool
) -> list[Warned]:
    """A choice of reference leaves out what hindsight shows by itself. Doing it twice would give another model."""
    alerts = select(Alert).where(
        Alert.turbine_id == turbine.id,
        Alert.severity != Severity.INFO,
        ~Alert.withdrawn,
        Alert.closing_reason.is_(None) | Alert.closing_reason.not_in(DISMISSED),
        true() if also_hindsight else ~Alert.hindsight,
        Alert.starts_at < periods[-1][1],
    )
    return [
        Warned(
            alert.id,
            (max(start, starts), min(end, ends or end)),
            alert.ends_at is None,
            [cause["sensor"] for cause in alert.causes] if kind.breaks_sensor else [],
            [cause["sensor"] for cause in alert.causes] if kind.drifts and not kind.breaks_sensor else [],
        )
        for alert in session.scalars(alerts.order_by(Alert.id))
        if not (kind := kind_named(alert.kind)).halts and not (kind.is_standing or kind.is_users_own)
        for starts, _, ends in alert.spans
        for start, end in periods
        if max(start, starts) < min(end, ends or end)
    ]


def leaving_out(reference: Reference, periods: Sequence[Period]) -> Reference:
    normal = reference.normal.copy()
    for start, end in periods:
        normal &= ~_during(reference, start, end)
    return replace(reference, normal=normal)


def without_broken_sensors(reference: Reference, warned: Sequence[Warned]) -> Reference:
    signals = reference.signals
    for each in warned:
        if broken := signals.columns.intersection(each.broken).tolist():
            signals = signals.copy() if signals is reference.signals else signals
            signals.loc[_during(reference, *each.period), broken] = np.nan
    return replace(reference, signals=signals)


def _during(reference: Reference, start: datetime, end: datetime) -> np.ndarray:
    return (reference.signals.index >= start) & (reference.signals.index < end)
