"""The signal explorer's figures."""

from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from app.fleet.store.coverage import Coverage
from app.fleet.store.exploring import Cloud, Selection, Series
from app.fleet.tables import Sensor
from app.grid import index_of
from app.ledger.uplift import signed_percent
from app.monitoring.views.power_curves import PowerCurves, bin_width, medians
from app.times import midnight
from app.vocabulary import SensorRole
from app.web.charts.figures import Figure, no_figure, plain, shortened, titled
from app.web.charts.heat import abbreviated
from app.web.charts.limits import limit_lines
from app.web.charts.time_axes import hover_label, local_times, time_axis
from app.web.formats import when

COLOURS = 8
PANEL_PIXELS = 190
NOTHING = "There are no values for this choice. Try another time, turbine or sensor."


def series_figure(selection: Selection, series: list[Series]) -> Figure:
    """A panel for each sensor and a line for each turbine, on one time axis."""
    if not any(np.isfinite(each.values).any() for each in series):
        return no_figure(NOTHING)
    zone, panels = selection.farm.timezone, len(selection.sensors)
    height = max(420, PANEL_PIXELS * panels + 80)
    heading = 26 / height
    layout: dict[str, Any] = {
        "height": height,
        "xaxis": time_axis(
            zone, (selection.start, selection.end), anchor=f"y{panels}" if panels > 1 else "y"
        ),
        "annotations": [],
        "shapes": [],
        "showlegend": len(selection.turbines) <= COLOURS,
        "hovermode": "x unified" if len(selection.turbines) <= COLOURS else "closest",
    }
    axes = {}
    for panel, sensor in enumerate(selection.sensors):
        suffix, top = str(panel + 1) if panel else "", 1 - panel / panels - heading
        axes[sensor] = f"y{suffix}"
        domain = [max(1 - (panel + 1) / panels, 0), top]
        layout[f"yaxis{suffix}"] = {
            "domain": domain,
            "title": {"text": plain(sensor.unit)},
            "fixedrange": True,
        }
        layout["shapes"] += limit_lines(sensor.limits, sensor.unit, axes[sensor])
        layout["annotations"].append(
            {"text": f"<b>{plain(sensor.name)}</b>", "showarrow": False, "font": {"color": "var(--ink)"}}
            | {"xref": "paper", "x": 0, "xanchor": "left", "yref": "paper", "y": top, "yanchor": "bottom"}
        )
    places = {turbine: place for place, turbine in enumerate(selection.turbines)}
    data, in_legend = [], set()
    times = local_times(index_of(np.concatenate([each.steps for each in series])), zone)
    ends = np.cumsum([len(each.steps) for each in series])
    for each, own_times in zip(series, np.split(times, ends[:-1]), strict=True):
        colour = _colour(places[each.turbine], len(places))
        data.append(
            {
                "type": "scatter",
                # A line would sweep the whole panel each time that a direction passes north.
                "mode": "markers" if each.sensor.role is SensorRole.DIRECTION else "lines",
                "name": plain(each.turbine.name),
                "legendgroup": str(each.turbine.id),
                "showlegend": each.turbine not in in_legend,
                "x": own_times,
                "y": _compact(each.values),
                "yaxis": axes[each.sensor],
                "line": {"color": colour, "width": 1.1},
                "marker": {"color": colour, "size": 3},
                "yhoverformat": ".6~g",
            }
        )
        if data[-1]["mode"] == "lines" and _has_lone_points(each.values):
            data[-1]["mode"] = "lines+markers"
        in_legend.add(each.turbine)
    return {"data": data, "layout": layout, "config": {"doubleClick": False}}


def scatter_figure(clouds: list[Cloud], x: Sensor, y: Sensor) -> Figure:
    if not any(cloud.rows for cloud in clouds):
        return no_figure(
            "The two sensors have no values at the same times here. Try another time or turbine."
        )
    data = [_points(cloud, _colour(place, len(clouds), 55)) for place, cloud in enumerate(clouds)]
    layout = _xy_layout(x, y, legend=len(clouds) <= COLOURS) | {"shapes": limit_lines(y.limits, y.unit)}
    return {"data": data, "layout": layout}


def power_curve_figure(curves: list[PowerCurves]) -> Figure:
    """One turbine in detail, or the curves alone of several."""
    if not any(each.cloud.rows for each in curves):
        return no_figure(NOTHING)
    data: list[dict[str, Any]] = []
    if len(curves) == 1:
        only = curves[0]
        data.append(
            _points(only.cloud, "var(--series-2)/25")
            | {"name": f"{plain(only.turbine.name)}, ten-minute values"}
        )
        if only.reference:
            speeds = [each.wind_speed for each in only.reference]
            edge = [each.low for each in only.reference] + [each.high for each in reversed(only.reference)]
            band = {"type": "scatter", "mode": "none", "fill": "toself", "fillcolor": "var(--ink-faint)/30"}
            name = "Middle 80 % of the reference period"
            data.append(band | {"x": speeds + speeds[::-1], "y": edge, "name": name, "hoverinfo": "skip"})
        for key, name, curve, colour, dash in (
            ("maker", "Maker's curve", only.maker, "var(--ink-faint)", "solid"),
            ("in_use", "Curve in use", only.in_use, "var(--ink)", "5px,4px"),
            ("peers", "Neighbours", medians(only.peers), "var(--series-3)", "dot"),
            ("compared", "Second period", medians(only.compared), "var(--series-1)", "solid"),
        ):
            if curve:
                line = _curve(curve, only.wind, _with_difference(name, only, key), colour, dash)
                data.append(line | {"connectgaps": key == "maker"})
        data.append(_curve(medians(only.chosen), only.wind, "Chosen time", "var(--series-2)", "solid"))
    else:
        for place, each in enumerate(curves):
            name, colour = plain(each.turbine.name), _colour(place, len(curves))
            group = {"legendgroup": str(each.turbine.id)}
            data.append(_curve(medians(each.chosen), each.wind, name, colour, "solid") | group)
            if each.compared:
                second = _with_difference(f"{name}, second period", each, "compared")
                data.append(_curve(medians(each.compared), each.wind, second, colour, "dash") | group)
            data.append(
                _curve(each.in_use, each.wind, f"{name}, curve in use", colour, "dot")
                | group
                | {"showlegend": False}
            )
    return {"data": data, "layout": _xy_layout(curves[0].wind, curves[0].power, legend=True)}


def coverage_figure(coverage: Coverage, zone: str = "UTC") -> Figure:
    """Rows are counted by UTC day. Each column lies where its days begin and end on the clocks of `zone`."""
    after = coverage.days[-1] + timedelta(days=coverage.days_per_column)
    edges = [midnight(day) for day in (*coverage.days, after)]
    positions = local_times(edges, zone)
    rows = list(range(len(coverage.names)))
    labels = [plain(shortened(name, 40)) for name in coverage.names]
    heatmap = {
        "type": "heatmap",
        "x": positions,
        "y": rows,
        "z": np.floor(coverage.shares * 100).astype(np.uint8),
        "zmin": 0,
        "zmax": 100,
        "ygap": 2,
        # Complete days stay quiet, so that colour means missing data.
        "colorscale": [[0, "var(--high)"], [0.95, "var(--high)/20"], [1, "var(--ink-faint)/30"]],
        "showscale": False,
        "hovertemplate": "%{y}<br>%{x}<br>%{z} % of rows<extra></extra>",
    }
    xaxis = time_axis(zone, (edges[0], edges[-1]))
    xaxis["labelalias"] = xaxis.get("labelalias", {}) | {
        hover_label(middle): f"{when(start, zone)} to {when(end, zone)}"
        for middle, (start, end) in zip((positions[:-1] + positions[1:]) / 2, pairwise(edges), strict=True)
    }
    layout = {
        "height": 70 + len(rows) * (28 if len(rows) < 16 else 15),
        "xaxis": xaxis,
        "yaxis": {"tickvals": rows, "ticktext": labels, "autorange": "reversed", "fixedrange": True}
        | {"showgrid": False, "zeroline": False},
    }
    short_labels = [plain(abbreviated(name)) for name in coverage.names]
    narrow = {"yaxis": {"ticktext": short_labels, "tickfont": {"size": 9}}, "xaxis": {"nticks": 4}}
    return {"data": [heatmap], "layout": layout, "narrow": narrow, "config": {"doubleClick": False}}


def _colour(place: int, count: int, opacity: int = 100) -> str:
    """Past the palette, colours could not be told apart, and an outlier shows best among lines of one colour."""
    return f"var(--series-{place + 1})/{opacity}" if count <= COLOURS else "var(--series-2)/35"


def _compact(values: np.ndarray) -> np.ndarray:
    """Single precision would turn a counter's slope into stairs."""
    return values if (np.abs(values) > 1e6).any() else values.astype(np.float32)


def _has_lone_points(values: np.ndarray) -> bool:
    """Whether much would be invisible as a line, as hourly readings would."""
    present = np.pad(np.isfinite(values), 1)
    return bool(np.count_nonzero(present[1:-1] & ~present[:-2] & ~present[2:]) > 0.2 * present.sum())


def _points(cloud: Cloud, colour: str) -> dict[str, Any]:
    trace = {"type": "scatter", "mode": "markers", "name": plain(cloud.turbine.name)}
    return trace | {"x": _compact(cloud.x), "y": _compact(cloud.y), "marker": {"color": colour, "size": 4}}


def _with_difference(name: str, curves: PowerCurves, key: str) -> str:
    """Add to a curve's name how far the chosen time lies above it, in annual energy."""
    share = curves.differences.get(key)
    return name if share is None else f"{name} (chosen time {signed_percent(share)})"


def _curve(
    curve: list[tuple[float, float]], wind: Sensor, name: str, colour: str, dash: str
) -> dict[str, Any]:
    """The line breaks where bins are empty: a bridge would show a curve that was never measured."""
    speeds, powers = np.array(curve, np.float64).reshape(-1, 2).T
    gaps = np.flatnonzero(np.diff(speeds) > 3 * bin_width(wind)) + 1
    points = {"x": np.insert(speeds, gaps, np.nan).tolist(), "y": np.insert(powers, gaps, np.nan).tolist()}
    line = {"color": colour, "width": 2, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": name, "line": line} | points


def _xy_layout(x: Sensor, y: Sensor, *, legend: bool) -> dict[str, Any]:
    return {
        "height": 500,
        "xaxis": {"title": {"text": titled(x.name, x.unit)}, "hoverformat": ".4~g"},
        "yaxis": {"title": {"text": titled(y.name, y.unit)}, "hoverformat": ".5~g"},
        "showlegend": legend,
        "legend": {"itemsizing": "constant"},
        "hovermode": "closest",
    }
