"""Fitted classifiers as plain arrays, which can be stored and used without unpickling."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

_LARGEST_VALUE = 1e15  # its square still fits a float32
_CLIP_DEVIATIONS = 10.0
_ROWS_PER_PASS = 1024
_MARGIN_SHARPNESS = 2.0


def clean(values: np.ndarray) -> np.ndarray:
    """As float32, with NaN for what no sensor can have measured."""
    return np.where(np.abs(values) <= _LARGEST_VALUE, values, np.nan).astype(np.float32)


def standardise(values: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.clip((values - centre) / spread, -_CLIP_DEVIATIONS, _CLIP_DEVIATIONS)


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees, end to end. `children` is (node, 2), and a leaf's `sensor` is negative."""

    roots: np.ndarray
    sensor: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    shares: np.ndarray

    def scores(self, values: np.ndarray) -> np.ndarray:
        """The trees' mean vote, shaped (row, class)."""
        return np.concatenate([self._vote(part) for part in _passes(values)])

    def _vote(self, values: np.ndarray) -> np.ndarray:
        nodes = np.tile(self.roots, len(values))
        rows = np.repeat(np.arange(len(values)), len(self.roots))
        moving = np.flatnonzero(self.sensor[nodes] >= 0)
        while len(moving):
            at = nodes[moving]
            above = values[rows[moving], self.sensor[at]] > self.threshold[at]
            nodes[moving] = at = self.children[at, above.view(np.uint8)]
            moving = moving[self.sensor[at] >= 0]
        return self.shares[nodes].reshape(len(values), len(self.roots), -1).mean(axis=1)


@dataclass(frozen=True)
class SupportVectors:
    """A cubic SVM for each pair of classes. `coefficients` is (vector, class, rival)."""

    centre: np.ndarray
    spread: np.ndarray
    vectors: np.ndarray
    coefficients: np.ndarray
    intercepts: np.ndarray

    def scores(self, values: np.ndarray) -> np.ndarray:
        """A softmax of each class's narrowest margin over a rival, shaped (row, class)."""
        margins = np.concatenate([self._margins(part) for part in _passes(values)])
        odds = np.exp(_MARGIN_SHARPNESS * (margins - margins.max(axis=1, keepdims=True)))
        return odds / odds.sum(axis=1, keepdims=True)

    def _margins(self, values: np.ndarray) -> np.ndarray:
        kernel = standardise(values, self.centre, self.spread) / values.shape[1] @ self.vectors.T + 1
        kernel *= kernel * kernel
        return (np.tensordot(kernel, self.coefficients, axes=1) + self.intercepts).min(axis=2)


def apply_thresholds(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Give each row the fault with the highest score among those that reach their threshold, or else class 0."""
    reached = np.where(scores >= thresholds, scores, 0)
    reached[:, 0] = 0
    return reached.argmax(axis=1)


def _passes(values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, range(_ROWS_PER_PASS, len(values), _ROWS_PER_PASS))


@dataclass(frozen=True)
class Diagnoser:
    """Class 0 is "none of `codes`". `normal` holds rows of normal operation to explain against."""

    codes: tuple[str, ...]
    sensors: tuple[str, ...]
    units: tuple[str, ...]
    normal: np.ndarray
    model: Forest | SupportVectors
    thresholds: np.ndarray | None = None  # of each class's score. Earlier releases stored none

    def decide(self, scores: np.ndarray) -> np.ndarray:
        """Return each row's class from the model's scores."""
        return scores.argmax(axis=1) if self.thresholds is None else apply_thresholds(scores, self.thresholds)

    def prepare(self, signals: pd.DataFrame) -> pd.DataFrame:
        """The rows that have at least half of the model's sensors, with normal values for the rest."""
        values = clean(signals.reindex(columns=list(self.sensors)).to_numpy(dtype=float))
        missing = np.isnan(values)
        filled = np.where(missing, np.median(self.normal, axis=0), values)
        return pd.DataFrame(filled, signals.index, list(self.sensors))[missing.mean(axis=1) <= 0.5]

    def arrays(self) -> dict[str, np.ndarray]:
        named = {field.name: getattr(self.model, field.name) for field in fields(self.model)}
        named |= {} if self.thresholds is None else {"thresholds": self.thresholds}
        return {
            name: np.ascontiguousarray(array) for name, array in (named | {"normal": self.normal}).items()
        }

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], *, codes: list[str], sensors: list[str], units: list[str]
    ) -> "Diagnoser":
        kind = Forest if "roots" in arrays else SupportVectors
        model = kind(**{field.name: arrays[field.name] for field in fields(kind)})
        return cls(
            tuple(codes), tuple(sensors), tuple(units), arrays["normal"], model, arrays.get("thresholds")
        )
