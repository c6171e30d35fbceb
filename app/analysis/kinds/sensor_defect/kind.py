"""The words and severity of a sensor defect, and what it explains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import SHARED, Deviation, Figures, Finding
from app.analysis.detection.heat_risk import HeatFigures
from app.analysis.detection.kind import Kind
from app.analysis.detection.neighbours import stays_with_neighbours, unless_resting
from app.analysis.detection.words import (
    in_episodes,
    named,
    period,
    quantity_of,
    together_with,
)
from app.analysis.kinds.sensor_defect.detector import DefectDetector
from app.analysis.parameters import parameter
from app.vocabulary import AlertKind, Severity


@dataclass(frozen=True)
class Parameters:
    slight_gain: float = parameter(0.03, "share", "an anemometer within this is still within its class")


@dataclass(frozen=True)
class _DefectFigures(Figures):
    gain: float | None = None  # the share by which an anemometer reads high


PARAMETERS = Parameters()
_FAR_OUT = 6.0  # standard deviations, which a reading outside its range has moved at least
# What is wrong now, and what was wrong.
DEFECTS = {
    "stuck": ("is stuck at one value", "was stuck at one value"),
    "collapsed_variance": ("has all but stopped varying", "all but stopped varying"),
    "out_of_range": ("reads far outside its range", "read far outside its range"),
    "jump": ("jumps faster than a part can heat up", "jumped faster than a part can heat up"),
    "missing": ("has stopped reporting", "stopped reporting"),
    SHARED: (
        "reads outside its earlier range on most of the farm",
        "read outside its earlier range on most of the farm",
    ),
}


class SensorDefectKind(Kind):
    name = AlertKind.SENSOR_DEFECT
    detectors = (DefectDetector(),)
    parameters = PARAMETERS
    breaks_sensor = True
    recurs = True
    precedence = 3

    def title(self, facts: Facts) -> str:
        if facts.detail == "reads_high":
            return f"Anemometer {facts.tense('seems', 'seemed')} to read high"
        if not facts.causes:
            return self.label
        first = facts.causes[0]
        if facts.detail == SHARED:
            return f"{quantity_of(first)} {facts.tense('has changed', 'changed')} across the farm"
        return f"{quantity_of(first) if first.part else 'A'} sensor {facts.tense('is', 'was')} faulty"

    def sentence(self, facts: Facts, zone: str) -> str:
        gain = _DefectFigures.read(facts.figures).gain
        if not facts.causes or (gain is None and facts.detail not in DEFECTS):
            return super().sentence(facts, zone)
        sensor, when = named(facts.causes[0]), period(facts, zone) + in_episodes(facts)
        if gain is not None:
            reads = f"{facts.tense('has read', 'read')} about {100 * gain:.0f} % high {when}"
            return f"{sensor} {reads}, against the power and the neighbours' wind. No energy is lost by that."
        if (jump := HeatFigures.read(facts.figures)).before_jump is not None and jump.peak is not None:
            peak, before = (f"{each:,.0f} {facts.causes[0].unit}" for each in (jump.peak, jump.before_jump))
            return f"{sensor} read {peak} {when}, after a jump from {before}. That points to the sensor."
        sentence = f"{sensor} {facts.tense(*DEFECTS[facts.detail])} {when}{together_with(facts)}."
        return sentence + facts.tense(" Check the sensor and its wiring." * (facts.detail != SHARED), "")

    def checks(self, facts: Facts) -> list[str]:
        if facts.detail == "reads_high":
            return [
                "Compare it with the second anemometer, and check its mounting and calibration factors.",
                "If it is right, the turbine is losing power: check the blades and the yaw alignment.",
            ]
        if facts.detail == SHARED:
            return [
                "See whether its unit, its scaling or a setting was changed on all turbines at that time."
            ]
        return [
            "Check the sensor, its plug and cable, and the input card.",
            "Until it is mended, the protection that rests on it may not work.",
        ]

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """A reading that leaves its range, or rests, together with the neighbours' is no fault of the sensor."""
        columns, sensor = context.setup.columns, finding.sensors[0] if finding.causes else ""
        if sensor not in columns[: context.setup.model.inputs]:
            return finding
        if finding.detail == "stuck" and len(finding.causes) == 1:
            return unless_resting(finding, context)
        if finding.detail != "out_of_range":
            return finding
        margin = float(context.setup.model.scaling.spread[columns.index(sensor)]) * _FAR_OUT
        sides = (replace(finding, causes=(Deviation(sensor, sign),)) for sign in (1, -1))
        is_shared = all(stays_with_neighbours(each, margin, context) for each in sides)
        return replace(finding, detail=SHARED) if is_shared else finding

    def doubts_reading(self, finding: Finding) -> bool:
        return True

    def is_dead(self, finding: Finding) -> bool:
        return finding.detail in ("stuck", "missing", "collapsed_variance")

    def explains(self, cause: Finding, symptom: Finding, context: Context) -> bool:
        """What other detectors make of the same sensor. Stops and deratings are confirmed by further sensors."""
        confirmed = symptom.kind in (AlertKind.STANDSTILL, AlertKind.DERATING)
        return symptom.sensors[0] in cause.sensors and symptom.source != cause.source and not confirmed

    def lead(self, alike: Sequence[Finding]) -> Finding:
        return alike[0]

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        gain = _DefectFigures.read(finding.figures).gain
        is_slight = gain is not None and gain < PARAMETERS.slight_gain
        return Severity.INFO if is_slight or finding.detail == SHARED else Severity.WARNING
