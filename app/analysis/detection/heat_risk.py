"""How grave a hot part is: how far and how long it is above its known highest, and whether that grows or recurs.

An urgency is a part's excess heat, in multiples of the least that matters, times the factors that apply.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.analysis.blocks import BLOCKS_PER_DAY, median_across
from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.findings import Figures, Finding
from app.analysis.parameters import parameter
from app.analysis.units import PER_KELVIN
from app.vocabulary import Severity

BEARING = re.compile(r"bear|brg|lager|palier|roulement|rodamiento|rolamento|leje", re.I)
RUNAWAY, FAR_OVER, GREW = "runaway", "far over", "grew"  # milestones
_HOUSINGS = ("nacelle", "controller", "rotor", "tower")


@dataclass(frozen=True)
class Parameters:
    """Unless it says otherwise, a value was chosen on the EDP data, with and without added faults."""

    runaway: float = parameter(30.0, "K", "over the model and its recent error; a rough bearing reaches 28")
    far_over: float = parameter(10.0, "K", "over the known highest, if only once")
    over: float = parameter(5.0, "K", "over the known highest, if it lasts or recurs")
    long_over: int = parameter(8, "blocks", "a day in all")
    near_limit: float = parameter(5.0, "K", "under the user's limit, from where it is at least a warning")
    far_from_limit: float = parameter(20.0, "K", "under that limit, from where only a runaway is critical")
    notable_rise: float = parameter(2.6, "K", "the least that a technician would look at")
    notable_share: float = parameter(0.09, "of the rise over ambient", "the same, for a part that runs hot")
    warning: float = parameter(2.0, "urgency", "twice the least that can be told from normal")
    critical: float = parameter(6.0, "urgency", "beyond anything in the healthy turbines")
    beyond_doubt: float = parameter(2.5, "errors of the heat model", "for an urgency to make it critical")
    bearing: float = parameter(1.4, "factor", "heat is how a bearing fails, and it takes its shaft along")
    housing: float = parameter(0.6, "factor", "the air in a nacelle, hub or cabinet is no part")
    rising: float = parameter(1.3, "factor", "what grows, recurs or stays will not pass by itself")
    stays: int = parameter(72, "blocks", "nine days of running, longer than a spell of weather")
    near_highest: float = parameter(1.3, "factor", "it has passed the highest that the part had seen")
    agreed: float = parameter(1.2, "factor", "two methods with different blind spots have found it")
    share_of_shared: float = parameter(0.3, "share", "of the farm's rise, by which turbines differ in it")


PARAMETERS = Parameters()


@dataclass(frozen=True)
class HeatFigures(Figures):
    """Of the first cause, in its unit. The first five are known for any sensor that deviates lastingly."""

    worst: float | None = None  # the deviation over the worst day of running
    lasting: float | None = None  # over the worst three days
    latest: float | None = None  # over the last day of running
    load_at_worst: float | None = None  # as a share of rated power
    episodes: float | None = None  # if more than one
    at_low_load: float | None = None  # the deviation there
    when_cold: float | None = None  # the deviation after the turbine has stood for hours
    usual_rise: float | None = None  # over the outdoor air, at full load
    peak: float | None = None  # the highest reading
    highest_known: float | None = None  # in the reference period
    spikes: float | None = None
    before_jump: float | None = None  # the last reading before one that no metal could reach so fast
    rise: float | None = None  # of the worst spike, over the model and its recent error


def grade_heat(finding: Finding, sources: Sequence[str], context: Context) -> tuple[Severity, int | None]:
    """Return the severity of a merged finding of heat, and the step from which it was critical."""
    figures, sensor = HeatFigures.read(finding.figures), finding.sensors[0]
    kelvin, limit = PER_KELVIN[context.setup.traits_of(sensor).unit], context.limit_of(finding)
    under_limit = np.nan if limit is None or figures.peak is None else (limit - figures.peak) / kelvin
    urgency = _urgency(finding, len(sources), context) if _is_told_from_error(finding, context) else 0.0
    critical = [finding.milestones.get(name) for name in (RUNAWAY, FAR_OVER)]
    if limit is not None:
        critical.append(_when_reading(finding, context, limit))
    if figures.highest_known is not None and not under_limit >= PARAMETERS.far_from_limit:
        for margin, blocks in ((PARAMETERS.far_over, 1), (PARAMETERS.over, PARAMETERS.long_over)):
            if urgency >= PARAMETERS.warning:
                critical.append(_when_over_highest(finding, context, margin * kelvin, blocks))
    is_urgent = urgency >= PARAMETERS.critical and not under_limit >= PARAMETERS.far_from_limit
    if is_urgent and _is_beyond_doubt(finding, context):
        critical.append(finding.evidence[1] if finding.evidence else finding.raised)
    if steps := [step for step in critical if step is not None]:
        return Severity.CRITICAL, max(min(steps), finding.raised)
    is_warning = urgency >= PARAMETERS.warning or figures.spikes or under_limit <= PARAMETERS.near_limit
    return Severity.WARNING if is_warning else Severity.INFO, None


def _urgency(finding: Finding, sources: int, context: Context) -> float:
    first, figures = finding.causes[0], HeatFigures.read(finding.figures)
    traits = context.setup.traits_of(first.sensor)
    is_bearing = bool(BEARING.search(f"{first.sensor} {traits.description}"))
    least = max(
        PARAMETERS.notable_rise * PER_KELVIN[traits.unit],
        PARAMETERS.notable_share * (figures.usual_rise or 0),
    )
    grows_or_recurs = GREW in finding.milestones or (figures.episodes or 0) >= JOINING.intermittent
    shared = _shared_at_worst(finding, context)
    factors = [
        (is_bearing, PARAMETERS.bearing),
        (not is_bearing and traits.component.casefold() in _HOUSINGS, PARAMETERS.housing),
        (grows_or_recurs or _has_stayed(finding, context, least), PARAMETERS.rising),
        ((figures.peak or 0) - shared > (figures.highest_known or np.inf), PARAMETERS.near_highest),
        (sources > 1, PARAMETERS.agreed),
    ]
    size = figures.lasting if figures.lasting is not None else 0 if figures.spikes else first.size
    size -= PARAMETERS.share_of_shared * shared
    return (
        size / least * context.setup.sensitivity * float(np.prod([each for holds, each in factors if holds]))
    )


def _shared_at_worst(finding: Finding, context: Context) -> float:
    """How far the neighbours ran over their models on the finding's worst day. 0 if they did not."""
    residual = context.residual(finding.sensors[0])
    if residual is None or finding.evidence is None:
        return 0.0
    return float(np.fmax(median_across(residual.shared[residual.known(*finding.evidence)]), 0))


def _has_stayed(finding: Finding, context: Context, least: float) -> bool:
    """Whether the excess has been at least this large over nine days of running."""
    residual = context.residual(finding.sensors[0])
    if residual is None or len(residual.known(finding.starts, finding.ends)) < PARAMETERS.stays:
        return False
    return bool(np.nanmax(residual.running_median(finding.starts, finding.ends, PARAMETERS.stays)) >= least)


def _is_told_from_error(finding: Finding, context: Context) -> bool:
    """Whether the excess is more than the model's own error could give in so short a time.

    Over one day of running that takes its usual error, and over n days that divided by √n.
    """
    residual, lasting = context.residual(finding.sensors[0]), HeatFigures.read(finding.figures).lasting
    if residual is None or lasting is None or not len(blocks := residual.known(finding.starts, finding.ends)):
        return True
    return not lasting * np.sqrt(len(blocks) / BLOCKS_PER_DAY) < np.median(residual.limits[blocks])


def _is_beyond_doubt(finding: Finding, context: Context) -> bool:
    """Whether the excess has been seen for a day of running, and is several times the model's usual error."""
    residual, lasting = context.residual(finding.sensors[0]), HeatFigures.read(finding.figures).lasting
    if residual is None or lasting is None or finding.evidence is None:
        return True
    errors = residual.limits[residual.known(*finding.evidence)]
    return len(errors) >= PARAMETERS.long_over and not lasting < PARAMETERS.beyond_doubt * np.median(errors)


def _when_over_highest(finding: Finding, context: Context, margin: float, blocks: int) -> int | None:
    """The step by which the fault had taken the sensor this far over its known highest, in so many blocks.

    After a short reference period any summer passes the highest. So a reading counts only as far as the excess
    at that time, less the model's usual error, accounts for it. What the neighbours share does not count.
    """
    residual, highest = context.residual(finding.sensors[0]), HeatFigures.read(finding.figures).highest_known
    if residual is None or highest is None:
        return None
    over = np.minimum(
        residual.peaks - np.fmax(residual.shared, 0) - highest, residual.values - residual.limits
    )
    span = residual.span(finding.starts, finding.ends)
    reached = span.start + np.flatnonzero(over[span] >= margin)
    return residual.step(reached[blocks - 1] + 1) if len(reached) >= blocks else None


def _when_reading(finding: Finding, context: Context, reading: float) -> int | None:
    """The step by which the sensor had reached this reading."""
    peak = HeatFigures.read(finding.figures).peak
    if peak is None or peak < reading:
        return None
    if (residual := context.residual(finding.sensors[0])) is not None:
        span = residual.span(finding.starts, finding.ends)
        if len(reached := np.flatnonzero(residual.peaks[span] >= reading)):
            return residual.step(span.start + reached[0] + 1)
    return finding.spans[-1][1]  # a spike is known before its block is
