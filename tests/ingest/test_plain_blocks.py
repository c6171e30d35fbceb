import numpy as np
import pytest

from app.ingest.opening.plain_blocks import read_plain_block

ROWS = 200_000  # enough to be read in several batches
LINES = [f"T{row % 7},{row}.25,-{row % 1000}".encode() for row in range(ROWS)]


def read(lines):
    block = b"\n".join(lines) + b"\n"
    return read_plain_block(block, np.arange(ROWS), separator=",", width=3, numeric={1, 2}, decimal=".")


def test_a_large_block_keeps_every_row_in_its_place():
    chunk, rows = read(LINES), np.arange(ROWS)
    assert np.array_equal(chunk.numbers[:, 1:], np.column_stack([rows + 0.25, -(rows % 1000)]))
    assert chunk.text(0).to_pylist() == [f"T{row % 7}" for row in rows]


@pytest.mark.parametrize("row", [3, ROWS - 3])
def test_a_short_line_leaves_the_block_to_be_read_line_by_line(row):
    assert read([*LINES[:row], b"T1,2", *LINES[row + 1 :]]) is None


def test_a_word_among_numbers_makes_text_of_its_column_only():
    chunk = read([*LINES[:-1], b"T1,2,warm"])
    assert chunk.text(2).to_pylist()[-2:] == ["-998", "warm"]
    assert chunk.numbers[-2:, 1].tolist() == [ROWS - 1.75, 2]
