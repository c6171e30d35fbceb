"""The boundary at which detectors handed each other their results through `shared`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Generic

import numpy as np

from app.analysis.blocks import Blocks
from app.analysis.detection import detector
from app.analysis.detection.detector import Learned, State
from app.analysis.normal_behaviour import inputs
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.normal_behaviour.inputs import Setup


class Rows(inputs.Rows):
    def __init__(
        self,
        setup: Setup,
        steps: np.ndarray,
        sensors: Sequence[str],
        values: np.ndarray,
        modes: np.ndarray,
        judged: Any,
        shared: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(setup, steps, sensors, values, modes, judged)
        self.shared = {} if shared is None else shared


@dataclass(frozen=True)
class Progress(detector.Progress):
    shared: Any = None


@dataclass(frozen=True)
class Record(Generic[Learned]):
    learned: Learned
    blocks: Blocks
    shared: Mapping[str, Any] = field(default_factory=dict)

    @property
    def excess(self) -> Any:
        return self.shared.get(HEAT_SOURCE)


class Detector(detector.Detector[Learned, State]):
    """The rows and records that a subclass is given have `shared`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, sharing in (("learn", _learning), ("advance", _advancing), ("compare", _comparing)):
            if name in vars(cls):
                setattr(cls, name, wraps(vars(cls)[name])(sharing(vars(cls)[name])))


def _learning(learn: Callable[..., Any]) -> Callable[..., Any]:
    def with_shared(self: Any, reference: Any, normal: np.ndarray) -> Any:
        model = reference.setup.model
        known = {
            HEAT_SOURCE: model.heat,
            "derating": model.power,
            "standstill": model.power and model.power.curve,
        }
        shared = vars(reference).setdefault("shared", {name: each for name, each in known.items() if each})
        shared[self.source] = learn(self, reference, normal)
        return shared[self.source]

    return with_shared


def _advancing(advance: Callable[..., Any]) -> Callable[..., Any]:
    def with_shared(self: Any, learned: Any, state: Any, rows: Any) -> Any:
        if "shared" not in vars(rows):
            held = rows.held if rows.setup.model.power else None
            known = {HEAT_SOURCE: rows.heat, "autoencoder": rows.reconstruction, "derating": held}
            rows.shared = {name: each for name, each in known.items() if each is not None}
        progress = advance(self, learned, state, rows)
        rows.shared[self.source] = getattr(progress, "shared", None)
        return progress

    return with_shared


def _comparing(compare: Callable[..., Any]) -> Callable[..., Any]:
    def with_shared(self: Any, setup: Setup, own: Any, neighbours: Sequence[Any]) -> Any:
        own, *others = (
            each
            if isinstance(each, Record)
            else Record(each.learned, each.blocks, {HEAT_SOURCE: each.excess})
            for each in (own, *neighbours)
        )
        return compare(self, setup, own, others)

    return with_shared
