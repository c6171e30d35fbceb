"""Refusing a form whose page no longer shows what is stored, so that it cannot undo a colleague's decision.

A template gives `ui.form` the stored values that the form would overwrite, as `seen=[...]`. The route gives the
same values, as they are now, to `require_unchanged`.
"""

import hashlib
from collections.abc import Iterable
from typing import Annotated

from fastapi import Form
from pydantic_core import to_json

from app.errors import ConflictError

Seen = Annotated[str, Form()]


def fingerprint(values: Iterable[object]) -> str:
    """Of values that JSON can hold, and times. Sort a set first."""
    return hashlib.sha256(to_json(list(values))).hexdigest()[:16]


def require_unchanged(seen: str, values: Iterable[object], now: str) -> None:
    """Raise unless `values` are those that the page showed. The sentence `now` says how things stand.

    A program that sends no `seen` has shown nobody anything, and is not checked.
    """
    if seen and seen != fingerprint(values):
        raise stale_page(now)


def stale_page(now: str) -> ConflictError:
    """The error under which a form offers to reload the page."""
    return ConflictError(
        f"This has changed since the page was opened. {now} Nothing was saved.", field="seen"
    )
