"""Which findings are about one problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.analysis.detectors.behaviour.detector import ChangedBehaviour
from app.analysis.detectors.blocks import BLOCKS_PER_DAY, median_across
from app.analysis.detectors.boundary import Finding, Setup
from app.analysis.detectors.heat.detector import LastingHeat
from app.analysis.detectors.heat.excess import Excess
from app.analysis.detectors.overheating.detector import PARAMETERS as OVERHEATING
from app.analysis.judging.parameters import PARAMETERS
from app.analysis.judging.screening import Repair
from app.analysis.units import KILOWATTS, PER_KELVIN
from app.vocabulary import STEPS_PER_DAY, AlertKind, SensorRole

_SYMPTOMS = (ChangedBehaviour.source, LastingHeat.source)
_LOSSES = (
    AlertKind.DERATING,
    AlertKind.MISALIGNMENT,
    AlertKind.UNDERPERFORMANCE,
)  # each explains the later ones
_NEVER = 10**12


@dataclass(frozen=True)
class Joiner:
    setup: Setup
    excess: Excess | None
    repairs: Sequence[Repair] = ()

    def clusters(self, findings: Sequence[Finding]) -> list[list[Finding]]:
        """The findings come, and stay, in the order in which they were raised."""
        homes = list(range(len(findings)))
        ends = np.array([_NEVER if each.ends is None else each.ends for each in findings])
        for later, finding in enumerate(findings):
            for earlier in np.flatnonzero(ends[:later] + PARAMETERS.lull >= finding.starts).tolist():
                if homes[earlier] != homes[later] and self._related(findings[earlier], finding):
                    kept, dropped = sorted((homes[earlier], homes[later]))
                    homes = [kept if home == dropped else home for home in homes]
        clusters: dict[int, list[Finding]] = {}
        for home, finding in zip(homes, findings, strict=True):
            clusters.setdefault(home, []).append(finding)
        return list(clusters.values())

    def is_hot(self, finding: Finding) -> bool:
        if finding.kind is not AlertKind.OVERHEATING and finding.source not in _SYMPTOMS:
            return False
        first = finding.causes[0]
        traits = self.setup.traits_of(first.sensor)
        return (
            first.size > 0 and traits.unit in PER_KELVIN and traits.role is not SensorRole.AMBIENT_TEMPERATURE
        )

    def component(self, sensor: str) -> str:
        return self.setup.traits_of(sensor).component.casefold() or sensor

    def _related(self, earlier: Finding, later: Finding) -> bool:
        if self._explains(earlier, later) or self._explains(later, earlier):
            return True
        if earlier.kind is later.kind is AlertKind.STANDSTILL:
            return _overlap(earlier, later)
        if not (self.is_hot(earlier) and self.is_hot(later)):
            alike = (
                earlier.source == later.source == ChangedBehaviour.source
                and earlier.sensors[0] == later.sensors[0]
            )
            return alike and earlier.causes[0].size * later.causes[0].size > 0 and _overlap(earlier, later)
        one, other = earlier.sensors[0], later.sensors[0]
        same_component = self.component(one) == self.component(other)
        if earlier.kind is later.kind is AlertKind.OVERHEATING:
            return abs(earlier.starts - later.starts) <= PARAMETERS.at_once or (
                same_component and _overlap(earlier, later, STEPS_PER_DAY)
            )
        if earlier.kind is AlertKind.OVERHEATING:
            return bool(same_component or earlier.sensors[0] in later.sensors) and _begins_with(
                later, earlier
            )
        if later.kind is AlertKind.OVERHEATING:  # news of its own, unless the lasting heat accounts for it
            beyond = (later.causes[0].size - earlier.causes[0].size) / PER_KELVIN[
                self.setup.traits_of(other).unit
            ]
            return (
                same_component
                and _overlap(earlier, later)
                and (beyond < OVERHEATING.excess or _begins_with(earlier, later))
            )
        if (
            any(
                earlier.raised < each.step < later.raised and each.component.casefold() == self.component(one)
                for each in self.repairs
            )
            and one != other
        ):
            return False
        if one == other:
            return _overlap(earlier, later, PARAMETERS.lull)
        if not _overlap(earlier, later, STEPS_PER_DAY):
            return False
        together = abs(earlier.starts - later.starts) <= PARAMETERS.together
        if not same_component:
            return together and (one in later.sensors or other in earlier.sensors)
        return together or self._rose_with(later, earlier)

    def _explains(self, cause: Finding, symptom: Finding) -> bool:
        if not (cause.causes and symptom.causes and _begins_with(symptom, cause)):
            return False
        if cause.kind in _LOSSES:
            if symptom.kind in _LOSSES:
                together = abs(cause.starts - symptom.starts) <= PARAMETERS.together
                return cause.kind is not symptom.kind and (
                    together or symptom.kind is AlertKind.UNDERPERFORMANCE
                )
            if symptom.source == LastingHeat.source and self.excess is not None:
                # For the little power that it now gives, every part is a bit too warm.
                rise = self.excess.model.rise[:, self.excess.model.sensors.index(symptom.sensors[0])].sum()
                return bool(
                    symptom.causes[0].size
                    <= PARAMETERS.heat_of_a_loss * cause.figures.get("loss_share", 0) * rise
                )
            looks_stuck = cause.kind is AlertKind.DERATING and symptom.detail in (
                "stuck",
                "collapsed_variance",
            )
            role = self.setup.traits_of(symptom.sensors[0]).role
            fits = (
                symptom.causes[0].size < 0
                or role in (SensorRole.WIND_SPEED, SensorRole.PITCH)
                or symptom.sensors[0] in self._speeds
            )
            return ((symptom.source in _SYMPTOMS and fits) or looks_stuck) and symptom.sensors[
                0
            ] in self._power_train
        if cause.kind is AlertKind.SENSOR_DEFECT and symptom.sensors[0] in cause.sensors:
            return symptom.source != cause.source and symptom.kind not in (
                AlertKind.STANDSTILL,
                AlertKind.DERATING,
            )
        return False

    def _rose_with(self, later: Finding, earlier: Finding) -> bool:
        """As against a step in one sensor of a component that happens to have another problem."""
        excess, name = self.excess, later.sensors[0]
        if excess is None or name not in excess.model.sensors:
            return False
        start, raised = excess.place(later.starts), excess.place(later.raised) + 1
        sensors = excess.model.sensors
        own, others = (
            sensors.index(name),
            [
                place
                for place, each in enumerate(sensors)
                if each != name and self.component(each) == self.component(name)
            ],
        )
        levels = median_across(excess.values[start:raised] / excess.limits[start:raised])
        if median_across(levels[others]) >= PARAMETERS.in_proportion * levels[own]:
            return True
        # A twin takes up a part of the heat, so it has been warming for a while and stays the cooler one.
        before = slice(max(start - 12 * BLOCKS_PER_DAY, 0), max(start - 2 * BLOCKS_PER_DAY, 0))
        was = median_across(excess.values[before, own] / excess.limits[before, own])
        return bool(was >= PARAMETERS.already_warm and later.causes[0].size < earlier.causes[0].size)

    @cached_property
    def _speeds(self) -> set[str]:
        return {name for name, traits in self.setup.traits.items() if traits.unit == "rpm"}

    @cached_property
    def _power_train(self) -> set[str]:
        """The sensors that move when the turbine gives less than its wind offers."""
        roles, units = (
            (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.PITCH),
            ("rpm", "kW", "Nm", *KILOWATTS),
        )
        named = {
            name for name, traits in self.setup.traits.items() if traits.role in roles or traits.unit in units
        }
        return named | {self.setup.columns[column] for column in self.setup.model.envelope.witnesses}


def _overlap(one: Finding, other: Finding, slack: int = 0) -> bool:
    return max(one.starts, other.starts) <= min(one.ends or _NEVER, other.ends or _NEVER) + slack


def _begins_with(symptom: Finding, cause: Finding) -> bool:
    """With the cause, or while it lasts."""
    return cause.starts - PARAMETERS.together <= symptom.starts <= (
        cause.ends or _NEVER
    ) + STEPS_PER_DAY and _overlap(symptom, cause, STEPS_PER_DAY)
