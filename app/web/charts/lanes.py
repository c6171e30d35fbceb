"""Charts of several lanes, one above the other, on one time axis."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from app.vocabulary import STEP
from app.web.charts.figures import Figure
from app.web.charts.time_axes import local_times, time_axis

AXIS_PIXELS = 44
_NARROW_TICKS = {"nticks": 4, "tickangle": 0}  # or Plotly stands the dates on end


@dataclass(frozen=True)
class Lane:
    """Traces, shapes and annotations are written as if the lane were the only one, on the axis "y"."""

    pixels: int
    traces: list[Figure]
    axis: Figure = field(default_factory=dict)
    narrow_axis: Figure = field(default_factory=dict)
    shapes: list[Figure] = field(default_factory=list)
    annotations: list[Figure] = field(default_factory=list)
    gap: int = 4  # above it


def stacked(
    lanes: list[Lane], zone: str, start: datetime, end: datetime, *, axis_on_top: bool = False
) -> Figure:
    total = sum(lane.pixels + lane.gap for lane in lanes)
    anchor = f"y{len(lanes)}" if len(lanes) > 1 else "y"
    margin = {"l": 8, "r": 8, "t": 42 if axis_on_top else 4, "b": AXIS_PIXELS + 12}
    layout: dict[str, Any] = {
        "height": total + margin["t"] + margin["b"],
        "margin": margin,
        "xaxis": time_axis(zone, (start, end), anchor=anchor, fixedrange=True),
        "showlegend": False,
        "dragmode": False,
        "shapes": [],
        "annotations": [],
    }
    data, top = [], total
    narrow: Figure = {"xaxis": _NARROW_TICKS}
    for number, lane in enumerate(lanes, start=1):
        suffix = str(number) if number > 1 else ""
        top -= lane.gap
        domain = [(top - lane.pixels) / total, top / total]
        top -= lane.pixels
        layout[f"yaxis{suffix}"] = {
            "domain": domain,
            "fixedrange": True,
            "zeroline": False,
            "ticks": "",
        } | lane.axis
        narrow[f"yaxis{suffix}"] = lane.narrow_axis
        data += [trace | {"yaxis": f"y{suffix}"} for trace in lane.traces]
        for kind, items in (("shapes", lane.shapes), ("annotations", lane.annotations)):
            layout[kind] += [item | {"yref": item["yref"].replace("y", f"y{suffix}", 1)} for item in items]
    if axis_on_top:  # an axis is only drawn if a trace uses it
        layout["xaxis2"] = layout["xaxis"] | {
            "overlaying": "x",
            "side": "top",
            "ticklabelstandoff": 8,
            "anchor": "y",
            "title": None,
            "tickmode": "auto",
        }
        narrow["xaxis2"] = _NARROW_TICKS
        data.append({"x": [], "y": [], "xaxis": "x2", "hoverinfo": "skip"})
    return {"data": data, "layout": layout, "narrow": narrow}


def band(start: datetime, end: datetime, zone: str, colour: str, **settings: Any) -> Figure:
    """Shades a stretch of time over the whole height of a lane."""
    x0, x1 = local_times([start, end], zone).tolist()
    box = {"type": "rect", "x0": x0, "x1": x1, "yref": "y domain", "y0": 0, "y1": 1}
    return box | {"fillcolor": colour, "line": {"width": 0}, "layer": "below"} | settings


def cell_edges(index: pd.DatetimeIndex, end: datetime, zone: str) -> np.ndarray:
    """For a heatmap whose columns begin at `index`."""
    width = index[-1] - index[-2] if len(index) > 1 else STEP
    last = max(min(index[-1] + width, pd.Timestamp(end)), index[-1] + STEP)
    return local_times(index.append(pd.DatetimeIndex([last])), zone)


def averaged(values: pd.DataFrame, points: int) -> tuple[pd.DataFrame, pd.Timedelta]:
    """Means over the shortest round interval that leaves at most about `points` rows."""
    spacing = values.index.to_series().diff().min() if len(values) > 1 else STEP
    if spacing > pd.Timedelta(days=1):
        return values, spacing
    choices = (pd.Timedelta(minutes=minutes) for minutes in (10, 30, 60, 180, 360, 720))
    interval = next(
        (each for each in choices if each >= spacing and len(values) * spacing <= points * each),
        pd.Timedelta(days=1),
    )
    return values.resample(interval).mean(), interval
