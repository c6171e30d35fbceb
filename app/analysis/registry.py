"""The kinds of alert and their detectors: ours, and those that other packages add through an entry point."""

from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from app.analysis.detection.detector import Detector
from app.analysis.detection.failures import Failures, isolating
from app.analysis.detection.kind import Kind
from app.analysis.kinds.behaviour.kind import BehaviourKind
from app.analysis.kinds.data_gap.kind import DataGapKind
from app.analysis.kinds.derating.kind import DeratingKind
from app.analysis.kinds.misalignment.kind import MisalignmentKind
from app.analysis.kinds.outlier.kind import OutlierKind
from app.analysis.kinds.overheating.kind import OverheatingKind
from app.analysis.kinds.rule.kind import RuleKind
from app.analysis.kinds.sensor_defect.kind import SensorDefectKind
from app.analysis.kinds.standstill.kind import StandstillKind
from app.analysis.kinds.underperformance.kind import UnderperformanceKind
from app.analysis.production.ledger import LossType

_ENTRY_POINTS = "rotorwatch.detectors"
_LONGEST_NAME = 32
_OURS = (
    BehaviourKind(),
    SensorDefectKind(),
    DataGapKind(),
    StandstillKind(),
    DeratingKind(),
    UnderperformanceKind(),
    MisalignmentKind(),
    OverheatingKind(),
    OutlierKind(),
    RuleKind(),
)
# A program may append a detector of one of our kinds.
DETECTORS: list[Detector[Any, Any]] = [detector for kind in _OURS for detector in kind.detectors]


@dataclass(frozen=True)
class _Installed:
    kinds: dict[str, Kind]
    detectors: list[Detector[Any, Any]] = field(default_factory=list)  # of other packages
    failures: Failures = field(default_factory=dict)  # by entry point


def kinds() -> list[Kind]:
    return list(_installed().kinds.values())


def kind_named(name: str) -> Kind:
    """An alert outlives the package that raised it. Its kind is then a plain one."""
    if (kind := _installed().kinds.get(name)) is None:
        kind = Kind()
        kind.name = name
    return kind


def loss_types() -> dict[str, LossType]:
    """The kinds whose alerts are charged with lost energy, by name."""
    return {kind.name: kind.loses for kind in kinds() if kind.loses}


def detectors() -> list[Detector[Any, Any]]:
    return [*DETECTORS, *_installed().detectors]


def failed_packages() -> Failures:
    """The entry points that could not be loaded, and why."""
    return dict(_installed().failures)


@cache
def _installed() -> _Installed:
    installed = _Installed({kind.name: kind for kind in _OURS})
    for entry in sorted(entry_points(group=_ENTRY_POINTS), key=lambda entry: entry.name):
        with isolating(entry.name, installed.failures):
            _add(installed, entry.load()())
    return installed


def _add(installed: _Installed, kind: Kind) -> None:
    if not (isinstance(kind, Kind) and kind.name.isidentifier() and len(kind.name) <= _LONGEST_NAME):
        raise TypeError(
            f"expected a subclass of Kind, named with up to {_LONGEST_NAME} letters and underscores"
        )
    sources = {each.source for each in (*DETECTORS, *installed.detectors)}
    if kind.name in installed.kinds or any(each.source in sources for each in kind.detectors):
        raise ValueError(f'the name "{kind.name}", or the source of one of its detectors, is taken')
    installed.kinds[kind.name] = kind
    installed.detectors.extend(kind.detectors)
