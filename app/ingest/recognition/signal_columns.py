"""Find which columns of a table hold signals, and whose they are."""

import re
from collections import Counter

from app.errors import InvalidInputError
from app.ingest.checks.markers import find_qualities
from app.ingest.checks.names import turbines_in_names
from app.ingest.checks.power_curve import holds_curve
from app.ingest.columns import SignalColumns, TimeColumn, TimeColumns
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.numbers import identifier, looks_like_number
from app.ingest.lexicon.traits import infer_traits
from app.ingest.lexicon.units import known_unit
from app.ingest.lexicon.vendors import Vendor, find_vendor
from app.ingest.messages import Advice, quoted
from app.ingest.recognition import shape
from app.ingest.recognition.turbine_columns import find_turbine_column
from app.ingest.results import ReadOptions
from app.ingest.statements import SENSOR_MEANINGS, Meaning
from app.ingest.table import Header, Table

_WIDEST_HISTORIAN = 8  # columns


def find_signal_columns(table: Table, times: TimeColumns, options: ReadOptions) -> SignalColumns:
    time, vendor = times.start or times.end, find_vendor(table.header.names)
    assert time is not None
    marks_end = _find_marks_end(table, vendor, options, is_named_end=times.start is None)
    turbine, tag = find_turbine_column(table.header, time.date), _find_tag_column(table)
    _check_time_of_day(table, time, keys := {*time.columns, turbine, tag})
    found = _find_sensors(table, tag, keys | times.all)
    qualities = find_qualities(table.header, list(found), is_one_value_a_row=tag is not None)
    found = {column: name for column, name in found.items() if column not in qualities}

    def has_curve(columns: list[int]) -> bool:
        return holds_curve(shape.sample_numbers(table.header, columns))

    groups = (
        {}
        if turbine is not None
        else turbines_in_names(found, known=options.known_turbines, has_curve=has_curve)
    )
    sensors = groups or {"": found}
    states = {name: find_status_column(table.header, own) for name, own in sensors.items()}
    return SignalColumns(time, marks_end, vendor, turbine, tag, sensors, states, qualities)


def find_unnamed_tags(header: Header, times: TimeColumns) -> dict[int, Meaning]:
    """Find a historian's column of readings and its column of sensors' names, whatever the header calls them."""
    if header.meanings or not times.start or times.end or len(header.names) > _WIDEST_HISTORIAN:
        return {}
    spare = [column for column, name in enumerate(header.names) if name and column not in times.all]
    readings = [
        column
        for column in spare
        if not shape.holds_words(header, column) and not shape.holds_whole_numbers(header, column)
    ]
    if len(readings) != 1 or infer_traits(header.names[readings[0]]).unit:
        return {}
    for column in spare:
        tags, name = set(header.cells(column)), header.names[column]
        if (
            words.matches(name, (*words.ABOUT_EVENTS, *words.TURBINE))
            or not 1 < len(tags) <= len(header.sample) / 3
        ):
            continue
        are_sensors = sum(bool(infer_traits(tag).unit) for tag in tags) > len(tags) / 2
        is_unit = any(map(known_unit, tags))
        if are_sensors and not is_unit and shape.is_steady(header, times.start, if_unclear=False):
            return {column: Meaning.SENSOR_NAME, readings[0]: Meaning.VALUE}
    return {}


def find_status_column(header: Header, sensors: dict[int, str]) -> int | None:
    """Of several, one in words says more than one in codes."""
    if (stated := header.column_of(Meaning.STATUS)) in sensors:
        return stated
    found = {}
    for column, name in sensors.items():
        if column not in header.meanings and words.matches(name, words.STATUS_COLUMN):
            numbers = [identifier(cell) for cell in header.cells(column) if looks_like_number(cell)]
            if not any("." in number or "," in number for number in numbers):
                found[column] = len(numbers) < len(header.cells(column)) / 2
    return max(found, key=found.__getitem__, default=None)


def _find_marks_end(table: Table, vendor: Vendor, options: ReadOptions, *, is_named_end: bool) -> bool:
    if vendor.name:
        table.notes.recognise(f"The layout of {vendor.name}.")
    if options.stamps:
        table.notes.recognise(f"Stamps mark the {options.stamps} of their interval, as asked.")
        return options.stamps == "end"
    marks_end = is_named_end or vendor.stamps_mark_end
    edge, other = ("end", "start") if marks_end else ("start", "end")
    table.notes.assume(
        f"Stamps were taken to mark the {edge} of their interval.", Advice("stamps", (other,), "If not")
    )
    return marks_end


def _find_sensors(table: Table, tag: int | None, keys: set[int | None]) -> dict[int, str]:
    header = table.header
    if tag is not None and (value := _find_value_column(header)) is not None:
        return {value: header.names[value]}
    others = {*keys, *words.find_all(header.open_names, words.ROW_NUMBER)}
    others |= {
        column for column in words.find_all(header.open_names, words.TURBINE) if _is_whole(table, column)
    }
    others |= {
        column for column, each in header.meanings.items() if each not in (*SENSOR_MEANINGS, Meaning.STATUS)
    }
    return {column: name for column, name in enumerate(header.names) if name and column not in others}


def _find_tag_column(table: Table) -> int | None:
    """A historian's export has one value a row, and names its sensor in another column."""
    header = table.header
    if _find_value_column(header) is None:
        return None
    if (column := header.column_of(Meaning.SENSOR_NAME)) is not None:
        return column
    column = words.find(header.open_names, words.SENSOR_NAME)
    return None if column is None or any(map(looks_like_number, header.cells(column))) else column


def _find_value_column(header: Header) -> int | None:
    stated = header.column_of(Meaning.VALUE)
    if (found := words.find(header.open_names, words.VALUE) if stated is None else stated) is not None:
        return found
    if header.column_of(Meaning.SENSOR_NAME) is None:
        return None
    numbers = [
        column
        for column, name in enumerate(header.open_names)
        if name and header.cells(column) and not (words.is_time(name) or shape.holds_words(header, column))
    ]
    return numbers[0] if len(numbers) == 1 else None


def _check_time_of_day(table: Table, time: TimeColumn, keys: set[int | None]) -> None:
    """A spreadsheet that shows dates only also saves dates only, and a day's rows would merge into one."""
    header = table.header
    if time.clock is not None or any(
        re.search(r":|^\d{9}|^\d{5}[.,]|.{12}", cell) for cell in header.cells(time.date)
    ):
        return
    if words.find(header.names, words.HOUR) is not None:
        raise table.error(
            header.rows, "the hour has a column of its own. Join date and time, as in 2024-03-31 14:50."
        )
    rows = {tuple(row) for row in header.sample if row[time.date]}
    alike = Counter(tuple(row[key] for key in keys if key is not None) for row in rows)
    if max(alike.values(), default=0) > 2:
        raise InvalidInputError(
            f"{table.name}: {quoted(header.names[time.date])} has several rows a day, but no time of day. "
            "Export it again with the times."
        )


def _is_whole(table: Table, column: int) -> bool:
    return all(cell.isdigit() for cell in table.header.cells(column))
