"""The detectors, in the order in which they see each batch of rows."""

from typing import Any

from app.analysis.detectors.behaviour.detector import ChangedBehaviour
from app.analysis.detectors.boundary import Detector
from app.analysis.detectors.data_gaps.detector import DataGaps
from app.analysis.detectors.derating.detector import Derating
from app.analysis.detectors.heat.detector import LastingHeat
from app.analysis.detectors.misalignment.detector import Misalignment
from app.analysis.detectors.overheating.detector import Overheating
from app.analysis.detectors.sensor_defects.detector import SensorDefects
from app.analysis.detectors.standstill.detector import Standstill
from app.analysis.detectors.underperformance.detector import Underperformance

DETECTORS: list[Detector[Any, Any]] = [
    ChangedBehaviour(),
    SensorDefects(),
    DataGaps(),
    Standstill(),
    Derating(),
    Underperformance(),
    Misalignment(),
    LastingHeat(),
    Overheating(),
]
