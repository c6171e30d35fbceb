"""Whether a sensor's change is the turbine's own, or one that most of the farm shows."""

from dataclasses import replace

import numpy as np

from app.analysis.detection.context import Context
from app.analysis.detection.findings import Finding
from app.analysis.normal_behaviour.residuals import apart_from_neighbours, residual_of

_MOSTLY = 0.5  # of its size
_LEAST_BLOCKS = 2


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


def as_notice(finding: Finding, context: Context, detail: str) -> Finding:
    """The finding as one of the farm's, with the size that the turbine and its neighbours have together."""
    first = finding.causes[0]
    if (residual := context.residual(first.sensor)) is not None:
        whole = replace(residual, values=residual.values + residual.shared)
        if (size := whole.size(finding.starts, finding.ends, finding.sign)) and size.worst * first.size > 0:
            first = replace(first, size=size.worst, typical=size.typical, margin=size.margin)
    return replace(finding, causes=(first, *finding.causes[1:]), detail=detail, figures={})
