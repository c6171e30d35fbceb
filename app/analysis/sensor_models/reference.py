"""Choose the sensors and rows to learn from, and hold some weeks out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.analysis.autoencoder.preparation import tells_the_time
from app.analysis.sensor_models.features import LONGEST_LAG, Scaling, has_history, sensor_series
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY, SensorRole, SensorTraits, Statistic

MIN_ROWS = 4 * STEPS_PER_DAY
MAX_SENSORS = 600  # the Gram matrix grows with the square: 72 MB here
_MAX_MISSING = 0.2
_UNFIT_ROLES = {
    SensorRole.COUNTER: "a counter",
    SensorRole.SETTING: "a setting",
    SensorRole.STATUS: "a status word",
    SensorRole.DIRECTION: "a direction",
}


@dataclass(frozen=True)
class Reference:
    """`series` holds a row per sensor. `rows` are the columns of it that are complete, lags included."""

    sensors: tuple[str, ...]
    sums: dict[str, tuple[str, ...]]
    left_out: dict[str, str]
    series: np.ndarray
    rows: np.ndarray
    held_out: np.ndarray  # a mask over `rows`
    scaling: Scaling


def prepare_reference(
    signals: pd.DataFrame,
    *,
    traits: Mapping[str, SensorTraits] | None = None,
    sums: Mapping[str, Sequence[str]] | None = None,
    excluded: Collection[str] = (),
) -> Reference:
    """`signals` holds only rows of normal operation, in time order. Each of `sums` replaces its parts."""
    traits, sums = traits or {}, sums or {}
    left_out = {part: f"summed into {name}" for name, parts in sums.items() for part in parts}
    names = [name for name in signals.columns if name not in left_out and name not in sums] + list(sums)
    for name in names:
        if name in excluded or any(part in excluded for part in sums.get(name, ())):
            left_out[name] = "excluded"
        elif reason := _unfit_by_traits(traits.get(name, SensorTraits())):
            left_out[name] = reason
    names = [name for name in names if name not in left_out]
    series, history = sensor_series(signals, names, sums), has_history(signals.index)

    reasons = [
        _unfit_by_values(readings) or "a clock" * tells_the_time(signals.index, readings)
        for readings in series
    ]
    for sensor in [sensor for sensor, reason in enumerate(reasons) if not reason][MAX_SENSORS:]:
        reasons[sensor] = f"past the limit of {MAX_SENSORS} sensors"
    fit = np.array([not reason for reason in reasons], dtype=bool)
    rows = _complete_rows(series, fit, history)
    left_out |= {
        name: reasons[sensor] or "often missing" for sensor, name in enumerate(names) if not fit[sensor]
    }
    if fit.sum() < 2 or len(rows) < MIN_ROWS:
        raise NotEnoughDataError(
            f"Sensor models need two varying sensors and {MIN_ROWS} rows of unbroken normal operation, but "
            f"there are {fit.sum()} and {len(rows)}. Import more data or choose a longer reference period."
        )

    series = series[fit]
    complete = series.take(rows, axis=1)
    deviation = complete.std(axis=1)
    scaling = Scaling(complete.mean(axis=1), np.where(deviation > 0, deviation, 1), complete.min(axis=1))
    sensors = tuple(name for name in names if name not in left_out)
    used_sums = {name: tuple(parts) for name, parts in sums.items() if name in sensors}
    return Reference(sensors, used_sums, left_out, series, rows, _held_out(len(rows)), scaling)


def _unfit_by_traits(traits: SensorTraits) -> str:
    if traits.statistic in (Statistic.MINIMUM, Statistic.MAXIMUM, Statistic.STANDARD_DEVIATION):
        return "not an average"
    return _UNFIT_ROLES.get(traits.role, "")


def _unfit_by_values(readings: np.ndarray) -> str:
    known = readings[~np.isnan(readings)]
    if len(known) <= (1 - _MAX_MISSING) * len(readings):
        return "often missing"
    steps = np.diff(known)
    if np.count_nonzero(steps) < 10:
        return "constant"
    # A counter only ever falls when it is reset, and would be used to explain any trend.
    return "a counter" if (steps < 0).sum() < 0.01 * (steps > 0).sum() else ""


def _complete_rows(series: np.ndarray, fit: np.ndarray, history: np.ndarray) -> np.ndarray:
    """Keep at least half of the rows: first by bridging lone holes in `series`, then by taking sensors off `fit`."""

    def holes() -> np.ndarray:
        absent = np.isnan(series) & fit[:, None]
        for _ in range(LONGEST_LAG):
            absent[:, 1:] |= absent[:, :-1].copy()
        return absent & history

    absent = holes()
    if 2 * absent.any(axis=0).sum() > history.sum():
        middle = series[:, 1:-1]
        np.copyto(middle, (series[:, :-2] + series[:, 2:]) / 2, where=np.isnan(middle) & history[2:])
        absent = holes()
    per_row = absent.sum(axis=0)
    for sensor in np.argsort(-absent.sum(axis=1), kind="stable"):
        if 2 * np.count_nonzero(per_row) <= history.sum():
            break
        fit[sensor] = False
        per_row -= absent[sensor]
    return np.flatnonzero(history & (per_row == 0))


def _held_out(rows: int) -> np.ndarray:
    """Every fourth week of operation, or shorter stretches of a short period. Neighbouring rows are near copies."""
    return np.arange(rows) // min(7 * STEPS_PER_DAY, rows // 12) % 4 == 2
