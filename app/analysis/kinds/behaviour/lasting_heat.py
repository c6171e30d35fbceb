"""Which findings of lasting heat are one problem."""

from app.analysis.blocks import BLOCKS_PER_DAY, median_across
from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.findings import Finding
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.vocabulary import STEPS_PER_DAY


def is_same_heat(earlier: Finding, later: Finding, context: Context) -> bool:
    one, other, component = earlier.sensors[0], later.sensors[0], context.setup.component_of
    if one == other:
        return earlier.overlaps(later, JOINING.lull)
    repaired_between = any(earlier.raised < step < later.raised for step in context.repairs_of(one))
    if repaired_between or not earlier.overlaps(later, STEPS_PER_DAY):
        return False
    together = context.began_together(earlier, later)
    if component(one) != component(other):
        return together and (one in later.sensors or other in earlier.sensors)
    if context.is_recurrence(later) and not context.is_recurrence(earlier):
        return False  # it would draw the new fault into its own old problem
    return together or _rose_with(later, earlier, context)


def _rose_with(later: Finding, earlier: Finding, context: Context) -> bool:
    """Whether a sensor warmed with its component, rather than took a step of its own while that had a problem."""
    excess, name, component = context.excess, later.sensors[0], context.setup.component_of
    if excess is None or name not in excess.model.sensors:
        return False
    start, raised = excess.place(later.starts), excess.place(later.raised) + 1
    sensors = excess.model.sensors
    own = sensors.index(name)
    others = [
        place for place, each in enumerate(sensors) if each != name and component(each) == component(name)
    ]
    levels = median_across(excess.values[start:raised] / excess.limits[start:raised])
    if median_across(levels[others]) >= PARAMETERS.in_proportion * levels[own]:
        return True
    # A twin takes up a part of the heat, so it has been warming for a while and stays the cooler one.
    before = slice(max(start - 12 * BLOCKS_PER_DAY, 0), max(start - 2 * BLOCKS_PER_DAY, 0))
    was = median_across(excess.values[before, own] / excess.limits[before, own])
    had_warmed = was >= PARAMETERS.already_warm * max(levels[own], 1)
    return bool(had_warmed and later.causes[0].size < earlier.causes[0].size)
