"""Which findings of lasting heat are one problem, and what they amount to together."""

from collections.abc import Sequence
from dataclasses import replace

from app.analysis.blocks import BLOCKS_PER_DAY, median_across
from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.context import Context
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.hot_part import RUNAWAY, shared_out
from app.analysis.kinds.behaviour.corroboration import CONTRADICTED
from app.analysis.kinds.behaviour.figures import BehaviourFigures
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.vocabulary import STEPS_PER_DAY, AlertKind, Trend

_CLEARLY_MORE = 1.3  # the autoencoder's size is the more exact, unless the component has explained itself
_TAKES_OVER = 1.4  # a problem stays known by its first sensor until another is this much hotter


def is_same_heat(earlier: Finding, later: Finding, context: Context) -> bool:
    one, other, component = earlier.sensors[0], later.sensors[0], context.setup.component_of
    if one == other:
        return earlier.overlaps(later, JOINING.lull)
    repaired_between = any(
        earlier.raised < each.step < later.raised and each.component.casefold() == component(one)
        for each in context.repairs
    )
    if repaired_between or not earlier.overlaps(later, STEPS_PER_DAY):
        return False
    together = abs(earlier.starts - later.starts) <= JOINING.together
    if component(one) != component(other):
        return together and (one in later.sensors or other in earlier.sensors)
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
    return bool(was >= PARAMETERS.already_warm and later.causes[0].size < earlier.causes[0].size)


def merge_heat(members: Sequence[Finding], context: Context) -> Finding:
    """One finding that says how the heat stands while it lasts, and how bad it got once it is over."""
    lasting = [each for each in members if each.kind == AlertKind.BEHAVIOUR]
    shown = [each for each in lasting if each.ends is None] or lasting
    shown.sort(key=lambda each: (each.source == HEAT_SOURCE, -each.causes[0].size))
    sizes: dict[str, tuple[Deviation, Finding]] = {}
    for finding in shown:
        for cause in finding.causes:
            known, _ = sizes.setdefault(cause.sensor, (cause, finding))
            if finding.source == HEAT_SOURCE and cause.size > _CLEARLY_MORE * known.size:
                sizes[cause.sensor] = cause, finding
    first = lasting[0]
    stays = max(first.causes[0].size, first.figures.get("worst", 0)) * _TAKES_OVER > max(
        cause.size for cause, _ in sizes.values()
    )
    causes = shared_out([cause for cause, _ in sizes.values()], known_by=first.sensors[0] if stays else "")
    lead = sizes[causes[0].sensor][1]
    alike = [each.figures.get("worst", 0) for each in lasting if each.sensors[0] == causes[0].sensor]
    figures = BehaviourFigures(worst=max(alike, default=causes[0].size))
    if (excess := context.excess) is not None and causes[0].sensor in excess.model.sensors:
        sensor = excess.model.sensors.index(causes[0].sensor)
        figures = replace(
            figures,
            **excess.character(sensor, first.starts, lead.evidence[1] if lead.evidence else lead.raised),
            usual_rise=float(excess.model.rise[:, sensor].sum()),
            at_full_load=float(excess.model.full_load[sensor]) + causes[0].size,
            highest_known=float(excess.model.highest[sensor]),
        )
    milestones = {name: step for each in reversed(lasting) for name, step in each.milestones.items()}
    if any(CONTRADICTED not in each.milestones and each.sensors[0] == causes[0].sensor for each in lasting):
        milestones.pop(CONTRADICTED, None)
    if runaway := [each.raised for each in members if each.kind == AlertKind.OVERHEATING]:
        milestones[RUNAWAY] = runaway[0]
    trend = Trend.RISING if any(each.trend is Trend.RISING for each in shown) else lead.trend
    return replace(lead, causes=causes, figures=figures.named(), milestones=milestones, trend=trend)
