"""How each turbine of a farm is, now or at the end of an earlier day."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum

from sqlalchemy import ColumnElement, func, or_, select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, AlertChangeCounter, ScoringMark
from app.fleet.farms import farm_now, list_turbines
from app.fleet.tables import Farm, Turbine
from app.grid import step_at
from app.monitoring.health_days import count_days, mode_shares
from app.monitoring.tables import ModelVersion
from app.times import local_day, midnight, wall_clock
from app.vocabulary import STEP, AlertKind, AlertStatus, ClosingReason, OperatingMode, Severity

DAY = timedelta(days=1)
STALE_AFTER = timedelta(hours=3)
MIN_ASSESSED_ROWS = 6  # less than an hour of normal production says nothing about a day

# An alert that people have dismissed no longer colours its turbine. A confirmed fault does while it lasts.
COUNTS_AGAINST_HEALTH: ColumnElement[bool] = ~Alert.withdrawn & or_(
    Alert.closing_reason.is_(None),
    Alert.closing_reason.not_in([ClosingReason.FALSE_ALARM, ClosingReason.NEW_NORMAL]),
)


class Health(StrEnum):
    """The gravest first."""

    CRITICAL = "critical"
    WARNING = "warning"
    STALE = "stale"
    INFO = "info"
    UNASSESSED = "unassessed"
    NORMAL = "normal"

    @property
    def rank(self) -> int:
        return _RANKS[self]


_RANKS = {health: rank for rank, health in enumerate(Health)}


class Doubt(StrEnum):
    """Why a turbine cannot be called normal, whatever its alerts say."""

    NO_DATA = "no_data"
    NO_SIGNALS = "no_signals"  # none so far: only a layout or a log names it
    NO_MODEL = "no_model"
    NOT_SCORED = "not_scored"
    NOT_PRODUCING = "not_producing"


@dataclass(frozen=True)
class TurbineHealth:
    turbine: Turbine
    health: Health
    doubt: Doubt | None
    alerts: list[Alert]  # the most urgent first
    modes: dict[OperatingMode, float]  # shares of the day so far; the rest is unknown

    @property
    def stopped(self) -> bool:
        return any(alert.kind is AlertKind.STANDSTILL for alert in self.alerts)


@dataclass(frozen=True)
class FarmHealth:
    farm: Farm
    at: datetime | None  # None while the farm has no signals
    replayed: bool
    turbines: list[TurbineHealth]
    zone: str = "UTC"  # whose days these are

    @property
    def day(self) -> date | None:
        return None if self.at is None else last_day_before(self.at, self.zone)

    @property
    def replayed_at(self) -> datetime | None:
        return self.at if self.replayed else None

    @property
    def counts(self) -> dict[Health, int]:
        found = Counter(turbine.health for turbine in self.turbines)
        return {health: found[health] for health in Health}

    @property
    def alerts(self) -> list[tuple[Turbine, Alert]]:
        """The most urgent first."""
        pairs = [(entry.turbine, alert) for entry in self.turbines for alert in entry.alerts]
        return sorted(pairs, key=lambda pair: _urgency(pair[1], self.replayed_at))

    @property
    def doubts(self) -> dict[Doubt, list[Turbine]]:
        """The turbines in doubt, except those whose silence or stop has an alert of its own."""
        doubted = defaultdict(list)
        for entry in self.turbines:
            if entry.doubt and not any(
                alert.kind in (AlertKind.DATA_GAP, AlertKind.STANDSTILL) for alert in entry.alerts
            ):
                doubted[entry.doubt].append(entry.turbine)
        return {doubt: doubted[doubt] for doubt in Doubt if doubt in doubted}


def farm_health(
    session: Session,
    farm: Farm,
    *,
    day: date | None = None,
    turbines: Sequence[Turbine] | None = None,
    zone: str = "UTC",
) -> FarmHealth:
    """Days begin at midnight in `zone`."""
    turbines = list_turbines(session, farm) if turbines is None else turbines
    now = farm_now(session, farm)
    if now is None:
        silent = [TurbineHealth(turbine, Health.UNASSESSED, Doubt.NO_SIGNALS, [], {}) for turbine in turbines]
        return FarmHealth(farm, None, False, silent, zone)
    latest = last_day_before(now, zone)
    shown = min(day or latest, latest)
    replayed, ends_at = shown < latest, midnight(shown + DAY, zone)
    at = ends_at if replayed else now
    ids = [turbine.id for turbine in turbines]
    alerts = _alerts_by_turbine(session, ids, at, midnight(shown, zone) if replayed else None)
    modelled = set(
        session.scalars(
            select(ModelVersion.turbine_id).where(ModelVersion.active, ModelVersion.turbine_id.in_(ids))
        )
    )
    marks = session.scalars(select(ScoringMark).where(ScoringMark.turbine_id.in_(ids)))
    scored = {mark.turbine_id: mark for mark in marks}
    # A day that has only begun says too little, so the one before it counts too.
    counts = count_days(
        session, ids, shown if at == ends_at else shown - DAY, shown, zone, enough=MIN_ASSESSED_ROWS
    )
    present, assessed = counts.present.sum(axis=1), counts.assessed.sum(axis=1)
    modes = mode_shares(session, turbines, shown, zone, until=at)
    entries = []
    for row, turbine in enumerate(turbines):
        mark = scored.get(turbine.id)
        doubt = _doubt(turbine, at, turbine.id in modelled, mark, present[row], assessed[row])
        colouring = [
            alert for alert in alerts[turbine.id] if farm.colour_info or alert.severity is not Severity.INFO
        ]
        health = _health(colouring, doubt, at if replayed else None)
        entries.append(TurbineHealth(turbine, health, doubt, alerts[turbine.id], modes[row]))
    return FarmHealth(farm, at, replayed, entries, zone)


def alert_health(kind: AlertKind, severity: Severity) -> Health:
    return Health.STALE if kind is AlertKind.DATA_GAP else Health(severity.value)


def severity_at(alert: Alert, at: datetime | None) -> Severity:
    """An alert that has become critical was a warning before. None stands for now."""
    not_yet = at is not None and alert.critical_from is not None and at <= alert.critical_from
    return Severity.WARNING if not_yet and alert.severity is Severity.CRITICAL else alert.severity


def last_day_before(moment: datetime, zone: str = "UTC") -> date:
    return local_day(moment - timedelta(microseconds=1), zone)


def pulse(session: Session) -> str:
    """A short text that changes whenever the health of any farm may have, for pages that keep up to date."""
    counters = [
        select(func.count(Turbine.id) + func.sum(Turbine.revision)),
        select(func.sum(Turbine.latitude + Turbine.longitude)),
        select(func.sum(ScoringMark.runs)),
        select(func.sum(ModelVersion.id)).where(ModelVersion.active),
        select(AlertChangeCounter.latest),
        select(func.max(step_at(wall_clock()))).where(Farm.live),  # a live farm goes stale by the clock
    ]
    return "-".join(map(str, session.execute(select(*(query.scalar_subquery() for query in counters))).one()))


def _alerts_by_turbine(
    session: Session, ids: list[int], at: datetime, replayed_from: datetime | None
) -> dict[int, list[Alert]]:
    """On an earlier day: all that were firing at any time of it."""
    firing: ColumnElement[bool] = Alert.ends_at.is_(None)
    if replayed_from:
        firing = (Alert.raised_at < at) & (
            firing | (Alert.ends_at > replayed_from) | (Alert.raised_at >= replayed_from)
        )
    found = session.scalars(select(Alert).where(Alert.turbine_id.in_(ids), firing, COUNTS_AGAINST_HEALTH))
    alerts = defaultdict(list)
    for alert in sorted(found, key=lambda each: _urgency(each, at if replayed_from else None)):
        alerts[alert.turbine_id].append(alert)
    return alerts


def _urgency(alert: Alert, at: datetime | None) -> tuple[bool, int, bool, bool, float]:
    gravity = alert_health(alert.kind, severity_at(alert, at)).rank
    closed, seen = alert.status is AlertStatus.CLOSED, alert.status is not AlertStatus.NEW
    return closed, gravity, seen, alert.farm_wide, -alert.raised_at.timestamp()


def _doubt(
    turbine: Turbine, at: datetime, has_model: bool, mark: ScoringMark | None, present: int, assessed: int
) -> Doubt | None:
    if turbine.first_stamp is None or turbine.last_stamp is None or turbine.first_stamp >= at:
        return Doubt.NO_SIGNALS
    if turbine.last_stamp + STEP < at - STALE_AFTER:
        return Doubt.NO_DATA
    if not has_model:
        return Doubt.NO_MODEL
    if mark is None or mark.scored_from >= at or mark.scored_until < at - STALE_AFTER:
        return Doubt.NOT_SCORED
    if not present:
        return Doubt.NO_DATA
    return Doubt.NOT_PRODUCING if assessed < MIN_ASSESSED_ROWS else None


def _health(alerts: list[Alert], doubt: Doubt | None, at: datetime | None) -> Health:
    verdicts = [alert_health(alert.kind, severity_at(alert, at)) for alert in alerts]
    if doubt is not None:
        verdicts.append(Health.STALE if doubt is Doubt.NO_DATA else Health.UNASSESSED)
    return min(verdicts, key=lambda health: health.rank, default=Health.NORMAL)
