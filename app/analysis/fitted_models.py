"""Fitting the models and detectors that follow the autoencoder. That takes seconds, and no torch."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from app.analysis.autoencoder import parameters as autoencoder
from app.analysis.detection.detector import Detector
from app.analysis.detection.failures import Failures, isolating
from app.analysis.normal_behaviour import power
from app.analysis.normal_behaviour.following import follow_rows
from app.analysis.normal_behaviour.heat import parameters as heat
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE, HeatModel, learn_heat
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.power import PowerModel, learn_power
from app.analysis.normal_behaviour.sensor_health import parameters as sensor_health
from app.analysis.packing import pack, unpack
from app.analysis.production import parameters as ledger
from app.analysis.registry import detectors
from app.errors import NotEnoughDataError
from app.fingerprints import fingerprint
from app.grid import steps_of
from app.vocabulary import SensorTraits

_MODELS_VERSION = 3  # raise it when a model's method changes, to have all fitted and scored again
_Fitted = TypeVar("_Fitted")


@dataclass(frozen=True)
class FittedModels:
    learned: dict[str, Any]  # by source, for each detector that can work on the turbine
    refusals: dict[str, str]  # by source, why the others cannot
    power: PowerModel | None = None
    heat: HeatModel | None = None
    traits: Mapping[str, SensorTraits] = field(default_factory=dict)  # as they were at fitting
    failures: Failures = field(default_factory=dict)  # the detectors that raised an error

    def applied_to(self, setup: Setup) -> Setup:
        """The setup with its model made whole."""
        return replace(
            setup, model=replace(setup.model, power=self.power, heat=self.heat, traits=self.traits)
        )

    def detectors(self) -> list[tuple[Detector[Any, Any], Any]]:
        """Those that can work on the turbine, each with what it has learned."""
        return [(each, self.learned[each.source]) for each in detectors() if each.source in self.learned]

    def sensors(self, setup: Setup) -> list[str]:
        """Those to be read for scoring."""
        asked = list(self.power.set_points) if self.power else []
        for detector, learned in self.detectors():
            with suppress(Exception):  # the runner reports that
                asked += detector.sensors(learned)
        return list(dict.fromkeys([*setup.columns, *asked]))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = pack(
            _Contents(list(self.learned), self.refusals, dict(self.traits), self.failures), "contents"
        )
        for source, learned in self.learned.items():
            arrays |= pack(learned, source)
        return arrays | pack(self.power, "models/power") | pack(self.heat, "models/heat")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        contents: _Contents = unpack(_Contents, arrays, "contents")
        learned = {}
        for each in detectors():
            if each.source in contents.sources:
                with isolating(each.source, contents.failures):
                    learned[each.source] = unpack(each.learned_type, arrays, each.source)
        # An earlier format has no traits, and holds each model under the detector that first used it.
        power_at, heat_at = ("models/power", "models/heat") if contents.traits else ("derating", HEAT_SOURCE)
        power_model, heat_model = unpack(PowerModel, arrays, power_at), unpack(HeatModel, arrays, heat_at)
        return cls(learned, contents.refusals, power_model, heat_model, contents.traits, contents.failures)


@dataclass(frozen=True)
class _Contents:
    sources: list[str]
    refusals: dict[str, str]
    traits: dict[str, SensorTraits] = field(default_factory=dict)
    failures: Failures = field(default_factory=dict)


def method_fingerprint() -> str:
    """Of the models and the detectors, with their parameters."""
    of_models = [each.PARAMETERS for each in (autoencoder, sensor_health, power, heat, ledger)]
    of_detectors = [(each.source, each.version, each.parameters) for each in detectors()]
    return fingerprint(_MODELS_VERSION, of_models, of_detectors)


def fit_models(setup: Setup, signals: pd.DataFrame, modes: np.ndarray, normal: np.ndarray) -> FittedModels:
    """`signals` holds all of the turbine's sensors over the reference period. `normal` marks rows without a fault."""
    sensors = list(dict.fromkeys([*setup.columns, *signals.columns]))
    steps, values = steps_of(signals.index), signals.reindex(columns=sensors).to_numpy(np.float64)
    traits = {name: setup.traits.get(name, SensorTraits()) for name in sensors}
    setup = FittedModels({}, {}, traits=traits).applied_to(setup)
    reference = follow_rows(setup, steps, sensors, values, modes)

    missing: dict[str, str] = {}
    power_model = _attempt(learn_power, reference, normal, "power", missing)
    heat_model = _attempt(learn_heat, reference, normal, "heat", missing)
    return fit_detectors(FittedModels({}, {}, power_model, heat_model, traits), reference, normal, missing)


def fit_detectors(
    fitted: FittedModels, reference: Rows, normal: np.ndarray, missing: Mapping[str, str]
) -> FittedModels:
    """Add what each detector learns to the power and heat models. `missing` says why either of those is not there."""
    setup, heat_model = reference.setup, fitted.heat
    reference.setup = replace(setup, model=replace(fitted.applied_to(setup).model, refusals=missing))
    reference.heat = heat_model.follow(heat_model.start(), reference) if heat_model else None
    for detector in detectors():
        with isolating(detector.source, fitted.failures):
            learned = _attempt(detector.learn, reference, normal, detector.source, fitted.refusals)
            unpack(detector.learned_type, pack(learned, ""), "")  # fails for what cannot be stored
            if detector.source not in fitted.refusals:
                fitted.learned[detector.source] = learned
    return fitted


def _attempt(
    learn: Callable[[Rows, np.ndarray], _Fitted],
    reference: Rows,
    normal: np.ndarray,
    name: str,
    refusals: dict[str, str],
) -> _Fitted | None:
    try:
        return learn(reference, normal)
    except NotEnoughDataError as error:
        refusals[name] = str(error)
        return None
