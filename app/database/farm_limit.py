"""Limiting whatever runs in a context to some farms, beneath every query, so that none has to remember it.

The compiler marks each table that a statement reads. Under a limit, each mark becomes a subquery of the rows
that belong to those farms, found along the foreign keys. A table without such a path reads as empty, unless it
is listed here. An UPDATE or DELETE gets the same condition. Hand-written SQL does not, and must take its ids from
what was read.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Delete, Engine, Table, Update, event, text
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler

from app.database.base import Base
from app.errors import ForbiddenError

# Signing in and announcing an alert need these whole. Only administrators' routes show the accounts and targets.
SHARED_TABLES = frozenset(
    {
        *("users", "user_sessions", "api_tokens", "sign_in_attempts", "setup_keys"),
        *("notification_targets", "deliveries", "alert_change_counter", "workers"),
    }
)
_SHARED_WHERE_NO_FARM = frozenset({"stalls"})
_MARK = re.compile(r"/\*(rows|aliased rows)\*/(\w+)")
_NAMES_A_FARM = re.compile(r"INSERT INTO farms\b|UPDATE farms SET .*\bname=")

_limit: ContextVar[tuple[int, ...] | None] = ContextVar("farm_limit", default=None)


@contextmanager
def limited_to(farm_ids: Collection[int] | None) -> Iterator[None]:
    """None is no limit. Threads that anyio starts inherit it; a plain thread does not."""
    token = _limit.set(None if farm_ids is None else tuple(sorted(map(int, farm_ids))))
    try:
        yield
    finally:
        _limit.reset(token)


def current_limit() -> list[int] | None:
    return None if (farm_ids := _limit.get()) is None else list(farm_ids)


def enforce_farm_limits(engine: Engine) -> None:
    @event.listens_for(engine, "before_execute", retval=True)
    def narrow(_connection: Connection, statement: Any, many: Any, parameters: Any, _options: Any) -> Any:
        if (farm_ids := _limit.get()) is not None and isinstance(statement, Update | Delete):
            table = statement.table
            if (
                isinstance(table, Table)
                and table.metadata is Base.metadata
                and table.name not in SHARED_TABLES
            ):
                statement = statement.where(text(f"({_condition(table.name, farm_ids)})"))
        return statement, many, parameters

    @event.listens_for(engine, "before_cursor_execute", retval=True)
    def apply(connection: Connection, _cursor: Any, statement: str, parameters: Any, *_rest: Any) -> Any:
        if (farm_ids := _limit.get()) is None:
            return statement, parameters
        if _NAMES_A_FARM.match(statement):  # it could take the name of one that it cannot see
            raise ForbiddenError("You are limited to some farms, and so cannot add or rename one.")
        return _limited(statement, farm_ids, connection.dialect.name == "sqlite"), parameters


@compiles(Table)
def _marked(table: Table, compiler: SQLCompiler, **options: Any) -> str:
    name = compiler.visit_table(table, **options)
    is_read = options.get("asfrom") and not options.get("iscrud")
    if not is_read or table.metadata is not Base.metadata or table.name in SHARED_TABLES:
        return name
    alias = options.get("enclosing_alias")
    has_alias = (alias is not None and alias.element is table) or name != table.name
    return f"/*{'aliased rows' if has_alias else 'rows'}*/{name}"


@lru_cache(maxsize=2000)
def _limited(statement: str, farm_ids: tuple[int, ...], on_sqlite: bool) -> str:
    def subquery(mark: re.Match[str]) -> str:
        # The plus keeps SQLite from choosing an index for this condition over the one that the query needs.
        rows = f"(SELECT * FROM {mark[2]} WHERE {'+' * on_sqlite}{_condition(mark[2], farm_ids)})"
        return f"{rows} AS {mark[2]}" if mark[1] == "rows" else rows

    return _MARK.sub(subquery, statement)


def _condition(table: str, farm_ids: tuple[int, ...]) -> str:
    return _belonging(Base.metadata.tables[table], ", ".join(map(str, farm_ids)) or "NULL", ()) or "1 = 0"


def _belonging(table: Table, farm_ids: str, visited: tuple[Table, ...]) -> str | None:
    if table.name == "farms":
        return f"id IN ({farm_ids})"
    if "farm_id" in table.c:
        return f"farm_id IN ({farm_ids})" + " OR farm_id IS NULL" * (table.name in _SHARED_WHERE_NO_FARM)
    keys = sorted(
        table.foreign_keys,
        key=lambda key: (key.parent.nullable, key.parent.name != "turbine_id", key.parent.name),
    )
    for key in keys:
        owner = key.column.table
        if owner not in visited and (condition := _belonging(owner, farm_ids, (*visited, table))):
            return f"{key.parent.name} IN (SELECT {key.column.name} FROM {owner.name} WHERE {condition})"
    return None
