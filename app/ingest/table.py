"""A table as every file format gives it: a header, and rows in chunks."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.lexicon.words import tidy_text
from app.ingest.messages import Advice, Advised, AdvisedError
from app.ingest.statements import Meaning

SAMPLE_ROWS = 300
CHUNK_CELLS = 1_000_000

_FOOTER = re.compile(
    r"#|```|\x1a|[-=_*]{3,}$|\(?\d+ (rows?|records?|lines?)\b|"
    r"((grand |sub)?total[se]?|sum(me|mary)?|gesamt|average|mean|mittelwert|min(imum)?|max(imum)?)\W*$|"
    r"(end of|total:|total (rows|records)|(report )?(generated|exported|printed|created)|source:|note:)",
    re.IGNORECASE,
)


class UnrecognisedFileError(AdvisedError):
    """A file that holds none of the tables Rotorwatch reads, as opposed to a faulty one."""


@dataclass(frozen=True)
class Header:
    names: list[str]  # "" for a column without one
    sample: list[list[str]]  # the first rows of data, each as long as `names`
    units: dict[int, str] = field(default_factory=dict)
    preamble: list[str] = field(default_factory=list)
    rows: int = 0  # how many rows come before the data
    meanings: dict[int, Meaning] = field(default_factory=dict)  # as stated, or settled by an earlier step
    turbine_is_settled: bool = False  # also where that is to say that no column names one

    @property
    def open_names(self) -> list[str]:
        """The names that are left to guess from: "" for a column whose meaning is settled."""
        if not self.meanings:
            return self.names
        return ["" if column in self.meanings else name for column, name in enumerate(self.names)]

    def column_of(self, meaning: Meaning) -> int | None:
        return next((column for column, settled in self.meanings.items() if settled is meaning), None)

    def cells(self, column: int) -> list[str]:
        """The sample's non-empty cells."""
        return [row[column] for row in self.sample if row[column]]


@dataclass(frozen=True)
class Chunk:
    """Some rows. A column is text, or numbers where they were asked for and it holds nothing else.

    Those are a float64 column of `cells`, or else a null one that stands for the same column of `numbers`.
    """

    cells: pa.Table
    lines: NDArray[np.int64]
    numbers: NDArray[np.float64] | None = None

    @classmethod
    def of_columns(
        cls, columns: Sequence[pa.Array], lines: ArrayLike, numbers: NDArray[np.float64] | None = None
    ) -> "Chunk":
        cells = pa.table(columns, names=list(map(str, range(len(columns)))))
        return cls(cells, np.asarray(lines, np.int64), numbers)

    def text(self, column: int) -> pa.Array:
        cells = self.cells.column(column).combine_chunks()
        if self.numbers is not None and pa.types.is_null(cells.type):
            cells = pa.array(self.numbers[:, column], from_pandas=True)
        cells = cells.cast(pa.string()).fill_null("")
        is_printed_ascii = np.frombuffer(cells.buffers()[2] or b"", np.int8).min(initial=127) > ord(" ")
        return cells if is_printed_ascii else pc.utf8_trim_whitespace(cells)  # looking is far quicker

    def select(self, keep: NDArray[np.bool_]) -> "Chunk":
        return self if keep.all() else self._take(np.flatnonzero(keep))

    def filled(self, indices: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of the rows that are not empty. A spreadsheet may save a million that are."""
        if not len(indices):
            return indices
        taken = self._take(indices)
        is_filled = np.zeros(len(indices), bool)
        for column in range(self.cells.num_columns):
            is_filled |= pc.binary_length(taken.text(column)).to_numpy() > 0
        return indices[is_filled]

    def _take(self, indices: NDArray[np.intp]) -> "Chunk":
        numbers = None if self.numbers is None else self.numbers[indices]
        return Chunk(self.cells.take(indices), self.lines[indices], numbers)

    def rows(self, indices: NDArray[np.intp]) -> Iterator[tuple[str, ...]]:
        taken = self._take(indices)
        return zip(*(taken.text(column).to_pylist() for column in range(self.cells.num_columns)), strict=True)


@dataclass
class Notes:
    """What the report will say, each sentence once."""

    recognised: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    advised: dict[str, Advised] = field(default_factory=dict)  # by the assumed sentence
    checked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def check(self, sentence: str) -> None:
        if sentence not in self.checked:
            self.checked.append(sentence)

    def recognise(self, sentence: str) -> None:
        if sentence not in self.recognised:
            self.recognised.append(sentence)

    def assume(self, sentence: str, *advice: Advice) -> None:
        advised = Advised(sentence, advice)
        if str(advised) not in self.assumed:
            self.assumed.append(str(advised))
        if advice:
            self.advised[str(advised)] = advised


@dataclass(frozen=True)
class Table:
    """`chunks(numeric_columns, decimal_mark)` reads the rows from the start each time it is called."""

    name: str
    header: Header
    chunks: Callable[[Collection[int], str], Iterator[Chunk]]
    notes: Notes
    separator: str = ""
    row_word: str = "row"
    sheet: str = ""  # set where a workbook has several
    is_one_of_several: bool = False  # in a workbook, zip or folder

    def settle(self, meanings: dict[int, Meaning], *, is_complete: bool = False) -> "Table":
        """`is_complete` says that the turbine's column has been looked for."""
        header = replace(
            self.header, meanings=self.header.meanings | meanings, turbine_is_settled=is_complete
        )
        return replace(self, header=header)

    def text_chunks(self) -> Iterator[Chunk]:
        return self.chunks((), ".")

    def filled_rows(self, limit: int, things: str) -> Iterator[tuple[int, tuple[str, ...]]]:
        """The rows of a small table, one by one, each with its line."""
        count = 0
        for chunk in self.text_chunks():
            filled = chunk.filled(np.arange(len(chunk.lines)))
            count += len(filled)
            limits.check_count(self.name, count, limit, f"{things} or more")
            for line, row in zip(chunk.lines[filled].tolist(), chunk.rows(filled), strict=True):
                yield line, tuple(map(tidy_text, row))

    def place(self, line: int) -> str:
        return f"{self.name}, {self.row_word} {line}"

    def error(self, line: int, cause: str, *advice: Advice) -> InvalidInputError:
        return AdvisedError(f"{self.place(line)}: {cause}", *advice)


def is_remark(row: Sequence[str]) -> bool:
    """Whether a row that is not data is a comment, a totals row or another footer."""
    first = next((cell.strip() for cell in row if cell.strip()), "")
    return bool(_FOOTER.match(first))
