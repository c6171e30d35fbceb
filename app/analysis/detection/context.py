"""What a kind may know when it judges a turbine's findings."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from app.analysis.detection.detector import Detector, Learned
from app.analysis.detection.findings import Finding, Repair
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.parameters import parameter

if TYPE_CHECKING:
    from app.analysis.detection.kind import Kind


@dataclass(frozen=True)
class Parameters:
    together: int = parameter(432, "steps", "three days: methods date one onset that differently")
    lull: int = parameter(1008, "steps", "a week between two findings on one sensor does not part them")
    heat_of_a_loss: float = parameter(1.5, "factor", "on the share lost: heat goes with power and its square")
    costly_share: float = parameter(0.15, "share", "of the power lost, from which on it cannot wait")
    costly_hours: float = parameter(48.0, "full-load hours", "lost, from which on it cannot wait")


PARAMETERS = Parameters()


@dataclass(frozen=True)
class Context:
    setup: Setup
    kind_named: Callable[[str], "Kind"]
    excess: Excess | None = None
    repairs: Sequence[Repair] = ()
    findings: Sequence[Finding] = ()  # all of the turbine's, before any is set aside
    learned: Mapping[str, Any] = field(default_factory=dict)  # by source
    standalone: Collection[str] = ()  # keys of findings that stay alerts in any case, and apart
    rated_kw: float | None = None
    now: int = 0

    def learned_by(self, detector: type[Detector[Learned, Any]]) -> Learned | None:
        return self.learned.get(detector.source)

    def is_hot(self, finding: Finding) -> bool:
        return self.kind_named(finding.kind).is_hot(finding, self.setup)

    def leading_kind(self, members: Sequence[Finding]) -> "Kind":
        """The kind with the highest precedence, or else that of the first finding."""
        return max((self.kind_named(each.kind) for each in members), key=lambda kind: kind.precedence)

    def doubts(self, finding: Finding, sensors: Collection[str]) -> list[Finding]:
        """The findings by which one of these sensors was itself wrong when this finding began."""
        return [
            other
            for other in self._of_readings
            if other.sensors[0] in sensors
            and other.starts - PARAMETERS.together <= finding.starts <= other.until
        ]

    @cached_property
    def _of_readings(self) -> list[Finding]:
        return [
            each for each in self.findings if each.causes and self.kind_named(each.kind).doubts_reading(each)
        ]
