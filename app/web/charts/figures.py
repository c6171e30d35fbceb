"""What every figure is built with.

A figure is Plotly's JSON as a plain dictionary, `{"data": [...], "layout": {...}}`: `plotly.graph_objects`
would take longer to validate one than a page may take in all. Arrays may be numpy's, and a colour may be a token
of tokens.css, such as "var(--high)", or "var(--high)/20" for 20 % opacity. An optional "narrow" holds changes to
the layout for phones. `frontend/static/js/charts.js` draws it.
"""

import base64
import html
from typing import Any

import numpy as np
from fastapi import Response
from pydantic_core import to_json

Figure = dict[str, Any]

DIVERGING = [[0, "var(--low)"], [0.45, "var(--zero)"], [0.55, "var(--zero)"], [1, "var(--high)"]]
_TYPED_ARRAYS = {"f4", "f8", "i1", "u1", "i2", "u2", "i4", "u4"}


def plain(text: object) -> str:
    """Plotly reads tags in every label and `%{...}` in templates. Pass each name, unit and message through this."""
    return html.escape(str(text), quote=False).replace("%{", "&#37;{")


def titled(name: str, unit: str) -> str:
    return plain(f"{name} ({unit})" if unit else name)


def shortened(name: str, length: int) -> str:
    """Keeps both ends, since sensors of one family differ at either."""
    head = length // 2
    return name if len(name) <= length else f"{name[:head]}…{name[head + 1 - length :]}"


def stepped_scale(colours: list[str]) -> list[list[Any]]:
    """A colour scale for the numbers 0, 1, 2..., with `zmin` at -0.5 and `zmax` half past the last."""
    return [
        [(place + edge) / len(colours), colour] for place, colour in enumerate(colours) for edge in (0, 1)
    ]


def no_figure(message: str) -> Figure:
    """Shown as a sentence in place of the chart."""
    return {"message": message}


def figure_json(figure: Figure) -> str:
    """Safe inside a <script> element too."""
    return to_json(figure, fallback=_from_numpy, inf_nan_mode="null").decode().replace("<", "\\u003c")


def figure_response(figure: Figure) -> Response:
    return Response(figure_json(figure), media_type="application/json")


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    array = np.asarray(value)
    if array.ndim == 0:
        raise TypeError(f"A figure cannot hold a {type(value).__name__}")
    if array.dtype.str[1:] not in _TYPED_ARRAYS or array.size == 0:
        return array.tolist()
    packed = {"dtype": array.dtype.str[1:], "bdata": base64.b64encode(array.tobytes()).decode()}
    return packed | ({"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {})
