"""A version's stored baselines, as scoring and the pages apply them."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.following import LEAD_IN, follow_rows, input_shifts
from app.analysis.normal_behaviour.heat.baselines import Baseline, Cause, Outcome, shifts_of
from app.analysis.normal_behaviour.inputs import Shift
from app.fleet.status_log.modes import read_modes
from app.fleet.tables import Turbine
from app.grid import step_at
from app.monitoring.tables import StoredBaseline
from app.monitoring.training.fits import read_fits
from app.monitoring.training.models import LoadedModel, active_version

_SHIFTS = TypeAdapter(tuple[Shift, ...])


def as_baseline(stored: StoredBaseline) -> Baseline:
    shifts = _SHIFTS.validate_python(stored.shifts)
    return Baseline(
        stored.component, step_at(stored.began_at), Cause(stored.cause), Outcome(stored.outcome), shifts
    )


def read_shifts(session: Session, model_ids: Collection[int]) -> dict[int, list[Shift]]:
    """By model version, without those that a person has undone."""
    baselines: dict[int, list[Baseline]] = {each: [] for each in model_ids}
    own = select(StoredBaseline).where(StoredBaseline.model_id.in_(baselines), ~StoredBaseline.undone)
    for stored in session.scalars(own.order_by(StoredBaseline.began_at, StoredBaseline.component)):
        baselines[stored.model_id].append(as_baseline(stored))
    return {model_id: shifts_of(each) for model_id, each in baselines.items()}


def has_new_baseline(session: Session, turbine: Turbine, sensor: str, at: datetime) -> bool:
    """Whether one of the active version's baselines had moved the sensor by then."""
    version = active_version(session, turbine)
    shifts = read_shifts(session, [version.id])[version.id] if version else []
    return any(each.sensor == sensor and each.step < step_at(at) for each in shifts)


def shifted_by(session: Session, turbine: Turbine, loaded: LoadedModel, first: int, stop: int) -> np.ndarray:
    """Rows by the model's columns: how far its new baselines have moved what is expected of each."""
    model_id, moved = loaded.version.id, np.zeros((stop - first, len(loaded.columns)))
    shifts = [each for each in read_shifts(session, [model_id])[model_id] if each.step < stop]
    if shifts and (fit := read_fits(session, [model_id]).get(model_id)):
        setup, begin = fit.models.applied_to(replace(loaded.plain_setup(), shifts=shifts)), first - LEAD_IN
        values, modes = (
            loaded.read(session, begin, stop).to_numpy(),
            read_modes(session, turbine, begin, stop),
        )
        rows = follow_rows(setup, np.arange(begin, stop), loaded.columns, values, modes)
        if (of_inputs := input_shifts(rows)) is not None:
            moved[:, : loaded.model.inputs] = of_inputs[LEAD_IN:]
    return moved
