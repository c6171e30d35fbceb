"""Asking for the rows of many ids."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import ColumnElement, bindparam


def among(column: Any, ids: Iterable[int]) -> ColumnElement[bool]:
    """The ids are written into the statement: psycopg takes 20 ms to bind a thousand."""
    return column.in_(bindparam(None, [int(each) for each in ids], expanding=True, literal_execute=True))
