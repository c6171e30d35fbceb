"""Signals on their way into the store, cut into tiles and kept in a temporary file.

Memory stays flat however large the files are, and the database is not locked while they are being read.
"""

import tempfile
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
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
DAYS_BEING_PACKED = 12  # stretches of days, each as long as a frame at most
_ROWS_PACKED_AT_ONCE = 2048  # of tiles. With fewer, the packers spend their time handing over the GIL
_ALL_ROWS = np.arange(SLOTS_PER_TILE)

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


_Packed = list[tuple[TilePlace, bytes, Shape]]


class TileSpool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._pieces: dict[str, dict[TilePlace, list[Piece]]] = defaultdict(lambda: defaultdict(list))
        self._columns: dict[str, dict[int, None]] = defaultdict(dict)
        # A turbine's next block usually goes on where its last one stopped, so that day is not packed yet.
        self._open_days: dict[str, _OpenDay] = {}
        # The last of those are laid over stored tiles as they are. By the offsets of their pieces:
        self._never_packed: dict[int, np.ndarray] = {}
        # numpy and zstd let go of the GIL, so reading goes on meanwhile.
        self._packers = ThreadPoolExecutor(2)
        self._packing: deque[tuple[str, Future[_Packed]]] = deque()

    def add(self, turbine: str, signals: pd.DataFrame, slots: Sequence[int]) -> None:
        """The frame's index is sorted, unique and on the grid."""
        if signals.empty:
            return
        self._columns[turbine].update(dict.fromkeys(slots))
        steps, values, places = steps_of(signals.index), signals.to_numpy(np.float64), np.asarray(slots)
        first_day, last_day = steps[[0, -1]] // STEPS_PER_DAY
        begin, stop = np.searchsorted(steps, np.array([first_day + 1, last_day]) * STEPS_PER_DAY)
        self._open(turbine, _open_day(steps[:begin], values[:begin], places))
        if begin < stop:
            self._pack_open_day(turbine)
            self._pack_later(turbine, partial(_pack_days, steps[begin:stop], values[begin:stop], places))
        if last_day > first_day:
            self._open(turbine, _open_day(steps[stop:], values[stop:], places))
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
                self._keep(turbine, opened)
            for place, pieces in self._pieces[turbine].items():
                found[place] += pieces
        return {place: sorted(found[place]) for place in sorted(found)}

    def is_packed(self, piece: Piece) -> bool:
        return piece.offset not in self._never_packed

    def unpack(self, pieces: Sequence[Piece]) -> np.ndarray:
        """A (pieces, slots, steps) array."""
        packed = [self.read(piece) for piece in pieces if self.is_packed(piece)]
        unpacked = iter(tiles.unpack_many(packed, _ALL_ROWS).swapaxes(0, 1))
        return np.array(
            [next(unpacked) if self.is_packed(each) else self._never_packed[each.offset] for each in pieces]
        )

    def read(self, piece: Piece) -> bytes:
        if not self.is_packed(piece):
            return tiles.pack(self._never_packed[piece.offset])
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

    def _keep(self, turbine: str, opened: _OpenDay) -> None:
        """Each piece takes one byte of the file, which gives it its place in the order."""
        self._never_packed.update(enumerate(opened.values, self._file.seek(0, 2)))
        shapes = zip(opened.groups, _shapes(opened.values, _ALL_ROWS), strict=True)
        self._write(turbine, [((opened.day, group), b"\0", shape) for group, shape in shapes])

    def _pack_open_day(self, turbine: str) -> None:
        if (opened := self._open_days.pop(turbine, None)) is not None:
            self._pack_later(turbine, partial(_pack_day, opened))

    def _pack_later(self, turbine: str, pack: Callable[[], _Packed]) -> None:
        self._packing.append((turbine, self._packers.submit(pack)))
        self._write_packed(leaving=DAYS_BEING_PACKED)

    def _write_packed(self, *, leaving: int) -> None:
        """In the order in which the days came, which their offsets must tell."""
        while len(self._packing) > leaving:
            turbine, packed = self._packing.popleft()
            self._write(turbine, packed.result())

    def _write(self, turbine: str, packed: _Packed) -> None:
        offset, pieces = self._file.seek(0, 2), self._pieces[turbine]
        self._file.write(b"".join([data for _, data, _ in packed]))
        for place, data, shape in packed:
            if shape.values:
                pieces[place].append(Piece(offset, len(data), shape))
            offset += len(data)


def _open_day(steps: np.ndarray, values: np.ndarray, slots: np.ndarray) -> _OpenDay:
    groups, group_of_column = np.unique(slots // SLOTS_PER_TILE, return_inverse=True)
    rows = group_of_column * SLOTS_PER_TILE + slots % SLOTS_PER_TILE
    day = np.full((len(groups) * SLOTS_PER_TILE, STEPS_PER_DAY), np.nan)
    day[np.ix_(rows, steps % STEPS_PER_DAY)] = values.T
    return _OpenDay(
        int(steps[0]) // STEPS_PER_DAY, groups.tolist(), day.reshape(-1, SLOTS_PER_TILE, STEPS_PER_DAY)
    )


def _pack_day(opened: _OpenDay) -> _Packed:
    return _pack([(opened.day, group) for group in opened.groups], opened.values, _ALL_ROWS)


def _pack_days(steps: np.ndarray, values: np.ndarray, slots: np.ndarray) -> _Packed:
    """Many days of one group at a time, and only the rows of a tile that have a column."""
    day_of_row = steps // STEPS_PER_DAY
    days = day_of_row[np.append(True, day_of_row[1:] != day_of_row[:-1])]
    if len(steps) < len(days) * STEPS_PER_DAY:
        given, values = values, np.full((len(days) * STEPS_PER_DAY, len(slots)), np.nan)
        values[days.searchsorted(day_of_row) * STEPS_PER_DAY + steps % STEPS_PER_DAY] = given
    by_day = values.reshape(len(days), STEPS_PER_DAY, len(slots)).swapaxes(1, 2)
    order, packed = np.argsort(slots), []
    for group in np.unique(slots // SLOTS_PER_TILE).tolist():
        columns = order[slots[order] // SLOTS_PER_TILE == group]
        at_once = _ROWS_PACKED_AT_ONCE // len(columns)
        own = (
            slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns
        )  # spares a copy
        for begin in range(0, len(days), at_once):
            places = [(day, group) for day in days[begin : begin + at_once].tolist()]
            stack = np.ascontiguousarray(by_day[begin : begin + at_once, own])
            packed += _pack(places, stack, slots[columns] % SLOTS_PER_TILE)
    return packed


def _pack(places: list[TilePlace], stack: np.ndarray, rows: np.ndarray) -> _Packed:
    """`stack` is (tiles, rows, steps)."""
    return list(zip(places, tiles.pack_many(stack, rows), _shapes(stack, rows), strict=True))


def _shapes(stack: np.ndarray, rows: np.ndarray) -> list[Shape]:
    cells = np.zeros((len(stack), SLOTS_PER_TILE, STEPS_PER_DAY // 8), np.uint8)
    cells[:, rows] = np.packbits(~np.isnan(stack)).reshape(len(stack), len(rows), -1)
    return [_shape_of(bits.tobytes()) for bits in cells]


@lru_cache(maxsize=256)
def _shape_of(bits: bytes) -> Shape:
    """Day after day has the same few patterns of gaps."""
    given = np.unpackbits(np.frombuffer(bits, np.uint8)).reshape(SLOTS_PER_TILE, STEPS_PER_DAY).astype(bool)
    slots, steps = (np.packbits(given.any(axis=axis), bitorder="little").tobytes() for axis in (1, 0))
    as_number = partial(int.from_bytes, byteorder="little")
    return Shape(tiles.pack_cells(given), int(given.sum()), as_number(slots), as_number(steps))
