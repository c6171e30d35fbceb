"""Alerts and everything that has happened to them."""

from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Dialect, ForeignKey, Index, String, TypeDecorator
from sqlalchemy.orm import Mapped, mapped_column

from app.analysis.detection.facts import EpisodeOut
from app.database.base import Base, index_where
from app.times import wall_clock
from app.vocabulary import AlertKind, AlertState, AlertStatus, ClosingReason, Severity, Trend

DISMISSED = (ClosingReason.FALSE_ALARM, ClosingReason.NEW_NORMAL)  # a person has said that nothing is wrong
_FILTERED = ("turbine_id", "status", "kind", "withdrawn", "handled", "component", "group_id")
_SEARCHED = ("sensor", "summary", "title")
_OUR_KINDS: dict[str | None, AlertKind] = {kind.value: kind for kind in AlertKind}


class _KindName(TypeDecorator[str]):
    """An `AlertKind`, or the name of a kind that another package has added."""

    impl = String(32)
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and str(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return _OUR_KINDS.get(value, value)


class Alert(Base):
    __tablename__ = "alerts"
    __table_args__ = (
        Index(None, "turbine_id", "ends_at"),
        Index(None, "updated_at", "change"),
        Index(None, "sensor", "starts_at"),
        # For PostgreSQL, which knows when few are open. SQLite is better off with the indexes below.
        index_where("ix_alerts_open", "status", "status != 'closed'"),
        index_where("ix_alerts_snoozed_until", "snoozed_until", "snoozed_until IS NOT NULL"),
        index_where("ix_alerts_reference", "reference", "reference IS NOT NULL"),
        # Each holds all that `app.alerts.queries` asks, so that it need not read rows, which are ten times as long.
        Index("ix_alerts_by_change", "change", "updated_at", "state", "severity", *_FILTERED, *_SEARCHED),
        Index("ix_alerts_by_time", "raised_at", "id", "state", "severity", *_FILTERED, *_SEARCHED),
        Index("ix_alerts_by_urgency", "state", "severity", "raised_at", *_FILTERED),
        {"sqlite_autoincrement": True},
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"))

    # What the data says. Scoring rewrites these.
    kind: Mapped[str] = mapped_column(_KindName)
    severity: Mapped[Severity]
    state: Mapped[AlertState]
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime | None]
    raised_at: Mapped[datetime]
    critical_from: Mapped[
        datetime | None
    ]  # so that a replay need not show it so sooner. See `critical_times`
    summary: Mapped[str]
    title: Mapped[str] = mapped_column(default="")
    checks: Mapped[list[str]] = mapped_column(default=list)
    source: Mapped[str] = mapped_column(default="")  # the detector whose finding leads it
    sources: Mapped[list[str]] = mapped_column(default=list)
    detail: Mapped[str] = mapped_column(default="")  # the variety within the kind, such as "stuck"
    condition: Mapped[str] = mapped_column(default="", server_default="")  # of the rule that raised it
    figures: Mapped[dict[str, Any]] = mapped_column(default=dict)  # what else was measured, by name
    circumstances: Mapped[list[dict[str, Any]]] = mapped_column(
        default=list
    )  # `app.analysis.detection.facts.Circumstance`
    energy_lost_mwh: Mapped[float | None]
    # Of what the ledger's figure rests on. Empty while the figure is the detector's estimate.
    energy_fingerprint: Mapped[str] = mapped_column(default="", server_default="")
    group: Mapped[str | None] = mapped_column("group_id", index=True)
    standalone: Mapped[bool] = mapped_column(
        default=False
    )  # raised before findings were joined, and never joined
    sensor: Mapped[str] = mapped_column(default="")  # the first cause
    component: Mapped[str] = mapped_column(default="")
    causes: Mapped[list[dict[str, Any]]] = mapped_column(
        default=list
    )  # `app.analysis.detection.facts.CauseOut`
    trend: Mapped[Trend] = mapped_column(default=Trend.STEADY)
    evidence_from: Mapped[datetime | None]  # the window that `causes` was measured on
    evidence_until: Mapped[datetime | None]
    second_opinion: Mapped[dict[str, Any]] = mapped_column(default=dict)  # from the sensor models
    farm_wide: Mapped[bool] = mapped_column(default=False)
    withdrawn: Mapped[bool] = mapped_column(default=False)  # rescoring no longer finds it
    episode: Mapped[str] = mapped_column(default="")  # the model, and its detector's key for it
    episodes: Mapped[list[dict[str, Any]]] = mapped_column(default=list)  # `EpisodeOut`, if more than one
    hindsight: Mapped[bool] = mapped_column(default=False)  # it was found with later data in hand
    basis: Mapped[str] = mapped_column(default="")  # the model and the methods that it was last found with
    carried: Mapped[str] = mapped_column(default="")  # as JSON, the problem that it was when those changed
    reason: Mapped[str] = mapped_column(default="")  # why it was withdrawn, or brought back to the inbox
    announced_deviation: Mapped[float | None]  # of the first cause, when people were last told of it

    # What people have done. Scoring only ever brings a closed or snoozed alert back.
    status: Mapped[AlertStatus] = mapped_column(default=AlertStatus.NEW)
    closing_reason: Mapped[ClosingReason | None]
    assignee: Mapped[str | None]
    limit: Mapped[float | None]  # a value of the first cause that should not be reached
    snoozed_until: Mapped[datetime | None]  # by the wall clock
    reference: Mapped[str | None]  # the user's own text, such as a work order's number
    handled: Mapped[bool] = mapped_column(default=False)  # so it stays listed even when withdrawn

    updated_at: Mapped[datetime] = mapped_column(default=wall_clock)
    change: Mapped[int] = mapped_column(BigInteger, default=0)  # see `app.alerts.changes`

    @property
    def is_snoozed(self) -> bool:
        return is_snoozed(self)

    @property
    def spans(self) -> list[tuple[datetime, datetime, datetime | None]]:
        """When each of its episodes began, was raised and ended."""
        return spans_of(self)


def is_snoozed(alert: Any) -> bool:
    """Whether any row with an alert's `snoozed_until` is put aside now."""
    return alert.snoozed_until is not None and alert.snoozed_until > wall_clock()


def spans_of(alert: Any) -> list[tuple[datetime, datetime, datetime | None]]:
    """The same for any row with an alert's `episodes` and its three times."""
    episodes = [EpisodeOut.model_validate(each) for each in alert.episodes or ()]
    spans = [(each.starts_at, each.raised_at, each.ends_at) for each in episodes]
    starts, raised = spans[-1][:2] if spans else (alert.starts_at, alert.raised_at)
    return [*spans[:-1], (starts, raised, alert.ends_at)]


def critical_times(alert: Any) -> list[datetime | None]:
    """For each of its spans, from when the alert counts as critical in it. Any row will do that has its columns."""
    own = [EpisodeOut.model_validate(each).critical_from for each in alert.episodes or ()]
    if any(own):
        return own
    since = (alert.critical_from or alert.raised_at) if alert.severity is Severity.CRITICAL else None
    return [since] * max(len(own), 1)


class GradedSpan(NamedTuple):
    """One episode of an alert, and from when the alert counts as critical in it."""

    starts_at: datetime
    raised_at: datetime
    ends_at: datetime | None
    critical_from: datetime | None


def graded_spans(alert: Any) -> list[GradedSpan]:
    """An alert's episodes in order, at least one. Any row will do that has its times, episodes and severity."""
    pairs = zip(spans_of(alert), critical_times(alert), strict=True)
    return [GradedSpan(*span, critical_from) for span, critical_from in pairs]


class AlertEventKind(StrEnum):
    RAISED = "raised"
    ESCALATED = "escalated"
    RECLASSIFIED = "reclassified"
    RESOLVED = "resolved"
    REOPENED = "reopened"
    WITHDRAWN = "withdrawn"
    ACKNOWLEDGED = "acknowledged"
    ASSIGNED = "assigned"
    COMMENTED = "commented"
    LIMITED = "limited"
    SNOOZED = "snoozed"
    REFERENCED = "referenced"
    CLOSED = "closed"


class AlertEvent(Base):
    """One line of an alert's history. People's notes are the events that have an author."""

    __tablename__ = "alert_events"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    alert_id: Mapped[int] = mapped_column(ForeignKey("alerts.id", ondelete="CASCADE"), index=True)
    happening: Mapped[AlertEventKind]
    author: Mapped[str | None] = mapped_column(index=True)
    text: Mapped[str] = mapped_column(default="")
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)


class AlertChangeCounter(Base):
    """A single row."""

    __tablename__ = "alert_change_counter"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    latest: Mapped[int] = mapped_column(BigInteger)


class DeletedAlert(Base):
    """All that stays of an alert when its turbine is deleted."""

    __tablename__ = "deleted_alerts"

    change: Mapped[int] = mapped_column(BigInteger, primary_key=True, autoincrement=False)
    alert_id: Mapped[int]
    farm_id: Mapped[int | None]  # outlives the farm
    farm: Mapped[str]
    turbine: Mapped[str]
    farm_key: Mapped[str]
    turbine_keys: Mapped[str]  # of its name and aliases, each between line ends
    kind: Mapped[str] = mapped_column(_KindName)
    severity: Mapped[Severity]
    status: Mapped[AlertStatus]
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime]
    raised_at: Mapped[datetime]
    deleted_at: Mapped[datetime] = mapped_column(index=True)


class AcceptedDeviation(Base):
    """A deviation that a user has called the new normal. Scoring subtracts it until a model has learned it."""

    __tablename__ = "accepted_shifts"

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), index=True)
    alert_id: Mapped[int] = mapped_column(index=True)
    sensor: Mapped[str]
    deviation: Mapped[float]
    began_at: Mapped[datetime]
    accepted_at: Mapped[datetime]  # in the data's time


class ScoringMark(Base):
    """How far a turbine has been scored, and with what. Whatever lies past it is due.

    Alerts use it to tell news from history.
    """

    __tablename__ = "scoring_marks"
    __table_args__ = (index_where("ix_scoring_marks_unreviewed", "turbine_id", "review_due IS TRUE"),)

    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    model_id: Mapped[int] = mapped_column(ForeignKey("model_versions.id", ondelete="CASCADE"))
    sensitivity: Mapped[float]
    scored_from: Mapped[datetime]
    scored_until: Mapped[datetime]
    last_report: Mapped[datetime]  # where the last row with fresh data ends
    silent_until: Mapped[datetime]  # the farm's time when the turbine was last checked for silence
    checked_before: Mapped[
        datetime | None
    ]  # `silent_until` of the run before, to tell live rows from history
    runs: Mapped[int]  # lets a scoring see that another one finished while it was computing
    conditions: Mapped[str] = mapped_column(default="")  # `app.monitoring.scoring.due.scoring_fingerprint`
    review_due: Mapped[bool] = mapped_column(default=False)
    summaries_revision: Mapped[int] = mapped_column(
        default=0
    )  # counts changes that came too late for its neighbours
    compared_with: Mapped[int] = mapped_column(default=0)  # `app.monitoring.scoring.due.review_fingerprint`
    rebased_with: Mapped[int] = mapped_column(default=0)  # the same, for its baselines
    # These three are explained in `app.monitoring.scoring.settled` and `judged`.
    past_revision: Mapped[int] = mapped_column(default=0)  # counts the scorings of old rows
    settled_with: Mapped[int] = mapped_column(default=0)
    recent_problems: Mapped[int] = mapped_column(default=0)
    scoring_failures: Mapped[dict[str, Any]] = mapped_column(default=dict)  # detectors' errors, by source
    review_failures: Mapped[dict[str, Any]] = mapped_column(default=dict)
