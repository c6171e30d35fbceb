"""The turbine-by-day heatmap."""

from datetime import date

import numpy as np

from app.monitoring.health import Health
from app.monitoring.health_history import HealthHistory
from app.web.charts.figures import Figure, plain, shortened, stepped_scale
from app.web.formats import HEALTH_LABELS


def health_history_figure(history: HealthHistory, marked: date | None) -> Figure:
    names = [plain(turbine.name) for turbine in history.turbines]
    row_pixels = 26 if len(names) <= 12 else 18 if len(names) <= 30 else 13
    labels = np.array([HEALTH_LABELS[health] for health in Health])
    heatmap = {
        "type": "heatmap",
        "x": history.days,
        "y": names,
        "z": history.ranks,
        "text": labels[history.ranks],
        "zmin": -0.5,
        "zmax": len(Health) - 0.5,
        "colorscale": stepped_scale([f"var(--health-{health})" for health in Health]),
        "showscale": False,
        "xgap": 1 if len(history.days) <= 120 else 0,
        "ygap": 3 if row_pixels > 13 else 2,
        "hovertemplate": "<b>%{y}</b> · %{x|%-d %b %Y}<br>%{text}<extra></extra>",
    }
    axis = {"showgrid": False, "fixedrange": True, "ticks": ""}
    days = {
        "type": "date",
        "side": "top",
        "ticklabelstandoff": 4,
        "title": {"text": f"Day ({history.zone})"},
        "tickformat": "%-d %b %Y",
    }
    rows = {"type": "category", "autorange": "reversed", "tickvals": names, "ticklabelstandoff": 6}
    layout = {
        "height": 70 + row_pixels * len(names),
        "xaxis": axis | days,
        "yaxis": axis
        | rows
        | {"ticktext": [plain(shortened(turbine.name, 18)) for turbine in history.turbines]},
        "shapes": [] if marked is None else [_day_marker(marked)],
        "dragmode": False,
    }
    # On a phone, gaps would be as wide as the days between them.
    narrow = {"xaxis": {"nticks": 5, "tickangle": 0, "tickformat": "%-d %b"}}
    ids = [turbine.id for turbine in history.turbines]
    return {
        "data": [heatmap],
        "layout": layout,
        "narrow": narrow,
        "narrowData": [{"xgap": 0}],
        "turbines": ids,
    }


def _day_marker(day: date) -> Figure:
    line = {"color": "var(--ink)", "width": 2}
    return {"type": "line", "x0": day, "x1": day, "yref": "paper", "y0": 0, "y1": 1, "line": line}
