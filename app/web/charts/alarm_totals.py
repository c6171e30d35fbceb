"""Alarms or downtime for each code and turbine."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal

from app.analysis.sequences import CodeTotal
from app.fleet.status_log.labels import code_label
from app.web.charts.figures import Figure, no_figure, plain

Measure = Literal["alarms", "downtime"]

MAX_CODES = 20
_MAX_LABELLED_TURBINES = 12
_MAX_NAMES, _MAX_NARROW_NAMES = 40, 14


def totals_figure(totals: Sequence[CodeTotal], *, measure: Measure, messages: Mapping[str, str]) -> Figure:
    amounts = {(t.code, t.turbine): t.alarms if measure == "alarms" else t.downtime_hours for t in totals}
    by_code: Counter[str] = Counter()
    for (code, _), amount in amounts.items():
        by_code[code] += amount  # type: ignore[assignment]
    codes = [code for code, _ in by_code.most_common(MAX_CODES)]
    if not codes:
        return no_figure("Every code is hidden.")
    turbines = sorted({total.turbine for total in totals})
    unit, digits = ("alarms", ",d") if measure == "alarms" else ("h", ",.1f")
    labels = [plain(code_label(code, messages.get(code, ""))[:44].strip()) for code in codes]
    heatmap = {
        "type": "heatmap",
        "z": [[amounts.get((code, turbine), 0) for turbine in turbines] for code in codes],
        "customdata": [[f"{label} on {plain(turbine)}" for turbine in turbines] for label in labels],
        "hovertemplate": f"%{{customdata}}<br>%{{z:{digits}}} {unit}<extra></extra>",
        "texttemplate": f"%{{z:{digits}}}" if len(turbines) <= _MAX_LABELLED_TURBINES else "",
        "textfont": {"color": "var(--ink)"},
        # Steep at first: one routine code often outnumbers every fault many times over.
        "colorscale": [[0, "var(--surface)"], [0.1, "var(--line)"], [1, "var(--ink-faint)"]],
        "colorbar": {"title": {"text": unit}, "thickness": 10, "outlinewidth": 0},
        "zmin": 0,
        "xgap": 2 if len(turbines) <= _MAX_NAMES else 0,
        "ygap": 2,
    }
    bare = {"showgrid": False, "zeroline": False, "fixedrange": True}
    layout = {
        "height": 26 * len(codes) + 70,
        "xaxis": bare | _named(turbines, _MAX_NAMES) | {"side": "top"},
        "yaxis": bare | {"tickvals": [*range(len(codes))], "ticktext": labels, "autorange": "reversed"},
    }
    return {
        "data": [heatmap],
        "layout": layout,
        "narrow": {
            "xaxis": _named(turbines, _MAX_NARROW_NAMES),
            "yaxis": {"ticktext": [plain(c[:12]) for c in codes]},
        },
        "narrowData": [{"xgap": 2 if len(turbines) <= _MAX_NARROW_NAMES else 0}],
    }


def _named(turbines: Sequence[str], at_most: int) -> Figure:
    """Ticks for every turbine, or for every few where their names would overlap."""
    step = math.ceil(len(turbines) / at_most)
    return {"tickvals": [*range(0, len(turbines), step)], "ticktext": [*map(plain, turbines[::step])]}
