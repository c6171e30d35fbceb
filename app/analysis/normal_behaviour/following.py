"""Following a turbine's rows with all of its models, before any detector sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.analysis.normal_behaviour.heat.model import HeatFilter
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.rows import RowMemory, judge_values
from app.analysis.normal_behaviour.windows import Windows, standardised


@dataclass
class ModelState:
    """What the models need of the earlier rows."""

    memory: RowMemory
    windows: Windows | None  # None where ARCANA is not wanted
    heat: HeatFilter | None
    load: float = np.nan

    @classmethod
    def initial(cls, model: TurbineModel, *, explain: bool = True) -> "ModelState":
        windows = Windows.initial(model) if explain else None
        return cls(RowMemory.initial(model), windows, model.heat.start() if model.heat else None)


def follow_rows(
    setup: Setup,
    steps: np.ndarray,
    sensors: Sequence[str],
    values: np.ndarray,
    modes: np.ndarray,
    state: ModelState | None = None,
) -> Rows:
    """Apply the models to the next rows, and move the `state` along. Without one, start anew and leave ARCANA out."""
    model = setup.model
    state = state or ModelState.initial(model, explain=False)
    judged = judge_values(model, state.memory, values[:, : len(setup.columns)], steps, modes)
    rows = Rows(setup, steps, sensors, values, modes, judged, load_before=state.load)
    state.memory = judged.memory
    if model.power:
        state.load = float(rows.output.load[-1])
    if model.heat and state.heat:
        rows.heat = model.heat.follow(state.heat, rows)
    if state.windows:
        accepted = standardised(setup.accepted, setup)
        rows.reconstruction = state.windows.advance(
            model, rows.first, values, judged, setup.sensitivity, accepted
        )
    return rows
