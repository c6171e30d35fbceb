"""The maker's limits of a sensor, as lines across a chart."""

from collections.abc import Mapping

from app.web.charts.figures import Figure, plain
from app.web.formats import number

# Their labels stand at opposite ends, since the lines may lie close together.
_LINES = {
    "Alarm limit": ("var(--warning)", {"textposition": "start", "xanchor": "left"}),
    "Trip limit": ("var(--critical)", {"textposition": "end", "xanchor": "right"}),
}
_LABEL = {"yanchor": "top", "font": {"size": 10, "color": "var(--ink-soft)"}}


def limit_lines(
    limits: Mapping[str, float], unit: str, axis: str = "y", *, in_legend: bool = False
) -> list[Figure]:
    """Return a shape for each of `Sensor.limits`. It is named beside its line, or else in the legend."""
    shapes = []
    for label, value in limits.items():
        (colour, place), text = _LINES[label], plain(f"{label}, {number(value, unit, digits=6)}")
        shape: Figure = {
            "type": "line",
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "yref": axis,
            "y0": value,
            "y1": value,
        }
        shape["line"] = {"color": colour, "width": 1.4, "dash": "7px,4px"}
        shape |= (
            {"name": text, "showlegend": True} if in_legend else {"label": {"text": text} | _LABEL | place}
        )
        shapes.append(shape)
    return shapes
