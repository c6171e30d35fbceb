"""Packing what scoring found into one row per day.

`TurbineDay.rows` is a zstd frame of the day's 144 `ROW` records. `TurbineDay.heat` is a zstd frame of float16
values shaped (layers, blocks, inputs): the mean residual and the mean bias of each three hours, in units of each
sensor's normal scatter.
"""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import zstandard
from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.operation import PRODUCING
from app.analysis.running import Trace
from app.grid import day_of
from app.monitoring.tables import TurbineDay
from app.vocabulary import MODE_NUMBERS, STEPS_PER_DAY, UNKNOWN_MODE, Assessment, OperatingMode

ROW = np.dtype([("score", "<f4"), ("assessment", "u1"), ("mode", "u1")])
LAYERS = ("residual", "bias")
BLOCKS = STEPS_PER_DAY // BLOCK_STEPS

# Where no status log speaks, what the signals show.
_APPARENT_MODES = {
    **dict.fromkeys(PRODUCING, OperatingMode.PRODUCING),
    Assessment.CURTAILED: OperatingMode.CURTAILED,
    Assessment.STOPPED: OperatingMode.READY,
}
_APPARENT_NUMBERS = np.array(
    [MODE_NUMBERS[_APPARENT_MODES[item]] if item in _APPARENT_MODES else UNKNOWN_MODE for item in Assessment]
)


def empty_rows(count: int) -> np.ndarray:
    rows = np.zeros(count, ROW)
    rows["score"] = np.nan
    return rows


def summarise_days(
    model: TurbineModel, first: int, trace: Trace, modes: np.ndarray, begun: Mapping[str, Any] | None = None
) -> Iterator[dict[str, Any]]:
    """`TurbineDay` values for each day that the trace touches.

    A trace that starts with a block can go on from `begun`, the `rows` and `heat` that its first day has so far.
    """
    before = first % STEPS_PER_DAY
    days = -(-(before + len(modes)) // STEPS_PER_DAY)
    rows = empty_rows(days * STEPS_PER_DAY)
    filled = rows[before : before + len(modes)]
    filled["score"], filled["assessment"] = trace.scores, trace.assessment
    logged = (modes != UNKNOWN_MODE) & (modes != MODE_NUMBERS[OperatingMode.PRODUCING])
    apparent = _APPARENT_NUMBERS[trace.assessment]
    filled["mode"] = np.where(logged | (apparent == UNKNOWN_MODE), modes, apparent)
    heat = np.full((len(LAYERS), days, BLOCKS, model.inputs), np.nan, "<f2")
    means = _block_means(trace, first % BLOCK_STEPS)
    from_first = heat.reshape(len(LAYERS), -1, model.inputs)[:, before // BLOCK_STEPS :]
    from_first[:, : means.shape[1]] = np.clip(means / model.scatter, -6e4, 6e4)
    if begun is not None:
        rows[:before] = unpack_rows(begun["rows"])[:before]
        for place, layer in enumerate(LAYERS):
            heat[place, 0, : before // BLOCK_STEPS] = unpack_heat(begun["heat"], layer)[
                : before // BLOCK_STEPS
            ]
    for number, day in enumerate(rows.reshape(days, STEPS_PER_DAY)):
        scores = day["score"][day["assessment"] == Assessment.ASSESSED]
        counts = np.bincount(day["mode"], minlength=len(MODE_NUMBERS) + 1)
        yield {
            "day": day_of(first + number * STEPS_PER_DAY),
            "rows_present": int(np.count_nonzero(day["assessment"])),
            "rows_assessed": len(scores),
            "rows_anomalous": int((scores > model.threshold).sum()),
            "threshold": model.threshold,
            "median_score": float(np.median(scores)) if len(scores) else None,
            "peak_score": float(scores.max()) if len(scores) else None,
            "mode_rows": {
                mode.value: int(counts[code]) for mode, code in MODE_NUMBERS.items() if counts[code]
            },
            "rows": zstandard.compress(day.tobytes(), 1),
            "heat": zstandard.compress(heat[:, number].tobytes(), 1),
        }


def _block_means(trace: Trace, before: int) -> np.ndarray:
    """(layers, blocks, inputs), of a trace that begins so many rows into its first block."""
    rows, inputs = trace.residuals.shape
    count = -(-(before + rows) // BLOCK_STEPS)
    layers = np.full((len(LAYERS), count * BLOCK_STEPS, inputs), np.nan, np.float32)
    layers[:, before : before + rows] = trace.residuals, trace.biases
    blocks = layers.reshape(len(LAYERS), count, BLOCK_STEPS, inputs)
    with np.errstate(invalid="ignore"):
        return np.nansum(blocks, axis=2) / np.isfinite(blocks).sum(axis=2)


def read_begun_days(session: Session, turbine_ids: Collection[int], day: date) -> dict[int, dict[str, Any]]:
    """For `summarise_days`. One is missing only if another scoring has just finished."""
    packed = select(TurbineDay.turbine_id, TurbineDay.rows, TurbineDay.heat).execution_options(blobs=True)
    found = session.connection().execute(
        packed.where(TurbineDay.turbine_id.in_(turbine_ids), TurbineDay.day == day)
    )
    return {turbine_id: {"rows": rows, "heat": heat} for turbine_id, rows, heat in found}


def replace_days(
    session: Session,
    days: Mapping[tuple[int, int], Mapping[date, dict[str, Any]]],
    first: int,
    stop: int | None = None,
) -> None:
    """`days` has them by turbine and model, from a scoring that began at step `first`. Days from `stop` on stay."""
    rows = [
        day | {"turbine_id": turbine_id, "model_id": model_id}
        for (turbine_id, model_id), own in days.items()
        for day in own.values()
    ]
    redone = TurbineDay.day >= day_of(first if rows else first + STEPS_PER_DAY - 1)
    if stop is not None:
        redone &= TurbineDay.day < day_of(stop)
    connection = session.connection()
    connection.execute(
        delete(TurbineDay).where(TurbineDay.turbine_id.in_([each for each, _ in days]), redone)
    )
    if rows:
        connection.execute(insert(TurbineDay), rows)


def unpack_rows(data: bytes) -> np.ndarray:
    return np.frombuffer(zstandard.decompress(data), ROW)


def unpack_heat(data: bytes, layer: str) -> np.ndarray:
    return np.frombuffer(zstandard.decompress(data), "<f2").reshape(len(LAYERS), BLOCKS, -1)[
        LAYERS.index(layer)
    ]
