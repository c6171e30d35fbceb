"""The charts that make the case for an explanation or an alert."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from app.analysis.forecast import FITTED_DAYS, Forecast
from app.monitoring.views.explanations import WindowExplanation
from app.web.charts.figures import Figure, no_figure, plain, shortened
from app.web.charts.heat import heat_lane, strongest_sensors
from app.web.charts.lanes import Lane, averaged, band, stacked
from app.web.charts.limits import limit_lines
from app.web.charts.time_axes import local_times
from app.web.formats import duration, number

POINTS = 500
HEAT_COLUMNS = 240
HEAT_SENSORS = 14
Window = tuple[datetime, datetime]


def measured_figure(
    measured: pd.DataFrame,
    expected: pd.DataFrame | None,
    units: Mapping[str, str],
    zone: str,
    window: Window,
    marked: Window | None = None,
    *,
    fade_unassessed: bool = True,
    limits: Mapping[str, Mapping[str, float]] | None = None,
) -> Figure:
    """A lane for each sensor of `units`. Both lines average the same rows: the assessed ones, if there are any.
    The first sensor also gets a lane for the difference.

    A broken sensor is broken at a standstill too, so its chart should not fade those rows.
    """
    if measured.empty or not units:
        return no_figure("There are no readings to show for this time.")
    lanes = []
    for sensor, unit in units.items():
        modelled = np.nan if expected is None else expected.get(sensor, np.nan)
        pair = pd.DataFrame({"measured": measured[sensor], "expected": modelled})
        means, interval = averaged(pair, POINTS)
        matched, _ = averaged(pair.dropna(subset="expected").reindex(pair.index), POINTS)
        skipped = matched["expected"].isna()
        joined = skipped.rolling(3, center=True, min_periods=1).max() > 0  # so that the two lines meet
        unassessed = matched["measured"].fillna(means["measured"]).where(joined)
        traces = [
            line(unassessed, zone, "Not assessed", unit, "var(--ink-faint)/70", 1),
            line(matched["expected"], zone, "Expected", unit, "var(--series-2)", 1.4, dash="3px,2px"),
            line(matched["measured"], zone, "Measured", unit, "var(--series-1)", 1.5),
        ]
        if expected is None or not fade_unassessed:
            whole = line(means["measured"], zone, "Measured", unit, "var(--series-1)", 1.5)
            traces = [whole] if expected is None else [traces[1], whole]
        lane = sensor_lane(sensor, unit, traces, zone, marked, pixels=200 if len(units) == 1 else 150)
        lanes.append(with_limits(lane, (limits or {}).get(sensor), unit))
        if len(lanes) == 1 and fade_unassessed and not skipped.all():
            lanes.append(_difference_lane(pair["measured"] - pair["expected"], unit, zone, marked))
    return with_legend(stacked(lanes, zone, *window), lanes, interval)


def neighbours_figure(
    readings: pd.DataFrame,
    sensor: str,
    unit: str,
    zone: str,
    window: Window,
    marked: Window,
    limits: Mapping[str, float] | None = None,
) -> Figure:
    """The first column is the turbine's own."""
    own, *others = readings.columns
    if not readings[others].notna().any(axis=None):
        return no_figure("No other turbine of the farm has readings of this sensor for this time.")
    means, interval = averaged(readings, POINTS // 3)
    traces = [
        line(means[name], zone, name, unit, "var(--ink-faint)/55", 1) | {"showlegend": False}
        for name in others
    ]
    traces[0] |= {"showlegend": True, "name": "Other turbines" if others[1:] else plain(others[0])}
    traces.append(line(means[own], zone, own, unit, "var(--series-1)", 2))
    lanes = [with_limits(sensor_lane(sensor, unit, traces, zone, marked, pixels=200), limits, unit)]
    return with_legend(stacked(lanes, zone, *window), lanes, interval, hovermode="closest")


def bias_figure(
    explanation: WindowExplanation, components: Mapping[str, str], zone: str, *, always: Sequence[str] = ()
) -> Figure:
    # Most biases are zero. The sensors with the largest plain errors are shown too, to say that they are cleared.
    suspects = [cause.sensor for cause in explanation.reconstruction[:5]]
    with_bias = [cause.sensor for cause in explanation.causes]
    bias = explanation.bias.loc[:, explanation.bias.columns.isin([*with_bias, *suspects, *always])]
    heat, _ = averaged(bias / explanation.scatter[bias.columns], HEAT_COLUMNS)
    biased = heat.loc[:, (heat.abs().max() > 0) | heat.columns.isin(suspects)]
    shown = heat.columns.isin([*strongest_sensors(biased, HEAT_SENSORS), *always])
    lane = heat_lane(heat.loc[:, shown], components, zone, explanation.end, gap=0)
    return stacked([lane], zone, explanation.start, explanation.end)


def forecast_figure(
    forecast: Forecast,
    limit: float | None,
    unit: str,
    zone: str,
    *,
    since: datetime | None = None,
    label: str = "Limit",
) -> Figure:
    """The line is drawn over the days that it was fitted to, which begin no earlier than `since`."""
    if forecast.daily.empty:
        return no_figure("No day has enough assessed rows to show a trend yet.")
    half_day = pd.Timedelta(hours=12)
    levels = forecast.daily["level"].shift(freq=half_day)
    name = "At the highest usual load" if forecast.rising else "At the lowest usual level"
    points = line(levels, zone, name, unit, "", 0) | {
        "mode": "markers",
        "marker": {"size": 6, "color": "var(--series-1)"},
    }
    traces, last, ahead = [points], levels.index[-1], 0.0
    if forecast.level is not None and forecast.per_day is not None:
        ahead = float(np.clip(1.15 * (forecast.days or 0), 7, 120))
        fitted = levels.index if since is None else levels.index[levels.index > since - half_day]
        days = np.array([(fitted[-FITTED_DAYS:][0] - last) / pd.Timedelta(days=1), ahead])
        trend = pd.Series(forecast.level + forecast.per_day * days, last + pd.to_timedelta(days, "D"))
        traces.append(line(trend, zone, "Straight-line trend", unit, "var(--series-2)", 1.5, dash="5px,4px"))
    window = levels.index[0] - 2 * half_day, last + pd.Timedelta(days=ahead + 1)
    if limit is not None:
        limit_line = pd.Series(limit, pd.DatetimeIndex(window))
        traces.append(
            line(limit_line, zone, f"{label}, {number(limit, unit, digits=5)}", unit, "var(--critical)", 1.5)
        )
    lanes = [Lane(190, traces, _unit_axis(unit))]
    return with_legend(stacked(lanes, zone, *window), lanes, None, hovermode="closest")


def line(
    values: pd.Series, zone: str, name: str, unit: str, colour: str, width: float, **style: str
) -> Figure:
    return {
        "x": local_times(values.index, zone),
        "y": values.to_numpy(np.float64),
        "name": plain(name),
        "mode": "lines",
        "line": {"color": colour, "width": width, **style},
        "hovertemplate": f"{plain(name)}: %{{y:,.4~r}} {plain(unit)}<extra></extra>",
    }


def _unit_axis(unit: str) -> Figure:
    return {"title": {"text": plain(unit or "Unit unknown")}}


def sensor_lane(
    sensor: str, unit: str, traces: list[Figure], zone: str, marked: Window | None, *, pixels: int
) -> Lane:
    place = {"xref": "x domain", "x": 0, "xanchor": "left", "yref": "y domain", "y": 1, "yanchor": "bottom"}
    title = place | {
        "text": f"<b>{plain(shortened(sensor, 44))}</b>",
        "showarrow": False,
        "font": {"color": "var(--ink)"},
    }
    shapes = [band(*marked, zone, "var(--warning)/10")] if marked else []
    return Lane(pixels, traces, _unit_axis(unit), shapes=shapes, annotations=[title], gap=26)


def with_limits(
    lane: Lane, limits: Mapping[str, float] | None, unit: str, *, in_legend: bool = False
) -> Lane:
    return replace(lane, shapes=[*lane.shapes, *limit_lines(limits or {}, unit, in_legend=in_legend)])


def _difference_lane(difference: pd.Series, unit: str, zone: str, marked: Window | None) -> Lane:
    """A deviation is often far smaller than the sensor's swings with load, and then the two lines hide it."""
    means, interval = averaged(difference.to_frame("difference"), POINTS)
    return bars_lane("Measured minus expected", means["difference"], interval, unit, zone, marked, pixels=90)


def bars_lane(
    label: str,
    values: pd.Series,
    interval: pd.Timedelta,
    unit: str,
    zone: str,
    marked: Window | None,
    *,
    pixels: int,
) -> Lane:
    bars = [
        {
            "type": "bar",
            "x": local_times(side.index, zone),
            "y": side.to_numpy(np.float64),
            "width": interval.total_seconds() * 1000,
            "marker": {"color": colour, "line": {"width": 0}},
            "hovertemplate": f"Difference: %{{y:+,.3~r}} {plain(unit)}<extra></extra>",
        }
        for side, colour in ((values[values >= 0], "var(--high)"), (values[values < 0], "var(--low)"))
    ]
    lane = sensor_lane(label, unit, bars, zone, marked, pixels=pixels)
    return replace(lane, axis=lane.axis | {"zeroline": True})


def with_legend(
    figure: Figure, lanes: Sequence[Lane], interval: pd.Timedelta | None, hovermode: str = "x unified"
) -> Figure:
    for trace in figure["data"][len(lanes[0].traces) :]:
        trace["showlegend"] = False
    if hovermode == "closest":  # such a label has no heading with the time
        for trace in figure["data"]:
            trace["hovertemplate"] = "%{x}<br>" + trace["hovertemplate"]
    layout = figure["layout"]
    layout |= {"showlegend": True, "hovermode": hovermode, "height": layout["height"] + 24}
    layout["barmode"] = "overlay"
    layout["legend"] = {"itemclick": False, "itemdoubleclick": False}
    if interval is not None:
        layout["xaxis"]["title"]["text"] += f", means over {duration(interval)}"
    return figure
