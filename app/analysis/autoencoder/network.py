"""A trained autoencoder as plain arrays. Running one needs no torch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Recipe:
    hidden: int
    code: int
    learning_rate: float
    steps: int = 1200
    batch: int = 256


def default_recipe(sensors: int) -> Recipe:
    # Past 256 units, a layer wider than the input restores held-out rows no better.
    hidden = min(32 * round(sensors / 20) + 64, max(32 * round(sensors / 32), 256), 512)
    code = int(np.clip(sensors // 2, min(sensors, 4), 96))
    # At the rate that suits a narrow network, a wide one's units all die and it learns nothing.
    return Recipe(hidden, code, learning_rate=round(0.01 * min(128 / hidden, 1) ** 1.3, 5))


@dataclass(frozen=True)
class Autoencoder:
    """Dense layers: sensors, hidden, code, hidden, sensors. Only the two hidden layers are rectified.

    Rows are standardised float32. Each weight matrix is (inputs, outputs).
    """

    weights: tuple[np.ndarray, ...]
    offsets: tuple[np.ndarray, ...]

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        """The reconstruction error, `x - AE(x)`."""
        return rows - self._forward(rows)[0]

    def reconstructor(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Gives those columns of `AE(x)` for any values in them, while the other columns stay as they are.

        The outer layers, which are most of the work, then shrink to the few columns.
        """
        others = rows.copy()
        others[:, columns] = 0
        fixed, first, last = self._layer(0, others), self.weights[0][columns], self.weights[3][:, columns]

        def reconstruct(values: np.ndarray) -> np.ndarray:
            encoder = np.dot(values, first)  # `@` is slow for a single column
            encoder += fixed
            decoder = self._layer(2, self._layer(1, np.maximum(encoder, 0, out=encoder)))
            return np.maximum(decoder, 0, out=decoder) @ last + self.offsets[3][columns]

        return reconstruct

    def mean_residuals(self, rows: np.ndarray, bias: float) -> np.ndarray:
        """Row j is the rows' mean residual when sensor j reads higher by `bias`.

        The outer layers are linear, so the first is run once for all sensors, and the last only on means.
        """
        encoder = self._layer(0, rows)
        means = [
            np.maximum(self._layer(2, self._layer(1, np.maximum(encoder + shift, 0))), 0).mean(axis=0)
            for shift in bias * self.weights[0]
        ]
        return rows.mean(axis=0) + bias * np.eye(rows.shape[1]) - self._layer(3, np.array(means))

    def residual_gradient(self, rows: np.ndarray, upstream: np.ndarray) -> np.ndarray:
        """The gradient of `sum(upstream * residuals(rows))` with respect to the rows."""
        _, encoder_on, decoder_on = self._forward(rows)
        first, second, third, fourth = self.weights
        at_code = (upstream @ fourth.T * (decoder_on > 0)) @ third.T
        return upstream - (at_code @ second.T * (encoder_on > 0)) @ first.T

    def _forward(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        encoder = self._layer(0, rows)
        np.maximum(encoder, 0, out=encoder)
        decoder = self._layer(2, self._layer(1, encoder))
        np.maximum(decoder, 0, out=decoder)
        return self._layer(3, decoder), encoder, decoder

    def _layer(self, number: int, rows: np.ndarray) -> np.ndarray:
        result = rows @ self.weights[number]
        result += self.offsets[number]
        return result
