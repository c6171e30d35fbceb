"""Read a block of CSV that has one full row on each line, with Arrow's parser."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from app.ingest.lexicon.numbers import MISSING_SPELLINGS
from app.ingest.table import Chunk

Positions = NDArray[np.intp]

_FAILED_COLUMN = re.compile(r"In CSV column #(\d+)")
_ATTEMPTS = 4


def read_plain_block(
    block: bytes,
    lines: NDArray[np.int64],
    *,
    separator: str,
    width: int,
    numeric: Collection[int],
    decimal: str,
    surplus: int = 0,
) -> Chunk | None:
    """Give None for a block that must be read line by line.

    A `numeric` column that holds anything else comes as text. Each line ends in `surplus` empty cells.
    """
    if b'"' in block and separator.encode() + b' "' in block:
        return None
    if b"#" in block and (block.startswith(b"#") or b"\n#" in block):
        return None
    numeric = set(numeric)
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            cells = _parse(block, separator, width + surplus, numeric if attempts_left else (), decimal)
        except pa.ArrowInvalid as error:
            if failed := _FAILED_COLUMN.search(str(error)):
                numeric.discard(int(failed[1]))
                continue
            return None
        extras = (cells.column(extra).unique() for extra in range(width, cells.num_columns))
        if cells.num_rows != len(lines) or any(column.to_pylist() != [""] for column in extras):
            return None
        return _with_matrix(cells.select(range(width)), lines)
    return None


def _parse(block: bytes, separator: str, width: int, numeric: Collection[int], decimal: str) -> pa.Table:
    number, text = pa.float64(), pa.string()
    types = {str(column): number if column in numeric else text for column in range(width)}
    return pyarrow.csv.read_csv(
        pa.BufferReader(block),
        pyarrow.csv.ReadOptions(
            column_names=list(types), use_threads=False, block_size=max(2 * 1024**2, 400 * width)
        ),
        pyarrow.csv.ParseOptions(
            delimiter=separator, quote_char=b'"' in block and '"', ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            column_types=types, null_values=MISSING_SPELLINGS, decimal_point=decimal, check_utf8=False
        ),
    )


def _with_matrix(cells: pa.Table, lines: NDArray[np.int64]) -> Chunk:
    """Arrow's columns become one matrix here, on the thread that parsed them."""
    is_numeric = np.array([kind == pa.float64() for kind in cells.schema.types])
    if not is_numeric.any():
        return Chunk(cells, lines)
    numeric, numbers, row = np.flatnonzero(is_numeric), np.empty((len(is_numeric), len(lines))).T, 0
    for batch in cells.select(numeric.tolist()).to_batches():
        numbers[row : row + len(batch), numeric] = batch.to_tensor(null_to_nan=True, row_major=False)
        row += len(batch)
    nulls = pa.nulls(len(lines))
    columns = [nulls if moved else cells.column(column) for column, moved in enumerate(is_numeric)]
    return Chunk.of_columns(columns, lines, numbers)
