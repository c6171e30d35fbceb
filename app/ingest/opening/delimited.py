"""Read CSV and its kin in blocks: with Arrow where the lines are regular, and line by line where not."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa

from app.errors import InvalidInputError
from app.ingest import limits
from app.ingest.lexicon.stamps import looks_like_stamp
from app.ingest.messages import quoted
from app.ingest.opening.header import HEAD_ROWS, find_header
from app.ingest.opening.plain_blocks import read_plain_block
from app.ingest.opening.sources import Source
from app.ingest.opening.text import TextFile
from app.ingest.table import Chunk, Notes, Table, is_remark

BLOCK_BYTES = 12 * 1024**2
_BLOCKS_AHEAD = 2
_HEAD_BYTES = 4 * 1024**2
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_STATED_FACT = re.compile(r"#\s*(turbine|time ?zone)\s*:", re.IGNORECASE)


def read_delimited(source: Source, encoding: str | None) -> Table:
    notes = Notes()
    text = TextFile(source, encoding, notes)
    lines = _head_lines(text)
    separator = _find_separator(lines)
    limits.check_count(
        source.name, max((line.count(separator) for line in lines), default=0), limits.MAX_COLUMNS, "columns"
    )
    rows, last_lines = _head_rows(source.name, lines, separator)
    header = find_header(source.name, rows, notes)
    notes.recognise(f"Text in {text.encoding.upper()}, separated by {_SEPARATORS[separator]}.")
    widths = Counter(len(row) for row in rows[header.rows :] if len(row) >= len(header.names))
    body = _Body(
        source.name,
        text,
        notes,
        separator=separator,
        names=header.names,
        preamble=header.preamble,
        first_line=last_lines[header.rows - 1] + 1,
        usual_width=max(widths, key=widths.__getitem__, default=len(header.names)),
    )
    return Table(source.name, header, body.chunks, notes, separator=separator, row_word="line")


def _head_lines(text: TextFile) -> list[str]:
    lines: list[str] = []
    size = filled = 0
    for block in text.blocks(128 * 1024):
        for line in io.StringIO(block.decode()):
            lines.append(line)
            size += len(line)
            filled += bool(line.strip(" \n\t,;|"))
            if (
                filled >= HEAD_ROWS
                or len(lines) >= 100 * HEAD_ROWS
                or (size > _HEAD_BYTES and len(lines) >= 20)
            ):
                return lines
    return lines


def _head_rows(name: str, lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    try:
        for row in reader:
            rows.append(row)
            last_lines.append(reader.line_num)
    except csv.Error as error:
        raise _broken_quotes(name, last_lines[-1] + 1 if last_lines else 1) from error
    return rows, last_lines


def _find_separator(lines: list[str]) -> str:
    """The one that leaves whole stamps in cells, and the most lines of one width."""
    if lines and (stated := re.match(r'"?sep=(.)', lines[0])) and stated[1] in _SEPARATORS:
        return stated[1]

    def fit(separator: str) -> tuple[bool, int]:
        rows = []
        with suppress(csv.Error):
            for row in islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), 60):
                if len(row) > 1:
                    rows.append(row)
        widths = Counter(map(len, rows))
        dated = sum(any(map(looks_like_stamp, row[:8] + row[-8:])) for row in rows)
        return dated > min(len(lines), 60) / 4, max(widths.values(), default=0)

    return max(_SEPARATORS, key=fit)


def _broken_quotes(name: str, line: int) -> InvalidInputError:
    return InvalidInputError(
        f"{name}, line {line}: a quotation mark is never closed or a cell is too long, "
        "so the file is cut off or damaged. "
        "Export it again."
    )


class _Body:
    """The lines below the header."""

    def __init__(
        self,
        name: str,
        text: TextFile,
        notes: Notes,
        *,
        separator: str,
        names: list[str],
        preamble: list[str],
        first_line: int,
        usual_width: int,
    ) -> None:
        self._name = name
        self._text = text
        self._notes = notes
        self._separator = separator
        self._width = len(names)
        self._preamble = preamble
        self._first_line = first_line
        self._surplus = usual_width - len(names)
        # A quotation mark opens a cell only at its start; elsewhere it may stand for inches.
        edge = re.escape(separator.encode())
        self._quoted_cell = re.compile(rb'"(?:(?<![^\n%b]")|(?<=%b "))(?:[^"]++|"")*+("?)' % (edge, edge))

    def chunks(self, numeric: Collection[int], decimal: str) -> Iterator[Chunk]:
        numeric = set(numeric)
        for block, line, chunk in self._parsed_ahead(numeric, decimal):
            if (zero := block.find(b"\0")) >= 0:
                line += block.count(b"\n", 0, zero)
                raise self._error(line, "it holds zero bytes, so the file is damaged. Export it again.")
            if chunk is None:
                chunk = self._irregular(block, line)
            else:  # a column that has held text is not tried as numbers again
                types = chunk.cells.schema.types
                numeric -= {column for column, kind in enumerate(types) if pa.types.is_string(kind)}
            if len(chunk.lines):
                yield chunk

    def _parsed_ahead(self, numeric: set[int], decimal: str) -> Iterator[tuple[bytes, int, Chunk | None]]:
        """Arrow lets go of the GIL, so the next blocks are parsed while the caller works on this one."""
        read = partial(
            read_plain_block,
            separator=self._separator,
            width=self._width,
            surplus=self._surplus,
            decimal=decimal,
        )
        waiting: deque[tuple[bytes, int, Future[Chunk | None]]] = deque()

        def parsed(*, leaving: int) -> Iterator[tuple[bytes, int, Chunk | None]]:
            while len(waiting) > leaving:
                block, line, parsing = waiting.popleft()
                yield block, line, parsing.result()

        with ThreadPoolExecutor(2) as parsers:
            try:
                for number, (block, line, count) in enumerate(self._blocks()):
                    lines = np.arange(line, line + count)
                    waiting.append((block, line, parsers.submit(read, block, lines, numeric=set(numeric))))
                    yield from parsed(leaving=min(number, _BLOCKS_AHEAD))  # some callers want only the first
            except InvalidInputError:
                yield from parsed(leaving=0)  # the first fault in the file is the one to report
                raise
            yield from parsed(leaving=0)

    def _blocks(self) -> Iterator[tuple[bytes, int, int]]:
        """Whole rows, with the number of their first line and the count of their lines."""
        line = 1
        unfinished = b""
        for block in self._text.blocks(BLOCK_BYTES * (1 + self._width // 5000)):
            if line < self._first_line:
                *skipped, block = block.split(b"\n", self._first_line - line)
                line += len(skipped)
                if line < self._first_line:
                    continue
            block = unfinished + block
            end = self._end_of_whole_rows(block)
            block, unfinished = block[:end], block[end:]
            if block:
                count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                if not block.endswith(b"\n"):
                    count += 1
                    self._notes.assume(
                        "The last line has no line end. If the file was cut there, its last value is wrong."
                    )
                yield block, line, count
                line += count
            if len(unfinished) > limits.MAX_LINE_BYTES:
                break
        if unfinished:
            raise _broken_quotes(self._name, line)

    def _end_of_whole_rows(self, block: bytes) -> int:
        if b'"' not in block:
            return len(block)
        codes = np.frombuffer(block, np.uint8)
        quotes_before = np.searchsorted(np.flatnonzero(codes == ord('"')), np.flatnonzero(codes == ord("\n")))
        if not (quotes_before % 2).any() and block.endswith(b"\n"):
            return len(block)
        row_start = position = 0
        for cell in self._quoted_cell.finditer(block):
            row_start = block.rfind(b"\n", position, cell.start()) + 1 or row_start
            position = cell.end()
            if not cell[1]:
                return row_start
        return len(block)

    def _irregular(self, block: bytes, first_line: int) -> Chunk:
        reader = csv.reader(io.StringIO(block.decode()), delimiter=self._separator, skipinitialspace=True)
        rows, lines = [], []
        line = first_line
        try:
            for row in reader:
                if self._is_data(row, line):
                    rows.append(row[: self._width])
                    lines.append(line)
                line = first_line + reader.line_num
        except csv.Error as error:
            raise _broken_quotes(self._name, line) from error
        return Chunk.of_columns([pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)], lines)

    def _is_data(self, row: list[str], line: int) -> bool:
        if not any(cell.strip() for cell in row):
            return False
        if _STATED_FACT.match(row[0]) and row[0].lstrip("# ").strip() not in self._preamble:
            raise self._error(line, f"{quoted(row[0])} starts another export. Import the two as two files.")
        if len(row) >= self._width and not any(cell.strip() for cell in row[self._width :]):
            return True
        if is_remark(row):
            self._notes.recognise("Comment and footer lines were left out.")
            return False
        found = f"it has {len(row)} of the header's {self._width} columns"
        if len(row) < self._width:
            raise self._error(line, f"{found}, so the file is cut off or damaged. Export it again.")
        raise self._error(
            line,
            f"it has {len(row)} columns and the header has {self._width}. "
            f"Quote the values that hold {_SEPARATORS[self._separator]}, or export it again.",
        )

    def _error(self, line: int, cause: str) -> InvalidInputError:
        return InvalidInputError(f"{self._name}, line {line}: {cause}")
