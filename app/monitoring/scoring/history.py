"""A turbine's stored past, as a kind of alert may read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.detector import Detector, Learned, Record
from app.analysis.detection.history import Window
from app.analysis.fitted_models import FittedModels
from app.analysis.judging.problems import heat_excess, records_of, settled_blocks
from app.analysis.normal_behaviour.following import LEAD_IN, follow_rows
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Rows
from app.analysis.normal_behaviour.residuals import Residual, residual_of
from app.errors import NotEnoughDataError
from app.fleet.farms import sensor_rows
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_values
from app.fleet.tables import Turbine
from app.grid import index_of, step_at
from app.monitoring.peers.comparison import read_comparison
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.neighbourhood import neighbours_of
from app.monitoring.scoring.summaries import read_blocks


@dataclass(frozen=True)
class StoredHistory:
    """A `History` from the database. Raises `NotEnoughDataError` for a turbine that has not been scored."""

    session: Session
    turbine: Turbine
    model_id: int | None = None  # an earlier version to read it with

    def rows(self, window: Window) -> Rows:
        context, fitted = self._scored_with
        first, stop = step_at(window[0]) - LEAD_IN, step_at(window[1])
        sensors, modes = fitted.sensors(context.setup), read_modes(self.session, self.turbine, first, stop)
        values = read_values(self.session, self.turbine.id, context.loaded.slots_of(sensors), first, stop)
        return follow_rows(context.setup, np.arange(first, stop), sensors, values, modes)

    def readings(self, sensors: Sequence[str], window: Window) -> pd.DataFrame:
        known, (first, stop) = sensor_rows(self.session, self.turbine.farm_id), map(step_at, window)
        slots = [known[name][0] if name in known else None for name in sensors]
        values = read_values(self.session, self.turbine.id, slots, first, stop)
        return pd.DataFrame(values, index_of(np.arange(first, stop)), list(sensors))

    def blocks(self, window: Window) -> Blocks:
        first, stop = step_at(window[0]) // BLOCK_STEPS, -(-step_at(window[1]) // BLOCK_STEPS)
        if (mark := self._scored_with[0].mark) is not None:  # as far as the review has seen
            stop = max(min(stop, settled_blocks(step_at(mark.scored_until))), first)
        return read_blocks(self.session, self.turbine.id, first, stop)

    def records(self, detector: type[Detector[Learned, Any]], window: Window) -> list[Record[Learned]]:
        return records_of(detector.source, *self._neighbourhood(window))

    def excess(self, window: Window) -> Excess | None:
        own, neighbours = self._neighbourhood(window)
        return heat_excess(self._scored_with[0].setup, own, neighbours) if len(own.blocks) else None

    def against_peers(self, sensor: str) -> pd.Series | None:
        comparison = read_comparison(self.session, self.turbine.farm_id)
        for each in comparison.quantities if comparison else ():
            if each.sensor == sensor and self.turbine.name in each.weekly:
                return each.against_peers(self.turbine.name)
        return None

    def residual(self, sensor: str, window: Window) -> Residual | None:
        own, neighbours = self._neighbourhood(window)
        if not len(own.blocks):
            return None
        setup = self._scored_with[0].setup
        excess = heat_excess(setup, own, neighbours)
        return residual_of(sensor, setup, own.blocks, [each.blocks for each in neighbours], excess)

    @cached_property
    def _scored_with(self) -> tuple[ScoringContext, FittedModels]:
        for context in read_contexts(self.session, [self.turbine.id], as_scored=True, model_id=self.model_id):
            if context.fit is not None:
                return context, context.fit.models
        raise NotEnoughDataError(f"{self.turbine.name} has not been scored.")

    def _neighbourhood(self, window: Window) -> tuple[Record[FittedModels], list[Record[FittedModels]]]:
        (context, fitted), blocks = self._scored_with, self.blocks(window)
        neighbours = neighbours_of(self.session, context.farm, self.turbine, blocks.first, blocks.stop)
        return Record(fitted, blocks, north=self.turbine.north_offsets), neighbours
