"""Judge one window: which models diverge, which sensor each of them blames, and which sensors that flags."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from app.analysis.sensor_models.divergence import SCATTERS, Divergence, limits
from app.analysis.sensor_models.models import SensorModels

MIN_HINTS = 2
MIN_ROWS = 18
_MAX_SUSPECTS = 12


class Rule(StrEnum):
    DEFECT = "defect"
    CORRELATION = "correlation"


@dataclass(frozen=True)
class Hint:
    """A diverging model that blames a sensor. `residual` and `limit` are in the unit of the model's target."""

    model: int
    rule: Rule
    residual: float
    limit: float


@dataclass(frozen=True)
class Suspect:
    """`deviation` is measured minus expected, in the sensor's unit; NaN if no model of it is left to tell."""

    sensor: str
    deviation: float
    hints: tuple[Hint, ...]

    @property
    def flagged(self) -> bool:
        return len(self.hints) >= MIN_HINTS

    @property
    def defective(self) -> bool:
        return any(hint.rule is Rule.DEFECT for hint in self.hints)


@dataclass(frozen=True)
class Verdict:
    """`residuals` holds each model's mean residual, NaN where it had too few rows. Suspects come strongest first."""

    residuals: np.ndarray
    suspects: tuple[Suspect, ...]

    @property
    def flagged(self) -> tuple[Suspect, ...]:
        return tuple(suspect for suspect in self.suspects if suspect.flagged)


def judge_window(window: Divergence, *, sensitivity: float = 1.0, published: bool = False) -> Verdict:
    """Blame a defective sensor where there is one, and else the sensor that correlates best with the residuals.

    The paper correlates one model's residual with each input over time; `published` does just that. A steady
    offset has no such correlation once its onset has left the window. So by default the correlation is taken
    across models: between their residuals and the pattern that an error in the sensor would leave in them.
    """
    limit = limits(window.models, sensitivity=sensitivity)
    residuals = _means(window.residuals)
    suspects = []
    if window.set_aside.any():
        suspects += _blame_set_aside(window, residuals, limit)
    if (np.abs(residuals) > limit).any():
        blame = _blame_over_time if published else _blame_across_models
        suspects += blame(window, residuals, limit)

    def strength(suspect: Suspect) -> float:
        return sum((hint.residual / hint.limit) ** 2 for hint in suspect.hints)

    return Verdict(residuals, tuple(sorted(_merge(suspects), key=strength, reverse=True)))


def _means(matrix: np.ndarray) -> np.ndarray:
    sums = matrix.sum(axis=1)
    if not (gappy := np.isnan(sums)).any() and matrix.shape[1] >= MIN_ROWS:
        return sums / matrix.shape[1]
    known, counts = ~np.isnan(matrix[gappy]), np.full(len(matrix), matrix.shape[1])
    sums[gappy], counts[gappy] = np.where(known, matrix[gappy], 0).sum(axis=1), known.sum(axis=1)
    enough = counts >= max(MIN_ROWS, matrix.shape[1] // 3)
    return np.where(enough, sums / np.maximum(counts, 1), np.nan)


def _hints(blaming: np.ndarray, rule: Rule, residuals: np.ndarray, limit: np.ndarray) -> tuple[Hint, ...]:
    worst_first = sorted(
        np.flatnonzero(blaming).tolist(), key=lambda model: -abs(residuals[model] / limit[model])
    )
    return tuple(Hint(model, rule, float(residuals[model]), float(limit[model])) for model in worst_first)


def _own_deviation(models: SensorModels, sensor: int, residuals: np.ndarray) -> float:
    own = residuals[(models.target == sensor) & ~np.isnan(residuals)]
    return float(np.median(own)) if len(own) else np.nan


def _merge(suspects: list[Suspect]) -> list[Suspect]:
    """A sensor that broke within the window can be blamed under both rules. The first, the defect, stands."""
    return list({suspect.sensor: suspect for suspect in reversed(suspects)}.values())


def _blame_set_aside(window: Divergence, residuals: np.ndarray, limit: np.ndarray) -> list[Suspect]:
    """Models that diverge with the broken readings, and not without them."""
    models, raw = window.models, _means(window.raw_residuals)
    broken = np.flatnonzero(window.set_aside.any(axis=1))
    # A stuck sensor reads too high and too low in turn, which a mean would hide.
    size = np.copysign(_means(np.abs(window.raw_residuals)), raw)
    healthy_size = _means(np.abs(window.residuals))
    diverging = (np.abs(size) > limit) & ~(healthy_size > 0.5 * np.abs(size)) & ~(np.abs(residuals) > limit)
    patterns = np.zeros(models.members.shape)
    patterns[models.pairs] = _patterns(window)
    reach = np.abs(patterns[:, broken]) * models.scaling.deviation[broken]
    culprit = np.where(reach.any(axis=1), broken[reach.argmax(axis=1)], -1)
    culprit = np.where(np.isin(models.target, broken), models.target, culprit)
    return [
        Suspect(
            models.sensors[sensor],
            _own_deviation(models, sensor, raw),
            _hints(diverging & (culprit == sensor), Rule.DEFECT, size, limit),
        )
        for sensor in np.unique(culprit[diverging & (culprit >= 0)])
    ]


def _collapsed(window: Divergence, among: np.ndarray) -> np.ndarray:
    """Sensors that stand still while their models expect them to move: defective, whether set aside or not."""
    models, collapsed = window.models, among.copy()
    own = np.flatnonzero(among[models.target])
    expected = np.full(len(among), np.nan)
    predicted = window.measured[models.target[own]] - window.residuals[own]
    np.fmin.at(expected, models.target[own], _movement(predicted))
    collapsed[among] = _movement(window.measured[among]) < 0.1 * expected[among]
    return collapsed & (expected > 0.03 * models.spread)


def _movement(matrix: np.ndarray) -> np.ndarray:
    centred = matrix - _means(matrix)[:, None]
    return np.sqrt(_means(np.square(centred, out=centred)))


def _patterns(window: Divergence) -> np.ndarray:
    """For each of `models.pairs`: how the model's residual moves when the sensor reads one unit too high."""
    models, scaling = window.models, window.models.scaling
    levels = _means(np.where(window.set_aside, np.nan, window.measured))
    slopes = scaling.slopes(np.where(np.isnan(levels), scaling.mean, levels))
    (model, sensor), (places, features, weights) = models.pairs, models.terms
    patterns = -np.bincount(places, weights * slopes[features], len(model)) / scaling.deviation[sensor]
    return np.where(models.target[model] == sensor, 1, patterns)


def _blame_across_models(window: Divergence, residuals: np.ndarray, limit: np.ndarray) -> list[Suspect]:
    """Take the best-correlated sensor, remove what it explains, and go on while diverging models are left."""
    known, count = ~np.isnan(residuals), len(window.models.sensors)
    model, member = window.models.pairs
    mostly_aside = 2 * window.set_aside.sum(axis=1) > len(window.stamps)
    patterns = _patterns(window) * (known[model] & ~mostly_aside[member])
    left, noise = np.where(known, residuals, 0), limit / SCATTERS
    unexplained = np.abs(left) > limit
    defective = _collapsed(window, np.bincount(member[unexplained[model]], minlength=count) > 0)
    suspects = []
    for _ in range(_MAX_SUSPECTS):
        if not unexplained.any():
            break
        weighted = patterns / noise[model]
        overlap = np.bincount(member, (left / noise)[model] * weighted, count)
        deviation = overlap / np.maximum(np.bincount(member, np.square(weighted), count), 1e-300)
        remainder = left[model] - patterns * deviation[member]
        explains = unexplained[model] & (np.abs(remainder) < 0.6 * np.abs(left[model]))
        if not explains.any():
            break
        able = np.bincount(member[explains], minlength=count) > 0
        if (able & defective).any():
            able &= defective
        sensor = int((overlap * deviation * able).argmax())
        rule, own = Rule.DEFECT if defective[sensor] else Rule.CORRELATION, member == sensor
        pattern, blaming = np.zeros(len(left)), np.zeros(len(left), bool)
        pattern[model[own]], blaming[model[own]] = patterns[own], explains[own]
        effect = pattern * deviation[sensor]
        # What is left of a large effect is the error of a linear guess, and no sign of a second fault.
        left, noise = left - effect, np.hypot(noise, 0.15 * effect)
        if rule is Rule.DEFECT:
            users = pattern != 0
            blaming = unexplained & users
            left[users] = patterns[users[model]] = 0
        hints = _hints(blaming, rule, residuals, limit)
        suspects.append(Suspect(window.models.sensors[sensor], float(deviation[sensor]), hints))
        unexplained &= ~blaming & (np.abs(left) > SCATTERS * noise)
        patterns[own] = 0
    return suspects


def _blame_over_time(window: Divergence, residuals: np.ndarray, limit: np.ndarray) -> list[Suspect]:
    models = window.models
    culprit = np.full(len(models), -1)
    diverging = np.flatnonzero(np.abs(residuals) > limit)
    defective = _collapsed(window, np.any(models.members[diverging], axis=0))
    for model in diverging:
        members = np.flatnonzero(models.members[model])
        series = np.vstack([window.residuals[model], window.measured[members]])
        series = np.nan_to_num(series - _means(series)[:, None])
        series /= np.maximum(np.linalg.norm(series, axis=1, keepdims=True), 1e-12)
        culprit[model] = members[(np.abs(series[1:] @ series[0]) + 2 * defective[members]).argmax()]
    return [
        Suspect(
            models.sensors[sensor],
            _own_deviation(models, sensor, residuals),
            _hints(
                culprit == sensor, Rule.DEFECT if defective[sensor] else Rule.CORRELATION, residuals, limit
            ),
        )
        for sensor in np.unique(culprit[diverging])
    ]
