"""The fast way through a block of CSV that holds no quotation marks and only plain numbers.

A CSV parser converts column by column, which on a wide table misses the cache at every cell and then needs
transposing. Here the cells are converted where they lie, in their own order, a cacheful at a time.
"""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.opening.short_decimals import convert_short_decimals
from app.ingest.table import Chunk

Positions = NDArray[np.intp]

_SLICE_BYTES = 400 * 1024
_LONG_CELL_BYTES = 12  # on average; the short way would then be tried mostly in vain
_LINE_FEED = ord("\n")
_MARKS_SWAPPED = bytes.maketrans(b",.", b".,")


def read_plain_block(
    block: bytes,
    lines: NDArray[np.int64],
    *,
    separator: str,
    width: int,
    numeric: Collection[int],
    decimal: str,
) -> Chunk | None:
    """Give None for a block that needs a full parser."""
    if not numeric or b'"' in block or decimal == separator:
        return None
    block = block if block.endswith(b"\n") else block + b"\n"
    is_numeric = np.isin(np.arange(width), list(numeric))
    text_columns = np.flatnonzero(~is_numeric)
    numbers = np.empty((len(lines), width))
    text_bounds = np.empty((2, len(lines), len(text_columns)), np.intp)

    def convert(start: int, stop: int, row: int) -> bool:
        while start < stop:
            end = block.find(b"\n", start + _SLICE_BYTES, stop) + 1 or stop
            piece = block[start:end]
            ends = _cell_ends(piece, ord(separator), width)
            if ends is None:
                return False
            starts = np.concatenate([[0], ends[:-1] + 1])
            rows = len(ends) // width
            try:
                numbers[row : row + rows] = _numbers(piece, starts, ends, is_numeric, decimal)
            except pa.ArrowInvalid:
                return False
            for bounds, found in zip(text_bounds, (starts, ends), strict=True):
                bounds[row : row + rows] = found.reshape(rows, width)[:, text_columns] + start
            start, row = end, row + rows
        return True

    if not _in_halves(block, convert):
        return None
    columns = [pa.nulls(len(lines))] * width
    for place, column in enumerate(text_columns):
        columns[column] = _strings(block, text_bounds[0, :, place], text_bounds[1, :, place])
    return Chunk.of_columns(columns, lines, numbers)


def _in_halves(block: bytes, convert: Callable[[int, int, int], bool]) -> bool:
    """Each half on a core of its own, from its first byte, its end and its first row. numpy lets go of the GIL."""
    if len(block) < 2 * _SLICE_BYTES:
        return convert(0, len(block), 0)
    middle = block.find(b"\n", len(block) // 2) + 1
    with ThreadPoolExecutor(1) as other_core:
        first = other_core.submit(convert, 0, middle, 0)
        rows_before = np.count_nonzero(np.frombuffer(block, np.uint8, middle) == _LINE_FEED)
        return convert(middle, len(block), int(rows_before)) & first.result()


def _cell_ends(piece: bytes, separator: int, width: int) -> Positions | None:
    """Give None unless every line is full."""
    codes = np.frombuffer(piece, np.uint8)
    is_line_end = codes == _LINE_FEED
    ends = np.flatnonzero((codes == separator) | is_line_end)
    is_full = (
        len(ends) == np.count_nonzero(is_line_end) * width and is_line_end[ends[width - 1 :: width]].all()
    )
    return ends if is_full else None


def _numbers(
    piece: bytes, starts: Positions, ends: Positions, is_numeric: NDArray[np.bool_], decimal: str
) -> NDArray[np.float64]:
    if len(piece) < _LONG_CELL_BYTES * len(ends):
        values, is_other = convert_short_decimals(piece, starts, ends, decimal)
    else:
        values, is_other = np.empty(len(ends)), np.ones(len(ends), bool)
    others = np.flatnonzero(is_other)
    values[others] = np.nan
    others = others[is_numeric[others % len(is_numeric)] & (ends[others] > starts[others])]
    if len(others):
        digits = piece.translate(_MARKS_SWAPPED) if decimal == "," else piece
        values[others] = _strings(digits, starts[others], ends[others]).cast(pa.float64()).to_numpy()
    return values.reshape(-1, len(is_numeric))


def _strings(piece: bytes, starts: Positions, ends: Positions) -> pa.Array:
    """Arrow's strings must adjoin, so what lies between two cells is made a string too, and dropped."""
    offsets = np.zeros(2 * len(starts) + 1, np.int32)
    offsets[1::2], offsets[2::2] = starts, ends
    strings = pa.Array.from_buffers(
        pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(piece)]
    )
    return strings.take(np.arange(1, len(strings), 2))
