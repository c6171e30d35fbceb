"""Behaviour, sensor defects and data gaps alone, as standardised episodes. `running` runs every detector."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from app.analysis.autoencoder.cusum import Behaviour
from app.analysis.autoencoder.episodes import Episode
from app.analysis.kinds.data_gap.detector import Gaps
from app.analysis.kinds.sensor_defect.detector import follow_defects
from app.analysis.kinds.sensor_defect.episodes import BrokenSensors
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.rows import RowMemory, judge_rows
from app.analysis.normal_behaviour.sensor_health.detection import DefectState
from app.analysis.normal_behaviour.windows import Acceptance, RecentRows, Windows
from app.analysis.running import Trace


@dataclass
class _Episodes:
    position: int
    gaps: Gaps
    behaviour: Behaviour = field(default_factory=Behaviour)
    defects: BrokenSensors = field(default_factory=BrokenSensors)
    assessed_rows: int = 0


class Tracker:
    """Its arrays are the checkpoints of schema 0008."""

    def __init__(
        self,
        model: TurbineModel,
        first: int,
        *,
        sensitivity: float = 1.0,
        accepted: Sequence[Acceptance] = (),
    ) -> None:
        self.model, self.sensitivity, self.accepted = model, sensitivity, accepted
        self._position, self._gaps, self._defects = first, Gaps(first), BrokenSensors()
        self._memory, self._windows = RowMemory.initial(model), Windows.initial(model)

    @property
    def position(self) -> int:
        """The step of the next row."""
        return self._position

    @property
    def last_report(self) -> int:
        """The step after the last row with fresh data."""
        return self._gaps.next_expected

    def open_episodes(self, now: int) -> list[Episode]:
        return [*self._windows.behaviour.episodes, *self._defects.episodes, *self._gaps.open_at(now)]

    def advance(self, signals: pd.DataFrame, modes: np.ndarray) -> Trace:
        """Take in the next rows: the model's columns at every step from the position on."""
        first, judged = self._position, judge_rows(self.model, self._memory, signals, modes)
        values = signals.to_numpy(np.float64)
        found = self._windows.advance(self.model, first, values, judged, self.sensitivity, self.accepted)
        ended = self._gaps.observe(first, judged.reporting, judged.defects.frozen) + found.ended
        ended += follow_defects(self._defects, first, judged, found)
        self._position, self._memory = first + len(signals), judged.memory
        return Trace(judged.assessment, found.scores, found.residuals, found.biases, cast(Any, ended))

    def to_arrays(self) -> dict[str, np.ndarray]:
        windows = self._windows
        episodes = _Episodes(
            self._position, self._gaps, windows.behaviour, self._defects, windows.assessed_rows
        )
        return {
            "story": np.frombuffer(TypeAdapter(_Episodes).dump_json(episodes), np.uint8),
            "bias": windows.bias,
            "recent_stops": self._memory.recent_stops,
            **{f"recent/{name}": array for name, array in vars(windows.recent).items()},
            **{f"defects/{name}": array for name, array in self._memory.defects.to_arrays().items()},
        }

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        def under(prefix: str) -> dict[str, np.ndarray]:
            return {
                name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)
            }

        stored = TypeAdapter(_Episodes).validate_json(arrays["story"].tobytes())
        self._position, self._gaps, self._defects = stored.position, stored.gaps, stored.defects
        self._windows = Windows(
            RecentRows(**under("recent/")), arrays["bias"], stored.behaviour, stored.assessed_rows
        )
        self._memory = RowMemory(arrays["recent_stops"], DefectState.from_arrays(under("defects/")))
