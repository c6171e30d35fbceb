"""The dashboard's two main charts, as Plotly figures that stand on their own."""

import html
from typing import TYPE_CHECKING

import pandas as pd

from app.vocabulary import STEP

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_LOW, _HIGH, _NOT_ASSESSED = "#2166ac", "#e06c00", "#e4e4e4"
_COLUMNS, _BARS, _STRONGEST = 400, 15, 6.0


def heatmap(errors: pd.DataFrame) -> "Figure":
    """`errors` are in multiples of each sensor's normal scatter."""
    from plotly.graph_objects import Figure, Heatmap

    means = errors.resample(STEP * -(-len(errors) // _COLUMNS)).mean()
    cells = Heatmap(
        x=means.index,
        y=list(map(html.escape, means.columns)),
        z=means.to_numpy().T,
        zmin=-_STRONGEST,
        zmax=_STRONGEST,
        colorscale=[[0, _LOW], [0.45, "white"], [0.55, "white"], [1, _HIGH]],
        colorbar={"title": "Error, in normal<br>scatters"},
    )
    return Figure(cells).update_layout(
        template="simple_white",
        plot_bgcolor=_NOT_ASSESSED,
        height=160 + 15 * len(means.columns),
        xaxis_title="Time (UTC). Grey was not assessed.",
        yaxis={"autorange": "reversed", "dtick": 1, "type": "category"},
    )


def importance_bars(causes: pd.DataFrame) -> "Figure":
    from plotly.graph_objects import Bar, Figure

    shown = causes.head(_BARS)
    bars = Bar(
        x=shown["importance"],
        y=list(map(html.escape, shown["sensor"])),
        orientation="h",
        marker_color=[_HIGH if size > 0 else _LOW for size in shown["deviation"]],
        text=[
            html.escape(f"{size:+,.3g} {unit}")
            for size, unit in zip(shown["deviation"], shown["unit"], strict=True)
        ],
    )
    return Figure(bars).update_layout(
        template="simple_white",
        height=160 + 30 * len(shown),
        xaxis={"title": "Share of the bias", "tickformat": ".0%", "range": [0, 1]},
        yaxis={"autorange": "reversed", "type": "category"},
    )
