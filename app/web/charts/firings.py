"""When a rule would have fired, with a row for each turbine."""

import numpy as np

from app.alerts.rules.preview import Preview
from app.web.charts.figures import Figure, plain, shortened
from app.web.charts.lanes import Lane, stacked
from app.web.charts.time_axes import local_times


def firings_figure(preview: Preview, zone: str) -> Figure:
    """A tick where each alert begins, and a line for as long as it lasts."""
    rows = {name: row for row, name in enumerate(preview.turbines)}
    starts = local_times([each.starts_at for each in preview.firings], zone)
    ends = local_times([each.ends_at or preview.end for each in preview.firings], zone)
    places = np.array([rows[each.turbine] for each in preview.firings], np.float64)
    spans = {
        "x": np.column_stack([starts, ends, ends]).ravel(),
        "y": np.column_stack([places, places, places * np.nan]).ravel(),
        "mode": "lines",
        "line": {"color": "var(--warning)", "width": 8},
        "hoverinfo": "skip",
    }
    ticks = {
        "x": starts,
        "y": places,
        "mode": "markers",
        "marker": {"symbol": "line-ns", "size": 9, "line": {"color": "var(--warning)", "width": 1.5}},
        "hovertemplate": "%{x}<extra></extra>",
    }
    axis = {
        "tickvals": list(rows.values()),
        "ticktext": [plain(shortened(name, 20)) for name in rows],
        "range": [len(rows) - 0.5, -0.5],
    }
    lane = Lane(len(rows) * (26 if len(rows) < 16 else 14), [spans, ticks], axis)
    return stacked([lane], zone, preview.start, preview.end)
