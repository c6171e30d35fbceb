"""Setting aside findings that other evidence contradicts or accounts for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from app.analysis.detectors.behaviour.detector import ChangedBehaviour
from app.analysis.detectors.boundary import Finding, Setup
from app.analysis.detectors.heat.detector import LastingHeat
from app.analysis.detectors.heat.excess import Excess
from app.analysis.detectors.misalignment.detector import Misalignment
from app.analysis.detectors.running import Knowledge
from app.analysis.detectors.underperformance.detector import ANEMOMETER_CLEARED
from app.analysis.judging.corroboration import corroborate
from app.analysis.judging.parameters import PARAMETERS
from app.analysis.units import PER_KELVIN
from app.vocabulary import AlertKind, SensorRole

_DEAD = ("stuck", "missing", "collapsed_variance")


@dataclass(frozen=True)
class Repair:
    """A logbook entry. A logged failure has been repaired too, if the turbine runs."""

    step: int
    component: str


def screen(
    findings: Sequence[Finding],
    setup: Setup,
    knowledge: Knowledge,
    excess: Excess | None,
    repairs: Sequence[Repair],
    standalone: Collection[str],
) -> list[Finding]:
    vane = knowledge.learned.get(Misalignment.source)
    of_sensors = [
        each
        for each in findings
        if each.causes
        and each.source != LastingHeat.source
        and each.kind in (AlertKind.BEHAVIOUR, AlertKind.SENSOR_DEFECT)
    ]

    def in_doubt(finding: Finding, sensors: Collection[str], details: Collection[str] | None = None) -> bool:
        """It began while one of the sensors that it rests on was itself off."""
        return any(
            other.sensors[0] in sensors
            and (details is None or other.detail in details)
            and other.starts - PARAMETERS.together <= finding.starts <= (other.ends or finding.starts)
            for other in of_sensors
        )

    def stands(finding: Finding) -> bool:
        if finding.source == LastingHeat.source:
            return excess is None or not in_doubt(finding, excess.model.drivers)
        if finding.kind is AlertKind.MISALIGNMENT:
            return not in_doubt(finding, finding.sensors, _DEAD)
        if finding.kind is AlertKind.UNDERPERFORMANCE and finding.detail != "ice":
            # Unless the anemometer is cleared, the autoencoder's word against it stands.
            winds = [name for name, traits in setup.traits.items() if traits.role is SensorRole.WIND_SPEED]
            return ANEMOMETER_CLEARED in finding.milestones or not in_doubt(finding, winds)
        if finding in of_sensors and vane is not None and finding.sensors[0] == vane.sensor:
            return finding.detail in _DEAD  # an angle that is merely large is a yaw error
        return not _cooled_by_repair(finding, setup, repairs)

    kept = []
    for finding in (each for each in findings if each.key in standalone or stands(each)):
        if finding.source != ChangedBehaviour.source or excess is None:
            kept.append(finding)
        elif confirmed := corroborate(finding, excess, raised_already=finding.key in standalone):
            kept.append(confirmed)
    return kept


def _cooled_by_repair(finding: Finding, setup: Setup, repairs: Sequence[Repair]) -> bool:
    if finding.source != ChangedBehaviour.source or finding.causes[0].size > 0:
        return False
    traits = setup.traits_of(finding.sensors[0])
    return traits.unit in PER_KELVIN and any(
        repair.component.casefold() == traits.component.casefold()
        and -PARAMETERS.together <= finding.starts - repair.step <= PARAMETERS.after_repair
        for repair in repairs
    )
