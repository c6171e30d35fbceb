"""Signals on their way into the store, cut into tiles and kept in a temporary file.

Memory stays flat however large the files are, and the database is not locked while they are being read.
"""

import tempfile
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from app.fleet.store import tiles
from app.fleet.store.tiles import SLOTS_PER_TILE
from app.grid import steps_of
from app.vocabulary import STEPS_PER_DAY

IN_MEMORY_BYTES = 8 << 20
OPEN_DAYS_BYTES = 96 << 20
DAYS_BEING_PACKED = 16

TilePlace = tuple[int, int]  # the day, counted from 1970, and the group of slots


class Shape(NamedTuple):
    """Which of a tile's cells hold a value."""

    cells: bytes
    values: int
    slots: int  # a bit for each row of the tile
    steps: int  # a bit for each step of the day


class Piece(NamedTuple):
    """Some of a tile's values. Where two pieces overlap, the one with the larger offset came later."""

    offset: int
    size: int
    shape: Shape


class _OpenDay(NamedTuple):
    day: int
    groups: list[int]
    values: np.ndarray  # (groups, slots, steps)


class TileSpool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._pieces: dict[str, dict[TilePlace, list[Piece]]] = defaultdict(lambda: defaultdict(list))
        self._columns: dict[str, dict[int, None]] = defaultdict(dict)
        # A turbine's next block usually goes on where its last one stopped, so that day is not packed yet.
        self._open_days: dict[str, _OpenDay] = {}
        self._packers = ThreadPoolExecutor(
            2
        )  # numpy and zstd let go of the GIL, so reading goes on meanwhile
        self._packing: deque[tuple[str, _OpenDay, Future[list[tuple[bytes, Shape]]]]] = deque()

    def add(self, turbine: str, signals: pd.DataFrame, slots: Sequence[int]) -> None:
        """The frame's index is sorted, unique and on the grid."""
        if signals.empty:
            return
        self._columns[turbine].update(dict.fromkeys(slots))
        groups, group_of_column = np.unique(np.asarray(slots) // SLOTS_PER_TILE, return_inverse=True)
        rows = group_of_column * SLOTS_PER_TILE + np.asarray(slots) % SLOTS_PER_TILE
        steps, values = steps_of(signals.index), signals.to_numpy(np.float64).T
        days, starts = np.unique(steps // STEPS_PER_DAY, return_index=True)
        for day, begin, stop in zip(days.tolist(), starts, [*starts[1:], len(steps)], strict=True):
            cut = _cut(values[:, begin:stop], rows, steps[begin:stop] % STEPS_PER_DAY, len(groups))
            self._open(turbine, _OpenDay(day, groups.tolist(), cut))
        if sum(day.values.nbytes for day in self._open_days.values()) > OPEN_DAYS_BYTES:
            self._pack_open_day(turbine)

    def slots(self, turbines: Iterable[str]) -> list[int]:
        """In the order in which they first came."""
        return list(dict.fromkeys(slot for turbine in turbines for slot in self._columns[turbine]))

    def pieces(self, turbines: Iterable[str]) -> dict[TilePlace, list[Piece]]:
        """All that came under any of a turbine's names, oldest day first."""
        found: dict[TilePlace, list[Piece]] = defaultdict(list)
        self._write_packed(leaving=0)
        for turbine in turbines:
            if (opened := self._open_days.pop(turbine, None)) is not None:
                self._write(turbine, opened, _pack(opened.values))
            for place, pieces in self._pieces[turbine].items():
                found[place] += pieces
        return {place: sorted(found[place]) for place in sorted(found)}

    def read(self, piece: Piece) -> bytes:
        self._file.seek(piece.offset)
        return self._file.read(piece.size)

    def close(self) -> None:
        self._packers.shutdown(cancel_futures=True)
        self._file.close()

    def _open(self, turbine: str, new: _OpenDay) -> None:
        old = self._open_days.get(turbine)
        if old is not None and (old.day, old.groups) == (new.day, new.groups):
            given = ~np.isnan(new.values)
            if np.isnan(old.values[given]).all():  # an overlap stays a piece of its own, to be reported
                np.copyto(old.values, new.values, where=given)
                return
        self._pack_open_day(turbine)
        self._open_days[turbine] = new

    def _pack_open_day(self, turbine: str) -> None:
        if (opened := self._open_days.pop(turbine, None)) is None:
            return
        self._packing.append((turbine, opened, self._packers.submit(_pack, opened.values)))
        self._write_packed(leaving=DAYS_BEING_PACKED)

    def _write_packed(self, *, leaving: int) -> None:
        """In the order in which the days came, which their offsets must tell."""
        while len(self._packing) > leaving:
            turbine, opened, packed = self._packing.popleft()
            self._write(turbine, opened, packed.result())

    def _write(self, turbine: str, opened: _OpenDay, packed: list[tuple[bytes, Shape]]) -> None:
        offset = self._file.seek(0, 2)
        self._file.write(b"".join(data for data, _ in packed))
        for group, (data, shape) in zip(opened.groups, packed, strict=True):
            if shape.values:
                self._pieces[turbine][opened.day, group].append(Piece(offset, len(data), shape))
            offset += len(data)


def _pack(values: np.ndarray) -> list[tuple[bytes, Shape]]:
    shapes = [_shape_of(cells.tobytes()) for cells in np.packbits(~np.isnan(values), axis=2)]
    return list(zip(tiles.pack_many(values), shapes, strict=True))


@lru_cache(maxsize=256)
def _shape_of(bits: bytes) -> Shape:
    """Day after day has the same few patterns of gaps."""
    given = np.unpackbits(np.frombuffer(bits, np.uint8)).reshape(SLOTS_PER_TILE, STEPS_PER_DAY).astype(bool)
    slots, steps = (np.packbits(given.any(axis=axis), bitorder="little").tobytes() for axis in (1, 0))
    as_number = partial(int.from_bytes, byteorder="little")
    return Shape(tiles.pack_cells(given), int(given.sum()), as_number(slots), as_number(steps))


def _cut(values: np.ndarray, rows: np.ndarray, steps: np.ndarray, groups: int) -> np.ndarray:
    """One day's values as (groups, slots, steps). A whole day of all sensors is usual, and needs no index."""
    day = np.empty((groups * SLOTS_PER_TILE, STEPS_PER_DAY))
    if len(steps) == STEPS_PER_DAY and (rows == np.arange(len(rows))).all():
        day[: len(rows)], day[len(rows) :] = values, np.nan
    else:
        day.fill(np.nan)
        day[rows if len(steps) == STEPS_PER_DAY else np.ix_(rows, steps)] = values
    return day.reshape(groups, SLOTS_PER_TILE, STEPS_PER_DAY)
