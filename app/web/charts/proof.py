"""The chart that proves an alert. Each figure on the alert's page can be read off it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from app.analysis.detection.history import Proof
from app.vocabulary import STEP
from app.web.charts.alert_context import (
    POINTS,
    Window,
    bars_lane,
    line,
    sensor_lane,
    with_legend,
    with_limits,
)
from app.web.charts.figures import Figure, no_figure
from app.web.charts.lanes import Lane, averaged, band, stacked

_DIFFERENCE_BARS = 120  # single blocks would hide a slow change in their scatter
_CONDITIONS = {"wind": ("Wind speed", "m/s"), "load": ("Load", "%")}


def proof_figure(
    proof: Proof,
    label: str,
    zone: str,
    marked: Window,
    episodes: Sequence[Window] = (),
    limits: Mapping[str, float] | None = None,
) -> Figure:
    """`marked` is shaded, or else each of the `episodes`. The `limits` are those of the sensor that is drawn."""
    series = proof.series
    if not series.iloc[:, 0].notna().any():
        return no_figure(
            "There is nothing to show for this time: the turbine did not run, or it was not scored."
        )
    points = _DIFFERENCE_BARS
    if "measured" in series:
        points = len(series) if proof.highest else POINTS  # a spike must not be averaged away
    means, interval = (series, STEP) if proof.keeps_peaks else averaged(series, points)
    lanes = [_readings_lane(proof, means, label, zone)] if "measured" in series else []
    if "difference" in series:
        lanes.append(
            _difference_lane(proof, means, interval, "Measured minus expected" if lanes else label, zone)
        )
    if "peak" in series:
        peaks = line(series["peak"], zone, "Highest reading", proof.unit, "var(--series-1)", 1)
        lanes.append(
            sensor_lane(
                "Highest reading", proof.unit, [peaks, *_ceiling(proof, zone)], zone, None, pixels=100
            )
        )
    readings = 0 if "measured" in series else len(lanes) - 1 if "peak" in series else None
    for column, (name, unit) in _CONDITIONS.items():
        if column in means:
            trace = line(means[column], zone, name, unit, "var(--ink-faint)", 1.2) | {"showlegend": False}
            lanes.append(sensor_lane(name, unit, [trace], zone, None, pixels=70))
    shaded = [band(*each, zone, "var(--warning)/10") for each in episodes or [marked]]
    lanes = [replace(lane, shapes=shaded) for lane in lanes]
    if readings is not None:
        lanes[readings] = with_limits(lanes[readings], limits, proof.unit, in_legend=True)
    figure = with_legend(stacked(lanes, zone, *proof.window), lanes, None if means is series else interval)
    for trace in figure["data"]:
        trace["showlegend"] = trace.get("mode") == "lines" and trace["name"] not in (
            "Load",
            "Wind speed",
            "Highest reading",
        )
    if interval is not None and "daily" in series:
        title = figure["layout"]["xaxis"]["title"]
        title["text"] = title["text"].replace("means over", "bars are means over")
    return figure


def _readings_lane(proof: Proof, means: pd.DataFrame, label: str, zone: str) -> Lane:
    traces = [
        line(means["measured"], zone, "Measured", proof.unit, "var(--series-1)", 1.5),
        *_ceiling(proof, zone),
    ]
    if "expected" in means:
        style = proof.expected_label, proof.unit, "var(--series-2)", 1.4
        traces.insert(0, line(means["expected"], zone, *style, dash="3px,2px"))
    return sensor_lane(label, proof.unit, traces, zone, None, pixels=200)


def _difference_lane(
    proof: Proof, means: pd.DataFrame, interval: pd.Timedelta, label: str, zone: str
) -> Lane:
    pixels = 100 if "measured" in means else 190
    lane, lines = bars_lane(label, means["difference"], interval, proof.unit, zone, None, pixels=pixels), []
    if "daily" in proof.series:
        daily = proof.series["daily"].dropna()
        lines.append(line(daily, zone, "Median of a day of running", proof.unit, "var(--ink)", 1.2))
    if proof.typical is not None:
        typical = pd.Series(proof.typical, pd.DatetimeIndex(proof.window))
        lines.append(line(typical, zone, "Typical", proof.unit, "var(--ink)", 1, dash="4px,3px"))
    return replace(lane, traces=[*lane.traces, *lines])


def _ceiling(proof: Proof, zone: str) -> list[Figure]:
    if not proof.highest:
        return []
    ceiling = pd.Series(proof.highest, pd.DatetimeIndex(proof.window))
    return [line(ceiling, zone, "Highest known when healthy", proof.unit, "var(--critical)", 1)]
