"""Dataclasses as named arrays, for safetensors. Whatever is not an array goes as JSON; nothing is pickled.

A field that was added after a value had been stored takes its default. A field that has gone is ignored.
"""

from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_type_hints

import numpy as np
from pydantic import ConfigDict, TypeAdapter, create_model

_PLAIN = "json"


def pack(value: Any, prefix: str) -> dict[str, np.ndarray]:
    if value is None:
        return {}
    if isinstance(value, np.ndarray):
        return {prefix: np.ascontiguousarray(value)}
    kind: Any = type(value)
    nested, adapter, plain = _layout(kind)
    document = adapter.dump_json(
        plain.model_construct(**{name: getattr(value, name) for name in plain.model_fields})
    )
    arrays = {f"{prefix}/{_PLAIN}": np.frombuffer(document, np.uint8)}
    for name in nested:
        arrays |= pack(getattr(value, name), f"{prefix}/{name}")
    return arrays


def unpack(kind: Any, arrays: Mapping[str, np.ndarray], prefix: str) -> Any:
    """None where nothing is stored under the prefix. Raises `TypeError` or `ValueError` if it does not fit the kind."""
    if kind is np.ndarray:
        return arrays.get(prefix)
    if kind is None or (document := arrays.get(f"{prefix}/{_PLAIN}")) is None:
        return None
    nested, adapter, _ = _layout(kind)
    plain = adapter.validate_json(document.tobytes())
    values = {name: getattr(plain, name) for name in plain.model_fields_set}
    for name, (part, is_optional) in nested.items():
        if (value := unpack(part, arrays, f"{prefix}/{name}")) is not None or is_optional:
            values[name] = value
    return kind(**values)


@cache
def _layout(kind: Any) -> tuple[dict[str, tuple[Any, bool]], TypeAdapter[Any], Any]:
    """The fields that hold arrays, each with its type and whether it may be None, and the means to write the others."""
    hints = get_type_hints(kind)
    nested = {
        name: (_bare(hint), _bare(hint) is not hint) for name, hint in hints.items() if _holds_arrays(hint)
    }
    others: dict[str, Any] = {name: (hint, None) for name, hint in hints.items() if name not in nested}
    plain = create_model(kind.__name__, __config__=ConfigDict(ser_json_inf_nan="constants"), **others)
    return nested, TypeAdapter(plain), plain


def _bare(hint: Any) -> Any:
    """`X` of `X | None`."""
    return get_args(hint)[0] if isinstance(hint, UnionType) else hint


def _holds_arrays(hint: Any) -> bool:
    hint = _bare(hint)
    return hint is np.ndarray or (
        is_dataclass(hint) and any(map(_holds_arrays, get_type_hints(hint).values()))
    )
