"""From the findings of one deviation to its figures, all of which can be read off its chart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.analysis.detection.context import Context
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.heat_risk import GREW, HeatFigures
from app.analysis.normal_behaviour.residuals import Size
from app.vocabulary import Trend

_TAKES_OVER = (
    1.4  # a problem stays known by its first sensor until another of the component is this much hotter
)
_COMPANION = 0.25  # of the first cause's heat, under which a further sensor is not worth naming


def measured(finding: Finding, context: Context) -> Finding:
    """With the sizes of its sensors' residuals over its whole time. Where there are none, its own stay."""
    claimed = finding.figures.get("worst") or finding.causes[0].size
    sizes = {cause.sensor: _size(cause, finding, context) for cause in finding.causes}
    causes = [
        cause if (size := sizes[cause.sensor]) is None else _resized(cause, size) for cause in finding.causes
    ]
    # A sensor that its residual contradicts is only the shadow of another.
    causes = [
        new
        for new, old in zip(causes, finding.causes, strict=True)
        if new.size * old.size > 0 or old is finding.causes[0]
    ]
    if causes[0].size * finding.sign <= 0:
        causes[0], sizes[causes[0].sensor] = finding.causes[0], None
    finding = replace(
        finding, causes=_hottest_first(causes, context) if context.is_hot(finding) else _shares(causes)
    )
    figures = replace(HeatFigures.read(finding.figures), **heat_figures(finding, context))
    if (size := sizes[finding.sensors[0]]) is None:
        return replace(finding, figures=figures.named())
    figures = replace(
        figures,
        worst=size.worst,
        lasting=size.lasting,
        latest=size.latest if finding.ends is None else None,
        load_at_worst=size.load if np.isfinite(size.load) else None,
    )
    return replace(
        finding,
        figures=figures.named(),
        level=finding.level * min(abs(size.worst / claimed), 1),
        evidence=size.stretch,
        trend=size.trend if finding.ends is None else Trend.STEADY,
        milestones=finding.milestones | ({GREW: size.stretch[1]} if size.grew else {}),
    )


def heat_figures(finding: Finding, context: Context) -> dict[str, float]:
    """What is known of a hot part's readings in the finding's time. Empty for any other finding."""
    sensor, excess = finding.sensors[0], context.excess
    if not context.is_hot(finding) or excess is None or sensor not in excess.model.sensors:
        return {}
    place, residual = excess.model.sensors.index(sensor), context.residual(sensor)
    assert residual is not None
    figures = excess.character(place, finding.starts, finding.ends or context.now) | {
        "usual_rise": float(excess.model.rise[:, place].sum()),
        "highest_known": float(excess.model.highest[place]),
    }
    peaks = [
        *residual.peaks[residual.span(finding.starts, finding.ends)],
        finding.figures.get("peak", np.nan),
    ]
    return figures | ({"peak": float(np.nanmax(peaks))} if np.isfinite(peaks).any() else {})


def _size(cause: Deviation, finding: Finding, context: Context) -> Size | None:
    residual = context.residual(cause.sensor)
    return residual.size(finding.starts, finding.ends, np.sign(cause.size)) if residual else None


def _resized(cause: Deviation, size: Size) -> Deviation:
    return replace(cause, size=size.worst, typical=size.typical, margin=size.margin)


def _hottest_first(causes: Sequence[Deviation], context: Context) -> tuple[Deviation, ...]:
    """The first cause stays on its component, so that an alert never comes to mean another."""
    component = context.setup.component_of
    first, own = causes[0], [each for each in causes if component(each.sensor) == component(causes[0].sensor)]
    hottest = max(own, key=lambda each: each.size)
    lead = hottest if hottest.size >= _TAKES_OVER * first.size else first
    others = [each for each in causes if each is not lead and each.size >= _COMPANION * lead.size]
    weighed = [replace(each, importance=min(each.size / lead.size, 0.99)) for each in others]
    return _shares([replace(lead, importance=1), *sorted(weighed, key=lambda each: -each.size)])


def _shares(causes: Sequence[Deviation]) -> tuple[Deviation, ...]:
    total = sum(each.importance for each in causes) or 1
    return tuple(replace(each, importance=each.importance / total) for each in causes)
