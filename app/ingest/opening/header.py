"""Find the header among a table's first rows, with the title lines above it and the units below."""

import re
from collections import Counter
from itertools import accumulate, zip_longest

from app.ingest import limits
from app.ingest.lexicon import column_words
from app.ingest.lexicon.numbers import is_missing, looks_like_number
from app.ingest.lexicon.stamps import looks_like_stamp
from app.ingest.lexicon.units import known_unit, tidy_unit
from app.ingest.lexicon.words import tidy_text, without_guard
from app.ingest.messages import counted, quoted
from app.ingest.table import SAMPLE_ROWS, Header, Notes, UnrecognisedFileError, is_remark

_MOST_TITLE_ROWS = 100
HEAD_ROWS = _MOST_TITLE_ROWS + SAMPLE_ROWS


def find_header(name: str, rows: list[list[str]], notes: Notes) -> Header:
    rows = [list(map(str.strip, row)) for row in rows]
    if not any(map(any, rows)):
        raise UnrecognisedFileError(f"{name} is empty.")
    dated = [any(map(looks_like_stamp, row[:40] + row[40:][-10:])) for row in rows[: _MOST_TITLE_ROWS + 10]]
    top = _header_row(name, rows, dated)
    labels = [rows[top][0].removeprefix("# ").strip(), *rows[top][1:]]
    units: dict[int, str] = {}
    first = top + 1
    if top and _repeats(labels) and _is_group_row(rows[top - 1], labels):
        top -= 1
        labels = _joined(rows[top], labels)
    while first < min(len(dated), top + 5) and not dated[first] and _is_only_words(rows[first]):
        row = rows[first]
        if _is_unit_row(row, len(labels), has_stamps=any(dated)):
            units = units or {column: tidy_unit(cell) for column, cell in enumerate(row) if cell}
            notes.recognise("A row of units below the header.")
        elif any(dated) and _names_sensors(row, labels):
            labels = _joined(labels, row)
        elif _labels_numbers(row, next((rows[at] for at in range(first, len(dated)) if dated[at]), [])):
            notes.recognise("A further row of the header was left out.")
        elif any(row):
            break
        first += 1

    data = [row for row in rows[first:] if any(row)][:SAMPLE_ROWS]
    if not data:
        raise UnrecognisedFileError(f"{name} has a header but no rows of data.")
    while not labels[-1] and not any(len(row) >= len(labels) and row[len(labels) - 1] for row in data):
        labels.pop()
    preamble = [" ".join(filter(None, row)).lstrip("# ") for row in rows[:top] if any(row)]
    if preamble:
        notes.recognise(f"{counted(len(preamble), 'line')} above the header.")
    sample = [(row + [""] * len(labels))[: len(labels)] for row in data]
    sample = [row for row in sample if row != labels and not _is_footer(row)] or sample
    return Header(tidy_names(name, labels, notes), sample, units, preamble, first)


def tidy_names(file_name: str, labels: list[str], notes: Notes) -> list[str]:
    """Undo what spreadsheets do to names, and number those that repeat in any letter case."""
    names = []
    seen: Counter[str] = Counter()
    for label in labels:
        name = without_guard(tidy_text(label))
        name = re.sub(r"\s*[\x00-\x1f]+\s*", " ", name).strip()
        name = "" if re.fullmatch(r"Unnamed: \d+", name) else name
        limits.check_name(file_name, name)
        original = name
        while name and seen[name.casefold()]:
            seen[original.casefold()] += 1
            name = f"{original} #{seen[original.casefold()]}"
        if name != original and len(notes.assumed) < 20:
            notes.assume(f"Another column is also called {quoted(original)}. It was named {quoted(name)}.")
        seen[name.casefold()] += 1
        names.append(name)
    return names


def _header_row(name: str, rows: list[list[str]], dated: list[bool]) -> int:
    """The fullest row before the data, above all one with the names that a header usually has."""
    filled = [sum(map(bool, row)) for row in rows[:_MOST_TITLE_ROWS]]
    dated_before = list(accumulate(dated))
    ranks = {}
    for index, count in enumerate(filled):
        if count < 1 or len(rows[index]) < 2 or dated[index] or dated_before[index] > 8:
            continue
        cells = [cell for cell in rows[index] if cell]
        is_familiar = 2 * count >= max(filled) and count > 1 and any(map(column_words.is_key, cells[:40]))
        names_time = (
            is_familiar
            and any(map(column_words.is_time, cells[:40]))
            and not any(map(column_words.is_clock, cells))
        )
        if is_familiar or not any(map(looks_like_number, cells)):
            ranks[index] = (is_familiar, dated_before[index] < dated_before[-1], count, names_time, -index)
        if names_time and count > 2 and dated[index + 1 : index + 2] == [True]:
            break  # a wider table further down must not turn this one into titles
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and (ranks[best][0] or 2 * filled[best] >= max(filled) - 1):
        return best
    first = next(index for index, row in enumerate(rows) if any(row))
    if max(filled) < 2:
        cause = "it is not a table of columns separated by commas, semicolons, tabs or bars"
    else:
        cause = "there is no header. Add a first row that names each column"
    raise UnrecognisedFileError(f"{name}, line {first + 1}: {cause}.")


def _is_footer(row: list[str]) -> bool:
    return is_remark(row) and not any(map(looks_like_stamp, row))


def _is_only_words(row: list[str]) -> bool:
    return not any(looks_like_number(cell) and cell != "1" for cell in row)


def _is_unit_row(row: list[str], width: int, *, has_stamps: bool) -> bool:
    cells = [cell for cell in row if cell]
    units = sum(bool(known_unit(cell)) or cell[0] + cell[-1] in ("[]", "()") for cell in cells)
    if not has_stamps:
        return units > len(cells) / 2 and width > 3
    plain = sum(is_missing(cell) or cell.lower() in ("unit", "units", "avg", "min", "max") for cell in cells)
    return bool(cells) and (units + plain) >= len(cells) / 3 and not any(map(column_words.is_clock, cells))


def _labels_numbers(row: list[str], data: list[str]) -> bool:
    """Whether a row has words above most numbers of the first row of data, as a logger's `Avg` and `Smp` are."""
    above = [label for label, cell in zip(row, data, strict=False) if looks_like_number(cell)]
    return sum(not is_missing(label) for label in above) > max(1, len(above) / 2)


def _repeats(labels: list[str]) -> bool:
    named = [label.casefold() for label in labels if label]
    return len(set(named)) < len(named)


def _is_group_row(row: list[str], labels: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and not _repeats(_joined(row, labels))


def _names_sensors(row: list[str], labels: list[str]) -> bool:
    """Whether the row found as the header holds only groups, and this one the names within them."""
    return (_repeats(labels) or "" in labels[1:]) and sum(map(bool, row)) > len(labels) / 2


def _joined(groups: list[str], labels: list[str]) -> list[str]:
    """A merged cell leaves its group's name in the first of its columns only."""
    names, current = [], ""
    for group, label in zip_longest(groups, labels, fillvalue=""):
        current = group or current
        names.append(
            label if column_words.is_key(label) else f"{current if label else group} {label}".strip()
        )
    return names
