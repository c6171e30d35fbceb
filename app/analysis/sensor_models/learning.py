"""Learn several LASSO models per sensor from one Gram matrix."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.sensor_models.features import TERMS
from app.analysis.sensor_models.lasso import LassoFits, as_sparse, fit_lassos
from app.analysis.sensor_models.models import SensorModels
from app.analysis.sensor_models.reference import Reference

WINDOW_ROWS = 72  # twelve producing hours
_CHUNK_ROWS = 24 * WINDOW_ROWS


@dataclass(frozen=True)
class _Moments:
    mean: np.ndarray
    covariance: np.ndarray
    window_means: np.ndarray  # features × windows


def learn_sensor_models(
    reference: Reference,
    *,
    models_per_sensor: int = 3,
    min_r2: float = 0.7,
    alpha: float = 0.01,
    max_terms: int = 12,
    computed: Mapping[str, Collection[str]] | None = None,
) -> SensorModels:
    """After each model its lead is barred, in all its terms. The first under `min_r2` ends a sensor's series.

    `alpha` is the penalty on standardised features; a model that would pass `max_terms` keeps a higher one.
    A `computed` signal predicts nothing, and is not predicted from its own sensors: either would be a tautology.
    """
    count = len(reference.sensors)
    training = _moments(reference, reference.rows[~reference.held_out])
    held_out = _moments(reference, reference.rows[reference.held_out])
    variance = np.diag(training.covariance)
    deviation = np.sqrt(np.where(variance > 1e-4, variance, 1))
    gram = training.covariance / np.outer(deviation, deviation)

    targets, allowed = np.arange(count), ~np.eye(count, dtype=bool)
    for name, inputs in (computed or {}).items():
        is_it = np.isin(reference.sensors, [name])
        allowed[:, is_it] = False
        allowed[np.ix_(is_it, np.isin(reference.sensors, list(inputs)))] = False
    rounds = []
    for _ in range(models_per_sensor):
        fits = fit_lassos(
            gram, targets, np.tile(allowed[targets], len(TERMS)), alpha=alpha, max_terms=max_terms
        )
        lead = _leads(fits, count)
        weights = fits.weights * deviation[targets, None] / deviation[fits.features]
        intercept = training.mean[targets] - (weights * training.mean[fits.features]).sum(axis=1)
        r2 = _r2(held_out, targets, fits.features, weights, intercept)
        good = (r2 >= min_r2) & weights.any(axis=1)
        rounds.append(
            [part[good] for part in (targets, lead, fits.features, weights, intercept, fits.alpha, r2)]
        )
        allowed[targets, lead] = False
        targets = targets[good]

    columns = [np.concatenate(parts) for parts in zip(*rounds, strict=True)]
    by_target = np.argsort(columns[0], kind="stable")
    target, lead, features, weights, intercept, penalty, r2 = (column[by_target] for column in columns)
    low, high = np.quantile(reference.series.take(reference.rows, axis=1), [0.01, 0.99], axis=1)
    models = SensorModels(
        sensors=reference.sensors,
        sums=reference.sums,
        left_out=reference.left_out,
        scaling=reference.scaling,
        spread=np.maximum(high - low, reference.scaling.deviation),
        feature_deviation=deviation,
        target=target,
        lead=lead,
        features=features,
        weights=weights,
        intercept=intercept,
        alpha=penalty,
        r2=r2,
        scatter=np.zeros(len(target)),
    )
    return replace(models, scatter=_scatter(models, training, held_out))


def _moments(reference: Reference, rows: np.ndarray) -> _Moments:
    width = len(TERMS) * len(reference.sensors)
    total, products = np.zeros(width), np.zeros((width, width))
    window_means = []
    for first in range(0, len(rows), _CHUNK_ROWS):
        features = reference.scaling.expand(reference.series, rows[first : first + _CHUNK_ROWS])
        total += features.sum(axis=1)
        whole = features.shape[1] // WINDOW_ROWS
        window_means.append(
            features[:, : whole * WINDOW_ROWS].reshape(width, whole, WINDOW_ROWS).mean(axis=2)
        )
        single = features.astype(np.float32)  # twice as fast, and ample for the sum over one chunk
        products += single @ single.T
    mean = total / len(rows)
    return _Moments(mean, products / len(rows) - np.outer(mean, mean), np.hstack(window_means))


def _leads(fits: LassoFits, sensors: int) -> np.ndarray:
    return as_sparse(fits.features % sensors, np.abs(fits.weights), sensors).toarray().argmax(axis=1)


def _r2(
    moments: _Moments, targets: np.ndarray, features: np.ndarray, weights: np.ndarray, intercept: np.ndarray
) -> np.ndarray:
    """The residual is a weighted sum of features, so its mean square follows from their moments."""
    terms = np.column_stack([targets, features])
    factors = np.column_stack([np.ones(len(targets)), -weights])
    covariance = moments.covariance[terms[:, :, None], terms[:, None, :]]
    offset = (factors * moments.mean[terms]).sum(axis=1) - intercept
    error = np.einsum("mi,mij,mj->m", factors, covariance, factors) + offset**2
    return 1 - np.maximum(error, 1e-12) / np.maximum(covariance[:, 0, 0], 1e-12)


def _scatter(models: SensorModels, training: _Moments, held_out: _Moments) -> np.ndarray:
    """The root mean square of a window's mean residual: over the held-out weeks, or over all if that is more."""
    means = np.hstack([training.window_means, held_out.window_means])
    squares = np.square(means[models.target] - models.matrix @ means - models.intercept[:, None])
    unseen = squares[:, training.window_means.shape[1] :]
    return (
        np.sqrt(np.maximum(squares.mean(axis=1), unseen.mean(axis=1)))
        * models.scaling.deviation[models.target]
    )
