"""A turbine's score, alerts, operating modes, status events and logbook, as lanes of its timeline."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from app.alerts.tables import Alert
from app.analysis.registry import kind_named
from app.fleet.status_log.labels import code_label
from app.fleet.status_log.notable_events import NotableEvent
from app.fleet.tables import LogbookEntry
from app.vocabulary import MODE_NUMBERS, OperatingMode
from app.web.charts.figures import Figure, plain, shortened, stepped_scale
from app.web.charts.lanes import Lane, band, cell_edges
from app.web.charts.time_axes import local_times
from app.web.formats import count, words

SCORE_POINTS = 720
STRIP_CELLS = 360
EVENT_MARKS = 200
_STANDSTILL = len(OperatingMode) + 1
_STATES = [*OperatingMode, "standstill"]
_MODE_LABELS = np.array(["Unknown", *map(words, _STATES)])
_MODE_COLOURS = ["var(--surface)", *(f"var(--mode-{state.replace('_', '-')})" for state in _STATES)]


def score_lane(scores: pd.DataFrame, zone: str, marked: tuple[datetime, datetime] | None) -> Lane:
    """Where a point stands for several rows, their highest score is drawn as well as their median."""
    size = max(-(-len(scores) // SCORE_POINTS), 1)
    buckets = scores.groupby(np.arange(len(scores)) // size)
    times = local_times(scores.index[::size], zone)

    def line(values: pd.Series, name: str, colour: str, width: float, **style: str) -> Figure:
        return {
            "x": times,
            "y": values.to_numpy(np.float32),
            "mode": "lines",
            "line": {"color": colour, "width": width, **style},
            "hovertemplate": f"%{{x}}<br>{name}: %{{y:.3~r}}<extra></extra>",
        }

    peaks = buckets["score"].max()
    alone = peaks.notna() & peaks.shift().isna() & peaks.shift(-1).isna()  # a line needs two points
    traces = [
        line(buckets["score"].median(), "Median score" if size > 1 else "Score", "var(--series-1)", 1.3),
        line(buckets["threshold"].max(), "Threshold", "var(--critical)", 1.2, dash="4px,3px"),
        line(peaks.where(alone), "Score", "", 0)
        | {"mode": "markers", "marker": {"size": 3, "color": "var(--ink-faint)"}},
    ]
    if size > 1:
        traces.insert(0, line(peaks, "Highest score", "var(--ink-faint)/70", 0.8))
    axis: Figure = {
        "type": "log",
        "title": {"text": "Score (log scale)"},
        "dtick": "D2",
        "minorloglabels": "complete",
    }
    lowest, highest = buckets["score"].median().min(), max(peaks.max(), scores["threshold"].max())
    if not 2.5 * lowest <= highest <= 300 * lowest:  # ticks at 1, 2 and 5 would be none, or too many
        axis["dtick"] = None
    return Lane(160, traces, axis, shapes=[band(*marked, zone, "var(--focus)/14")] if marked else [])


def alert_lane(alerts: Sequence[Alert], zone: str, start: datetime, end: datetime) -> Lane:
    traces = []
    for severity, height in (("info", -0.6), ("warning", 0.0), ("critical", 0.6)):
        times, labels, links = [], [], []
        for alert in (alert for alert in alerts if alert.severity == severity):
            first, last = max(alert.starts_at, start), min(alert.ends_at or end, end)
            # Only points can be hovered over and clicked, so a long alert has several.
            points = 2 + int(40 * (last - first) / (end - start))
            moments = [first + (last - first) * share for share in np.linspace(0, 1, points)]
            times += [*local_times(moments, zone).tolist(), None]
            labels += [f"<b>{words(severity)}</b><br>{plain(shortened(alert.summary, 120))}"] * (points + 1)
            links += [f"/alerts/{alert.id}"] * (points + 1)
        style = {"color": f"var(--{severity})"}
        trace = _marks(times, labels, style | {"symbol": "square", "size": 4}) | {"mode": "lines+markers"}
        trace["y"] = [height] * len(trace["x"])
        traces.append(trace | {"line": style | {"width": 5}, "customdata": links, "meta": {"links": True}})
    return _strip("Alerts", traces, gap=10)


def mode_lane(modes: pd.Series, zone: str, end: datetime, *, alerts: Sequence[Alert] = ()) -> Lane:
    """A cell shows its commonest mode, but any fault in it wins, so that a short one is not lost.

    A stop that no log explains is stored as "ready". During a standstill among the `alerts` it is drawn as that.
    """
    for alert in alerts:
        if kind_named(alert.kind).stops:
            during = (modes.index >= alert.starts_at) & (modes.index < (alert.ends_at or end))
            modes = modes.mask(during & (modes == MODE_NUMBERS[OperatingMode.READY]), _STANDSTILL)
    size = max(-(-len(modes) // STRIP_CELLS), 1)
    cells = np.arange(len(modes)) // size
    counts = np.bincount(
        cells * len(_MODE_LABELS) + modes.to_numpy(int), minlength=(cells[-1] + 1) * len(_MODE_LABELS)
    )
    counts = counts.reshape(-1, len(_MODE_LABELS))
    fault = MODE_NUMBERS[OperatingMode.FAULT]
    shown = np.where(counts[:, fault], fault, counts.argmax(axis=1)).astype(np.uint8)[None]
    trace = {
        "type": "heatmap",
        "x": cell_edges(modes.index[::size], end, zone),
        "y": [-0.7, 0.7],
        "z": shown,
        "text": _MODE_LABELS[shown],
        "zmin": -0.5,
        "zmax": len(_MODE_LABELS) - 0.5,
        "colorscale": stepped_scale(_MODE_COLOURS),
        "showscale": False,
        "hovertemplate": "%{x}<br><b>%{text}</b><extra></extra>",
    }
    return _strip("Operating mode", [trace])


def event_lane(events: Sequence[NotableEvent], zone: str, start: datetime, end: datetime) -> Lane:
    """Events too close to tell apart share a mark."""
    together = defaultdict(list)
    for event in events:
        together[int(EVENT_MARKS * (event.starts_at - start) / (end - start))].append(event)
    labels, faults = [], []
    for group in together.values():
        kinds = Counter(code_label(event.code, event.message) for event in group).most_common()
        lines = [
            plain(shortened(kind, 70)) + (f" ({times}×)" if times > 1 else "") for kind, times in kinds[:4]
        ]
        labels.append("<br>".join(lines + ([f"and {count(len(kinds) - 4, 'other')}"] if kinds[4:] else [])))
        faults.append(any(event.mode is OperatingMode.FAULT for event in group))
    marker = {
        "size": 6,
        "symbol": ["x" if fault else "circle" for fault in faults],
        "color": ["var(--mode-fault)" if fault else "var(--ink-faint)" for fault in faults],
    }
    times = local_times([group[0].starts_at for group in together.values()], zone)
    return _strip("Status events", [_marks(times.tolist(), labels, marker)])


def logbook_lane(entries: Sequence[LogbookEntry], zone: str) -> Lane:
    times = local_times([entry.logged_at for entry in entries], zone)
    labels = [
        f"<b>{plain(entry.component)}</b><br>{plain(shortened(entry.remarks, 100))}" for entry in entries
    ]
    return _strip(
        "Logbook", [_marks(times.tolist(), labels, {"size": 9, "symbol": "diamond", "color": "var(--ink)"})]
    )


def _marks(times: list[float | None], labels: list[str], marker: Figure) -> Figure:
    return {
        "x": times or [None],  # a lane without points would lose its label
        "y": [0] * max(len(times), 1),
        "text": labels,
        "mode": "markers",
        "marker": marker,
        "hovertemplate": "%{x}<br>%{text}<extra></extra>",
    }


def _strip(label: str, traces: list[Figure], *, gap: int = 2) -> Lane:
    axis = {"range": [-1, 1], "tickvals": [0], "ticktext": [label], "ticklabelstandoff": 4}
    return Lane(18, traces, axis, gap=gap)
