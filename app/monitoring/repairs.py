"""Whether a repair has worked: what the alert's own evidence says about the time since."""

from datetime import datetime, timedelta
from enum import StrEnum

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, ScoringMark
from app.alerts.wording import amount
from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.heat.parameters import PARAMETERS as HEAT
from app.errors import NotEnoughDataError
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import step_at
from app.monitoring.explanations import explain_window
from app.monitoring.review import read_excess
from app.vocabulary import STEPS_PER_DAY, AlertKind

_LOOKED_AT = timedelta(days=21)  # what comes back later is a new problem
_LEAST_BLOCKS, _BLOCKS_IN_LITTLE_WIND = 4, 32  # at high load, where a weak cooler shows; or else at any
_LEFT = 0.4  # of the deviation, at most, for it to be gone
_STILL_THERE = timedelta(days=3)


class Outcome(StrEnum):
    WORKED = "worked"
    DID_NOT_WORK = "did_not_work"
    TOO_EARLY = "too_early"


class RepairVerdict(BaseModel):
    entry_id: int = Field(description="Its entry in the logbook.")
    repaired_at: datetime
    outcome: Outcome
    summary: str
    deviation: float | None = Field(
        None, description="Of the first cause since the repair, where it has one."
    )


def judge_repair(session: Session, turbine: Turbine, alert: Alert) -> RepairVerdict | None:
    """None unless a repair has been logged for the alert."""
    entries = select(LogbookEntry).filter_by(turbine_id=turbine.id, alert_id=alert.id)
    if (entry := session.scalar(entries.order_by(LogbookEntry.logged_at.desc()))) is None:
        return None
    mark = session.get(ScoringMark, turbine.id)
    until = min(mark.scored_until if mark else entry.logged_at, entry.logged_at + _LOOKED_AT)
    left = None
    if alert.kind in (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING) and alert.causes:
        left = (
            _deviation_since(session, turbine, alert, entry.logged_at, until)
            if until > entry.logged_at
            else None
        )
        outcome, detail = _by_size(alert, entry, left)
    else:
        outcome, detail = _by_state(alert, entry.logged_at, until)
    opening = {Outcome.WORKED: "The repair worked", Outcome.DID_NOT_WORK: "The repair did not work"}
    summary = f"{opening.get(outcome, 'It is too early to tell')}: {detail}."
    return RepairVerdict(
        entry_id=entry.id, repaired_at=entry.logged_at, outcome=outcome, summary=summary, deviation=left
    )


def _by_size(alert: Alert, entry: LogbookEntry, left: float | None) -> tuple[Outcome, str]:
    cause = alert.causes[0]
    if left is None:
        return Outcome.TOO_EARLY, "the turbine must first run for a day or so, with some strong wind"
    before = max(cause["deviation"], alert.figures.get("worst", 0), key=abs)
    spiked_again = (
        alert.kind is AlertKind.OVERHEATING and (alert.evidence_until or entry.logged_at) > entry.logged_at
    )
    if spiked_again:
        return Outcome.DID_NOT_WORK, "it has overheated again since"
    sizes = (
        f"{amount(abs(size), cause['unit'])} {'above' if size > 0 else 'below'} normal"
        for size in (left, before)
    )
    return (
        Outcome.WORKED if left / before < _LEFT else Outcome.DID_NOT_WORK,
        "it has since been {}, against {} before".format(*sizes),
    )


def _by_state(alert: Alert, repaired_at: datetime, until: datetime) -> tuple[Outcome, str]:
    if alert.ends_at is not None:
        return Outcome.WORKED, "the alert is over"
    if min(alert.evidence_until or until, until) > repaired_at + _STILL_THERE:
        return Outcome.DID_NOT_WORK, "days later, the alert is still firing"
    return Outcome.TOO_EARLY, "the alert is still firing, but needs some days of wind to end"


def _deviation_since(
    session: Session, turbine: Turbine, alert: Alert, start: datetime, end: datetime
) -> float | None:
    excess = read_excess(session, turbine, -(-step_at(start) // BLOCK_STEPS), step_at(end) // BLOCK_STEPS)
    if excess is not None and alert.sensor in excess.model.sensors:
        values = excess.values[:, excess.model.sensors.index(alert.sensor)]
        known = np.isfinite(values)
        if (high := known & (excess.load >= HEAT.high_load)).sum() >= _LEAST_BLOCKS:
            return float(np.median(values[high]))
        return float(np.median(values[known])) if known.sum() >= _BLOCKS_IN_LITTLE_WIND else None
    try:
        found = explain_window(session, turbine, start, end, known_causes=[alert.sensor])
    except NotEnoughDataError:
        return None
    sizes = [cause.deviation for cause in found.causes if cause.sensor == alert.sensor]
    return next(iter(sizes), 0.0) if found.rows_assessed >= STEPS_PER_DAY else None
