"""Turn the rows of a table of signals into times and numbers, turbine by turbine."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.checks.markers import are_bad
from app.ingest.checks.names import turbines_in_names
from app.ingest.columns import SignalColumns
from app.ingest.lexicon.words import distinct
from app.ingest.messages import Advice, AdvisedError, counted, listed, quoted
from app.ingest.parsing.number_columns import NumberReader
from app.ingest.parsing.status_codes import StatusCodes
from app.ingest.parsing.timeline import Instants, Timeline
from app.ingest.parsing.turbine_names import TurbineNames
from app.ingest.results import FileReport, ReadOptions
from app.ingest.table import Chunk, Table


@dataclass(frozen=True)
class _Group:
    """The columns that make one turbine's row."""

    names: list[str]
    positions: NDArray[np.intp]  # among the numbers read
    status_column: int | None


class Batch(NamedTuple):
    """Rows of one turbine, in the order of the file. With `codes`, the last column holds state numbers."""

    turbine: str
    names: list[str]
    positions: NDArray[np.intp]  # of `names` among the table's columns of numbers
    codes: StatusCodes | None
    instants: Instants
    values: NDArray[np.float64]


class SignalRows:
    """What it says about the table as a whole is known once `batches` has ended."""

    def __init__(self, table: Table, columns: SignalColumns, options: ReadOptions) -> None:
        self._table, self._columns = table, columns
        self._timeline = Timeline(table, [columns.time], options, columns.vendor, is_series=True)
        self._turbines = TurbineNames(table, columns.turbine, options.turbine, known=options.known_turbines)
        groups = {
            name: own for name, own in columns.sensors.items() if not name or self._turbines.is_wanted(name)
        }
        limits.check_count(table.name, len(groups), limits.MAX_TURBINES, "turbines")
        self._sensors = {column: name for group in groups.values() for column, name in group.items()}
        positions = {column: position for position, column in enumerate(self._sensors)}
        self._groups = {}
        for turbine, group in groups.items():
            limits.check_count(table.name, len(group), limits.MAX_SENSORS, "sensors for one turbine")
            places = np.array([positions[column] for column in group], np.intp)
            self._groups[turbine] = _Group(list(group.values()), places, columns.states[turbine])
        self._numbers = NumberReader(table, list(self._sensors), options.decimal)
        self._tags: dict[str, str] = {}
        self._in_tags = _turbines_in_tags(table, columns, options)
        self._qualities = {
            column: [positions[each] for each in own if each in positions]
            for column, own in columns.qualities.items()
        }
        self._bad_values = 0
        self.codes = StatusCodes(columns.vendor.statuses)
        self.is_numeric = np.zeros(len(self._sensors), bool)
        self.report = FileReport(table.name, "signals", rows_read=0)

    def batches(self) -> Iterator[Batch]:
        status_columns = {group.status_column for group in self._groups.values()} - {None}
        has_rows = False
        for chunk in self._table.chunks(self._numbers.plain_columns() - status_columns, self._numbers.mark):
            chunk, instants = self._timeline.dated_rows(chunk, marks_end=self._columns.marks_end)
            for batch in self._batches_of(chunk, instants) if len(chunk.lines) else ():
                if not batch.values.size:
                    raise InvalidInputError(f"{self._table.name} has times, but no named column of numbers.")
                has_rows = True
                yield batch
        self._timeline.finish()
        self._turbines.finish()
        self.is_numeric, is_text = self._numbers.finish()
        if has_rows and is_text.all() and not self.codes.codes:
            raise AdvisedError(
                f"{self._table.name} has times, but no column of numbers.",
                Advice("kind", ("status_log", "logbook"), "If it lists events"),
            )
        self.report = self._report(is_text, status_columns)

    def _batches_of(self, chunk: Chunk, instants: Instants) -> Iterator[Batch]:
        def batch(turbine: str, tag: str, group: _Group, times: Instants, own: NDArray[np.float64]) -> Batch:
            codes = None if group.status_column is None else self.codes
            return Batch(turbine, [tag] if tag else group.names, group.positions, codes, times, own)

        values = self._without_bad(chunk, self._numbers.read(chunk))
        if self._columns.is_side_by_side:
            for turbine, group in self._groups.items():
                yield batch(
                    turbine, "", group, instants, self._with_states(chunk, group, values[:, group.positions])
                )
            return
        group = self._groups[""]
        values = self._with_states(chunk, group, values)
        for turbine, tag, rows in self._split(chunk):
            earlier, later, own = (
                _rows_of(each, rows) for each in (instants.earlier, instants.later, values)
            )
            yield batch(turbine, tag, group, Instants(earlier, later), own)

    def _without_bad(self, chunk: Chunk, values: NDArray[np.float64]) -> NDArray[np.float64]:
        for column, positions in self._qualities.items():
            if (is_bad := are_bad(chunk.text(column), self._table.header.cells(column))).any():
                values, cells = (
                    np.require(values, requirements="W"),
                    np.ix_(np.flatnonzero(is_bad), np.array(positions, np.intp)),
                )
                self._bad_values += int(np.isfinite(values[cells]).sum())
                values[cells] = np.nan
        return values

    def _split(self, chunk: Chunk) -> Iterator[tuple[str, str, NDArray[np.intp]]]:
        """Rows by turbine, and by sensor too where each row holds one sensor's value."""
        if self._columns.tag is None:
            yield from ((turbine, "", rows) for turbine, rows in self._turbines.of_rows(chunk))
            return
        texts, which = distinct(chunk.text(self._columns.tag))
        for index, text in enumerate(texts):
            if text.casefold() not in self._tags:
                line = int(chunk.lines[np.argmax(which == index)])
                if not text:
                    raise self._table.error(line, "no sensor is named. Fill in the cell, or remove the row.")
                limits.check_name(self._table.place(line), text)
                self._tags[text.casefold()] = text
                most = limits.MAX_COLUMNS if self._in_tags else limits.MAX_SENSORS
                limits.check_count(self._table.name, len(self._tags), most, "sensors or more")
        tags = np.array([self._tags[text.casefold()] for text in texts])
        tags, tag_of = np.unique(tags, return_inverse=True)
        if self._in_tags:
            for index in dict.fromkeys(tag_of[which].tolist()):
                turbine, sensor = self._in_tags.get(tags[index].casefold(), ("", ""))
                if turbine and self._turbines.is_wanted(turbine):
                    yield turbine, sensor, np.flatnonzero(tag_of[which] == index)
            return
        for turbine, rows in self._turbines.of_rows(chunk):
            own = tag_of[which[rows]]
            for index in dict.fromkeys(own.tolist()):
                yield turbine, str(tags[index]), rows[own == index]

    def _with_states(self, chunk: Chunk, group: _Group, values: NDArray[np.float64]) -> NDArray[np.float64]:
        if group.status_column is None:
            return values
        return np.column_stack([values, self.codes.read(chunk, group.status_column)])

    def _report(self, is_text: NDArray[np.bool_], status_columns: set[int | None]) -> FileReport:
        columns, notes, names = self._columns, self._table.notes, self._table.header.names
        read = np.array(self._numbers.columns, np.intp)
        if empty := [
            names[column] for column in read[~self.is_numeric & ~is_text] if column not in status_columns
        ]:
            notes.recognise(f"Left out for holding no value: {listed(empty)}.")
        if found := [name for column, name in enumerate(names) if column in status_columns]:
            notes.recognise(f"Operating states in {listed(found)}.")
        if columns.is_side_by_side:
            notes.recognise(f"{counted(len(columns.sensors), 'turbine')} side by side in the header.")
        if columns.tag is not None:
            notes.recognise(f"Sensors are named in {quoted(names[columns.tag])}.")
        if self._in_tags:
            turbines = {turbine for turbine, _ in self._in_tags.values()}
            notes.recognise(f"The tags name {counted(len(turbines), 'turbine')}.")
            if others := [tag for key, tag in self._tags.items() if key not in self._in_tags]:
                notes.assume(f"Left out, since they name no turbine: {listed(others)}.")
        if self._qualities:
            notes.check(
                f"The quality in {listed([names[column] for column in self._qualities])} marks "
                f"{counted(self._bad_values, 'value')} as bad. Bad values are left empty."
            )
        unwanted = {column for group in columns.sensors.values() for column in group} - set(self._sensors)
        used = columns.keys | status_columns | unwanted | set(self._qualities) | set(read[~is_text].tolist())
        stated = self._table.header.units | self._numbers.units_in_cells()
        return FileReport(
            self._table.name,
            "signals",
            rows_read=self._timeline.rows_read,
            rows_skipped=self._timeline.rows_skipped + self._turbines.rows_left_out,
            skipped_columns=tuple(
                name or f"column {key + 1}" for key, name in enumerate(names) if key not in used
            ),
            units={name: stated[column] for column, name in self._sensors.items() if stated.get(column)},
            turbine_from_name=self._turbines.is_from_name,
        )


def _turbines_in_tags(
    table: Table, columns: SignalColumns, options: ReadOptions
) -> dict[str, tuple[str, str]]:
    """The turbine and the sensor of each tag such as `HILL.WTG01.ActivePower`, by the tag in lower case."""
    if columns.tag is None or columns.turbine is not None:
        return {}
    tags: dict[str, str] = {}
    for chunk in table.text_chunks():
        tags = {text.casefold(): text for text in distinct(chunk.text(columns.tag))[0] if text} | tags
        limits.check_count(table.name, len(tags), limits.MAX_COLUMNS, "sensors or more")
    tags.pop(table.header.names[columns.tag].casefold(), None)  # from a repeated header
    groups, keys = turbines_in_names(dict(enumerate(tags.values())), known=options.known_turbines), list(tags)
    limits.check_count(table.name, len(groups), limits.MAX_TURBINES, "turbines")
    if len(groups) == 1 and options.turbine and options.turbine.casefold() not in map(str.casefold, groups):
        return {}  # the user has another name for the only turbine
    return {
        keys[place]: (turbine, sensor) for turbine, own in groups.items() for place, sensor in own.items()
    }


def _rows_of(array: np.ndarray, rows: NDArray[np.intp]) -> np.ndarray:
    is_unbroken = rows[-1] - rows[0] + 1 == len(rows)
    return array[rows[0] : rows[-1] + 1] if is_unbroken else array.take(rows, axis=0)
