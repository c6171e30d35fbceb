"""Which of a turbine's angles is the wind vane, and which go round the compass."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from app.vocabulary import SensorRole, SensorTraits, Statistic

_VANE = re.compile(
    r"vane|yaw.?(err|mis|dev|off)|misalign|rel(ative)?.?(wind.?)?dir|dir.*rel|schr[aä]e?ganstr", re.I
)

_Degrees = TypeVar("_Degrees", np.ndarray, pd.Series, pd.DataFrame)


def wrapped(degrees: _Degrees) -> _Degrees:
    """From -180° up to 180°."""
    return (degrees + 180) % 360 - 180


def north_offsets(steps: np.ndarray, offsets: Sequence[tuple[int, float]]) -> np.ndarray:
    """A direction sensor's offset at each step. Each of the `offsets` holds from its step on, and the first before."""
    if not offsets:
        return np.zeros(len(steps))
    starts, degrees = np.transpose(offsets)
    return degrees[np.maximum(np.searchsorted(starts, steps, side="right") - 1, 0)]


def find_vane(
    traits: Mapping[str, SensorTraits],
    running: Callable[[str], np.ndarray],
    *,
    least_rows: int,
    tracking: float = 30.0,
) -> str:
    """The sensor of the wind's direction relative to the nacelle, or an empty name.

    `running` gives a sensor's readings while the turbine runs. Most of a vane's lie within `tracking` degrees of zero.
    """
    vanes = []
    for name, each in traits.items():
        named = bool(_VANE.search(f"{name} {each.description}")) and each.unit in ("°", "")
        if each.statistic is Statistic.AVERAGE and (named or each.role is SensorRole.DIRECTION):
            angles = wrapped(running(name))
            angles = angles[np.isfinite(angles)]
            if len(angles) > least_rows and np.mean(np.abs(angles) < tracking) > 0.7 and angles.std() > 0:
                vanes.append((not named, name))
    return min(vanes)[1] if vanes else ""


def find_compasses(traits: Mapping[str, SensorTraits], readings: Callable[[str], np.ndarray]) -> list[str]:
    """The directions of the wind and of the nacelle, the most complete first."""
    counts = {}
    for name, each in traits.items():
        if each.role is SensorRole.DIRECTION and each.statistic is Statistic.AVERAGE:
            angle = np.radians(readings(name))
            if (known := np.isfinite(angle)).any() and abs(np.exp(1j * angle[known]).mean()) < 0.75:
                counts[name] = int(known.sum())
    return sorted(counts, key=lambda name: -counts[name])
