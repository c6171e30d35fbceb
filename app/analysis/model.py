"""Everything that scoring needs to know about one turbine's normal behaviour."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, get_origin, get_type_hints

import numpy as np

from app.analysis.arcana import Signatures
from app.analysis.autoencoder import Autoencoder
from app.analysis.detectors.behaviour.limits import Limits
from app.analysis.detectors.sensor_defects.baseline import SensorBaseline
from app.analysis.operation import Envelope
from app.analysis.preparation import Scaling
from app.analysis.scores import Whitening

_hints_of = cache(get_type_hints)


@dataclass(frozen=True)
class TurbineModel:
    """Its columns are the network's inputs, then any excluded sensors that still say how the turbine runs.

    Stored models hold their arrays under these fields' names, so renaming one takes a migration.
    """

    scaling: Scaling
    network: Autoencoder
    whitening: Whitening  # of single rows' residuals
    threshold: float
    scatter: np.ndarray  # of single rows' residuals, standardised
    signatures: Signatures
    limits: Limits
    parts: np.ndarray  # a number per input, shared by the sensors of one component
    envelope: Envelope
    habits: SensorBaseline

    @property
    def inputs(self) -> int:
        return len(self.scatter)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return _flatten(self, "")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "TurbineModel":
        return _rebuild(cls, arrays, "")


def _flatten(value: Any, name: str) -> dict[str, np.ndarray]:
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple):
        parts = {str(number): item for number, item in enumerate(value)}
    else:
        return {name: np.array(value, order="C")}
    return {
        key: array for part, item in parts.items() for key, array in _flatten(item, f"{name}/{part}").items()
    }


def _rebuild(kind: Any, arrays: Mapping[str, np.ndarray], name: str) -> Any:
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _hints_of(kind)
        return kind(**{part: _rebuild(hint, arrays, f"{name}/{part}") for part, hint in hints.items()})
    if get_origin(kind) is tuple:
        return tuple(
            arrays[f"{name}/{number}"] for number in range(sum(key.startswith(f"{name}/") for key in arrays))
        )
    return arrays[name] if kind is np.ndarray else kind(arrays[name])
