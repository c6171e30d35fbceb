"""Explaining any window that a user names."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.defects import sensor_defects
from app.alerts.tables import ScoringMark
from app.analysis.detection.facts import CauseOut
from app.analysis.detection.words import deviation_phrase
from app.analysis.normal_behaviour.explanation import NothingToExplainError, explain_signals
from app.errors import LimitExceededError, NotEnoughDataError
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import stored_steps
from app.fleet.tables import Farm, Turbine
from app.grid import day_of, time_of
from app.monitoring.scoring.findings import describe_causes
from app.monitoring.tables import ModelVersion, TurbineDay
from app.monitoring.threads import single_threaded
from app.monitoring.training import models
from app.monitoring.training.baselines import shifted_by
from app.monitoring.views.timeline import read_scores
from app.times import format_time, require_order
from app.vocabulary import STEP, STEPS_PER_DAY, Solver

MAX_WINDOW = timedelta(days=400)
LEAD_IN_STEPS = 5 * STEPS_PER_DAY  # to know about start-ups and broken sensors when the window begins
MAX_CAUSES = 15


@dataclass(frozen=True)
class WindowExplanation:
    """The frames are time by sensor, in physical units. `expected` and `bias` are NaN where not assessed."""

    start: datetime
    end: datetime
    solver: Solver
    model_version: int
    causes: list[CauseOut]
    reconstruction: list[CauseOut]
    anomalous: bool
    summary: str
    rows_assessed: int
    measured: pd.DataFrame
    expected: pd.DataFrame
    bias: pd.DataFrame
    scatter: pd.Series
    stride: int = 1  # one in so many assessed rows has an `expected` and a `bias`
    assessed: np.ndarray | None = None  # a mask of the frames' rows


class ExplanationOut(BaseModel):
    start: datetime
    end: datetime
    solver: Solver
    model_version: int
    anomalous: bool = Field(description="Whether any cause is large enough to raise an alert if it lasts.")
    summary: str
    rows_assessed: int
    causes: list[CauseOut]
    reconstruction: list[CauseOut] = Field(description="The sensors by plain reconstruction error.")

    @classmethod
    def of(cls, explanation: WindowExplanation) -> "ExplanationOut":
        return cls.model_validate(explanation, from_attributes=True)


def explain_window(
    session: Session,
    turbine: Turbine,
    start: datetime,
    end: datetime,
    *,
    solver: Solver = Solver.SPARSE,
    known_causes: Sequence[str] = (),
    max_rows: int | None = None,
) -> WindowExplanation:
    """The `known_causes` get a bias even if they show it only now and then, and no passing others are sought.

    With `max_rows`, a long window is explained by an even sample of its rows.
    """
    require_order(start, end)
    steps = stored_steps(turbine, start, end)
    if len(steps) * STEP > MAX_WINDOW:
        raise LimitExceededError(f"A window to explain can be at most {MAX_WINDOW.days} days long.")
    loaded = models.load_model(session, turbine, _version_at(session, turbine, steps))
    assessment = _stored_assessment(session, turbine, loaded.version, steps) if known_causes else None
    if assessment is None:
        lead_in, modes = LEAD_IN_STEPS, read_modes(session, turbine, steps.start - LEAD_IN_STEPS, steps.stop)
    else:
        lead_in, modes = 0, np.empty(0, np.uint8)
        known_causes = [
            *known_causes,
            *(each.sensor for each in sensor_defects(session, turbine.id, start, end)),
        ]
    model, signals = loaded.model, loaded.read(session, steps.start - lead_in, steps.stop)
    measured = signals.iloc[lead_in:, : model.inputs]
    shifts = shifted_by(session, turbine, loaded, steps.start - lead_in, steps.stop)
    try:
        with single_threaded():
            found, assessed = explain_signals(
                model,
                signals - shifts,
                modes,
                lead_in=lead_in,
                solver=solver,
                sensitivity=session.get_one(Farm, turbine.farm_id).sensitivity,
                known_causes=known_causes,
                max_rows=max_rows,
                assessment=assessment,
            )
    except NothingToExplainError as error:
        raise NotEnoughDataError(
            f"There is nothing to explain from {format_time(start)} to {format_time(end)}: "
            f"{turbine.name} {error.reason}. Choose a window in which it was producing."
        ) from None

    def over_time(values: np.ndarray) -> pd.DataFrame:
        frame = np.full(measured.shape, np.nan)
        frame[np.flatnonzero(assessed)[:: found.stride]] = values
        return pd.DataFrame(frame, index=measured.index, columns=measured.columns, copy=False)

    causes = describe_causes(found.causes, loaded)
    summary = "Nothing stands out in this window."
    if found.anomalous and causes:
        summary = f"{causes[0].sensor} is {deviation_phrase(causes[0])} on average in this window."
    return WindowExplanation(
        start=start,
        end=end,
        solver=solver,
        model_version=loaded.version.number,
        causes=causes,
        reconstruction=describe_causes(found.reconstruction[:MAX_CAUSES], loaded),
        anomalous=found.anomalous,
        summary=summary,
        rows_assessed=int(assessed.sum()),
        measured=measured,
        expected=over_time(found.expected * model.scaling.spread + model.scaling.centre)
        + shifts[lead_in:, : model.inputs],
        bias=over_time(found.biases * model.scaling.spread),
        scatter=pd.Series(model.scatter * model.scaling.spread, index=measured.columns),
        stride=found.stride,
        assessed=assessed,
    )


def _stored_assessment(
    session: Session, turbine: Turbine, version: ModelVersion, steps: range
) -> np.ndarray | None:
    """If this model has scored all of the steps. Judging them again would take half of an explanation's time."""
    mark = session.get(ScoringMark, turbine.id)
    start, end = time_of(steps.start), time_of(steps.stop)
    if mark is None or mark.model_id != version.id or start < mark.scored_from:
        return None
    if end > min(mark.scored_until, turbine.changed_from or end):
        return None
    stored = read_scores(session, turbine, start, end)["assessment"].to_numpy()
    return stored if len(stored) == len(steps) else None


def _version_at(session: Session, turbine: Turbine, steps: range) -> ModelVersion:
    """The model that scored the window's last day. A later one may have learned the anomaly as normal."""
    active = models.require_active_version(session, turbine)
    day = day_of(steps.stop - 1)
    if day >= active.scores_from.date():
        return active
    scored_by = select(TurbineDay.model_id).where(TurbineDay.turbine_id == turbine.id, TurbineDay.day == day)
    return session.get_one(ModelVersion, session.scalar(scored_by) or active.id)
