"""Tell 1.234 from 1,234 by the rest of the file, or refuse to."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from app.ingest.lexicon.numbers import readings
from app.ingest.lexicon.words import distinct
from app.ingest.messages import Advice, quoted
from app.ingest.table import Table


def find_decimal_mark(table: Table, columns: Sequence[int], stated: str | None) -> str:
    """Go by the first numbers that can be read in one way only, however far down they are."""
    if stated:
        return stated
    step = 1 + 500 // max(1, len(columns))
    for start in range(0, len(table.header.sample), step):
        rows = table.header.sample[start : start + step]
        if mark := _evident_mark(row[column] for row in rows for column in columns):
            return mark
    doubtful: dict[int, tuple[int, str]] = {}
    has_small_whole_numbers = set()
    for chunk in table.text_chunks():
        evident = []
        for column in columns:
            texts, which = distinct(chunk.text(column))
            for index, text in enumerate(texts):
                point, comma = readings(text)
                if (point is None) != (comma is None):
                    evident.append((chunk.lines[np.argmax(which == index)], column, text))
                    break
                if point != comma and column not in doubtful:
                    doubtful[column] = int(chunk.lines[np.argmax(which == index)]), text
                elif point == comma and point and abs(point) < 1000:
                    has_small_whole_numbers.add(column)
        if evident:
            return _evident_mark([min(evident)[2]]) or "."
    return _likely_mark(table, doubtful, has_small_whole_numbers) if doubtful else "."


def _evident_mark(texts: Iterable[str]) -> str | None:
    found = map(readings, texts)
    marks = Counter(
        "," if point is None else "." for point, comma in found if (point is None) != (comma is None)
    )
    return max(marks, key=marks.__getitem__, default=None)


def _likely_mark(table: Table, doubtful: dict[int, tuple[int, str]], small: set[int]) -> str:
    """Every number with a mark is like 1.234. Beside a plain 987, the mark may well part thousands."""
    column = min(doubtful, key=lambda column: (column not in small, "," not in doubtful[column][1]))
    line, text = doubtful[column]
    mark = "," if "," in text else "."
    is_alone = all(mark in other for _, other in doubtful.values())
    if is_alone and mark == "." and table.separator == ",":
        return mark
    if is_alone and column not in small and (mark == "." or table.separator == ";"):
        table.notes.assume(
            f"{quoted(text)} was read as a decimal number.", Advice("decimal", condition="If it is not")
        )
        return mark
    point, comma = readings(text)
    raise table.error(line, f"{quoted(text)} could be {point:g} or {comma:g}.", Advice("decimal", (".", ",")))
