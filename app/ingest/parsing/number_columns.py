"""Read whole columns as numbers, and account for each cell that is none."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.errors import InvalidInputError
from app.ingest.lexicon.numbers import PLAIN, is_missing, readings, without_unit
from app.ingest.lexicon.words import distinct
from app.ingest.messages import Advice, counted, quoted
from app.ingest.parsing.decimal_mark import find_decimal_mark
from app.ingest.table import Chunk, Table

_TEXT = pa.string()


class NumberReader:
    """Reads columns as numbers chunk by chunk, and keeps count of the cells that were none."""

    def __init__(self, table: Table, columns: Sequence[int], decimal: str | None) -> None:
        self._table = table
        self.columns = list(columns)
        self.mark = find_decimal_mark(table, columns, decimal)
        if self.mark == ",":
            table.notes.recognise("Decimal commas.")
        self._numbers = np.zeros(len(columns), np.int64)
        self._others = np.zeros(len(columns), np.int64)
        self._first_other: dict[int, tuple[int, str]] = {}
        self._first_foreign: dict[int, tuple[int, str]] = {}
        self._first_grouped: dict[int, tuple[int, str]] = {}
        self._first_in_unit: dict[int, dict[str, tuple[int, str]]] = {}
        self._infinite = 0

    def plain_columns(self) -> set[int]:
        """The columns that start as plain numbers, which the file's own parser can convert fastest."""
        plain = re.compile(PLAIN[self.mark])
        rows = self._table.header.sample[:10]
        return {
            column
            for column in self.columns
            if all(plain.fullmatch(row[column]) or is_missing(row[column]) for row in rows)
        }

    def read(self, chunk: Chunk) -> NDArray[np.float64]:
        """A row of values for each of the chunk's rows, NaN where there is none."""
        if not self.columns:
            return np.empty((len(chunk.lines), 0))
        values = self._as_matrix(chunk)
        is_finite = np.isfinite(values)
        if is_finite.all():
            self._numbers += len(values)
            return values
        self._numbers += is_finite.sum(axis=0, dtype=np.int32)
        if (infinite := np.isinf(values)).any():
            self._infinite += int(infinite.sum())
            values = np.where(infinite, np.nan, values)
        return values

    def finish(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Report stray cells. Give which columns hold numbers and which text; the others are empty."""
        is_text = self._others > self._numbers
        is_numeric = (self._numbers > 0) & ~is_text
        for position in sorted(self._first_foreign.keys() & self._first_grouped.keys()):
            if is_numeric[position]:
                raise self._mixed_marks(position)
        for position, units in self._first_in_unit.items():
            if is_numeric[position] and len(units) > 1:
                line, text = max(units.values())
                raise self._table.error(
                    line,
                    f"{quoted(text)} is not in the unit of the rest of {self._name(position)}. Use one unit.",
                )
        strays = sorted(
            (*first, position) for position, first in self._first_other.items() if is_numeric[position]
        )
        for line, text, position in strays[:10]:
            self._table.notes.assume(
                f"Left empty in {self._name(position)}: {counted(self._others[position], 'cell')} "
                f"with no number, first {quoted(text)} on {self._table.row_word} {line}."
            )
        if strays[10:]:
            self._table.notes.assume(
                f"Cells with no number were left empty in {len(strays) - 10} more columns."
            )
        if self._infinite:
            self._table.notes.assume(f"Left empty: {counted(self._infinite, 'infinite value')}.")
        return is_numeric, is_text

    def units_in_cells(self) -> dict[int, str]:
        """By column, for numbers written like `7.5 m/s`."""
        return {self.columns[position]: min(units) for position, units in self._first_in_unit.items()}

    def _as_matrix(self, chunk: Chunk) -> NDArray[np.float64]:
        cells = chunk.cells.select(self.columns)
        kinds = cells.schema.types
        texts = {
            position: self._from_text(chunk, position) for position, kind in enumerate(kinds) if kind == _TEXT
        }
        if chunk.numbers is None:
            arrays = [texts.get(position, array) for position, array in enumerate(cells.columns)]
            batch = pa.table(arrays, names=cells.column_names).combine_chunks().to_batches()[0]
            return np.asarray(batch.to_tensor(null_to_nan=True, row_major=True))
        first, last = self.columns[0], self.columns[-1]
        is_unbroken = self.columns == list(range(first, last + 1))
        values = np.ascontiguousarray(
            chunk.numbers[:, slice(first, last + 1) if is_unbroken else self.columns]
        )
        for position, array in texts.items():
            values[:, position] = array.to_numpy(zero_copy_only=False)
        return values

    def _from_text(self, chunk: Chunk, position: int) -> pa.Array:
        cells = chunk.text(self.columns[position])
        is_plain = pc.match_substring_regex(cells, f"^{PLAIN[self.mark]}$")
        plain = pc.replace_substring(pc.if_else(is_plain, cells, None), ",", ".").cast(pa.float64())
        others = np.flatnonzero(~is_plain.to_numpy(zero_copy_only=False))
        if not len(others):
            return plain
        texts, which = distinct(cells.take(others))
        _, firsts, counts = np.unique(which, return_index=True, return_counts=True)
        lines = chunk.lines[others[firsts]].tolist()
        values = plain.to_numpy(zero_copy_only=False, writable=True)
        found = [self._unusual(position, *cell) for cell in zip(texts, lines, counts.tolist(), strict=True)]
        values[others] = np.array(found)[which]
        return pa.array(values)

    def _unusual(self, position: int, text: str, line: int, count: int) -> float:
        if is_missing(text):
            return math.nan
        own, foreign = readings(text) if self.mark == "." else reversed(readings(text))
        if unit := without_unit(text)[1]:
            self._first_in_unit.setdefault(position, {}).setdefault(unit, (line, text))
        if own is not None:
            if foreign is not None and abs(own) > abs(foreign):
                self._first_grouped.setdefault(position, (line, text))
            return own
        if foreign is not None:
            self._first_foreign.setdefault(position, (line, text))
            return foreign
        self._others[position] += count
        self._first_other.setdefault(position, (line, text))
        return math.nan

    def _mixed_marks(self, position: int) -> InvalidInputError:
        line, grouped = self._first_grouped[position]
        return self._table.error(
            line,
            f"{quoted(grouped)} in {self._name(position)} could be read in two ways, since the column "
            f"also holds {quoted(self._first_foreign[position][1])}. "
            "Use one decimal mark throughout.",
            Advice("decimal", condition="To name it"),
        )

    def _name(self, position: int) -> str:
        return quoted(self._table.header.names[self.columns[position]])
