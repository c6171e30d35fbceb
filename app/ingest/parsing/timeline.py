"""Read a table's times into UTC: their spelling, their zone, and the rows that have none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.errors import InvalidInputError, LimitExceededError
from app.ingest import limits
from app.ingest.columns import TimeColumn
from app.ingest.lexicon.numbers import is_missing
from app.ingest.lexicon.stamps import DAY, NO_TIME, SECOND, Stamps, as_text, parse_stamps
from app.ingest.lexicon.vendors import Vendor
from app.ingest.lexicon.zones import Times, known_zone, names_utc, parse_zone, to_utc
from app.ingest.messages import Advice, AdvisedError, counted, quoted
from app.ingest.parsing.day_order import find_day_first
from app.ingest.results import ReadOptions
from app.ingest.table import Chunk, Table, is_remark

_STATED_ZONE = re.compile(r"(?:time ?zone|zeitzone)\W+?([\w(+-].*)", re.IGNORECASE)
_ZONE_IN_NAME = re.compile(
    r"(?:utc|gmt) ?[+-][\d:]+|(?<=[(\[])(?:[A-Z]\w+/[A-Z][\w/]+|[CEW]ET)(?=[)\]])", re.I
)
# What databases and loggers write for no time: zero, and years such as 0001, 1601 and 9999.
_NO_CLOCK_SHOWS = r"^0+$|^(0\d|1[0-8]|2[2-9]|[3-9]\d)\d\d-\d\d-\d\d"
_STILL_OPEN = re.compile(r"\D*|0+|(0000|0001|1899|1900|1970|9999)-.*")


@dataclass(frozen=True)
class Instants:
    """Times in UTC. The two readings differ only in the hour that the autumn clock change repeats."""

    earlier: Times
    later: Times


class Timeline:
    def __init__(
        self,
        table: Table,
        columns: Sequence[TimeColumn],
        options: ReadOptions,
        vendor: Vendor,
        *,
        is_series: bool,
    ) -> None:
        self._table = table
        self._columns = columns
        self._options = options
        self._vendor = vendor
        self._is_series = is_series
        self._day_first = options.day_first
        self._zone: tzinfo | None = None
        self._has_zoned_stamps = False
        self._bounds: list[tuple[int, int]] = []  # the first and last time, each with its line
        self._spellings: set[str] = set()
        self._first_undated = 0
        self._undated = 0
        self._possible = None if options.any_time else options.possible
        self._impossible = 0
        self._first_impossible = ""
        self.rows_read = 0
        self.rows_skipped = 0

    def dated_rows(self, chunk: Chunk, *, marks_end: bool = False) -> tuple[Chunk, Instants]:
        """Leave out empty rows, footers and repeated headers, and give the time of every other row."""
        column = self._columns[0]
        cells = column.text(chunk)
        stamps = self._parse(chunk, cells)
        is_dated = stamps.times != NO_TIME
        is_impossible = self._set_aside(chunk, cells, stamps.times)
        undated = chunk.filled(np.flatnonzero(~is_dated & ~is_impossible))
        is_dated &= ~is_impossible
        for index, row in zip(undated, chunk.rows(undated) if len(undated) else (), strict=True):
            self._skip(int(chunk.lines[index]), cells[index].as_py(), row)
        chunk = chunk.select(is_dated)
        self.rows_read += len(chunk.lines)
        instants = self._localise(chunk, Stamps(stamps.times[is_dated], stamps.has_zone[is_dated]), marks_end)
        self._check_span(instants.earlier, chunk.lines)
        return chunk, instants

    def ends(self, chunk: Chunk, column: TimeColumn) -> Instants:
        """NO_TIME stands for an event that is still open."""
        cells = column.text(chunk)
        is_open = pc.match_substring_regex(cells, f"^({_STILL_OPEN.pattern})$").to_numpy(zero_copy_only=False)
        stamps = self._parse(chunk, cells)
        for index in np.flatnonzero((stamps.times == NO_TIME) & ~is_open)[:1]:
            raise self._unreadable(int(chunk.lines[index]), cells[index].as_py())
        return self._localise(chunk, Stamps(np.where(is_open, NO_TIME, stamps.times), stamps.has_zone), True)

    def finish(self) -> None:
        if self._impossible:
            rows = counted(self._impossible, "row")
            fact = f"{rows} with an impossible time, first {self._first_impossible}. Check the clock."
            advice = Advice("any_time", condition="If the times are meant so")
            if not self._bounds:
                raise AdvisedError(f"{self._table.name} has nothing but {fact}", advice)
            self._table.notes.assume(f"Set aside: {fact}", advice)
        if not self._bounds:
            raise InvalidInputError(f"{self._table.name} has no row with a time.")
        if self._has_zoned_stamps:
            self._table.notes.recognise(
                "Some stamps carry their own zone." if self._zone else "Stamps carry their own zone."
            )
        if self._undated:
            self._table.notes.assume(
                f"Skipped: {counted(self._undated, 'row')} with no time, "
                f"first on {self._table.row_word} {self._first_undated}."
            )

    def _set_aside(self, chunk: Chunk, cells: pa.Array, times: Times) -> NDArray[np.bool_]:
        """Mark and count the rows of a clock that was reset, or that runs far ahead."""
        if self._possible is None:
            return np.zeros(len(times), bool)
        earliest, latest = (int(moment.timestamp()) * SECOND for moment in self._possible)
        is_read = times != NO_TIME
        is_impossible = is_read & ((times < earliest) | (times > latest))
        if not is_read.all():
            counts_seconds = is_read.any() and cells[int(is_read.argmax())].as_py().isdigit()
            pattern = _NO_CLOCK_SHOWS + r"|^-?\d+$" * bool(counts_seconds)
            is_impossible |= ~is_read & pc.match_substring_regex(cells, pattern).to_numpy(
                zero_copy_only=False
            )
        if count := int(is_impossible.sum()):
            first = int(is_impossible.argmax())
            place = f"{quoted(cells[first].as_py())} on {self._table.row_word} {chunk.lines[first]}"
            self._first_impossible = self._first_impossible or place
            self._impossible += count
            self.rows_read += count
            self.rows_skipped += count
        return is_impossible

    def _parse(self, chunk: Chunk, cells: pa.Array) -> Stamps:
        if not self._table.separator and len(cells):
            self._refuse_half_converted(chunk, cells)
        stamps = parse_stamps(cells)
        if self._day_first is None:
            if np.array_equal(stamps[True].times, stamps[False].times):
                return stamps[True]
            self._day_first = find_day_first(
                self._table, self._columns, usual=self._vendor.day_first, is_series=self._is_series
            )
        return stamps[self._day_first]

    def _refuse_half_converted(self, chunk: Chunk, cells: pa.Array) -> None:
        """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest."""
        for spelling, pattern in (("date", r"^\d{4}-\d\d-"), ("text", r"^\d\d?[/.-]\d\d?[/.-]\d\d")):
            index = pc.index(pc.match_substring_regex(cells, pattern), True).as_py()
            if index >= 0:
                self._spellings.add(spelling)
                if len(self._spellings) > 1:
                    raise self._table.error(
                        int(chunk.lines[index]),
                        f"some dates are text and some are not, as at {quoted(cells[index].as_py())}. "
                        "A spreadsheet may have swapped days and months. Import the original export.",
                    )

    def _skip(self, line: int, stamp: str, row: Sequence[str]) -> None:
        header = self._table.header
        if (
            is_remark([stamp])
            or (is_remark(row) and not any(map(str.isdigit, stamp)))
            or row[0].startswith("#")
        ):
            self._table.notes.recognise("Comment and footer lines were left out.")
        elif stamp and all(row[column] == header.names[column] for column in self._columns[0].columns):
            self._check_repeated_header(line, row)
        elif is_missing(stamp):
            self._first_undated = self._first_undated or line
            self._undated += 1
            self.rows_read += 1
            self.rows_skipped += 1
        else:
            raise self._unreadable(line, stamp)

    def _check_repeated_header(self, line: int, row: Sequence[str]) -> None:
        for cell, name in zip(row, self._table.header.names, strict=True):
            if cell.lstrip("'").casefold() != name.lstrip("'").casefold():
                raise self._table.error(
                    line, "another header starts here. Import each table as its own file."
                )
        self._table.notes.recognise("Repeats of the header were left out.")

    def _unreadable(self, line: int, stamp: str) -> InvalidInputError:
        if self._day_first is not None:
            other_way = parse_stamps(pa.array([stamp]))[not self._day_first]
            if other_way.times[0] != NO_TIME:
                order = "day" if self._day_first else "month"
                return self._table.error(
                    line,
                    f"{quoted(stamp)} is no date with the {order} first. All dates must have one order.",
                    Advice("day_first", condition="To name it"),
                )
        return self._table.error(
            line,
            f"{quoted(stamp)} is not a date and time. Write it like 2024-03-31 14:50, or remove the row.",
        )

    def _localise(self, chunk: Chunk, stamps: Stamps, marks_end: bool) -> Instants:
        earlier, later = stamps.times.copy(), stamps.times.copy()
        is_known = stamps.times != NO_TIME
        if (stamps.has_zone & is_known).any():
            self._has_zoned_stamps = True
        local = np.flatnonzero(is_known & ~stamps.has_zone)
        if len(local):
            self._zone = self._zone or self._find_zone()
            earlier[local], later[local] = to_utc(stamps.times[local], self._zone)
            skipped = local[earlier[local] == NO_TIME]
            if marks_end and len(skipped):  # 02:00 may end the last interval before the clock jumps
                just_before = to_utc(stamps.times[skipped] - 1, self._zone)[0]
                earlier[skipped] = later[skipped] = np.where(just_before == NO_TIME, NO_TIME, just_before + 1)
            for index in skipped[earlier[skipped] == NO_TIME][:1]:
                raise self._table.error(
                    int(chunk.lines[index]),
                    f"{as_text(stamps.times[index])} does not exist in {self._zone}, whose clocks skip "
                    "that hour.",
                    Advice("timezone", ("UTC+01:00",), "If the logger ignores summer time", is_example=True),
                )
        return Instants(earlier, later)

    def _find_zone(self) -> tzinfo:
        notes = self._table.notes
        if self._options.timezone:
            notes.recognise(f"Stamps without a zone were read in {self._options.timezone}, as asked.")
            return parse_zone(self._options.timezone)
        if stated := self._stated_zone():
            zone = known_zone(stated)
            if zone is None:
                raise AdvisedError(
                    f"{self._table.name} gives its time zone as {quoted(stated)}, which is not a name that "
                    "Rotorwatch knows.",
                    Advice("timezone", ("Europe/Berlin",), is_example=True),
                )
            notes.recognise(f"Stamps are in {zone}, as the file says.")
            return zone
        name, whose = self._options.farm_timezone, "the farm's zone"
        if self._vendor.timezone:
            name, whose = self._vendor.timezone, f"as {self._vendor.name} writes them"
        which = "The other stamps" if self._has_zoned_stamps else "Stamps"
        notes.assume(
            f"{which} have no zone and were read in {name}, {whose}.",
            Advice("timezone", condition="If that is wrong"),
        )
        return parse_zone(name)

    def _stated_zone(self) -> str | None:
        header = self._table.header
        for column in self._columns[0].columns:
            label = f"{header.names[column]} ({header.units.get(column, '')})"
            for found in _ZONE_IN_NAME.findall(label):
                if known_zone(found):
                    return str(found)
            if names_utc(label):
                return "UTC"
        return next(
            (found[1].strip() for line in header.preamble if (found := _STATED_ZONE.match(line))), None
        )

    def _check_span(self, times: Times, lines: NDArray[np.int64]) -> None:
        if not len(times):
            return
        self._bounds += [(int(times[index]), int(lines[index])) for index in (times.argmin(), times.argmax())]
        self._bounds = [min(self._bounds), max(self._bounds)]
        (first, first_line), (last, last_line) = self._bounds
        if last - first > limits.MAX_SPAN_YEARS * 365.25 * DAY:
            word = self._table.row_word
            raise LimitExceededError(
                f"{self._table.name} runs from {as_text(first)} ({word} {first_line}) to {as_text(last)} "
                f"({word} {last_line}), past the limit of {limits.MAX_SPAN_YEARS} years. "
                "Correct the wrong stamp."
            )
