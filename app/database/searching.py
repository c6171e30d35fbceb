"""Searching text in any letter case. LIKE folds only ASCII on SQLite, and on PostgreSQL in the C locale."""

from typing import Any

from sqlalchemy import ColumnElement


def mentions_in_any_case(column: Any, word: str, *, on_sqlite: bool) -> ColumnElement[bool]:
    """Each letter becomes a class of its forms, which both databases match without help from Python."""
    pattern = "".join(_forms_of(letter, on_sqlite=on_sqlite) for letter in word)
    return column.bool_op("GLOB")(f"*{pattern}*") if on_sqlite else column.bool_op("~")(pattern)


def _forms_of(letter: str, *, on_sqlite: bool) -> str:
    if letter.isalnum() or not letter.isascii():
        forms = {letter, letter.lower(), letter.upper(), letter.upper().lower()}
        return f"[{''.join(sorted(form for form in forms if len(form) == 1))}]"
    if on_sqlite:
        return f"[{letter}]" if letter in "*?[" else letter
    return f"\\{letter}"
