"""The detectors' three-hour summaries, stored four weeks to a row: a zstd frame of float16, blocks by names."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import zstandard
from sqlalchemy import bindparam, delete, insert, select
from sqlalchemy.orm import Session

from app.analysis.blocks import BLOCKS_PER_DAY, Blocks, join
from app.monitoring.tables import BlockSummary

_CHUNK = 28 * BLOCKS_PER_DAY
_STORED = (
    select(BlockSummary)
    .where(
        BlockSummary.turbine_id.in_(bindparam("turbine_ids", expanding=True)),
        BlockSummary.chunk.between(bindparam("low"), bindparam("high")),
    )
    .order_by(BlockSummary.chunk)
    .execution_options(blobs=True)
)
_LAST_CHUNK = 2**31 - 1


def read_blocks(session: Session, turbine_id: int, first: int, stop: int) -> Blocks:
    return join(_read(session, [turbine_id], first // _CHUNK, (stop - 1) // _CHUNK)[turbine_id], first, stop)


def replace_blocks(
    session: Session, pieces: Mapping[int, Sequence[Blocks]], first: int, until: int | None = None
) -> dict[int, int]:
    """By turbine, all from block `first` on gives way to the pieces. Returns the first that is now different.

    With `until`, a block at which a stored row begins, all from there on stays.
    """
    high = _LAST_CHUNK if until is None else until // _CHUNK - 1
    changed, rows, low = {}, [], first - first % _CHUNK
    for turbine_id, stored in (_read(session, pieces, low // _CHUNK, high) if pieces else {}).items():
        stop = max([first, *(piece.stop for piece in (*stored, *pieces[turbine_id]))])
        old = join(stored, low, stop)
        new = join([old.between(low, first), *pieces[turbine_id]], low, stop)
        before, after = (each.between(first, stop).columns(new.names) for each in (old, new))
        differs = ((before != after) & ~(np.isnan(before) & np.isnan(after))).any(axis=1)
        if differs.any():
            changed[turbine_id] = first + int(differs.argmax())
            rows += [row | {"turbine_id": turbine_id} for row in _chunks(new)]
    if changed:
        later = BlockSummary.turbine_id.in_(changed), BlockSummary.chunk.between(low // _CHUNK, high)
        session.connection().execute(delete(BlockSummary).where(*later))
    if rows:
        session.connection().execute(insert(BlockSummary), rows)
    return changed


def _read(session: Session, turbine_ids: Collection[int], low: int, high: int) -> dict[int, list[Blocks]]:
    pieces: dict[int, list[Blocks]] = {each: [] for each in turbine_ids}
    for row in session.connection().execute(_STORED, {"turbine_ids": list(pieces), "low": low, "high": high}):
        values = np.frombuffer(zstandard.decompress(row.data), "<f2").reshape(_CHUNK, -1)
        pieces[row.turbine_id].append(Blocks(row.chunk * _CHUNK, row.names, values))
    return pieces


def _chunks(blocks: Blocks) -> Iterator[dict[str, Any]]:
    for start in range(blocks.first, blocks.stop, _CHUNK):
        values = blocks.between(start, start + _CHUNK).values
        if (used := np.isfinite(values).any(axis=0)).any():
            data = zstandard.compress(values[:, used].astype("<f2").tobytes(), 1)
            yield {"chunk": start // _CHUNK, "names": list(compress(blocks.names, used)), "data": data}
