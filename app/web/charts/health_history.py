"""The turbine-by-day heatmap."""

from datetime import date, timedelta

import numpy as np

from app.monitoring.views.health import Health
from app.monitoring.views.health_history import HealthHistory
from app.web.charts.figures import Figure, plain, shortened, stepped_scale
from app.web.formats import HEALTH_LABELS

_SIGNS = {Health.CRITICAL: "!!", Health.WARNING: "!", Health.STALE: "×", Health.INFO: "i"}
_SIGN_COLOURS = {Health.WARNING: "#2b1a00", Health.INFO: "var(--ink)"}
_MAX_SEPARATE_DAYS = 120
_MAX_TICKED_DAYS = 5
_MIN_HEIGHT = 130  # in less, the axis title runs into the dates


def health_history_figure(history: HealthHistory, marked: date | None) -> Figure:
    names = [plain(turbine.name) for turbine in history.turbines]
    row_pixels = 26 if len(names) <= 12 else 18 if len(names) <= 30 else 13
    labels = np.array([HEALTH_LABELS[health] for health in Health])
    span = [f"{history.days[0] - timedelta(days=1)}T12:00", f"{history.days[-1]}T12:00"]
    heatmap = {
        "type": "heatmap",
        "x": history.days if len(history.days) > 1 else span,  # a lone cell has no width but by its edges
        "y": names,
        "z": history.ranks,
        "text": labels[history.ranks],
        "zmin": -0.5,
        "zmax": len(Health) - 0.5,
        "colorscale": stepped_scale([f"var(--health-{health})" for health in Health]),
        "showscale": False,
        "xgap": 1 if len(history.days) <= _MAX_SEPARATE_DAYS else 0,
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
        "range": span,
    }
    if len(history.days) <= _MAX_TICKED_DAYS:
        days["tickvals"] = history.days  # or there would be several ticks a day
    rows = {"type": "category", "range": [len(names) - 0.5, -0.5], "tickvals": names, "ticklabelstandoff": 6}
    layout = {
        "height": max(70 + row_pixels * len(names), _MIN_HEIGHT),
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
        "data": [heatmap, _signs(history, names)],
        "layout": layout,
        "narrow": narrow,
        "narrowData": [{"xgap": 0}, {"visible": False}],
        "turbines": ids,
        "names": [turbine.name for turbine in history.turbines],
        "days": history.days,
    }


def _signs(history: HealthHistory, names: list[str]) -> Figure:
    """A sign on the first day of each stretch of trouble, so that colour does not stand alone."""
    by_rank = {health.rank: health for health in _SIGNS}
    begins = np.diff(history.ranks, axis=1, prepend=-1) != 0
    rows, columns = np.nonzero(begins & np.isin(history.ranks, list(by_rank)))
    healths = [by_rank[rank] for rank in history.ranks[rows, columns]]
    colours = [_SIGN_COLOURS.get(health, "var(--surface)") for health in healths]
    return {
        "mode": "text",
        "x": [history.days[column] for column in columns],
        "y": [names[row] for row in rows],
        "text": [_SIGNS[health] for health in healths],
        "textfont": {"size": 10, "weight": 700, "color": colours},
        "hoverinfo": "skip",
        "showlegend": False,
        "visible": len(history.days) <= _MAX_SEPARATE_DAYS,
    }


def _day_marker(day: date) -> Figure:
    line = {"color": "var(--ink)", "width": 2}
    return {"type": "line", "x0": day, "x1": day, "yref": "paper", "y0": 0, "y1": 1, "line": line}
