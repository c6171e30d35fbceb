"""A turbine's scored history, for charts."""

from datetime import datetime
from typing import Any, Literal

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.rows import score_rows
from app.fleet.tables import Turbine
from app.grid import day_of, first_step_of, index_of, step_at
from app.monitoring.scoring import days
from app.monitoring.tables import ModelVersion, TurbineDay
from app.monitoring.training import models
from app.monitoring.training.baselines import shifted_by
from app.vocabulary import STEPS_PER_DAY, Assessment

FINE_DETAIL_STEPS = 14 * STEPS_PER_DAY


def read_scores(session: Session, turbine: Turbine, start: datetime, end: datetime) -> pd.DataFrame:
    """Score, threshold, `Assessment` and mode at each step of the range that lies within the scored days."""
    stored = _stored_days(session, turbine, start, end, TurbineDay.rows, TurbineDay.threshold)
    origin, count = _extent(stored)
    rows, threshold = days.empty_rows(count), np.full(count, np.nan)
    for day, data, limit in stored:
        offset = first_step_of(day) - origin
        rows[offset : offset + STEPS_PER_DAY] = days.unpack_rows(data)
        threshold[offset : offset + STEPS_PER_DAY] = limit
    columns = {"score": rows["score"].astype(float), "threshold": threshold}
    columns |= {"assessment": rows["assessment"], "mode": rows["mode"]}
    scores = pd.DataFrame(columns, index=index_of(origin + np.arange(count)))
    return scores.iloc[max(step_at(start) - origin, 0) : max(step_at(end) - origin, 0)]


def read_heat(
    session: Session,
    turbine: Turbine,
    start: datetime,
    end: datetime,
    *,
    layer: Literal["residual", "bias"] = "residual",
    max_columns: int = 400,
) -> pd.DataFrame:
    """Time by sensor, in units of each sensor's normal scatter, and NaN where nothing was assessed.

    Where rows have to be joined, each sensor keeps the value that is furthest from zero.
    """
    stored = _stored_days(session, turbine, start, end, TurbineDay.heat, TurbineDay.model_id)
    newest_first = dict.fromkeys(model_id for _, _, model_id in reversed(stored))
    versions = {model_id: session.get_one(ModelVersion, model_id) for model_id in newest_first}
    if layer == "residual" and len(versions) == 1 and step_at(end) - step_at(start) <= FINE_DETAIL_STEPS:
        return _peaks(
            _fine_residuals(session, turbine, versions[stored[0].model_id], start, end), max_columns
        )
    sensors = pd.Index(dict.fromkeys(sensor for version in versions.values() for sensor in version.sensors))
    columns = {model_id: _places(sensors, version.sensors) for model_id, version in versions.items()}
    origin, count = _extent(stored)
    heat = np.full((count // days.BLOCK_STEPS, len(sensors)), np.nan, np.float32)
    for day, data, model_id in stored:
        offset = (first_step_of(day) - origin) // days.BLOCK_STEPS
        heat[offset : offset + days.BLOCKS, columns[model_id]] = days.unpack_heat(data, layer)
    steps = origin + days.BLOCK_STEPS * np.arange(len(heat))
    wanted = (steps + days.BLOCK_STEPS > step_at(start)) & (steps < step_at(end))
    return _peaks(
        pd.DataFrame(heat[wanted], index=index_of(steps[wanted]), columns=sensors, copy=False), max_columns
    )


def _places(sensors: pd.Index, some: list[str]) -> slice | np.ndarray:
    """A slice where that will do, since it is much quicker to fill."""
    places = sensors.get_indexer(some)
    return slice(len(some)) if (places == np.arange(len(some))).all() else places


def _fine_residuals(
    session: Session, turbine: Turbine, version: ModelVersion, start: datetime, end: datetime
) -> pd.DataFrame:
    """Computing a fortnight again is quicker than storing every residual."""
    scores = read_scores(session, turbine, start, end)
    heat = np.full((len(scores), len(version.sensors)), np.nan, np.float32)
    if len(scores):
        loaded, first = models.load_model(session, turbine, version), step_at(scores.index[0])
        assessed = scores["assessment"].to_numpy() == Assessment.ASSESSED
        steps = first, first + len(scores)
        values = loaded.read(session, *steps).to_numpy() - shifted_by(session, turbine, loaded, *steps)
        values = values[assessed, : loaded.model.inputs]
        heat[assessed] = score_rows(loaded.model, values)[1] / loaded.model.scatter
    return pd.DataFrame(heat, index=scores.index, columns=version.sensors)


def _peaks(heat: pd.DataFrame, max_rows: int) -> pd.DataFrame:
    if len(heat) <= max_rows:
        return heat
    values, size = np.ascontiguousarray(heat.to_numpy()), -(-len(heat) // max_rows)
    highest, lowest = values[::size].copy(), values[::size].copy()
    for later in (values[offset::size] for offset in range(1, size)):
        np.fmax(highest[: len(later)], later, out=highest[: len(later)])
        np.fmin(lowest[: len(later)], later, out=lowest[: len(later)])
    return pd.DataFrame(
        np.where(highest >= -lowest, highest, lowest), index=heat.index[::size], columns=heat.columns
    )


def _stored_days(
    session: Session, turbine: Turbine, start: datetime, end: datetime, *columns: Any
) -> list[Any]:
    within = TurbineDay.day.between(day_of(step_at(start)), day_of(step_at(end) - 1))
    query = select(TurbineDay.day, *columns).where(TurbineDay.turbine_id == turbine.id, within)
    return list(session.execute(query.order_by(TurbineDay.day).execution_options(blobs=True)))


def _extent(stored: list[Any]) -> tuple[int, int]:
    """The first step of the stored days, and the number of steps up to the end of the last."""
    if not stored:
        return 0, 0
    origin = first_step_of(stored[0].day)
    return origin, first_step_of(stored[-1].day) + STEPS_PER_DAY - origin
