import numpy as np
import pytest

from app.ingest.opening.plain_blocks import read_plain_block

ROWS = 100_000  # enough to be read in two halves, of several slices each
LINES = [f"T{row % 7},{row}.25,-{row % 1000}".encode() for row in range(ROWS)]


def read(lines):
    block = b"\n".join(lines) + b"\n"
    return read_plain_block(block, np.arange(ROWS), separator=",", width=3, numeric={1, 2}, decimal=".")


def test_a_large_block_keeps_every_row_in_its_place():
    chunk, rows = read(LINES), np.arange(ROWS)
    assert np.array_equal(chunk.numbers[:, 1:], np.column_stack([rows + 0.25, -(rows % 1000)]))
    assert chunk.text(0).to_pylist() == [f"T{row % 7}" for row in rows]


@pytest.mark.parametrize("row", [3, ROWS - 3])
@pytest.mark.parametrize("line", [b"T1,2", b"T1,2,warm"])
def test_an_odd_line_in_either_half_leaves_the_block_to_the_full_parser(row, line):
    assert read([*LINES[:row], line, *LINES[row + 1 :]]) is None
