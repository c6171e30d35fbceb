"""The chart that proves an alert, and whether its repair has worked. Its kind answers both from the stored past."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.sentences import facts_of
from app.alerts.tables import Alert, ScoringMark
from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.detector import Detector, Learned, Record
from app.analysis.detection.failures import isolating
from app.analysis.detection.history import Outcome, Proof, Window
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.problems import heat_excess, records_of
from app.analysis.normal_behaviour.following import follow_rows
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS as HEAT
from app.analysis.normal_behaviour.inputs import Rows
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.grid import step_at
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.review import neighbours_of
from app.monitoring.scoring.summaries import read_blocks
from app.monitoring.views.explanations import explain_window
from app.vocabulary import STEP, STEPS_PER_DAY

_WARM_UP = 2 * STEPS_PER_DAY  # for the heat model's memory
_AFTER_REPAIR = timedelta(days=21)  # what comes back later is a new problem
_LEAST_BLOCKS, _BLOCKS_IN_LITTLE_WIND = 4, 32  # at high load, where a weak cooler shows; or else at any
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
        None, description="Of the first cause since the repair, where it has one."
    )


def prove(session: Session, farm: Farm, turbine: Turbine, alert: Alert, window: Window) -> Proof | None:
    """None where the readings of the alert's sensors are all there is to show."""
    if alert.causes:
        with isolating(alert.source, {}), suppress(NotEnoughDataError):
            return kind_named(alert.kind).prove(facts_of(alert), StoredHistory(session, turbine), window)
    return None


def judge_repair(session: Session, turbine: Turbine, alert: Alert) -> RepairVerdict | None:
    """None unless a repair has been logged for the alert."""
    entries = select(LogbookEntry).filter_by(turbine_id=turbine.id, alert_id=alert.id)
    if (entry := session.scalar(entries.order_by(LogbookEntry.logged_at.desc()))) is None:
        return None
    mark = session.get(ScoringMark, turbine.id)
    since = (
        entry.logged_at,
        min(mark.scored_until if mark else entry.logged_at, entry.logged_at + _AFTER_REPAIR),
    )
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


@dataclass(frozen=True)
class StoredHistory:
    """A `History` from the database. Raises `NotEnoughDataError` for a turbine that has not been scored."""

    session: Session
    turbine: Turbine

    def rows(self, window: Window) -> Rows:
        context, fitted = self._scored_with
        first, stop = step_at(window[0]) - _WARM_UP, step_at(window[1])
        sensors, modes = fitted.sensors(context.setup), read_modes(self.session, self.turbine, first, stop)
        values = read_values(self.session, self.turbine.id, context.loaded.slots_of(sensors), first, stop)
        return follow_rows(context.setup, np.arange(first, stop), sensors, values, modes)

    def blocks(self, window: Window) -> Blocks:
        first, stop = (step_at(moment) // BLOCK_STEPS for moment in window)
        return read_blocks(self.session, self.turbine.id, first, stop)

    def records(self, detector: type[Detector[Learned, Any]], window: Window) -> list[Record[Learned]]:
        return records_of(detector.source, *self._neighbourhood(window))

    def excess(self, window: Window) -> Excess | None:
        own, neighbours = self._neighbourhood(window)
        return heat_excess(self._scored_with[0].setup, own, neighbours) if len(own.blocks) else None

    def deviation(self, sensor: str, window: Window) -> float | None:
        if window[1] <= window[0]:
            return None
        with suppress(NotEnoughDataError):
            whole_blocks = window[0] + (BLOCK_STEPS - 1) * STEP, window[1]
            excess = self.excess(whole_blocks) if whole_blocks[0] < whole_blocks[1] else None
            if excess is not None and sensor in excess.model.sensors:
                values = excess.values[:, excess.model.sensors.index(sensor)]
                known = np.isfinite(values)
                if (high := known & (excess.load >= HEAT.high_load)).sum() >= _LEAST_BLOCKS:
                    return float(np.median(values[high]))
                return float(np.median(values[known])) if known.sum() >= _BLOCKS_IN_LITTLE_WIND else None
            found = explain_window(self.session, self.turbine, *window, known_causes=[sensor])
            if found.rows_assessed >= STEPS_PER_DAY:
                return next((cause.deviation for cause in found.causes if cause.sensor == sensor), 0.0)
        return None

    @cached_property
    def _scored_with(self) -> tuple[ScoringContext, FittedModels]:
        for context in read_contexts(self.session, [self.turbine.id], as_scored=True):
            if context.fit is not None:
                return context, context.fit.models
        raise NotEnoughDataError(f"{self.turbine.name} has not been scored.")

    def _neighbourhood(self, window: Window) -> tuple[Record[FittedModels], list[Record[FittedModels]]]:
        (context, fitted), blocks = self._scored_with, self.blocks(window)
        neighbours = neighbours_of(self.session, context.farm, self.turbine, blocks.first, blocks.stop)
        return Record(fitted, blocks), neighbours
