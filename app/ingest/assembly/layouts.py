"""Read a table of turbines: their names, places and sizes."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.checks.sites import find_power_and_rotor
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import identifier, is_missing, readings
from app.ingest.lexicon.units import split_unit
from app.ingest.messages import Advice, AdvisedError, counted, quoted
from app.ingest.parsing.decimal_mark import find_decimal_mark
from app.ingest.results import FileReport, Layout, Part, ReadOptions
from app.ingest.statements import Meaning
from app.ingest.table import Table, is_remark

_NUMBERS = {
    "latitude": words.LATITUDE,
    "longitude": words.LONGITUDE,
    "rated_power_kw": words.RATED_POWER,
    "rotor_diameter_m": words.ROTOR_DIAMETER,
    "hub_height_m": words.HUB_HEIGHT,
}
_RANGES = {"latitude": (-90, 90), "longitude": (-180, 180)}
_KW_IN = {"W": 0.001, "kW": 1, "MW": 1000}
_WITH_UNIT = re.compile(r"(.*\d)\s*(kW|MW|m|°)")
_COMPASS = re.compile(r"""([\d.,]+)\s*°?\s*(?:([\d.,]+)\s*['′]\s*)?(?:([\d.,]+)\s*["″]\s*)?([NSEW])""")


def read_layout(table: Table, options: ReadOptions) -> Iterator[Part]:
    header, names = table.header, table.header.names
    naming = [column for column in [header.column_of(Meaning.TURBINE)] if column is not None]
    naming += words.find_all(
        header.open_names, (*words.TURBINE[:2], *words.MAYBE_TURBINE, *words.TURBINE[2:], *words.ALIAS)
    )
    if not naming:
        raise AdvisedError(
            f'{table.name} is a layout that names no turbines. Add a column "Turbine".',
            Advice("columns", ("turbine",), "If it is there under another name"),
        )
    columns = {
        key: column
        for key, patterns in _NUMBERS.items()
        if (column := words.find(header.open_names, patterns)) is not None
    }
    stated = {key: header.column_of(Meaning(re.sub(r"_(kw|m)$", "", key))) for key in _NUMBERS}
    columns |= {key: column for key, column in stated.items() if column is not None}
    columns |= _sizes_without_names(table, naming, columns)
    # A coordinate is never over a thousand, so it needs no mark to be agreed on.
    sizes = [column for key, column in columns.items() if key not in _RANGES]
    places = [cell for key in _RANGES if key in columns for cell in table.header.cells(columns[key])]
    evident = next((mark for cell in places for mark in ".," if mark in cell), None)
    mark = find_decimal_mark(table, sizes, options.decimal or evident)

    turbines: dict[str, dict[str, object]] = {}
    read = unnamed = 0
    for line, row in table.filled_rows(limits.MAX_TURBINES, "turbines"):
        labels = [identifier(row[column]) for column in naming if not is_missing(row[column])]
        read += 1
        if not labels or is_remark(row):
            unnamed += 1
            continue
        limits.check_name(table.place(line), max(labels, key=len))
        numbers = {key: _number(table, line, key, row[column], mark) for key, column in columns.items()}
        if "rated_power_kw" in numbers:
            column = columns["rated_power_kw"]
            numbers["rated_power_kw"] *= _kw_per_unit(table, column, row[column], numbers["rated_power_kw"])
        aliases = tuple(sorted(set(labels) - {labels[0]}))
        turbines[labels[0].casefold()] = {"turbine": labels[0], "aliases": aliases, **numbers}
    if not turbines:
        raise InvalidInputError(f"{table.name} is a layout that names no turbines.")
    if unnamed:
        table.notes.assume(f"Skipped: {counted(unnamed, 'row')} with no turbine's name.")

    frame = pd.DataFrame(turbines.values()).reindex(columns=["turbine", "aliases", *_NUMBERS])
    # A label that several turbines share, such as the plant's name, stands for none of them.
    uses = pd.concat([frame["turbine"], frame["aliases"].explode()]).value_counts()
    frame["aliases"] = [tuple(alias for alias in aliases if uses[alias] == 1) for aliases in frame["aliases"]]
    yield Layout(frame)
    used = {*naming, *columns.values()}
    yield FileReport(
        table.name,
        "layout",
        rows_read=read,
        rows_merged=read - unnamed - len(turbines),
        rows_skipped=unnamed,
        recognised=(*table.notes.recognised, f"Turbines are named by the column {quoted(names[naming[0]])}."),
        assumed=tuple(table.notes.assumed),
        skipped_columns=tuple(name for column, name in enumerate(names) if name and column not in used),
    )


def _sizes_without_names(table: Table, naming: list[int], named: dict[str, int]) -> dict[str, int]:
    """Where no name says which columns hold the rated power and the rotor's diameter, their values may."""
    keys = ("rated_power_kw", "rotor_diameter_m")
    if named.keys() & keys:
        return {}
    names, taken = table.header.open_names, {*naming, *named.values()}
    spare = [column for column, name in enumerate(names) if name and column not in taken]
    found = dict(zip(keys, find_power_and_rotor(table.header, spare), strict=True))
    for column, meaning in zip(found.values(), ("rated power", "rotor diameter"), strict=True):
        if column is not None:
            table.notes.assume(
                f"{quoted(names[column])} was taken for the {meaning}, since rated power and rotor size go together.",
                Advice("columns", ("ignore",), "If it is something else"),
            )
    return {key: column for key, column in found.items() if column is not None}


def _number(table: Table, line: int, key: str, text: str, mark: str) -> float:
    if is_missing(text):
        return np.nan
    if key in _RANGES and (compass := _COMPASS.fullmatch(text)):
        parts = [_read(part or "0", mark) for part in compass.group(1, 2, 3)]
        number = (parts[0] + parts[1] / 60 + parts[2] / 3600) * (-1 if compass[4] in "SW" else 1)
    else:
        number = _read(found[1] if (found := _WITH_UNIT.fullmatch(text)) else text, mark)
    low, high = _RANGES.get(key, (0, 1e8))
    if not low <= number <= high:
        meaning = re.sub(r"_(kw|m)$", "", key).replace("_", " ")
        advice = "Give it in degrees, like 52.4006." if key in _RANGES else "Correct or empty the cell."
        raise table.error(line, f"{quoted(text)} is not a {meaning}. {advice}")
    return number if number or key in _RANGES else np.nan


def _read(text: str, mark: str) -> float:
    both = readings(text)
    return next((number for number in (both if mark == "." else both[::-1]) if number is not None), np.nan)


def _kw_per_unit(table: Table, column: int, text: str, number: float) -> float:
    in_cell = found[2] if (found := _WITH_UNIT.fullmatch(text)) else ""
    unit = in_cell or table.header.units.get(column) or split_unit(table.header.names[column])[1]
    if unit not in _KW_IN:
        unit = "MW" if number < 30 else "W" if number > 50_000 else "kW"
        if unit != "kW":
            table.notes.assume(f"The rated power has no unit, and was read as {unit}.")
    return _KW_IN[unit]
