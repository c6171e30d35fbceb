"""The charts of the comparison with peers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from app.analysis.peers.results import PeerFinding, PeerKind, Quantity
from app.monitoring.peers.groups import ELSEWHERE
from app.web.charts.alert_context import line, sensor_lane, with_legend
from app.web.charts.figures import Figure, plain, shortened
from app.web.charts.lanes import stacked

_LABELS = {
    PeerKind.POWER_CURVE: "Power curve",
    PeerKind.YAW: "Vane",
    PeerKind.PITCH: "Pitch",
    PeerKind.NORTH: "North",
}
_FULL_COLOUR = 2.5  # limits


def differences_figure(quantities: Sequence[Quantity], findings: Sequence[PeerFinding] = ()) -> Figure:
    """The farm's turbines by components. A cell is the sensor that lies furthest from the peers of its build.

    A finding that still holds has the size that it has in the list, which is that since its last change.
    """
    listed = {(each.turbine, each.sensor): each.size for each in findings if not each.until}
    cells: dict[tuple[str, str], tuple[float, float, Quantity]] = {}
    for quantity in quantities:
        for turbine in (name for name in quantity.sizes if not name.endswith(ELSEWHERE)):
            size = listed.get((turbine, quantity.sensor), _within_build(quantity, turbine))
            key, level = (turbine, _column(quantity)), size / quantity.limit
            if key not in cells or abs(level) > abs(cells[key][0]):
                cells[key] = level, size, quantity
    turbines, columns = (
        sorted({turbine for turbine, _ in cells}),
        list(dict.fromkeys(column for _, column in cells)),
    )
    grid = [[cells.get((turbine, column)) for column in columns] for turbine in turbines]
    heatmap = {
        "type": "heatmap",
        "x": list(map(plain, columns)),
        "y": [plain(shortened(name, 26)) for name in turbines],
        "z": np.array([[cell[0] if cell else np.nan for cell in row] for row in grid]),
        "text": [[_label(*cell) if cell else "" for cell in row] for row in grid],
        "customdata": [[_hover(*cell) if cell else "Not compared" for cell in row] for row in grid],
        "texttemplate": "%{text}",
        "hovertemplate": "<b>%{y}</b> · %{x}<br>%{customdata}<extra></extra>",
        "zmin": -_FULL_COLOUR,
        "zmax": _FULL_COLOUR,
        "colorscale": [
            [0, "var(--low)"],
            [0.42, "var(--health-normal)"],
            [0.58, "var(--health-normal)"],
            [1, "var(--high)"],
        ],
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
    }
    axis = {"type": "category", "showgrid": False, "fixedrange": True, "ticks": "", "automargin": True}
    layout = {
        "height": 110 + (30 if len(turbines) <= 12 else 18) * len(turbines),
        "xaxis": axis | {"side": "top"},
        "yaxis": axis | {"autorange": "reversed", "dtick": 1},
        "dragmode": False,
    }
    return {"data": [heatmap], "layout": layout}


def weekly_figure(quantity: Quantity, finding: PeerFinding | None, zone: str) -> Figure:
    """Each turbine's weekly difference. A finding's turbine stands out, or else the higher of two builds."""
    weekly = pd.DataFrame(quantity.weekly, pd.DatetimeIndex(quantity.weeks), dtype=float)
    marked = [finding.turbine] if finding else quantity.builds[-1] if quantity.builds else []
    if finding:  # so that its size can be read off
        weekly -= (weekly[finding.turbine] - quantity.against_peers(finding.turbine)).median()
    traces = [
        line(
            weekly[name].dropna(),
            zone,
            name,
            quantity.unit,
            *(("var(--high)", 2.2) if name in marked else ("var(--ink-faint)", 1)),
        )
        | {"showlegend": name in marked or len(weekly.columns) <= 6}
        for name in sorted(weekly, key=lambda name: name in marked)
    ]
    start, end = weekly.index[0].to_pydatetime(), weekly.index[-1].to_pydatetime()
    during = (max(finding.since, start), min(finding.until or end, end)) if finding else None
    lanes = [sensor_lane(quantity.sensor, quantity.unit, traces, zone, during, pixels=240)]
    return with_legend(stacked(lanes, zone, start, end), lanes, None, "closest")


def _within_build(quantity: Quantity, turbine: str) -> float:
    """Or the gap between two builds would colour every turbine, and hide what is wrong with one."""
    if not any(turbine in build for build in quantity.builds):
        return quantity.sizes[turbine]
    return round(float(np.nan_to_num(quantity.against_peers(turbine).median())), 1)


def _column(quantity: Quantity) -> str:
    if quantity.kind is PeerKind.SENSOR_OFFSET:
        return "Wind speed" if quantity.unit == "%" else "Outdoor air"
    return _LABELS.get(quantity.kind) or quantity.component or "Other"


def _label(level: float, size: float, quantity: Quantity) -> str:
    return f"{size:+.0f} {plain(quantity.unit)}".replace("-", "−") if abs(level) >= 1 else ""


def _hover(level: float, size: float, quantity: Quantity) -> str:
    builds = "<br>The farm has two builds here" if quantity.builds else ""
    return f"{plain(quantity.sensor)}: {size:+g} {plain(quantity.unit)}{builds}"
