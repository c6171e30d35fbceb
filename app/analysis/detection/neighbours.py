"""Whether a sensor's change is the turbine's own, or one that most of the farm shows."""

from dataclasses import replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, median_across
from app.analysis.detection.context import Context
from app.analysis.detection.findings import Finding
from app.analysis.normal_behaviour.heat.excess import column_of
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS as HEAT
from app.analysis.normal_behaviour.residuals import PARAMETERS as RESIDUALS
from app.analysis.normal_behaviour.residuals import Residual, apart_from_neighbours, readings_of, residual_of
from app.vocabulary import STEPS_PER_DAY

_MOSTLY = 0.5  # of its size
_LEAST_BLOCKS = 2
_LASTING = 120 * STEPS_PER_DAY  # over which the farm's level is the median, so that no heat wave sets it


def is_shared(finding: Finding, context: Context) -> bool:
    """Whether the neighbours deviate from their models alike, or the reading has stayed with theirs."""
    size, sign = abs(finding.causes[0].size), finding.sign
    if context.own is None or not context.neighbours:
        return False
    if residual := residual_of(finding.sensors[0], context.setup, context.own, context.neighbours, None):
        blocks = residual.known(finding.starts, finding.ends)
        shared, own = (sign * each[blocks] for each in (residual.shared, residual.values))
        if len(blocks) and np.median(shared) >= _MOSTLY * min(size, np.median(shared + own).clip(size / 2)):
            worst = residual.size(finding.starts, finding.ends, sign)
            is_heat = context.is_hot(
                finding
            )  # a part's own heat on top of that is the heat detector's to find
            return is_heat or not worst or sign * worst.worst < 2 * np.median(shared)
    return stays_with_neighbours(finding, size, context)


def stays_with_neighbours(finding: Finding, size: float, context: Context) -> bool:
    """Whether it is sure that the reading has moved by under half of `size` against the neighbours' readings."""
    if context.own is None:
        return False
    apart = apart_from_neighbours(finding.sensors[0], context.own, context.neighbours)
    apart = apart.less(np.nan_to_num(apart.level_before(finding.starts)))
    if len(blocks := apart.known(finding.starts, finding.ends)) < _LEAST_BLOCKS:
        return False
    found = apart.size(finding.starts, finding.ends, finding.sign)
    assert found is not None
    doubt = np.std(apart.values[blocks]) + np.median(apart.limits[blocks])
    return bool(max(finding.sign * found.typical + doubt, finding.sign * found.worst / 2) < _MOSTLY * size)


def unless_resting(finding: Finding, context: Context) -> Finding | None:
    """A stuck sensor's finding from when the neighbours no longer read about the same. None until then.

    A sensor such as the power factor rests at one value for days, and a new setting or scaling moves that value on
    the whole farm. So this applies only to such a sensor, and only at a value at which a neighbour has rested too.
    """
    model, sensor = context.setup.model, finding.sensors[0]
    place = context.setup.columns.index(sensor)
    if context.own is None or not context.neighbours or np.isnan(model.habits.rest_value[place]):
        return finding
    readings = readings_of(sensor, [context.own, *context.neighbours])
    own, theirs = readings[0], readings[1:]
    first = max(-(-finding.starts // BLOCK_STEPS) - context.own.first, 0)
    stop = max(finding.until // BLOCK_STEPS - context.own.first, 0)
    if not len(known := first + np.flatnonzero(np.isfinite(own[first:stop]))):
        return finding
    value, flat = own[known[0]], known[own[known] == own[known[0]]]
    decided = max(finding.raised // BLOCK_STEPS - context.own.first, known[0]) + 1
    if not (theirs[:, max(first - RESIDUALS.before, 0) : decided] == value).any():
        return finding
    is_alike = np.abs(theirs[:, flat] - value) < _MOSTLY * model.scaling.spread[place]
    if len(alone := flat[~is_alike.any(axis=0)]) < _LEAST_BLOCKS:
        return None
    parted = (context.own.first + int(alone[_LEAST_BLOCKS - 1]) + 1) * BLOCK_STEPS
    return replace(finding, raised=max(finding.raised, parted))


def is_left_behind(finding: Finding, context: Context) -> bool:
    """Whether a part looks hot only because its neighbours have cooled, after the whole farm had lastingly risen."""
    residual = context.residual(finding.sensors[0]) if context.is_hot(finding) else None
    if residual is None or not len(before := residual.known(finding.starts - _LASTING, finding.starts)):
        return False
    whole = residual.with_shared()
    level = np.minimum(np.median(residual.shared[before]), whole.level_before(finding.starts))
    if not level >= np.median(residual.limits[before]):
        return False
    apart, risen = (each.size(finding.starts, finding.ends, 1) for each in (residual, whole.less(level)))
    return bool(apart and risen and risen.worst < _MOSTLY * apart.worst)


def farms_rise(sensor: str, step: int, context: Context) -> float:
    """How far the neighbours ran over their heat models before this step, in the sensor's unit. 0 if too small to tell.

    It is that of their last three hours or of their last day of running, whichever is more. A change may have come
    while they stood, so after a calm their next day of running counts too, once it is known.
    """
    excess = context.excess
    if excess is None or sensor not in excess.model.sensors or not (block := excess.place(step)):
        return 0.0
    place, day = excess.model.sensors.index(sensor), RESIDUALS.stretch
    near = slice(max(block - RESIDUALS.before, 0), block + RESIDUALS.before)
    running = sum(np.isfinite(each.column(column_of(sensor))[near]) for each in context.neighbours)
    ran = near.start + np.flatnonzero(2 * running > len(context.neighbours))
    spans = [np.array([block - 1]), ran[ran < block][-day:]]
    if block - 1 not in ran and len(after := ran[ran > block][:day]) == day:
        spans.append(after)
    rise = float(np.fmax.reduce([median_across(excess.common[each, place]) for each in spans]))
    return rise if rise >= HEAT.least_rise * excess.kelvin[place] else 0.0


def as_notice(finding: Finding, context: Context, detail: str) -> Finding:
    """The finding as one of the farm's, with the size that the turbine and its neighbours have together."""
    first = finding.causes[0]
    if (residual := context.residual(first.sensor)) is not None:
        finding = replace(finding, starts=_farms_onset(finding, residual))
        whole = residual.with_shared()
        if (size := whole.size(finding.starts, finding.ends, finding.sign)) and size.worst * first.size > 0:
            first = replace(first, size=size.worst, typical=size.typical, margin=size.margin)
    return replace(finding, causes=(first, *finding.causes[1:]), detail=detail, figures={})


def _farms_onset(finding: Finding, residual: Residual) -> int:
    """The finding's start, or the step from which the neighbours showed the change if that was clearly earlier."""
    shared, span = finding.sign * residual.shared, residual.span(finding.starts, finding.raised)
    first = max(span.start - RESIDUALS.before, 0)
    size, before = median_across(shared[span]), shared[first : span.start]
    if not (len(before) and size >= _MOSTLY * abs(finding.causes[0].size) / 2):
        return finding.starts
    gains = np.cumsum(np.nan_to_num(before / size - _MOSTLY).clip(-1, 1)[::-1])[::-1]
    onset = int(gains.argmax())
    is_clear = onset > 0 and gains[onset] >= _MOSTLY * RESIDUALS.stretch
    return residual.step(first + onset) if is_clear else finding.starts
