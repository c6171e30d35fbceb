"""Severity is risk: which part, how hot, how near its highest, how fast it grows, its cost, and who agrees."""

import re
from collections.abc import Sequence
from dataclasses import replace

from app.analysis.detectors.behaviour.parameters import PARAMETERS as BEHAVIOUR
from app.analysis.detectors.boundary import Finding, Setup
from app.analysis.judging.corroboration import CONTRADICTED
from app.analysis.judging.parameters import PARAMETERS
from app.analysis.units import PER_KELVIN
from app.vocabulary import AlertKind, SensorRole, Severity, Trend

BEARING = re.compile(r"bear|brg|lager|palier|roulement|rodamiento|rolamento|leje", re.I)
_HOUSINGS = ("nacelle", "controller", "rotor", "tower")
_SET_BY_THE_GRID = re.compile(r"k?M?var|V$|kV|Hz|$", re.I)  # units; a power factor has none


def severity_of(
    finding: Finding, sources: Sequence[str], setup: Setup, *, rated_mw: float | None = None
) -> Severity:
    """`finding` stands for all of a problem's findings."""
    match finding.kind:
        case AlertKind.OVERHEATING:
            return Severity.CRITICAL
        case AlertKind.STANDSTILL if "unplanned" not in finding.milestones:
            return Severity.INFO
        case AlertKind.STANDSTILL:
            return Severity.CRITICAL if "long" in finding.milestones else Severity.WARNING
        case AlertKind.DERATING | AlertKind.UNDERPERFORMANCE | AlertKind.MISALIGNMENT:
            hours = (finding.energy_lost_mwh or 0) / rated_mw if rated_mw else 0
            share = finding.figures.get("loss_share", 1 - finding.figures.get("limit_share", 1))
            costly = share >= PARAMETERS.costly_share and hours >= PARAMETERS.costly_hours
            return Severity.CRITICAL if costly else Severity.WARNING
        case AlertKind.SENSOR_DEFECT if finding.figures.get("gain", 1) < PARAMETERS.slight_gain:
            return Severity.INFO
        case AlertKind.BEHAVIOUR if finding.causes:
            return _of_behaviour(finding, sources, setup)
    return Severity.WARNING


def severity_by_size(finding: Finding) -> Severity:
    if finding.kind is not AlertKind.BEHAVIOUR:
        return Severity.WARNING
    urgency = finding.level * (BEHAVIOUR.rising_weight if finding.trend is Trend.RISING else 1)
    return _graded(urgency, BEHAVIOUR.warning_level, BEHAVIOUR.critical_level)


def _of_behaviour(finding: Finding, sources: Sequence[str], setup: Setup) -> Severity:
    first = finding.causes[0]
    traits = setup.traits_of(first.sensor)
    if traits.unit not in PER_KELVIN:
        if (
            traits.role is SensorRole.POWER and first.size > 0
        ):  # more power harms nobody, unless it is the meter
            return severity_by_size(replace(finding, level=finding.level / 2))
        of_the_grid = traits.component.casefold() == "grid" and _SET_BY_THE_GRID.match(traits.unit)
        return (
            Severity.INFO
            if of_the_grid and traits.role is not SensorRole.POWER
            else severity_by_size(finding)
        )
    if first.size < 0 or CONTRADICTED in finding.milestones:
        return Severity.INFO
    if "runaway" in finding.milestones:
        return Severity.CRITICAL
    is_bearing = bool(BEARING.search(f"{first.sensor} {traits.description}"))
    weights = [
        (is_bearing, PARAMETERS.bearing),
        (not is_bearing and traits.component.casefold() in _HOUSINGS, PARAMETERS.housing),
        (finding.trend is Trend.RISING, PARAMETERS.rising),
        (
            finding.figures.get("at_full_load", 0) > finding.figures.get("highest_known", float("inf")),
            PARAMETERS.near_highest,
        ),
        (len(sources) > 1, PARAMETERS.agreed),
    ]
    least = max(
        PARAMETERS.notable_rise * PER_KELVIN[traits.unit],
        PARAMETERS.notable_share * finding.figures.get("usual_rise", 0),
    )
    urgency = finding.figures.get("worst", first.size) / least * setup.sensitivity
    for applies, weight in weights:
        urgency *= weight if applies else 1
    return _graded(urgency, PARAMETERS.warning, PARAMETERS.critical)


def _graded(urgency: float, warning: float, critical: float) -> Severity:
    return (
        Severity.CRITICAL
        if urgency >= critical
        else Severity.WARNING
        if urgency >= warning
        else Severity.INFO
    )
