"""The bytes of a signal tile: 32 slots by 144 steps, without loss.

SCADA values are nearly always short decimals. A slot whose values all come back exactly from
`(count + base) / 10**decimals` is stored as 32-bit counts, with 0 for no value. Any other is stored as float64.

A tile starts with a format byte, a 32-bit mask of the slots that hold any value, and a mask of those that are
stored as counts. The `PEAKS` of each slot with a value come next, except in format 2. A zstd frame follows with
the counted slots' bases (float64), their decimals (a byte each), their counts, and the other slots' floats. All is
little-endian. Counts and floats have their bytes shuffled: all first bytes, then all second bytes, and so on,
because like bytes compress well together.
"""

import struct
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
import zstandard

from app.errors import RotorwatchError
from app.vocabulary import STEPS_PER_DAY

SLOTS_PER_TILE = 32
FORMAT = 3
_FORMAT_WITHOUT_PEAKS = 2
HEADER = struct.Struct("<BII")
# A day's lowest and highest value, in the order of time.
PEAKS = np.dtype([("values", "<f4", 2), ("steps", "u1", 2)])
PEAKS_END = HEADER.size + SLOTS_PER_TILE * PEAKS.itemsize  # at the latest
SLOT_BITS = 1 << np.arange(SLOTS_PER_TILE, dtype=np.int64)
_ALL_SLOTS = tuple(range(SLOTS_PER_TILE))
_ALL_STEPS = slice(None)
SCALES = 10.0 ** np.arange(7)
SAMPLE_STRIDE = 36
UNPACKED_AT_ONCE = 16  # few enough to stay in the processor's cache
_PEAKS_AT_ONCE = 256


class _Codecs(threading.local):
    """Setting a codec up costs more than a tile does, and one codec cannot serve two threads."""

    def __init__(self) -> None:
        # Level 1 takes twice as long both ways, for tiles that are 2 % smaller.
        self.compressor = zstandard.ZstdCompressor(level=-1)
        self.decompress = zstandard.ZstdDecompressor().decompress


_codecs = _Codecs()


class _Extremes(NamedTuple):
    """Each row's lowest and highest value, as (2, rows). They are NaN for a row without values."""

    steps: np.ndarray
    values: np.ndarray
    gappy: np.ndarray  # the rows that lack a value


def empty_tile() -> np.ndarray:
    return np.full((SLOTS_PER_TILE, STEPS_PER_DAY), np.nan)


def pack(tile: np.ndarray) -> bytes:
    """Compress a (slots, steps) array."""
    return pack_many(tile[np.newaxis])[0]


def pack_many(stack: np.ndarray, slots: np.ndarray | None = None) -> list[bytes]:
    """Compress each of a (tiles, slots, steps) array, which is quicker than one by one.

    It may hold only some of a tile's rows. `slots` then says which, in rising order.
    """
    rows, shape = stack.reshape(-1, STEPS_PER_DAY), stack.shape[:2]
    extremes = _extremes(rows)
    decimals, bases, counts, exact = (
        found.reshape(*shape, *found.shape[1:]) for found in _as_counts(rows, extremes)
    )
    filled = ~np.isnan(bases)
    counted, raw = filled & exact, filled & ~exact
    bits = SLOT_BITS if slots is None else SLOT_BITS[slots]
    alike: dict[bytes, list[int]] = defaultdict(list)
    for number, masks in enumerate(zip((filled @ bits).tolist(), (counted @ bits).tolist(), strict=True)):
        alike[HEADER.pack(FORMAT, *masks)].append(number)
    planes, peaks, packed = _byte_planes(counts), _as_peaks(extremes).reshape(shape), [b""] * len(stack)
    for header, numbers in alike.items():  # tiles with one header have one layout
        own = slice(None) if len(alike) == 1 else numbers
        as_counts, as_floats = counted[numbers[0]], raw[numbers[0]]
        chosen = slice(None) if as_counts.all() else as_counts
        parts = [bases[own][:, chosen], decimals[own][:, chosen], planes[own][:, :, chosen]]
        if as_floats.any():
            parts.append(_shuffled(stack[own][:, as_floats].astype("<f8", copy=False)))
        bodies = np.hstack([_as_bytes(part) for part in parts])
        heads = _as_bytes(peaks[own].compress(filled[numbers[0]], axis=1))
        for number, head, frame in zip(numbers, heads, _compress_rows(bodies), strict=True):
            packed[number] = b"".join((header, head, frame))
    return packed


def unpack(data: bytes) -> np.ndarray:
    """The (slots, steps) array."""
    return _unpack_alike([data], _ALL_SLOTS)[:, 0]


def unpack_many(packed: Sequence[bytes], slots: np.ndarray, steps: slice = _ALL_STEPS) -> np.ndarray:
    """A (slots, tiles, steps) array of the given rows of each tile."""
    values = np.empty((len(slots), len(packed), len(range(STEPS_PER_DAY)[steps])))
    for numbers in _alike(packed):
        some = [packed[number] for number in numbers]
        values[:, numbers] = _unpack_alike(some, tuple(slots.tolist()), steps)
    return values


def find_peaks(values: np.ndarray) -> np.ndarray:
    """The `PEAKS` of each day, which is the last axis. They are NaN for a day without values."""
    return _as_peaks(_extremes(values.reshape(-1, STEPS_PER_DAY))).reshape(values.shape[:-1])


def no_peaks(*shape: int) -> np.ndarray:
    return np.full(shape, np.array((np.nan, 0), PEAKS))


def unpack_peaks(heads: Sequence[bytes], slots: np.ndarray) -> np.ndarray:
    """A (slots, tiles) array. It takes each tile up to `PEAKS_END`, or all of it in the format without peaks."""
    peaks, wanted = no_peaks(len(slots), len(heads)), tuple(slots.tolist())
    for numbers in _alike(heads, _PEAKS_AT_ONCE):
        some = [heads[number] for number in numbers]
        version, filled, _ = HEADER.unpack_from(some[0])
        if version == FORMAT:
            (targets, sources), end = _places(filled, wanted), _frame_start(some[0])
            stored = np.frombuffer(b"".join([head[HEADER.size : end] for head in some]), PEAKS)
            peaks[np.c_[targets], numbers] = stored.reshape(len(some), -1).T[sources]
        else:
            peaks[:, numbers] = find_peaks(_unpack_alike(some, wanted))
    return peaks


def count_values_of(packed: Sequence[bytes]) -> np.ndarray:
    """How many values each slot holds, as (tiles, slots). A count need not be turned into a number for that."""
    counts = np.zeros((len(packed), SLOTS_PER_TILE), np.int64)
    for numbers in _alike(packed):
        some = [packed[number] for number in numbers]
        _, filled, counted = HEADER.unpack_from(some[0])
        if filled != counted:
            counts[numbers] = np.count_nonzero(~np.isnan(_unpack_alike(some, _ALL_SLOTS)), axis=2).T
        elif slots := counted.bit_count():
            planes = _bodies(some)[:, 9 * slots :].reshape(len(some), 4, slots, STEPS_PER_DAY)
            present = np.bitwise_or.reduce(planes, axis=1) != 0
            counts[np.c_[numbers], _places(counted, _ALL_SLOTS)[0]] = present.sum(axis=2, dtype=np.uint8)
    return counts


def count_rows(tile: np.ndarray) -> int:
    return int(np.count_nonzero(~np.isnan(tile).all(axis=0)))


def filled_slots(header: bytes) -> list[int]:
    """The rows of a tile that hold any value."""
    return np.flatnonzero(HEADER.unpack_from(header)[1] & SLOT_BITS).tolist()


def pack_cells(cells: np.ndarray) -> bytes:
    """Compress a mask in the shape of a tile."""
    return _codecs.compressor.compress(np.packbits(cells).tobytes())


def unpack_cells(data: bytes) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(_codecs.decompress(data), np.uint8))
    return bits.reshape(SLOTS_PER_TILE, STEPS_PER_DAY).astype(bool)


def _extremes(rows: np.ndarray) -> _Extremes:
    steps, every = np.array([rows.argmin(axis=1), rows.argmax(axis=1)]), np.arange(len(rows))
    values = rows[every, steps]
    if len(gappy := np.flatnonzero(np.isnan(values[0]))):  # both have stopped at the first NaN
        some = rows[gappy]
        values[:, gappy] = np.fmin.reduce(some, axis=1), np.fmax.reduce(some, axis=1)
        steps[:, gappy] = (some == values[:, gappy, np.newaxis]).argmax(axis=2)
    return _Extremes(steps, values, gappy)


def _as_peaks(extremes: _Extremes) -> np.ndarray:
    peaks, is_rising = np.empty(extremes.steps.shape[1], PEAKS), extremes.steps[0] <= extremes.steps[1]
    with np.errstate(over="ignore"):
        for field, pairs in (("values", extremes.values), ("steps", extremes.steps)):
            peaks[field] = np.where(is_rising, pairs, pairs[::-1]).T
    return peaks


def _as_counts(rows: np.ndarray, extremes: _Extremes) -> tuple[np.ndarray, ...]:
    """Each row's decimals, base (NaN for an empty row) and counts, and whether they give the row back exactly."""
    with np.errstate(over="ignore", invalid="ignore"):
        decimals, plausible = _fewest_decimals(np.vstack([extremes.values, rows.T[::SAMPLE_STRIDE]]))
        whole, exact = _scaled(rows, decimals)
        if len(again := np.flatnonzero(plausible & ~exact)):  # the sample had too few decimals
            decimals[again] = _fewest_decimals(rows[again].T)[0]
            whole[again], exact[again] = _scaled(rows[again], decimals[again])
        lows, tops = np.rint(extremes.values * SCALES[decimals])
        bases = lows - 1
        exact &= (tops - bases < 2**31) & (np.abs(bases) < 2**52)
        whole -= bases[:, np.newaxis]
        whole[extremes.gappy] = np.fmax(whole[extremes.gappy], 0)
        return decimals, bases.astype("<f8", copy=False), whole.astype("<i4"), exact


def _fewest_decimals(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column. And whether any number of them would do."""
    scales = SCALES[:, np.newaxis, np.newaxis]
    fits = ((np.rint(values * scales) / scales == values) | np.isnan(values)).all(axis=1)
    return fits.argmax(axis=0).astype(np.uint8), fits.any(axis=0)


def _scaled(rows: np.ndarray, decimals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scales = SCALES[decimals, np.newaxis]
    np.rint(whole := rows * scales, out=whole)
    return whole, ((whole / scales == rows) | np.isnan(rows)).all(axis=1)


def _compress_rows(bodies: np.ndarray) -> Sequence[bytes]:
    """In one call where zstandard offers that. Handing the GIL over for each row costs more than compressing it."""
    if bodies.size and "multi_compress_to_buffer" in zstandard.backend_features:
        return cast(Sequence[bytes], _codecs.compressor.multi_compress_to_buffer(list(bodies), threads=0))
    return [_codecs.compressor.compress(body.data) for body in bodies]


def _byte_planes(counts: np.ndarray) -> np.ndarray:
    """(tiles, 4, slots, steps). Uses up `counts`: shifting is quicker than picking out every fourth byte."""
    planes = np.empty((len(counts), 4, *counts.shape[1:]), np.uint8)
    planes[:, 0] = counts
    for byte in range(1, 4):
        counts >>= 8
        planes[:, byte] = counts
    return planes


def _shuffled(floats: np.ndarray) -> np.ndarray:
    """(tiles, 8, values)."""
    return _as_bytes(floats).reshape(len(floats), -1, floats.itemsize).swapaxes(1, 2)


def _as_bytes(stack: np.ndarray) -> np.ndarray:
    """A row of bytes for each tile."""
    return np.ascontiguousarray(stack).reshape(len(stack), -1).view(np.uint8)


def _alike(packed: Sequence[bytes], at_once: int = UNPACKED_AT_ONCE) -> Iterator[list[int]]:
    """The places of tiles with the same header, a few at a time."""
    alike: dict[bytes, list[int]] = defaultdict(list)
    for number, data in enumerate(packed):
        alike[data[: HEADER.size]].append(number)
    for numbers in alike.values():
        for begin in range(0, len(numbers), at_once):
            yield numbers[begin : begin + at_once]


def _frame_start(data: bytes) -> int:
    version, filled, _ = HEADER.unpack_from(data)
    if version not in (FORMAT, _FORMAT_WITHOUT_PEAKS):
        raise RotorwatchError(
            f"These signals are stored in format {version}, which this Rotorwatch cannot read."
        )
    return HEADER.size + (filled.bit_count() * PEAKS.itemsize if version == FORMAT else 0)


def _bodies(packed: list[bytes]) -> np.ndarray:
    start = _frame_start(packed[0])
    joined = b"".join([_codecs.decompress(data[start:]) for data in packed])
    return np.frombuffer(joined, np.uint8).reshape(len(packed), -1)


def _unpack_alike(packed: list[bytes], wanted: tuple[int, ...], steps: slice = _ALL_STEPS) -> np.ndarray:
    """Tiles with the same header have the same layout, so they are taken apart together."""
    _, filled, counted = HEADER.unpack_from(packed[0])
    bodies, number = _bodies(packed), counted.bit_count()
    floats_begin = number * (9 + 4 * STEPS_PER_DAY)
    values = np.full((len(wanted), len(packed), len(range(STEPS_PER_DAY)[steps])), np.nan)
    targets, sources = _places(counted, wanted)
    if len(sources):
        counts = _unshuffled(bodies[:, 9 * number : floats_begin], "<u4", sources, steps)
        found = counts + bodies[:, : 8 * number].view("<f8").T[sources, :, np.newaxis]
        found /= SCALES[bodies.T[8 * number + sources], np.newaxis]
        found[counts == 0] = np.nan
        values[targets] = found
    targets, sources = _places(filled & ~counted, wanted)
    if len(sources):
        values[targets] = _unshuffled(bodies[:, floats_begin:], "<f8", sources, steps)
    return values


def _unshuffled(bodies: np.ndarray, dtype: str, rows: np.ndarray, steps: slice) -> np.ndarray:
    """A (rows, tiles, steps) array."""
    size = np.dtype(dtype).itemsize
    planes = bodies.reshape(len(bodies), size, -1, STEPS_PER_DAY).transpose(1, 2, 0, 3)[..., steps]
    numbers = np.empty((len(rows), len(bodies), planes.shape[-1], size), np.uint8)
    for byte, plane in enumerate(planes):
        numbers[..., byte] = plane[rows]
    return numbers.view(dtype)[..., 0]


@lru_cache(maxsize=4096)
def _places(mask: int, wanted: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Which of the wanted slots a mask has, and where they lie among the mask's slots."""
    present, slots = (mask & SLOT_BITS) != 0, np.array(wanted, np.intp)
    return np.flatnonzero(present[slots]), (np.cumsum(present) - 1)[slots[present[slots]]]
