"""The detectors' three-hour summaries, stored four weeks to a row: a zstd frame of float16, blocks by names."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import zstandard
from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.analysis.detectors.blocks import BLOCKS_PER_DAY, Blocks, join
from app.monitoring.tables import BlockSummary

_CHUNK = 28 * BLOCKS_PER_DAY


def read_blocks(session: Session, turbine_id: int, first: int, stop: int) -> Blocks:
    query = select(BlockSummary.chunk, BlockSummary.names, BlockSummary.data).where(
        BlockSummary.turbine_id == turbine_id,
        BlockSummary.chunk.between(first // _CHUNK, (stop - 1) // _CHUNK),
    )
    pieces = [
        Blocks(chunk * _CHUNK, names, np.frombuffer(zstandard.decompress(data), "<f2").reshape(_CHUNK, -1))
        for chunk, names, data in session.execute(query.order_by(BlockSummary.chunk))
    ]
    return join(pieces, first, stop)


def replace_blocks(session: Session, turbine_id: int, first: int, pieces: Sequence[Blocks]) -> int | None:
    """All from block `first` on gives way to the pieces. Returns the first block that is now different, if any."""
    own, low = BlockSummary.turbine_id == turbine_id, first - first % _CHUNK
    last_chunk = session.scalar(select(func.max(BlockSummary.chunk)).where(own)) or 0
    stop = max((last_chunk + 1) * _CHUNK, low, *(piece.stop for piece in pieces))
    old = read_blocks(session, turbine_id, low, stop)
    new = join([old.between(low, first), *pieces], low, stop)
    names = list(dict.fromkeys([*old.names, *new.names]))
    before, after = old.columns(names), new.columns(names)
    differs = ((before != after) & ~(np.isnan(before) & np.isnan(after))).any(axis=1)
    if not differs.any():
        return None
    session.execute(delete(BlockSummary).where(own, BlockSummary.chunk >= low // _CHUNK))
    for start in range(low, stop, _CHUNK):
        values = new.between(start, start + _CHUNK).values
        if (used := np.isfinite(values).any(axis=0)).any():
            data = zstandard.compress(values[:, used].astype("<f2").tobytes(), 1)
            kept = list(compress(new.names, used))
            session.add(BlockSummary(turbine_id=turbine_id, chunk=start // _CHUNK, names=kept, data=data))
    return low + int(differs.argmax())
