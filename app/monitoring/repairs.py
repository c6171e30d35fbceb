"""Whether an alert's repair has worked. One that has not goes back to the inbox."""

from collections.abc import Collection
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.handling import bring_back
from app.alerts.rules.tables import RuleMark, rule_id_of
from app.alerts.sentences import facts_of
from app.alerts.tables import Alert, ScoringMark
from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.failures import isolating
from app.analysis.detection.findings import Repair
from app.analysis.detection.history import Outcome, Verdict, Window
from app.analysis.detection.kind import RUNNING
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.normal_behaviour.residuals import next_repair
from app.analysis.registry import kind_named
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.logbook import component_of
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import step_at, time_of
from app.monitoring.scoring.history import StoredHistory
from app.times import format_time
from app.vocabulary import STEP, ClosingReason

_OPENINGS = {
    Outcome.WORKED: "The repair worked",
    Outcome.DID_NOT_WORK: "The repair did not work",
    Outcome.TOO_EARLY: "It is too early to tell",
}
_NEVER_KNOWN = "The data cannot tell whether the repair worked"


class RepairVerdict(BaseModel):
    entry_id: int = Field(description="Its entry in the logbook.")
    repaired_at: datetime
    outcome: Outcome = Field(description="`too_early` also stands for a repair that the data cannot judge.")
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
    with isolating(alert.source, {}):
        verdict = _verdict(StoredHistory(session, turbine), alert, entry.logged_at)
        return RepairVerdict(
            entry_id=entry.id,
            repaired_at=entry.logged_at,
            outcome=verdict.outcome,
            summary=f"{_NEVER_KNOWN if verdict.is_final else _OPENINGS[verdict.outcome]}: {verdict.reason}.",
            deviation=verdict.deviation,
        )
    return None


def _verdict(history: StoredHistory, alert: Alert, repaired_at: datetime) -> Verdict:
    """The kind's, on the rows that this repair alone accounts for."""
    seen_until = _seen_until(history.session, alert) or alert.raised_at
    if repaired_at > (data_end := max((history.turbine.last_stamp or seen_until) + STEP, seen_until)):
        reason = f"the turbine's data ends before it, at {format_time(data_end)}"
        return Verdict(Outcome.TOO_EARLY, f"{reason}. Add newer data, or correct the repair's time")
    seen_until = max(seen_until, repaired_at)
    following = _next_repair(history, alert, (repaired_at, seen_until))
    since = repaired_at, following or seen_until
    verdict = kind_named(alert.kind).judge_repair(facts_of(alert), history, since)
    if verdict.was_mended and _awaits_scoring(history, alert):
        return Verdict(
            Outcome.TOO_EARLY, "scoring has yet to take the repair into account", verdict.deviation
        )
    if following is None or alert.ends_at is None or verdict.is_final:
        return verdict
    if verdict.outcome is Outcome.TOO_EARLY or (
        verdict.outcome is Outcome.WORKED and alert.ends_at >= following
    ):
        reason = (
            f"further work on the component was logged at {format_time(following)}, before that could show"
        )
        return Verdict(Outcome.TOO_EARLY, reason, is_final=True)
    return verdict


def _awaits_scoring(history: StoredHistory, alert: Alert) -> bool:
    """Whether the alert fires on as it did when it was closed, and its turbine is due to be judged again."""
    mark = history.session.get(ScoringMark, alert.turbine_id)
    is_due = history.turbine.changed_from is not None or bool(mark and mark.review_due)
    return is_due and alert.ends_at is None and alert.closing_reason is ClosingReason.REPAIRED


def _seen_until(session: Session, alert: Alert) -> datetime | None:
    """The end of the rows that the alert's rule, or else its turbine's model, has been applied to."""
    if (rule_id := rule_id_of(alert.source)) is not None:
        own = select(RuleMark.checked_until).filter_by(turbine_id=alert.turbine_id, rule_id=rule_id)
        return session.scalar(own)
    mark = session.get(ScoringMark, alert.turbine_id)
    return mark.scored_until if mark else None


def _next_repair(history: StoredHistory, alert: Alert, since: Window) -> datetime | None:
    """The next work on the component of an alert that is over. One that still fires has outlasted all repairs."""
    if alert.ends_at is None or not alert.component:
        return None
    first, stop = map(step_at, since)
    later = [
        each.step
        for each in read_repairs(history.session, [alert.turbine_id])[alert.turbine_id]
        if first < each.step < stop and each.is_of(alert.component, alert.sensor)
    ]
    if not later:
        return None
    try:
        blocks = history.blocks((since[0], time_of(later[-1])))
    except NotEnoughDataError:  # a rule's alert needs no model
        return None
    running = (blocks.first + np.flatnonzero(blocks.column(LOAD) > RUNNING)) * BLOCK_STEPS
    return None if (step := next_repair(first, later, running)) is None else time_of(step)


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
