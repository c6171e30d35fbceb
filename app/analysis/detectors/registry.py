"""The detectors, in the order in which they see each batch of rows."""

from typing import Any

from app.analysis.detectors.behaviour.detector import ChangedBehaviour
from app.analysis.detectors.boundary import Detector
from app.analysis.detectors.data_gaps.detector import DataGaps
from app.analysis.detectors.sensor_defects.detector import SensorDefects

DETECTORS: list[Detector[Any, Any]] = [
    ChangedBehaviour(),
    SensorDefects(),
    DataGaps(),
]
