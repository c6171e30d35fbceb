"""What a kind may know when it judges a turbine's findings."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from app.analysis.blocks import Blocks
from app.analysis.detection.detector import Detector, Learned
from app.analysis.detection.findings import Finding, Limit, Repair
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.residuals import Residual, residual_of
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
    recurs_within: int = parameter(12_960, "steps", "90 days: a fault may wait a season for its weather")
    intermittent: int = parameter(3, "episodes", "from which a problem is known to come and go")
    intermittent_within: int = parameter(25_920, "steps", "180 days: such a one may skip a season")
    after_repair: int = parameter(3024, "steps", "three weeks; what comes back later is a new problem")
    outlasts: int = parameter(3024, "steps", "three weeks of heat without a spike are no longer overheating")
    at_once: int = parameter(18, "steps", "three hours: too close for chance, even if a finding recurs")


PARAMETERS = Parameters()


def recurrence_window(episodes: int) -> int:
    """The steps after its end in which a problem with so many episodes may come back as the same problem."""
    return PARAMETERS.intermittent_within if episodes >= PARAMETERS.intermittent else PARAMETERS.recurs_within


@dataclass(frozen=True)
class Context:
    setup: Setup
    kind_named: Callable[[str], "Kind"]
    excess: Excess | None = None
    repairs: Sequence[Repair] = ()
    findings: Sequence[Finding] = ()  # all of the turbine's; after screening, those that were kept
    learned: Mapping[str, Any] = field(default_factory=dict)  # by source
    standalone: Collection[str] = ()  # keys of findings that stay alerts in any case, and apart
    rated_kw: float | None = None
    now: int = 0
    own: Blocks | None = None  # the turbine's summaries
    neighbours: Sequence[Blocks] = ()
    limits: Sequence[Limit] = ()
    model_from: int = 0  # the step from which the present model scores

    def residual(self, sensor: str) -> Residual | None:
        """None for a sensor that no model estimates. Its peaks leave out the time in which it was broken."""
        if sensor not in self._residuals and self.own is not None:
            found = self._residuals[sensor] = residual_of(
                sensor, self.setup, self.own, self.neighbours, self.excess
            )
            for each in self.findings:
                if found and sensor in each.sensors and self.kind_named(each.kind).breaks_sensor:
                    found.peaks[found.span(each.starts, each.ends)] = np.nan
        return self._residuals.get(sensor)

    def companions_of(self, sensor: str) -> list[Residual]:
        """The residuals of the other temperatures of a part's component. Empty for any other sensor."""
        parts, component = self.excess.model.sensors if self.excess else [], self.setup.component_of
        others = (each for each in parts if each != sensor and component(each) == component(sensor))
        return list(filter(None, map(self.residual, others))) if sensor in parts else []

    def repairs_of(self, sensor: str) -> list[int]:
        """The steps of the logbook's entries on the sensor's component."""
        component = self.setup.component_of(sensor)
        return [each.step for each in self.repairs if each.is_of(component, sensor)]

    def limit_of(self, finding: Finding) -> float | None:
        own = [
            each for each in self.limits if each.sensor == finding.sensors[0] and each.step < finding.until
        ]
        return max(own, key=lambda each: each.step).reading if own else None

    def learned_by(self, detector: type[Detector[Learned, Any]]) -> Learned | None:
        return self.learned.get(detector.source)

    def is_hot(self, finding: Finding) -> bool:
        return self.kind_named(finding.kind).is_hot(finding, self.setup)

    def leading_kind(self, members: Sequence[Finding]) -> "Kind":
        """The kind with the highest precedence, or else that of the first finding."""
        return max((self.kind_named(each.kind) for each in members), key=lambda kind: kind.precedence)

    def began_together(self, one: Finding, other: Finding) -> bool:
        """Within days, or within hours if either sensor has such findings every few weeks."""
        recurs = any(map(self.is_recurrence, (one, other)))
        return abs(one.starts - other.starts) <= (PARAMETERS.at_once if recurs else PARAMETERS.together)

    def is_recurrence(self, finding: Finding) -> bool:
        return any(
            each.sensors[:1] == finding.sensors[:1]
            and each.sign == finding.sign
            and each.starts + PARAMETERS.together < finding.starts <= each.until + PARAMETERS.recurs_within
            for each in self.findings
        )

    def doubts(self, finding: Finding, sensors: Collection[str]) -> list[Finding]:
        """The findings by which one of these sensors was itself wrong when this finding began."""
        return [
            other
            for other in self._of_readings
            if other.sensors[0] in sensors
            and other.starts - PARAMETERS.together <= finding.starts <= other.until
        ]

    @cached_property
    def _residuals(self) -> dict[str, Residual | None]:
        return {}

    @cached_property
    def _of_readings(self) -> list[Finding]:
        return [
            each for each in self.findings if each.causes and self.kind_named(each.kind).doubts_reading(each)
        ]
