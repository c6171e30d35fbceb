"""Make a table of cells that already have types, as a workbook's and JSON's do."""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from itertools import islice

import pyarrow as pa

from app.ingest import table
from app.ingest.lexicon.numbers import AMBIGUOUS
from app.ingest.table import Chunk


def cell_text(cell: object) -> str:
    """Spell a cell so that it reads back as the same value whatever the decimal mark."""
    match cell:
        case str() if cell.isascii():
            return cell
        case None:
            return ""
        case float() if cell.is_integer() and 0 < abs(cell) < 1e18:
            return str(int(cell))
        case float():
            text = repr(float(cell))  # numpy spells its own floats with their type
            return "0" if text == "0.0" else text + "0" if AMBIGUOUS.fullmatch(text) else text
        case datetime():
            cell = (
                cell.astimezone(UTC) if cell.tzinfo else cell
            )  # a sum would forget which of two 02:30 it is
            # A spreadsheet counts in fractions of a day, so 00:10 may come back as 00:09:59.999.
            nearest = (cell + timedelta(milliseconds=5)).replace(microsecond=0)
            return (nearest if abs(nearest - cell) <= timedelta(milliseconds=5) else cell).isoformat(" ")
        case time():
            return cell_text(datetime.combine(date(2000, 1, 1), cell, None))[11:] + cell.strftime("%z")
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell).encode(errors="replace").decode()


def typed_chunks(
    rows: Callable[[], Iterator[Sequence[object]]], width: int, first_line: int
) -> Callable[[Collection[int], str], Iterator[Chunk]]:
    """`rows` gives the rows of data anew, each at least `width` long."""

    def chunks(numeric: Collection[int], decimal: str) -> Iterator[Chunk]:
        remaining, line = rows(), first_line
        while batch := list(islice(remaining, max(1, table.CHUNK_CELLS // width))):
            columns = islice(zip(*batch, strict=False), width)
            arrays = [_array(cells, column in numeric) for column, cells in enumerate(columns)]
            yield Chunk.of_columns(arrays, range(line, line + len(batch)))
            line += len(batch)

    return chunks


def _array(cells: Sequence[object], is_numeric: bool) -> pa.Array:
    if is_numeric:
        numbers = [None if cell == "" else cell for cell in cells]
        if set(map(type, numbers)) <= {float, type(None)}:
            return pa.array(numbers, pa.float64())
    return pa.array(map(cell_text, cells), pa.string())
