"""Severity is risk: which part, how hot, how near its highest, how fast it grows, and who agrees."""

import re
from collections.abc import Sequence
from dataclasses import replace

from app.analysis.autoencoder.parameters import PARAMETERS as BEHAVIOUR
from app.analysis.detection.findings import Finding
from app.analysis.detection.hot_part import RUNAWAY
from app.analysis.kinds.behaviour.corroboration import CONTRADICTED
from app.analysis.kinds.behaviour.figures import BehaviourFigures
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.units import PER_KELVIN
from app.vocabulary import SensorRole, Severity, Trend

BEARING = re.compile(r"bear|brg|lager|palier|roulement|rodamiento|rolamento|leje", re.I)
_HOUSINGS = ("nacelle", "controller", "rotor", "tower")
_SET_BY_THE_GRID = re.compile(r"k?M?var|V$|kV|Hz|$", re.I)  # units; a power factor has none


def _severity_by_size(finding: Finding) -> Severity:
    urgency = finding.level * (BEHAVIOUR.rising_weight if finding.trend is Trend.RISING else 1)
    return _graded(urgency, BEHAVIOUR.warning_level, BEHAVIOUR.critical_level)


def severity_by_risk(finding: Finding, sources: Sequence[str], setup: Setup) -> Severity:
    first, figures = finding.causes[0], BehaviourFigures.read(finding.figures)
    traits = setup.traits_of(first.sensor)
    if traits.unit not in PER_KELVIN:
        if (
            traits.role is SensorRole.POWER and first.size > 0
        ):  # more power harms nobody, unless it is the meter
            return _severity_by_size(replace(finding, level=finding.level / 2))
        of_the_grid = traits.component.casefold() == "grid" and _SET_BY_THE_GRID.match(traits.unit)
        return (
            Severity.INFO
            if of_the_grid and traits.role is not SensorRole.POWER
            else _severity_by_size(finding)
        )
    if first.size < 0 or CONTRADICTED in finding.milestones:
        return Severity.INFO
    if RUNAWAY in finding.milestones:
        return Severity.CRITICAL
    is_bearing = bool(BEARING.search(f"{first.sensor} {traits.description}"))
    weights = [
        (is_bearing, PARAMETERS.bearing),
        (not is_bearing and traits.component.casefold() in _HOUSINGS, PARAMETERS.housing),
        (finding.trend is Trend.RISING, PARAMETERS.rising),
        (figures.passes_highest(), PARAMETERS.near_highest),
        (len(sources) > 1, PARAMETERS.agreed),
    ]
    least = max(
        PARAMETERS.notable_rise * PER_KELVIN[traits.unit],
        PARAMETERS.notable_share * (figures.usual_rise or 0),
    )
    urgency = (first.size if figures.worst is None else figures.worst) / least * setup.sensitivity
    for applies, weight in weights:
        urgency *= weight if applies else 1
    return _graded(urgency, PARAMETERS.warning, PARAMETERS.critical)


def _graded(urgency: float, warning: float, critical: float) -> Severity:
    if urgency >= critical:
        return Severity.CRITICAL
    return Severity.WARNING if urgency >= warning else Severity.INFO
