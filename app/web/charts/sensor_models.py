"""The divergence heatmap, and a sensor beside what its models predict."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from app.monitoring.sensor_models.review import Heat, Review
from app.vocabulary import STEP
from app.web.charts.figures import DIVERGING, Figure, no_figure, plain, shortened, titled
from app.web.charts.heat import abbreviated
from app.web.charts.time_axes import local_times, time_axis

_NOTHING_ASSESSED = (
    "Nothing was assessed in this range. Choose a time after the reference period in which the turbine ran."
)
_MAX_LABELS = 45
_FULL_COLOUR = 3  # limits
_MAX_POINTS = 1500


def heatmap_height(models: int) -> int:
    return min(max(7 * models + 90, 260), 860)


def divergence_heatmap(heat: Heat, zone: str, *, flagged: Collection[str]) -> Figure:
    if not np.isfinite(heat.values).any():
        return no_figure(_NOTHING_ASSESSED)
    rows = [plain(f"{target} from {lead}") for target, lead in heat.models]
    labelled = _labelled_rows([target for target, _ in heat.models], flagged)
    styles = {target: "<b>{}</b>" if target in flagged else "{}" for target in labelled.values()}
    names = [style.format(plain(shortened(target, 44))) for target, style in styles.items()]
    short_names = [style.format(plain(abbreviated(target))) for target, style in styles.items()]
    width = heat.stamps[1] - heat.stamps[0] if len(heat.stamps) > 1 else STEP
    edges = heat.stamps.append(heat.stamps[-1:] + width)
    trace = {
        "type": "heatmap",
        "x": local_times(edges, zone),
        "y": rows,
        "z": heat.values.astype(np.float32, order="C"),
        "zmin": -_FULL_COLOUR,
        "zmax": _FULL_COLOUR,
        "colorscale": DIVERGING,
        "hoverongaps": False,
        "hovertemplate": "%{y}<br>%{x}<br>%{z:+.1f} × its limit<extra></extra>",
        "colorbar": {
            "title": {"text": "Deviation (× the limit)", "side": "right"},
            "tickvals": [-_FULL_COLOUR, -1, 0, 1, _FULL_COLOUR],
            "ticktext": ["too low", "−1", "0", "+1", "too high"],
            "thickness": 12,
            "outlinewidth": 0,
        },
    }
    yaxis = {
        "type": "category",
        "autorange": "reversed",
        "showgrid": False,
        "tickvals": [rows[row] for row in labelled],
        "ticktext": names,
        "tickfont": {"size": 11},
    }
    xaxis = time_axis(zone, (edges[0], edges[-1]))
    layout = {"xaxis": xaxis, "yaxis": yaxis, "plot_bgcolor": "var(--ink-faint)/35"}
    narrow = {"yaxis": {"tickfont": {"size": 9}, "ticktext": short_names}, "xaxis": {"nticks": 4}}
    return {"data": [trace], "layout": layout, "narrow": narrow, "narrowData": [{"showscale": False}]}


def _labelled_rows(targets: list[str], flagged: Collection[str]) -> dict[int, str]:
    """The middle row of each target for which there is room, flagged ones first."""
    middles = {
        target: targets.index(target) + targets.count(target) // 2 for target in dict.fromkeys(targets)
    }
    room = len(targets) / _MAX_LABELS * 0.7
    labelled: dict[int, str] = {}
    for target in sorted(middles, key=lambda name: name not in flagged):
        if all(abs(middles[target] - row) >= room for row in labelled):
            labelled[middles[target]] = target
    return dict(sorted(labelled.items()))


def measured_and_predicted(review: Review, sensor: str, zone: str) -> Figure:
    divergence, models = review.divergence, review.catalogue.in_use
    if divergence.stamps.empty:
        return no_figure(_NOTHING_ASSESSED)
    measured, residuals = divergence.measured[models.sensors.index(sensor)], divergence.shown_residuals
    lines = {"Measured": measured} | {
        f"From {lead}": measured - residuals[model]
        for model, (target, lead) in enumerate(models.keys)
        if target == sensor
    }
    width = STEP * -(-(review.end - review.start) // STEP // _MAX_POINTS or -1)
    table = pd.DataFrame(lines, divergence.stamps).resample(width).mean()
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": plain(name),
            "x": local_times(table.index, zone),
            "y": table[name].to_numpy(np.float32),
            "line": {"color": f"var(--series-{number + 1})", "width": 1}
            if number
            else {"color": "var(--ink)", "width": 1.6},
        }
        for number, name in enumerate(table)
    ]
    yaxis = {"title": {"text": titled(sensor, review.catalogue.unit(sensor))}, "hoverformat": ".4~r"}
    xaxis = time_axis(zone, (review.start, review.end))
    return {
        "data": traces,
        "layout": {"xaxis": xaxis, "yaxis": yaxis, "hovermode": "x unified", "showlegend": True},
    }
