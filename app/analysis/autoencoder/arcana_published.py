"""ARCANA exactly as published, for comparison.

It minimises `(1 - α)/2 · ‖x + b - AE(x + b)‖₂ + α‖b‖₁` for each row with Adam. That objective is smallest at a
bias of zero, so the result depends on stopping early and understates the size.
"""

import numpy as np

from app.analysis.autoencoder.network import Autoencoder

ALPHA = 0.8
STEPS = 1000
LEARNING_RATE = 0.001


def published_bias(network: Autoencoder, rows: np.ndarray) -> np.ndarray:
    """Measured minus normal, for complete standardised rows: the paper's `-b`."""
    correction = -network.residuals(rows)
    momentum, energy = np.zeros_like(rows), np.zeros_like(rows)
    for step in range(1, STEPS + 1):
        corrected = rows + correction
        residuals = network.residuals(corrected)
        directions = residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-12)
        gradient = (1 - ALPHA) / 2 * network.residual_gradient(corrected, directions) + ALPHA * np.sign(
            correction
        )
        momentum += 0.1 * (gradient - momentum)
        energy += 0.001 * (gradient**2 - energy)
        correction -= (
            LEARNING_RATE * momentum / (1 - 0.9**step) / (np.sqrt(energy / (1 - 0.999**step)) + 1e-8)
        )
    return -correction
