"""The anomaly score: a Mahalanobis distance of the reconstruction error, and where to draw the line."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Whitening:
    """Turns normal residuals into uncorrelated values of unit variance."""

    centre: np.ndarray
    matrix: np.ndarray

    def distances(self, residuals: np.ndarray) -> np.ndarray:
        """The Mahalanobis distance over the root of the number of sensors, so that 1 is typical of any turbine."""
        white = (residuals - self.centre.astype(residuals.dtype)) @ self.matrix.astype(residuals.dtype)
        return np.sqrt(np.einsum("ij,ij->i", white, white) / white.shape[1])


def robust_whitening(residuals: np.ndarray, *, shrinkage: float, trimmed: float = 0.03) -> Whitening:
    """Estimate the covariance, drop the most distant rows and estimate again, so that old faults do not widen it.

    `shrinkage` pulls the correlations towards zero, which few rows cannot estimate.
    """
    kept = residuals
    for _ in range(3):
        centre = kept.mean(axis=0, dtype=np.float64)
        covariance = np.atleast_2d(np.cov(kept, rowvar=False))
        variances = np.diag(covariance) + 1e-8
        sizes, axes = np.linalg.eigh((1 - shrinkage) * covariance + shrinkage * np.diag(variances))
        whitening = Whitening(centre, axes / np.sqrt(sizes))
        distances = whitening.distances(residuals)
        kept = residuals[distances <= np.quantile(distances, 1 - trimmed)]
    return whitening


def quantile_threshold(normal_scores: np.ndarray, quantile: float = 0.99) -> float:
    return float(np.quantile(normal_scores, quantile))


def false_discovery_threshold(
    normal_scores: np.ndarray, faulty_scores: np.ndarray, *, rate: float = 0.2, normal_weight: float = 1.0
) -> float | None:
    """The lowest threshold at which at most `rate` of the flagged rows are normal; None if there is none.

    `normal_weight` is how many normal rows each given one stands for.
    """
    candidates = np.sort(faulty_scores)
    found = len(candidates) - np.searchsorted(candidates, candidates, side="right")
    false = normal_weight * (
        len(normal_scores) - np.searchsorted(np.sort(normal_scores), candidates, "right")
    )
    acceptable = (found > 0) & (false <= rate * (false + found))
    return float(candidates[acceptable][0]) if acceptable.any() else None
