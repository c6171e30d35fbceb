"""How each turbine of a farm is, now or at the end of an earlier day."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, func, or_, select, true
from sqlalchemy.orm import Session

from app.alerts.tables import DISMISSED, Alert, AlertChangeCounter, ScoringMark, graded_spans, is_snoozed
from app.analysis.registry import kind_named
from app.fleet.farms import farm_now, list_turbines, now_among
from app.fleet.silence import read_silence_times, silence_times
from app.fleet.tables import Farm, Turbine
from app.grid import step_at
from app.monitoring.tables import COVERS, ModelVersion
from app.monitoring.views.health_days import DayCounts, DayRange, count_ranges, mode_shares
from app.times import local_day, midnight, wall_clock
from app.vocabulary import STEP, AlertState, AlertStatus, ClosingReason, OperatingMode, Severity

DAY = timedelta(days=1)
STALE_AFTER = timedelta(hours=3)
MIN_ASSESSED_ROWS = 6  # less than an hour of normal production says nothing about a day

# An alert that people have dismissed no longer colours its turbine. A confirmed fault does while it lasts.
COUNTS_AGAINST_HEALTH: ColumnElement[bool] = ~Alert.withdrawn & or_(
    Alert.closing_reason.is_(None), Alert.closing_reason.not_in(DISMISSED)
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
_BY_SEVERITY = {severity: Health(severity.value) for severity in Severity}


class Doubt(StrEnum):
    """Why a turbine cannot be called normal, whatever its alerts say."""

    NO_DATA = "no_data"
    NO_SIGNALS = "no_signals"  # none so far: only a layout or a log names it
    NO_MODEL = "no_model"
    LEARNING = "learning"  # a peer's models or plain checks cover it
    NOT_SCORED = "not_scored"
    NOT_PRODUCING = "not_producing"


class _Span(NamedTuple):
    """What a turbine's present model has scored."""

    since: datetime
    until: datetime
    is_cover: bool


class _Headline(NamedTuple):
    """Stands in for an `Alert` in a list of thousands, at a quarter of the cost."""

    id: int
    turbine_id: int
    kind: str
    severity: Severity
    state: AlertState
    raised_at: datetime
    critical_from: datetime | None
    title: str
    summary: str
    component: str
    energy_lost_mwh: float | None
    farm_wide: bool
    status: AlertStatus
    closing_reason: ClosingReason | None
    assignee: str | None
    snoozed_until: datetime | None


@dataclass(frozen=True)
class TurbineHealth:
    turbine: Turbine
    health: Health
    doubt: Doubt | None
    alerts: list[Alert]  # the most urgent first
    modes: dict[OperatingMode, float]  # shares of the day so far; the rest is unknown

    @property
    def stopped(self) -> bool:
        return any(kind_named(alert.kind).stops for alert in self.alerts)

    @property
    def states(self) -> dict[str, float]:
        """The `modes`, except that a turbine in a standstill is not called ready."""
        return {
            "standstill" if self.stopped and mode is OperatingMode.READY else mode: share
            for mode, share in self.modes.items()
        }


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

    @cached_property
    def counts(self) -> dict[Health, int]:
        found = Counter(turbine.health for turbine in self.turbines)
        return {health: found[health] for health in Health}

    @cached_property
    def alerts(self) -> list[tuple[Turbine, Alert]]:
        """Those that need attention, the most urgent first. A replay shows the snoozed ones too."""
        pairs = [(entry.turbine, alert) for entry in self.turbines for alert in entry.alerts]
        awake = [pair for pair in pairs if self.replayed or not is_snoozed(pair[1])]
        return sorted(awake, key=lambda pair: _urgency(pair[1], self.replayed_at))

    @property
    def snoozed(self) -> int:
        """How many firing alerts are left out of `alerts`. They still colour their turbines."""
        return sum(len(entry.alerts) for entry in self.turbines) - len(self.alerts)

    @cached_property
    def doubts(self) -> dict[Doubt, list[Turbine]]:
        """The turbines in doubt, except those whose silence or stop has an alert of its own."""
        doubted = defaultdict(list)
        for entry in self.turbines:
            if entry.doubt and not any(kind_named(alert.kind).halts for alert in entry.alerts):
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
    if (now := farm_now(session, farm)) is None:
        return _without_signals(farm, turbines, zone)
    latest = last_day_before(now, zone)
    shown = min(day or latest, latest)
    replayed = shown < latest
    at = midnight(shown + DAY, zone) if replayed else now
    own = [turbine.id for turbine in turbines]
    firing = select(Alert).where(Alert.turbine_id.in_(own), _firing(at if replayed else None, zone))
    found = session.scalars(firing).all()
    if replayed:
        found = [each for each in found if _fired_between(each, midnight(shown, zone), at)]
    alerts = _by_turbine(found, at if replayed else None)
    days = _telling_days(turbines, at, zone)
    (counts,) = count_ranges(session, [days], enough=MIN_ASSESSED_ROWS)
    scored = _scored_spans(session, ModelVersion.turbine_id.in_(own))
    doubts = _doubts(turbines, at, read_silence_times(session, farm), scored, counts)
    modes = mode_shares(session, turbines, shown, zone, until=at)
    entries = [
        _turbine_health(farm, turbine, doubt, alerts[turbine.id], shares, at if replayed else None)
        for turbine, doubt, shares in zip(turbines, doubts, modes, strict=True)
    ]
    return FarmHealth(farm, at, replayed, entries, zone)


def fleet_health(session: Session, fleet: Mapping[Farm, Sequence[Turbine]]) -> list[FarmHealth]:
    """Of every farm now, each in its own zone, in a fixed number of queries.

    `modes` stay empty, and each alert has only the fields of `_Headline`.
    """
    nows = {farm: now_among(farm, own) for farm, own in fleet.items()}
    days = {farm: _telling_days(fleet[farm], now, farm.timezone) for farm, now in nows.items() if now}
    counts = dict(
        zip(days, count_ranges(session, list(days.values()), enough=MIN_ASSESSED_ROWS), strict=True)
    )
    firing = select(*(getattr(Alert, name) for name in _Headline._fields)).where(_firing())
    alerts = _by_turbine(map(_Headline._make, session.connection().execute(firing).all()), None)
    scored = _scored_spans(session, true())
    healths = []
    for farm, turbines in fleet.items():
        if (now := nows[farm]) is None:
            healths.append(_without_signals(farm, turbines, farm.timezone))
            continue
        doubts = _doubts(turbines, now, silence_times(turbines, live=farm.live), scored, counts[farm])
        entries = [
            _turbine_health(farm, turbine, doubt, alerts[turbine.id], {}, None)
            for turbine, doubt in zip(turbines, doubts, strict=True)
        ]
        healths.append(FarmHealth(farm, now, False, entries, farm.timezone))
    return healths


def alert_health(kind: str, severity: Severity) -> Health:
    return Health.STALE if kind_named(kind).silences else _BY_SEVERITY[severity]


def severity_at(alert: Alert, at: datetime | None) -> Severity:
    """In each episode, an alert is a warning until it becomes critical. None stands for now."""
    if at is None:
        return alert.severity
    spans = graded_spans(alert)
    since = spans[sum(each.raised_at < at for each in spans[1:])].critical_from
    if since is not None and since < at:
        return Severity.CRITICAL
    return Severity.WARNING if alert.severity is Severity.CRITICAL else alert.severity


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


def _without_signals(farm: Farm, turbines: Sequence[Turbine], zone: str) -> FarmHealth:
    silent = [TurbineHealth(turbine, Health.UNASSESSED, Doubt.NO_SIGNALS, [], {}) for turbine in turbines]
    return FarmHealth(farm, None, False, silent, zone)


def _telling_days(turbines: Sequence[Turbine], at: datetime, zone: str) -> DayRange:
    """A day that has only begun says too little, so the one before it counts too."""
    shown = last_day_before(at, zone)
    first = shown if at == midnight(shown + DAY, zone) else shown - DAY
    return DayRange([turbine.id for turbine in turbines], first, shown, zone)


def _scored_spans(session: Session, wanted: ColumnElement[bool]) -> dict[int, _Span | None]:
    """For each turbine that has a model. None until it is scored."""
    query = (
        select(
            ModelVersion.turbine_id, ScoringMark.scored_from, ScoringMark.scored_until, ModelVersion.origin
        )
        .outerjoin(ScoringMark, ScoringMark.turbine_id == ModelVersion.turbine_id)
        .where(ModelVersion.active, wanted)
    )
    return {
        key: _Span(since, until, origin in COVERS) if since else None
        for key, since, until, origin in session.connection().execute(query).all()
    }


def _firing(replayed_at: datetime | None = None, zone: str = "UTC") -> ColumnElement[bool]:
    """On an earlier day: all that were firing at any time of it."""
    firing: ColumnElement[bool] = Alert.ends_at.is_(None)
    if replayed_at:
        since = midnight(last_day_before(replayed_at, zone), zone)
        firing = (Alert.raised_at < replayed_at) & (
            firing | (Alert.ends_at > since) | (Alert.raised_at >= since)
        )
    return firing & COUNTS_AGAINST_HEALTH


def _fired_between(alert: Alert, start: datetime, end: datetime) -> bool:
    return any(
        raised < end and (ends is None or ends > start or raised >= start) for _, raised, ends in alert.spans
    )


def _by_turbine(found: Iterable[Any], replayed_at: datetime | None) -> dict[int, list[Alert]]:
    alerts = defaultdict(list)
    for alert in sorted(found, key=lambda each: _urgency(each, replayed_at)):
        alerts[alert.turbine_id].append(alert)
    return alerts


def _urgency(alert: Alert, at: datetime | None) -> tuple[bool, int, bool, bool, float]:
    gravity = alert_health(alert.kind, severity_at(alert, at)).rank
    closed, seen = alert.status is AlertStatus.CLOSED, alert.status is not AlertStatus.NEW
    return closed, gravity, seen, alert.farm_wide, -alert.raised_at.timestamp()


def _doubts(
    turbines: Sequence[Turbine],
    at: datetime,
    due: Mapping[int, datetime],
    scored: Mapping[int, _Span | None],
    counts: DayCounts,
) -> list[Doubt | None]:
    """`due` has the `silence_times`, so that one turbine's batch or wrong stamp makes no other late."""
    rows = zip(
        turbines, counts.present.sum(axis=1).tolist(), counts.assessed.sum(axis=1).tolist(), strict=True
    )
    return [
        _doubt(turbine, min(at, due.get(turbine.id, at)), scored, present, assessed)
        for turbine, present, assessed in rows
    ]


def _doubt(
    turbine: Turbine, at: datetime, scored: Mapping[int, _Span | None], present: int, assessed: int
) -> Doubt | None:
    if turbine.first_stamp is None or turbine.last_stamp is None or turbine.first_stamp >= at:
        return Doubt.NO_SIGNALS
    if turbine.last_stamp + STEP < at - STALE_AFTER:
        return Doubt.NO_DATA
    if turbine.id not in scored:
        return Doubt.NO_MODEL
    if (
        (span := scored[turbine.id]) is None
        or (span.since >= at and not present)
        or span.until < at - STALE_AFTER
    ):
        return Doubt.NOT_SCORED
    if not present:
        return Doubt.NO_DATA
    if assessed >= MIN_ASSESSED_ROWS:
        return None
    return Doubt.LEARNING if span.is_cover else Doubt.NOT_PRODUCING


def _turbine_health(
    farm: Farm,
    turbine: Turbine,
    doubt: Doubt | None,
    alerts: list[Alert],
    modes: dict[OperatingMode, float],
    replayed_at: datetime | None,
) -> TurbineHealth:
    verdicts = [
        alert_health(alert.kind, severity_at(alert, replayed_at))
        for alert in alerts
        if farm.colour_info or alert.severity is not Severity.INFO
    ]
    if doubt is not None:
        verdicts.append(Health.STALE if doubt is Doubt.NO_DATA else Health.UNASSESSED)
    health = min(verdicts, key=lambda health: health.rank, default=Health.NORMAL)
    return TurbineHealth(turbine, health, doubt, alerts, modes)
