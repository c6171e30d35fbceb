"""The detectors that each learned and carried their own model. They lend it to today's, which do the work."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from app._compat.detection.boundary import Progress, Record, Rows
from app.analysis.blocks import Blocks
from app.analysis.detection import detector
from app.analysis.detection.episodes import as_finding
from app.analysis.detection.findings import Finding
from app.analysis.detection.spells import Spells
from app.analysis.kinds.behaviour.heat_detector import HeatDetector
from app.analysis.kinds.derating.detector import DeratingDetector
from app.analysis.kinds.misalignment.detector import MisalignmentDetector
from app.analysis.kinds.overheating.detector import OverheatingDetector
from app.analysis.kinds.sensor_defect.detector import DefectDetector
from app.analysis.kinds.standstill.detector import StandstillDetector
from app.analysis.kinds.underperformance.detector import UnderperformanceDetector
from app.analysis.normal_behaviour.heat.excess import Excess, excess_of, summarise_heat
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE, HeatFilter, HeatModel, learn_heat
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.power import LOAD, Curve, PowerModel, learn_output, learn_power
from app.analysis.normal_behaviour.windows import Windows, standardised


@dataclass(frozen=True)
class Performance:
    curve: Curve
    direction: str
    reference: Blocks


@dataclass(frozen=True)
class Vane:
    curve: Curve
    sensor: str
    usual: float


@dataclass
class Tops:
    spells: Spells = field(default_factory=Spells)
    previous: float = np.nan
    level: float = 0.0


def with_models(setup: Setup, **models: Any) -> Setup:
    return replace(setup, model=replace(setup.model, **models))


def _rows_with(rows: Any, **models: Any) -> Any:
    setup = with_models(rows.setup, **models)
    return Rows(
        setup, rows.steps, rows.sensors, rows.values, rows.modes, rows.judged, getattr(rows, "shared", {})
    )


def _power_of(learned: Any) -> PowerModel:
    return (
        learned if isinstance(learned, PowerModel) else PowerModel(getattr(learned, "curve", learned), {}, [])
    )


class _WithOwnCurve(detector.Detector[Any, Any]):
    today: ClassVar[Any]

    def sensors(self, learned: Any) -> Sequence[str]:
        return self.today.sensors(learned)

    def start(self, learned: Any, setup: Setup, first: int) -> Any:
        return self.today.start(learned, setup, first)

    def advance(self, learned: Any, state: Any, rows: Any) -> Progress:
        rows = _rows_with(rows, power=_power_of(learned))
        rows.held = rows.shared.get(Derating.source, np.zeros(len(rows), bool))
        progress = self.today.advance(learned, state, rows)
        return Progress(progress.ended, {LOAD: rows.output.load} | progress.summaries)

    def ongoing(self, learned: Any, state: Any, setup: Setup, now: int) -> list[Finding]:
        return self.today.ongoing(learned, state, with_models(setup, power=_power_of(learned)), now)

    def compare(self, setup: Setup, own: Any, neighbours: Sequence[Any]) -> list[Finding]:
        return self.today.compare(with_models(setup, power=_power_of(own.learned)), own, neighbours)

    def _learn_with_curve(self, reference: Any, normal: np.ndarray) -> list[Any]:
        curve = learn_output(reference, normal)
        return [
            curve,
            *vars(self.today.learn(_rows_with(reference, power=_power_of(curve)), normal)).values(),
        ]


class Standstill(_WithOwnCurve):
    source, learned_type, state_type, today = "standstill", Curve, Spells, StandstillDetector()

    def learn(self, reference: Any, normal: np.ndarray) -> Curve:
        return learn_output(reference, normal)


class Derating(_WithOwnCurve):
    source, learned_type, state_type, today = "derating", PowerModel, Tops, DeratingDetector()

    def learn(self, reference: Any, normal: np.ndarray) -> PowerModel:
        return learn_power(reference, normal)

    def sensors(self, learned: PowerModel) -> Sequence[str]:
        return list(learned.set_points)

    def start(self, learned: PowerModel, setup: Setup, first: int) -> Tops:
        return Tops()

    def advance(self, learned: PowerModel, state: Any, rows: Any) -> Progress:
        rows = _rows_with(rows, power=learned)
        rows.load_before, state.previous = state.previous, float(rows.output.load[-1])
        return Progress(self.today.advance(None, state, rows).ended, shared=rows.held)


class Underperformance(_WithOwnCurve):
    source, learned_type, today = "power_curve", Performance, UnderperformanceDetector()

    def learn(self, reference: Any, normal: np.ndarray) -> Performance:
        return Performance(*self._learn_with_curve(reference, normal))


class Misalignment(_WithOwnCurve):
    source, learned_type, today = "wind_vane", Vane, MisalignmentDetector()

    def learn(self, reference: Any, normal: np.ndarray) -> Vane:
        return Vane(*self._learn_with_curve(reference, normal))


class LastingHeat(detector.Detector[HeatModel, HeatFilter]):
    source, learned_type, state_type = HEAT_SOURCE, HeatModel, HeatFilter

    def learn(self, reference: Any, normal: np.ndarray) -> HeatModel:
        return learn_heat(reference, normal)

    def start(self, learned: HeatModel, setup: Setup, first: int) -> HeatFilter:
        return learned.start()

    def advance(self, learned: HeatModel, state: HeatFilter, rows: Any) -> Progress:
        heat = learned.follow(state, rows)
        return Progress(summaries=summarise_heat(_rows_with(rows, heat=learned), heat), shared=heat)

    def compare(self, setup: Setup, own: Any, neighbours: Sequence[Any]) -> list[Finding]:
        excess = own.excess or measure_excess(setup, own, neighbours)
        return HeatDetector().compare(setup, detector.Record(None, own.blocks, excess), [])


class Overheating(OverheatingDetector):
    def learn(self, reference: Any, normal: np.ndarray) -> Any:
        if model := getattr(reference, "shared", {}).get(HEAT_SOURCE):
            reference = _rows_with(reference, heat=model)
            reference.heat = model.follow(model.start(), reference)
        return super().learn(reference, normal)

    def advance(self, learned: Any, state: Any, rows: Any) -> Progress:
        rows.heat = rows.heat or rows.shared[HEAT_SOURCE]
        return Progress(super().advance(learned, state, rows).ended)


class ChangedBehaviour(detector.Detector[None, Windows]):
    source, state_type = "autoencoder", Windows

    def start(self, learned: None, setup: Setup, first: int) -> Windows:
        return Windows.initial(setup.model)

    def advance(self, learned: None, state: Windows, rows: Any) -> Progress:
        setup = rows.setup
        accepted = standardised(setup.accepted, setup)
        found = state.advance(setup.model, rows.first, rows.values, rows.judged, setup.sensitivity, accepted)
        return Progress([as_finding(episode, setup) for episode in found.ended], shared=found)

    def ongoing(self, learned: None, state: Windows, setup: Setup, now: int) -> list[Finding]:
        return [as_finding(episode, setup) for episode in state.behaviour.episodes]


class SensorDefects(DefectDetector):
    def advance(self, learned: None, state: Any, rows: Any) -> Progress:
        rows.reconstruction = rows.reconstruction or rows.shared[ChangedBehaviour.source]
        return Progress(super().advance(learned, state, rows).ended)


def measure_excess(
    setup: Setup, own: Record[HeatModel], neighbours: Sequence[Record[HeatModel]]
) -> Excess | None:
    return excess_of(with_models(setup, heat=own.learned), own.blocks, [each.blocks for each in neighbours])
