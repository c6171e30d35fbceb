"""Three-hour means of what detectors make of each row: small enough to compare a whole farm's years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.vocabulary import STEPS_PER_DAY

MAD_TO_DEVIATION = 1.48  # a normal distribution's standard deviation, in median absolute deviations
BLOCK_STEPS = 18
BLOCKS_PER_DAY = STEPS_PER_DAY // BLOCK_STEPS
PEAK = "peak of "  # a column whose name begins so holds each block's highest value instead
LARGEST = 6e4  # that half precision holds
_LEAST_ROWS = 6
_MOST_MERGED = 12


@dataclass(frozen=True)
class Blocks:
    """Consecutive blocks by named columns, NaN where a block had too few rows."""

    first: int  # the number of the first block, counted from 1970
    names: list[str]
    values: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    @property
    def stop(self) -> int:
        return self.first + len(self)

    def columns(self, names: Sequence[str]) -> np.ndarray:
        """Blocks by names, NaN for a name that it lacks."""
        if (key := tuple(names)) not in self._widened:  # several neighbours ask for the same
            rows = np.full((len(key), len(self)), np.nan, np.float32)
            known = [row for row, name in enumerate(key) if name in self._places]
            rows[known] = self.values.T[[self._places[key[row]] for row in known]]
            self._widened[key] = rows
        return self._widened[key].copy().T

    def column(self, name: str) -> np.ndarray:
        return self.columns([name])[:, 0]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def _widened(self) -> dict[tuple[str, ...], np.ndarray]:
        return {}

    def between(self, first: int, stop: int) -> "Blocks":
        return self if (first, stop) == (self.first, self.stop) else join([self], first, stop)


def average(steps: np.ndarray, summaries: Mapping[str, np.ndarray]) -> Blocks:
    rows = np.array(list(summaries.values()), np.float32).reshape(len(summaries), len(steps)).T
    return average_rows(steps, list(summaries), rows)


def average_rows(steps: np.ndarray, names: list[str], values: np.ndarray) -> Blocks:
    """Half precision, so that a block is the same whether it was just made or has been stored."""
    numbers = steps // BLOCK_STEPS
    first = int(numbers[0]) if len(steps) else 0
    count = int(numbers[-1]) - first + 1 if len(steps) else 0
    rows = np.full((count * BLOCK_STEPS, len(names)), np.nan, np.float32)
    rows[steps - first * BLOCK_STEPS] = values
    cut = rows.reshape(count, BLOCK_STEPS, len(names))
    known = np.isfinite(cut).sum(axis=1)
    means = np.where(known >= _LEAST_ROWS, np.nansum(cut, axis=1) / np.maximum(known, 1), np.nan)
    if peaks := [place for place, name in enumerate(names) if name.startswith(PEAK)]:
        means[:, peaks] = np.fmax.reduce(cut[:, :, peaks], axis=1)
    return Blocks(first, names, np.clip(means, -LARGEST, LARGEST).astype(np.float16))


def join(pieces: Sequence[Blocks], first: int, stop: int) -> Blocks:
    """The blocks from `first` up to `stop`. Where pieces overlap, the later one counts."""
    names = list(dict.fromkeys(name for piece in pieces for name in piece.names))
    places = {name: place for place, name in enumerate(names)}
    values = np.full((max(stop - first, 0), len(names)), np.nan, np.float16)
    for piece in pieces:
        low, high = max(first, piece.first), min(stop, piece.stop)
        if low < high:
            rows = values[low - first : high - first]
            columns = slice(None) if piece.names == names else [places[name] for name in piece.names]
            rows[:] = np.nan
            rows[:, columns] = piece.values[low - piece.first : high - piece.first]
    return Blocks(first, names, values)


def median_across(layers: np.ndarray) -> np.ndarray:
    """The median along the first axis, skipping NaN. Several times as fast as `np.nanmedian`, and quiet."""
    if not len(layers):
        return np.full(layers.shape[1:], np.nan, np.float32)
    if len(layers) <= _MOST_MERGED and layers.size > 10_000:
        return _median_of_few(layers)
    ordered, known = np.sort(layers, axis=0), np.isfinite(layers).sum(axis=0, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, place, axis=0)[0] for place in (np.maximum(known - 1, 0) // 2, known // 2)
    )
    return (low + high) / 2


def shared_part(neighbours: np.ndarray) -> np.ndarray:
    """The median of the neighbours' residuals. Neighbours lie along the first axis, and blocks along the last.

    Where fewer than three have a value, what the farm last shared counts among them, or else a zero. So one's fault
    is not taken for the weather, and a change of the whole farm is not taken for a turbine's own in a calm.
    """
    shared, are_few = median_across(neighbours), np.isfinite(neighbours).sum(axis=0) < 3
    lately = _latest_means(shared, ~are_few)[are_few]
    shared[are_few] = median_across(np.concatenate([lately[None], neighbours[:, are_few]]))
    return shared


def _latest_means(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each block along the last axis, the mean of the last day's worth of counted blocks. 0 before the first."""
    sums = np.append(0, np.cumsum(values[counted], dtype=np.float64))
    stops = np.cumsum(counted).reshape(counted.shape)
    counts = np.minimum(np.cumsum(counted, axis=-1), BLOCKS_PER_DAY)
    return ((sums[stops] - sums[stops - counts]) / np.maximum(counts, 1)).astype(np.float32)


def _median_of_few(layers: np.ndarray) -> np.ndarray:
    """An insertion sort of whole layers, which keeps only the lower half. numpy would sort each cell's few apart."""
    flat, cells = layers.reshape(len(layers), -1), np.arange(layers[0].size)
    lowest = np.full((len(layers) // 2 + 1, len(cells)), np.nan, layers.dtype)
    for count, layer in enumerate(flat, 1):
        for held in lowest[:count]:
            greater = np.maximum(held, layer)  # NaN sorts last
            np.fmin(held, layer, out=held)
            layer = greater
    known = np.isfinite(flat).sum(axis=0, dtype=np.int8)
    places = np.maximum(known - 1, 0) >> 1, known >> 1
    low, high = (lowest.take(place.astype(np.intp) * len(cells) + cells) for place in places)
    return ((low + high) / 2).reshape(layers.shape[1:])
