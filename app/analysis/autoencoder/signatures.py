"""Learning what shifts look like, and what normal windows look like, for ARCANA."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from app.analysis.autoencoder.arcana import WINDOW_ROWS, Signatures
from app.analysis.autoencoder.network import Autoencoder
from app.analysis.autoencoder.scores import Whitening, robust_whitening

PROBE_BIAS = 0.5
PROBE_ROWS = 128
FAMILY_CORRELATION = 0.95
MAX_FAMILY = 6


def window_means(residuals: np.ndarray, stride: int = 12) -> np.ndarray:
    sums = np.concatenate([np.zeros((1, residuals.shape[1])), np.cumsum(residuals, axis=0, dtype=np.float64)])
    return (sums[WINDOW_ROWS::stride] - sums[:-WINDOW_ROWS:stride]) / WINDOW_ROWS


def learn_signatures(
    network: Autoencoder,
    rows: np.ndarray,
    residuals: np.ndarray,
    held_out: np.ndarray,
    *,
    spread: np.ndarray,
    kinds: Sequence[object],
    seed: int,
) -> Signatures:
    """From complete standardised rows in time order. Only sensors of one kind can form a family."""
    sensors = rows.shape[1]
    shrinkage = float(np.clip(0.3 * sensors * WINDOW_ROWS / len(rows), 0.05, 0.7))
    # The network fits the weeks it was trained on too well, so held-out weeks set the scale.
    trial = robust_whitening(window_means(residuals[~held_out]), shrinkage=shrinkage)
    inflation = max(float(np.median(trial.distances(window_means(residuals[held_out])))), 1.0)
    whitening = robust_whitening(window_means(residuals), shrinkage=shrinkage)
    return Signatures(
        response=_response(network, rows, np.random.default_rng(seed)),
        shifts=np.concatenate([np.eye(sensors), family_shifts(rows, spread, kinds)]),
        whitening=Whitening(whitening.centre, whitening.matrix / inflation),
    )


def _response(network: Autoencoder, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    probes = rows[random.integers(len(rows), size=PROBE_ROWS)]
    high, low = (network.mean_residuals(probes, bias) for bias in (PROBE_BIAS, -PROBE_BIAS))
    return (high - low) / (2 * PROBE_BIAS)


def family_shifts(rows: np.ndarray, spread: np.ndarray, kinds: Sequence[object]) -> np.ndarray:
    """An equal physical shift of sensors that move as one, such as three phases.

    Such a shift keeps their differences normal, so no single sensor's bias would explain any of it.
    """
    sensors = rows.shape[1]
    alike = np.array([[kind == other for other in kinds] for kind in kinds])
    distances = np.where(alike, np.clip(1 - np.nan_to_num(np.corrcoef(rows, rowvar=False)), 0, 2), 2)
    members = [[sensor] for sensor in range(sensors)]
    shifts = []
    for left, right, distance, size in linkage(squareform(distances, checks=False), "complete"):
        members.append(family := members[int(left)] + members[int(right)])
        if distance < 1 - FAMILY_CORRELATION and size <= MAX_FAMILY:
            shifts.append(np.isin(np.arange(sensors), family) * spread[family].mean() / spread)
    return np.array(shifts).reshape(-1, sensors)
