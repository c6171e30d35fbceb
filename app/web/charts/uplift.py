"""A turbine's yield against its neighbours, week by week, around a change."""

from datetime import timedelta

from app.ledger.uplift import Uplift
from app.web.charts.figures import Figure
from app.web.charts.time_axes import local_times, time_axis

_HALF_A_WEEK = timedelta(days=3.5)


def uplift_figure(uplift: Uplift, zone: str) -> Figure:
    start, at, end = local_times([uplift.start, uplift.at, uplift.end], zone).tolist()
    low, high, change = (100 * each for each in (*uplift.interval, uplift.change))
    band = {
        "name": f"{100 * uplift.confidence:.0f} % interval",
        "x": [at, end, end, at],
        "y": [low, low, high, high],
        "mode": "none",
        "fill": "toself",
        "fillcolor": "var(--ink-faint)/30",
        "hoverinfo": "skip",
    }
    weeks = {
        "name": "One week",
        "x": local_times([min(each.start + _HALF_A_WEEK, uplift.end) for each in uplift.weeks], zone),
        "y": [100 * each.change for each in uplift.weeks],
        "mode": "markers",
        "marker": {"color": "var(--series-2)", "size": 6},
    }
    step = {
        "name": "Before and after",
        "x": [start, at, at, end],
        "y": [0, 0, change, change],
        "mode": "lines",
        "line": {"color": "var(--ink)", "width": 2},
    }
    layout = {
        "height": 360,
        "xaxis": time_axis(zone, (uplift.start, uplift.end)),
        "yaxis": {"title": {"text": "Yield against neighbours (%)"}, "hoverformat": "+.1f"},
        "showlegend": True,
        "hovermode": "closest",
    }
    return {"data": [{"type": "scatter"} | each for each in (band, weeks, step)], "layout": layout}
