"""Each turbine's health on each day of a range."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from sqlalchemy import func, select, true
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, ScoringMark, graded_spans
from app.errors import InvalidInputError, LimitExceededError
from app.fleet.farms import farm_now, list_turbines
from app.fleet.tables import Farm, Turbine
from app.monitoring.tables import ModelVersion
from app.monitoring.views.health import (
    COUNTS_AGAINST_HEALTH,
    DAY,
    MIN_ASSESSED_ROWS,
    Health,
    alert_health,
    last_day_before,
)
from app.monitoring.views.health_days import count_days
from app.times import local_day, midnight
from app.vocabulary import Severity

MAX_DAYS = 731


@dataclass(frozen=True)
class HealthHistory:
    turbines: list[Turbine]
    days: list[date]
    ranks: np.ndarray  # (turbines, days) of `Health.rank`
    anomalous: np.ndarray  # the share of assessed rows that scored over the threshold, or NaN
    zone: str = "UTC"  # whose days these are


def first_scored_day(session: Session, farm: Farm) -> date | None:
    """By any model so far, in the farm's zone."""
    own = select(Turbine.id).where(Turbine.farm_id == farm.id)
    starts = (
        select(func.min(ModelVersion.scores_from)).where(ModelVersion.turbine_id.in_(own)),
        select(func.min(ScoringMark.scored_from)).where(ScoringMark.turbine_id.in_(own)),
    )
    found = [moment for query in starts if (moment := session.scalar(query))]
    return local_day(min(found), farm.timezone) if found else None


def health_history(
    session: Session, farm: Farm, *, first: date, last: date, zone: str = "UTC", shares: bool = True
) -> HealthHistory:
    """From `first` to `last`, both included. Days begin at midnight in `zone`.

    Without `shares`, which are the slow part outside UTC, `anomalous` stays NaN.
    """
    length = (last - first).days + 1
    if length < 1:
        raise InvalidInputError("The start must be before the end.")
    if length > MAX_DAYS:
        raise LimitExceededError(f"That is {length:,} days. Ask for at most {MAX_DAYS} at a time.")
    turbines = list_turbines(session, farm)
    rows = {turbine.id: row for row, turbine in enumerate(turbines)}
    ranks = np.full((len(turbines), length), Health.UNASSESSED.rank, np.uint8)
    anomalous = np.full(ranks.shape, np.nan, np.float32)

    def columns(begin: date, end: date) -> slice:
        return slice(max((begin - first).days, 0), max((end - first).days + 1, 0))

    for row, turbine in enumerate(turbines):
        if turbine.last_stamp:
            ranks[row, columns(local_day(turbine.last_stamp, zone) + DAY, last)] = Health.STALE.rank
    for mark in session.scalars(select(ScoringMark).where(ScoringMark.turbine_id.in_(rows))):
        scored = columns(local_day(mark.scored_from, zone), last_day_before(mark.scored_until, zone))
        ranks[rows[mark.turbine_id], scored] = Health.STALE.rank  # unless the day turns out to have rows
    counts = count_days(session, list(rows), first, last, zone, enough=None if shares else MIN_ASSESSED_ROWS)
    ranks[counts.present > 0] = Health.UNASSESSED.rank
    ranks[counts.assessed >= MIN_ASSESSED_ROWS] = Health.NORMAL.rank
    if shares:
        np.divide(counts.anomalous, counts.assessed, out=anomalous, where=counts.assessed > 0)
    start, end = midnight(first, zone), midnight(last + DAY, zone)
    alerts = select(
        *(Alert.turbine_id, Alert.kind, Alert.severity, Alert.critical_from),
        *(Alert.starts_at, Alert.raised_at, Alert.ends_at, Alert.episodes),
    ).where(
        Alert.turbine_id.in_(rows),
        Alert.raised_at <= end,
        Alert.ends_at.is_(None) | (Alert.ends_at > start) | (Alert.raised_at >= start),
        COUNTS_AGAINST_HEALTH,
        true() if farm.colour_info else Alert.severity != Severity.INFO,
    )
    now = farm_now(session, farm)

    def day_known(moment: datetime) -> date:
        """What the farm's last row has raised belongs to that row's day, as on the map."""
        return last_day_before(moment, zone) if moment == now else local_day(moment, zone)

    episodes = ((*alert[:3], *span[1:]) for alert in session.execute(alerts) for span in graded_spans(alert))
    for turbine_id, kind, severity, raised_at, ends_at, critical_from in episodes:
        until = max(last_day_before(ends_at or now or raised_at, zone), day_known(raised_at))
        at_first = Severity.WARNING if severity is Severity.CRITICAL else severity
        stages: list[tuple[datetime, Severity]] = [(raised_at, at_first)]
        if critical_from is not None:
            stages.append((max(critical_from, raised_at), Severity.CRITICAL))
        for since, level in stages:
            cells = ranks[rows[turbine_id], columns(day_known(since), until)]
            np.minimum(cells, alert_health(kind, level).rank, out=cells)
    days = [first + timedelta(days=day) for day in range(length)]
    return HealthHistory(turbines, days, ranks, anomalous, zone)
