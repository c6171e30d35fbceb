"""What each turbine's model has learned from, and what was left out."""

from collections.abc import Mapping
from datetime import datetime

from app.analysis.peers.results import Departure
from app.monitoring.tables import ModelVersion
from app.monitoring.training.models import learned_periods, periods_of
from app.web.charts.figures import Figure, plain, shortened
from app.web.charts.time_axes import local_times, time_axis


def reference_figure(
    versions: Mapping[str, ModelVersion], history: tuple[datetime, datetime], zone: str
) -> Figure:
    """A row for each turbine, by its name."""
    kinds: dict[str, list[tuple[str, datetime, datetime, str]]] = {"Left out": [], "Learned": []}
    for name, version in versions.items():
        departures = map(Departure.model_validate, version.departures)
        kinds["Left out"] += [(name, each.start, each.end, each.reason) for each in departures]
        warned = periods_of(version.settings.get("under_warnings", ()))
        kinds["Left out"] += [(name, start, end, "Under a warning") for start, end in warned]
        kinds["Learned"] += [(name, start, end, "Learned") for start, end in learned_periods(version)]
    rows = list(versions)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": kind,
            "y": [rows.index(name) for name, *_ in bars],
            "base": local_times([start for _, start, _, _ in bars], zone),
            "x": [(end - start).total_seconds() * 1000 for _, start, end, _ in bars],
            "customdata": [plain(reason) for *_, reason in bars],
            "hovertemplate": "%{customdata}<extra></extra>",
            "width": 0.6,
            "marker": {"color": colour},
        }
        for (kind, bars), colour in zip(kinds.items(), ("var(--high)", "var(--ink-faint)"), strict=True)
        if bars
    ]
    names = {"tickvals": list(range(len(rows))), "ticktext": [plain(shortened(name, 18)) for name in rows]}
    layout = {
        "height": 110 + (26 if len(rows) <= 12 else 16) * len(rows),
        "barmode": "overlay",
        "showlegend": True,
        "xaxis": time_axis(zone, history),
        "yaxis": names
        | {"range": [len(rows) - 0.5, -0.5], "showgrid": False, "zeroline": False, "fixedrange": True},
    }
    return {"data": traces, "layout": layout}
