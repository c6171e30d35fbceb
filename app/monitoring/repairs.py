"""Whether an alert's repair has worked. One that has not goes back to the inbox."""

from collections.abc import Collection
from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.handling import bring_back
from app.alerts.rules.tables import RuleMark, rule_id_of
from app.alerts.sentences import facts_of
from app.alerts.tables import Alert, ScoringMark
from app.analysis.detection.failures import isolating
from app.analysis.detection.findings import Repair
from app.analysis.detection.history import Outcome
from app.analysis.registry import kind_named
from app.database.connection import Database
from app.fleet.logbook import component_of
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import step_at
from app.monitoring.scoring.history import StoredHistory
from app.vocabulary import ClosingReason

_OPENINGS = {
    Outcome.WORKED: "The repair worked",
    Outcome.DID_NOT_WORK: "The repair did not work",
    Outcome.TOO_EARLY: "It is too early to tell",
}


class RepairVerdict(BaseModel):
    entry_id: int = Field(description="Its entry in the logbook.")
    repaired_at: datetime
    outcome: Outcome
    summary: str
    deviation: float | None = Field(
        None, description="Of the first cause after the repair, where it has one."
    )


def read_repairs(session: Session, turbine_ids: Collection[int]) -> dict[int, list[Repair]]:
    """Each turbine's logbook entries in time order, with the sensor of the alert that one has closed."""
    repairs: dict[int, list[Repair]] = {each: [] for each in turbine_ids}
    entries = select(LogbookEntry, Alert.sensor).outerjoin(Alert, Alert.id == LogbookEntry.alert_id)
    for entry, sensor in session.execute(
        entries.where(LogbookEntry.turbine_id.in_(repairs)).order_by(LogbookEntry.logged_at)
    ):
        repairs[entry.turbine_id].append(Repair(step_at(entry.logged_at), component_of(entry), sensor or ""))
    return repairs


def judge_repair(session: Session, turbine: Turbine, alert: Alert) -> RepairVerdict | None:
    """On the last repair that was logged for the alert. None if there is none."""
    entries = select(LogbookEntry).filter_by(turbine_id=turbine.id, alert_id=alert.id)
    if (entry := session.scalar(entries.order_by(LogbookEntry.id.desc()))) is None:
        return None
    mark = session.get(ScoringMark, turbine.id)
    seen_until = mark.scored_until if mark else None
    if (rule_id := rule_id_of(alert.source)) is not None:
        seen_until = session.scalar(
            select(RuleMark.checked_until).filter_by(turbine_id=turbine.id, rule_id=rule_id)
        )
    since = entry.logged_at, max(seen_until or entry.logged_at, entry.logged_at)
    with isolating(alert.source, {}):
        verdict = kind_named(alert.kind).judge_repair(facts_of(alert), StoredHistory(session, turbine), since)
        return RepairVerdict(
            entry_id=entry.id,
            repaired_at=entry.logged_at,
            outcome=verdict.outcome,
            summary=f"{_OPENINGS[verdict.outcome]}: {verdict.reason}.",
            deviation=verdict.deviation,
        )
    return None


def follow_repairs(database: Database, turbine_ids: Collection[int]) -> None:
    """Bring back these turbines' alerts that were closed as repaired, and that fire on because the repair failed."""
    waiting = select(Alert, Turbine).join(Turbine).where(Turbine.id.in_(turbine_ids), Alert.ends_at.is_(None))
    with database.reading() as session:
        rows = session.execute(waiting.where(Alert.closing_reason == ClosingReason.REPAIRED)).all()
        verdicts = {
            (alert.id, alert.change): judge_repair(session, turbine, alert) for alert, turbine in rows
        }
    for (alert_id, change), verdict in verdicts.items():
        if verdict is not None and verdict.outcome is Outcome.DID_NOT_WORK:
            with database.writing() as session:
                if (alert := session.get(Alert, alert_id)) is not None:
                    bring_back(session, alert, verdict.summary, unless_changed_since=change)
