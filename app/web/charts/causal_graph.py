"""A causal graph as an arc diagram, in which long sensor names never overlap, on a phone either."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from app.analysis.causal.graph import CausalGraph
from app.web.charts.figures import Figure, no_figure, plain
from app.web.charts.heat import abbreviated

MAX_ARCS = 60  # of each kind; the tables list all
_ROW_PIXELS = 28
_LABEL_CHARACTERS = 34


def causal_figure(graph: CausalGraph, *, focus: Collection[str], link: Callable[[str], str]) -> Figure:
    """Leads curve to the right and suspected confounders to the left. A click on a sensor opens `link`."""
    edges = [edge for edge in graph.edges if edge.cause != edge.effect][:MAX_ARCS]
    confounders = graph.confounders[:MAX_ARCS]
    sensors = _neighbours_together(
        [(e.cause, e.effect) for e in edges] + [pair.sensors for pair in confounders]
    )
    if not sensors:
        return no_figure("No link between two sensors passed the tests here.")
    row = {sensor: position for position, sensor in enumerate(sensors)}

    arcs, labels = [], []
    for pair in confounders:
        arc, (x, y) = _arc(row[pair.sensors[0]], row[pair.sensors[1]], side=-0.6, strength=pair.strength)
        arc["line"] |= {"color": "var(--ink-faint)", "dash": "dot", "width": 1.5}
        arcs.append(arc)
        labels.append(
            (x, y, "", f"{plain(' and '.join(pair.sensors))}<br>Suspected hidden confounder", pair.strength)
        )
    for edge in edges:
        arc, (x, y) = _arc(row[edge.cause], row[edge.effect], side=1, strength=edge.strength)
        arcs.append(arc)
        about = f"{plain(edge.cause)} → {plain(edge.effect)}<br>Delay {edge.delay_minutes} min"
        caption = f" {edge.delay_minutes} min" if edge.delay_minutes or focus else ""
        labels.append((x, y, caption, about, edge.strength))

    heads = _arrowheads(arcs[len(confounders) :])
    xs, ys, texts, abouts, strengths = zip(*labels, strict=True)
    captions = {
        "x": xs,
        "y": ys,
        "mode": "markers+text",
        "marker": {"size": 14, "opacity": 0},
        "text": texts,
        "textposition": "middle right",
        "textfont": {"size": 10, "color": "var(--ink)"},
        "cliponaxis": False,
        "hovertext": [
            f"{about}<br>Strength {value:.2f}" for about, value in zip(abouts, strengths, strict=True)
        ],
        "hoverinfo": "text",
    }
    nodes = {
        "x": [0] * len(sensors),
        "y": list(range(len(sensors))),
        "mode": "markers",
        "marker": {
            "size": [16 if name in focus else 10 for name in sensors],
            "color": "var(--ink)",
            "opacity": 1,
        },
        "hovertext": [f"{plain(name)}<br>Click for its neighbourhood" for name in sensors],
        "hoverinfo": "text",
        "customdata": [link(name) for name in sensors],
        "meta": {"links": True},
    }
    names = [f"<b>{_short(name)}</b>" if name in focus else _short(name) for name in sensors]
    widest = max(2.0, *(abs(x) for x in xs))
    layout = {
        "height": max(220, _ROW_PIXELS * len(sensors) + 30),
        "showlegend": False,
        "dragmode": False,
        "hovermode": "closest",
        "margin": {"r": 48},
        "xaxis": {
            "visible": False,
            "range": [min(0, *xs) - 0.08 * widest, max(widest / 2, *xs) + 0.05 * widest],
        },
        "yaxis": {
            "tickvals": nodes["y"],
            "ticktext": names,
            "range": [len(names) - 0.5, -0.5],
            "zeroline": False,
        },
    }
    short_names = [
        ("<b>{}</b>" if name in focus else "{}").format(plain(abbreviated(name))) for name in sensors
    ]
    narrow = {"yaxis": {"tickfont": {"size": 9}, "ticktext": short_names}, "margin": {"r": 44}}
    return {"data": [*arcs, heads, captions, nodes], "layout": layout, "narrow": narrow}


def _arc(start: int, end: int, *, side: float, strength: float) -> tuple[dict[str, Any], tuple[float, float]]:
    """Half an ellipse between two rows, and its apex. Upward arcs are wider, to part a two-way pair."""
    angles = np.linspace(0, np.pi, 33)
    width = side * (abs(end - start) ** 0.7 + (1.2 if end < start else 0))
    x, y = width * np.sin(angles), (start + end) / 2 - (end - start) / 2 * np.cos(angles)
    line = {"color": "var(--series-2)/75", "width": 0.75 + 2.25 * strength, "backoff": 0}
    trace = {"x": x.round(3), "y": y.round(3), "mode": "lines", "line": line, "hoverinfo": "skip"}
    return trace, (width, (start + end) / 2)


def _arrowheads(arcs: Sequence[Figure]) -> Figure:
    """Each takes its direction from an unseen point before it. Markers along whole arcs are slow to draw."""
    head = {"symbol": "arrow", "angleref": "previous", "size": [0, 12] * len(arcs), "standoff": 6}
    return {
        "x": [x for arc in arcs for x in arc["x"][-2:]],
        "y": [y for arc in arcs for y in arc["y"][-2:]],
        "mode": "markers",
        "marker": head | {"color": "var(--series-2)", "opacity": 1, "line": {"width": 0}},
        "hoverinfo": "skip",
    }


def _neighbours_together(links: Sequence[tuple[str, str]]) -> list[str]:
    """A depth-first walk from the ends of chains, which keeps most arcs short."""
    neighbours: dict[str, list[str]] = {}
    for one, other in links:
        neighbours.setdefault(one, []).append(other)
        neighbours.setdefault(other, []).append(one)

    def loneliest_last(names: Collection[str]) -> list[str]:
        return sorted(names, key=lambda name: len(neighbours[name]))[::-1]

    order, waiting = [], loneliest_last(neighbours)
    while waiting:
        if (name := waiting.pop()) not in order:
            order.append(name)
            waiting += loneliest_last(neighbours[name])
    return order


def _short(name: str) -> str:
    half = _LABEL_CHARACTERS // 2
    return plain(name if len(name) <= _LABEL_CHARACTERS else f"{name[:half]}…{name[-half:]}")
