"""Following a turbine's rows with all of its models, before any detector sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.normal_behaviour.heat.model import HeatFilter
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.rows import RowMemory, judge_values
from app.analysis.normal_behaviour.windows import Windows, standardised
from app.vocabulary import STEPS_PER_DAY

LEAD_IN = 2 * STEPS_PER_DAY  # steps to follow before those that are wanted, for the heat model's memory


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
        if (shifts := input_shifts(rows)) is not None:  # the autoencoder sees each part at its old level
            values, judged = (
                values[:, : model.inputs] - shifts,
                replace(judged, trusted=judged.trusted - shifts),
            )
        rows.reconstruction = state.windows.advance(
            model, rows.first, values, judged, setup.sensitivity, accepted
        )
    return rows


def input_shifts(rows: Rows) -> np.ndarray | None:
    """Rows by the autoencoder's inputs: by how much new baselines have moved each. None without any."""
    if rows.heat is None or rows.heat.shifts is None:
        return None
    setup, shifts = rows.setup, np.zeros((len(rows), rows.setup.model.inputs))
    shifts[:, [setup.columns.index(name) for name in setup.model.require_heat().sensors]] = rows.heat.shifts
    return shifts
