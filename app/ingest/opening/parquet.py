"""Read a Parquet file as a table."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from app.errors import InvalidInputError
from app.ingest import limits, table
from app.ingest.opening.header import tidy_names
from app.ingest.opening.sources import Source, seekable
from app.ingest.table import SAMPLE_ROWS, Chunk, Header, Notes, Table, UnrecognisedFileError


def read_parquet(source: Source) -> Table:
    notes = Notes()
    notes.recognise("A Parquet file.")
    with _opened(source) as file:
        labels, rows = file.schema_arrow.names, file.metadata.num_rows
        limits.check_count(source.name, len(labels), limits.MAX_COLUMNS, "columns")
        limits.check_size(source.name, rows * len(labels) * 8, limits.MAX_UNPACKED_BYTES, "unpacks to")
        if not rows or not labels:
            raise UnrecognisedFileError(f"{source.name} has no rows of data.")
        first = _chunk(next(file.iter_batches(SAMPLE_ROWS)), (), 1)
    names = tidy_names(
        source.name, ["" if label.startswith("__index_") else label for label in labels], notes
    )
    sample = [list(row) for row in first.rows(np.arange(len(first.lines)))]

    def chunks(numeric: Collection[int], decimal: str) -> Iterator[Chunk]:
        line = 1
        with _opened(source) as file:
            for batch in file.iter_batches(max(1, table.CHUNK_CELLS // len(names)), use_threads=False):
                yield _chunk(batch, numeric, line)
                line += batch.num_rows

    return Table(source.name, Header(names, sample), chunks, notes)


@contextmanager
def _opened(source: Source) -> Iterator[pyarrow.parquet.ParquetFile]:
    with seekable(source) as file:
        try:
            yield pyarrow.parquet.ParquetFile(file)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InvalidInputError(
                f"{source.name} is cut off or damaged ({error}). Copy or export it again."
            ) from error


def _chunk(batch: pa.RecordBatch, numeric: Collection[int], first_line: int) -> Chunk:
    columns = [_plain(cells, column in numeric) for column, cells in enumerate(batch.columns)]
    return Chunk.of_columns(columns, np.arange(first_line, first_line + batch.num_rows))


def _plain(cells: pa.Array, is_numeric: bool) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        if is_numeric and not pa.types.is_decimal(kind):
            return cells.cast(pa.float64(), safe=False)
        # The added zero keeps 1.234 from being taken for a thousand and more.
        return pc.replace_substring_regex(cells.cast(pa.string()), r"^(-?\d{1,3}\.\d{3})$", r"\10")
    if pa.types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False).cast(pa.string())
    if pa.types.is_duration(kind):
        seconds = cells.cast(pa.duration("s"), safe=False).cast(pa.int64()).cast(pa.string())
        return pc.binary_join_element_wise(seconds, "s", " ")
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.repeat(str(kind), len(cells))  # lists and the like are reported as text, and skipped
