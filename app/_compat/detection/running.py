"""What was learned, by detector, and a runner that also reads the checkpoints of schema 0015."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from app._compat.detection.boundary import Rows
from app._compat.detection.detectors import Performance, Vane
from app.analysis import running
from app.analysis.detection.detector import Record
from app.analysis.detection.findings import Finding
from app.analysis.fitted_models import FittedModels, fit_models
from app.analysis.judging.problems import heat_excess, records_of
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.rows import RowMemory, judge_values
from app.analysis.registry import detectors

_STATES = {
    "place/memory/": "models/memory/",
    "autoencoder/": "models/windows/",
    "heat_model/": "models/heat/",
}


@dataclass(frozen=True)
class Knowledge(FittedModels):
    """`learned` also holds each model under the detectors that use it."""

    def __post_init__(self) -> None:
        learned, power = self.learned, self.power or self.learned.get("derating")
        vars(self).update(power=power, heat=self.heat or learned.get(HEAT_SOURCE))
        if self.heat and HEAT_SOURCE in learned:
            learned[HEAT_SOURCE] = self.heat
        if power:
            learned |= {"standstill": power.curve, "derating": power}
            if own := learned.get("power_curve"):
                learned["power_curve"] = Performance(power.curve, own.direction, own.reference)
            if own := learned.get("wind_vane"):
                learned["wind_vane"] = Vane(power.curve, own.sensor, own.usual)

    @classmethod
    def of(cls, fitted: FittedModels) -> "Knowledge":
        return cls(
            dict(fitted.learned), fitted.refusals, fitted.power, fitted.heat, fitted.traits, fitted.failures
        )


class Runner(running.Runner):
    def __init__(self, setup: Setup, knowledge: FittedModels, first: int) -> None:
        super().__init__(setup, knowledge, first)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        super().restore(arrays if "models/json" in arrays else _in_todays_format(arrays))


def _in_todays_format(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    def read(name: str) -> dict[str, Any]:
        return json.loads(arrays[name].tobytes()) if name in arrays else {}

    today = dict(arrays)
    for old, new in _STATES.items():
        today |= {
            new + name.removeprefix(old): array for name, array in arrays.items() if name.startswith(old)
        }
    documents = {
        "models/json": {"load": read("derating/json").get("previous", np.nan)},
        "autoencoder/json": {"ongoing": read("autoencoder/json")["behaviour"]["episodes"]},
    }
    return today | {
        name: np.frombuffer(json.dumps(each).encode(), np.uint8) for name, each in documents.items()
    }


def roll_call() -> str:
    return " ".join(each.source for each in detectors())


def judged_rows(
    setup: Setup,
    steps: np.ndarray,
    sensors: Sequence[str],
    values: np.ndarray,
    modes: np.ndarray,
    memory: RowMemory,
) -> Rows:
    judged = judge_values(setup.model, memory, values[:, : len(setup.columns)], steps, modes)
    return Rows(setup, steps, sensors, values, modes, judged)


def learn_detectors(setup: Setup, signals: pd.DataFrame, modes: np.ndarray, normal: np.ndarray) -> Knowledge:
    return Knowledge.of(fit_models(setup, signals, modes, normal))


def compare_detectors(
    setup: Setup, own: Record[FittedModels], neighbours: Sequence[Record[FittedModels]]
) -> list[Finding]:
    own, findings = Record(own.learned, own.blocks, heat_excess(setup, own, neighbours)), []
    for detector, _ in own.learned.detectors():
        first, *others = records_of(detector.source, own, neighbours)
        findings += detector.compare(own.learned.applied_to(setup), first, others)
    return findings
