"""What an admin gives as a source's query: a table's name, or one SELECT."""

import re
from typing import Any

import sqlalchemy as sa

from app.errors import InvalidInputError

_COMMENT = r"--[^\n]*|/\*(?:(?!/\*|\*/).)*\*/"
_SELECT = re.compile(rf"(?:\s|\(|{_COMMENT})*+(select|with)[\s*(]", re.IGNORECASE | re.DOTALL)
_QUOTED = r""""(?:[^"]|"")+"|\[(?:[^\]]|\]\])+\]|`(?:[^`]|``)+`"""
_TOKEN = re.compile(rf"""{_COMMENT}|'(?:[^']|'')*'|{_QUOTED}|/\*|[()]""", re.DOTALL)
_NAME_PART = re.compile(rf"{_QUOTED}|[^.]+")


def check_query(query: str) -> str:
    """Returns it as it is stored."""
    query = query.strip().rstrip("; \n\t")
    if not query or ";" in query or len(query) > 20_000:
        raise InvalidInputError("Give a table's name, or one SELECT without semicolons.")
    # It is sent within brackets. SQL Server needs no semicolon before a statement that follows a closing one.
    depth = 0
    for token in _TOKEN.findall(query) if _SELECT.match(query) else ():
        depth += {"(": 1, ")": -1}.get(token, 0)
        if depth < 0 or token == "/*":
            raise InvalidInputError(
                "Give one SELECT. This one closes a bracket too many, or leaves a comment open."
            )
    return query


def rows_of(connection: sa.Connection, query: str) -> Any:
    """Return the subquery or the table to select from."""
    if _SELECT.match(query):
        return sa.text(query.replace(":", r"\:") + "\n").columns().subquery("source")
    parts = _NAME_PART.findall(query) or [query]
    exact = _table([_unquoted(part) for part in parts])
    has_capitals = any(part.isidentifier() and not part.islower() for part in parts)
    if not has_capitals or sa.inspect(connection).has_table(exact.name, exact.schema):
        return exact
    # A table that was made without quotes has the server's own letter case, whatever its maker typed.
    folded = _table([part.lower() if part.isidentifier() else _unquoted(part) for part in parts])
    return folded if sa.inspect(connection).has_table(folded.name, folded.schema) else exact


def _table(parts: list[str]) -> sa.TableClause:
    return sa.table(parts[-1], schema=".".join(parts[:-1]) or None)


def _unquoted(part: str) -> str:
    if not re.fullmatch(_QUOTED, part):
        return part
    return sa.quoted_name(part[1:-1].replace(part[-1] * 2, part[-1]), quote=True)
