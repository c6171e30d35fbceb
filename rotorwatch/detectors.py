"""What another package needs to add a kind of alert. docs/adding-a-detector.md shows how.

Name a subclass of `Kind` in the entry-point group `rotorwatch.detectors`.
"""

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.context import Context
from app.analysis.detection.detector import Detector, Progress, Record
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Deviation, Figures, Finding
from app.analysis.detection.history import History, Outcome, Proof, Verdict, Window, by_block, by_row
from app.analysis.detection.kind import Kind
from app.analysis.detection.spells import Rule, Spell, Spells
from app.analysis.detection.words import amount, period
from app.analysis.drifts import Cusum, Drift, find_drifts
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.parameters import parameter
from app.analysis.production.ledger import LossType
from app.errors import NotEnoughDataError
from app.vocabulary import SensorRole, Severity, Trend

__all__ = [
    "BLOCK_STEPS",
    "Blocks",
    "Context",
    "Cusum",
    "Detector",
    "Deviation",
    "Drift",
    "Facts",
    "Figures",
    "Finding",
    "History",
    "Kind",
    "LossType",
    "NotEnoughDataError",
    "Outcome",
    "Progress",
    "Proof",
    "Record",
    "Rows",
    "Rule",
    "SensorRole",
    "Setup",
    "Severity",
    "Spell",
    "Spells",
    "Trend",
    "Verdict",
    "Window",
    "amount",
    "by_block",
    "by_row",
    "find_drifts",
    "parameter",
    "period",
]
