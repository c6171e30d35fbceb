"""The heatmap of sensors over time, grouped by component."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from app.web.charts.figures import Figure, plain, shortened
from app.web.charts.lanes import Lane, cell_edges

NO_COMPONENT = "Other"
FULL_COLOUR = 8  # times a sensor's normal scatter
_SCALE = [[0, "var(--low)"], [0.4, "var(--zero)"], [0.6, "var(--zero)"], [1, "var(--high)"]]


def strongest_sensors(heat: pd.DataFrame, limit: int) -> list[str]:
    """In their own order. By the fourth power, so that a short, sharp deviation is not lost among mild ones."""
    strength = (heat.astype(float) ** 4).mean().fillna(0)
    kept = set(strength.nlargest(limit).index)
    return [sensor for sensor in heat.columns if sensor in kept]


def heat_lane(
    heat: pd.DataFrame, components: Mapping[str, str], zone: str, end: datetime, *, gap: int = 8
) -> Lane:
    """Each component has a row for its heading. What was not assessed is a hole, through which grey shows."""
    groups: dict[str, list[str]] = {}
    for sensor in heat.columns:
        groups.setdefault(components.get(sensor) or NO_COMPONENT, []).append(sensor)
    rows: list[tuple[str, bool]] = []
    shapes: list[Figure] = []
    for component in sorted(groups, key=lambda name: (name == NO_COMPONENT, name)):
        top = len(rows) + 0.58  # a little inside the cells, or grey would show at their edges
        rows += [(component, True), *((sensor, False) for sensor in groups[component])]
        box = {
            "type": "rect",
            "xref": "x domain",
            "x0": 0,
            "x1": 1,
            "yref": "y",
            "y0": top,
            "y1": len(rows) - 0.58,
        }
        shapes.append(box | {"fillcolor": "var(--stopped)", "line": {"width": 0}, "layer": "below"})
    values = np.full((len(rows), len(heat)), np.nan, np.float32)
    sensors = [place for place, (_, heading) in enumerate(rows) if not heading]
    values[sensors] = heat[[rows[place][0] for place in sensors]].to_numpy(np.float32).T

    def labels(shorten: Callable[[str], str]) -> list[str]:
        return [
            f"<b>{plain(shortened(name, 18))}</b>" if heading else plain(shorten(name))
            for name, heading in rows
        ]

    trace = {
        "type": "heatmap",
        "x": cell_edges(heat.index, end, zone),
        "y": list(range(len(rows))),  # without it, Plotly draws nothing on an axis that skips an hour
        "z": values,
        "zmin": -FULL_COLOUR,
        "zmax": FULL_COLOUR,
        "colorscale": _SCALE,
        "showscale": False,
        "hoverongaps": False,
        "hovertemplate": "<b>%{y}</b><br>%{x}<br>%{z:+.1f} × normal scatter<extra></extra>",
    }
    axis = {
        "range": [len(rows) - 0.5, -0.5],
        "tickvals": list(range(len(rows))),
        "ticktext": labels(lambda name: shortened(name, 40)),
        "tickfont": {"size": 10},
        "ticklabelstandoff": 4,
        "showgrid": False,
    }
    narrow = {"ticktext": labels(abbreviated), "tickfont": {"size": 9}}
    return Lane(len(rows) * (13 if len(rows) > 24 else 17), [trace], axis, narrow, shapes, gap=gap)


def abbreviated(name: str, length: int = 21) -> str:
    """For phones. Every word is cut alike, since any of them may be the one that tells two sensors apart."""
    if len(name) <= length:
        return name
    return shortened(re.sub(r"([^\W\d_]{4})[a-z]+", r"\1", name), length)
