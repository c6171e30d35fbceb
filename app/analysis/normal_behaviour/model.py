"""Everything that scoring needs to know about one turbine's normal behaviour."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any, get_origin, get_type_hints

import numpy as np

from app.analysis.autoencoder.arcana import Signatures
from app.analysis.autoencoder.limits import Limits
from app.analysis.autoencoder.network import Autoencoder
from app.analysis.autoencoder.preparation import Scaling
from app.analysis.autoencoder.scores import Whitening
from app.analysis.normal_behaviour.heat.model import HeatModel
from app.analysis.normal_behaviour.operation import Envelope
from app.analysis.normal_behaviour.power import PowerModel
from app.analysis.normal_behaviour.sensor_health.baseline import SensorBaseline
from app.errors import NotEnoughDataError
from app.vocabulary import SensorTraits


@dataclass(frozen=True)
class TurbineModel:
    """Its columns are the network's inputs, then any excluded sensors that still say how the turbine runs.

    Stored models hold their arrays under these fields' names, so renaming one takes a migration. The fields with a
    default are fitted after the network, can be fitted again without it, and are stored apart (`FittedModels`).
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
    power: PowerModel | None = None
    heat: HeatModel | None = None
    # Units and roles as they were at fitting. A later correction does not change what the numbers mean.
    traits: Mapping[str, SensorTraits] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)  # why "power" or "heat" is missing

    @property
    def inputs(self) -> int:
        return len(self.scatter)

    @property
    def has_autoencoder(self) -> bool:
        """False for a model that only covers a turbine's first days. Its network is not to be run."""
        return self.threshold > 0

    def require_power(self) -> PowerModel:
        if self.power is None:
            raise NotEnoughDataError(self.refusals.get("power", "The turbine has no power curve."))
        return self.power

    def require_heat(self) -> HeatModel:
        if self.heat is None:
            raise NotEnoughDataError(self.refusals.get("heat", "The turbine has no heat model."))
        return self.heat

    def to_arrays(self) -> dict[str, np.ndarray]:
        return _flatten(self, "")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "TurbineModel":
        return _rebuild(cls, arrays, "")


@cache
def _stored_fields(kind: Any) -> dict[str, Any]:
    """The type of each field without a default."""
    hints = get_type_hints(kind)
    return {
        each.name: hints[each.name]
        for each in fields(kind)
        if each.default is each.default_factory is MISSING
    }


def _flatten(value: Any, name: str) -> dict[str, np.ndarray]:
    kind: Any = type(value)
    if is_dataclass(value):
        parts = {name: getattr(value, name) for name in _stored_fields(kind)}
    elif isinstance(value, tuple):
        parts = {str(number): item for number, item in enumerate(value)}
    else:
        return {name: np.array(value, order="C")}
    return {
        key: array for part, item in parts.items() for key, array in _flatten(item, f"{name}/{part}").items()
    }


def _rebuild(kind: Any, arrays: Mapping[str, np.ndarray], name: str) -> Any:
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _stored_fields(kind)
        return kind(**{part: _rebuild(hint, arrays, f"{name}/{part}") for part, hint in hints.items()})
    if get_origin(kind) is tuple:
        return tuple(
            arrays[f"{name}/{number}"] for number in range(sum(key.startswith(f"{name}/") for key in arrays))
        )
    return arrays[name] if kind is np.ndarray else kind(arrays[name])
