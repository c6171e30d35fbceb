"""Dataclasses as named arrays, for safetensors. Whatever is not an array goes as JSON; nothing is pickled."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import cache
from typing import Any, get_type_hints

import numpy as np
from pydantic import ConfigDict, TypeAdapter, create_model

_PLAIN = "json"


def pack(value: Any, prefix: str) -> dict[str, np.ndarray]:
    if value is None:
        return {}
    kind: Any = type(value)
    nested, adapter, plain = _layout(kind)
    document = adapter.dump_json(
        plain.model_construct(**{name: getattr(value, name) for name in plain.model_fields})
    )
    arrays = {f"{prefix}/{_PLAIN}": np.frombuffer(document, np.uint8)}
    for name, kind in nested.items():
        part, path = getattr(value, name), f"{prefix}/{name}"
        arrays |= {path: np.ascontiguousarray(part)} if kind is np.ndarray else pack(part, path)
    return arrays


def unpack(kind: Any, arrays: Mapping[str, np.ndarray], prefix: str) -> Any:
    if kind is None:
        return None
    nested, adapter, _ = _layout(kind)
    values = dict(adapter.validate_json(arrays[f"{prefix}/{_PLAIN}"].tobytes()))
    for name, part in nested.items():
        path = f"{prefix}/{name}"
        values[name] = arrays[path] if part is np.ndarray else unpack(part, arrays, path)
    return kind(**values)


@cache
def _layout(kind: Any) -> tuple[dict[str, Any], TypeAdapter[Any], Any]:
    """The fields that hold arrays, and the means to write the others."""
    hints = get_type_hints(kind)
    nested = {name: hint for name, hint in hints.items() if _holds_arrays(hint)}
    others: dict[str, Any] = {name: (hint, ...) for name, hint in hints.items() if name not in nested}
    plain = create_model(kind.__name__, __config__=ConfigDict(ser_json_inf_nan="constants"), **others)
    return nested, TypeAdapter(plain), plain


def _holds_arrays(hint: Any) -> bool:
    return hint is np.ndarray or (
        is_dataclass(hint) and any(map(_holds_arrays, get_type_hints(hint).values()))
    )
