"""Sort any number of rows by time in a fixed amount of memory, through a temporary file."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from app.errors import RotorwatchError
from app.ingest.lexicon.zones import Times

Values = NDArray[np.float64]

WINDOW_CELLS = 1_000_000
_IN_MEMORY_BYTES = 16 * 1024**2
_FENCE_ROWS = 64


@contextmanager
def spool_file() -> Iterator[IO[bytes]]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        yield file


@dataclass(frozen=True, slots=True)
class _Run:
    """Sorted rows in the file: their values, then their times unless those are evenly spaced."""

    offset: int
    rows: int
    last: int
    step: int | None  # between evenly spaced times
    fences: Times  # every 64th time, by which a window's rows are found


class Spool:
    """The rows of one turbine. Several spools can share a file."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file = file
        self._width = width
        self._runs: list[_Run] = []

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last time."""
        return min(int(run.fences[0]) for run in self._runs), max(run.last for run in self._runs)

    def add(self, times: Times, values: Values) -> None:
        if not len(times):
            return
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
        offset, step, fences = self._file.seek(0, 2), _even_step(times), times[::_FENCE_ROWS].copy()
        self._runs.append(_Run(offset, len(times), int(times[-1]), step, fences))
        try:
            for array in (values, times) if step is None else (values,):
                self._file.write(np.ascontiguousarray(array).data.cast("B"))
        except OSError as error:
            raise RotorwatchError(
                f"The rows cannot be sorted in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with room for twice the unpacked file."
            ) from error

    def windows(self, *, times_only: bool = False) -> Iterator[tuple[Times, Values]]:
        """All rows in time order. Rows of one time share a window and keep the order in which they came."""
        if not self._runs:
            return
        fences = np.sort(np.concatenate([run.fences for run in self._runs]))
        step = max(1, WINDOW_CELLS // (self._width + 8) // _FENCE_ROWS)
        edges = [*np.unique(fences[::step]).tolist(), max(run.last for run in self._runs) + 1]
        for start, end in pairwise(edges):
            runs = [run for run in self._runs if run.fences[0] < end and run.last >= start]
            found = [self._times(run, start, end) for run in runs]
            times = np.concatenate([piece for _, piece in found])
            values = np.empty((len(times), 0 if times_only else self._width))
            filled = 0
            for run, (first, piece) in zip(runs, found, strict=True):
                offset = run.offset + 8 * first * self._width
                self._read_into(values[filled : filled + len(piece)], offset)
                filled += len(piece)
            if (times[1:] < times[:-1]).any():
                order = np.argsort(times, kind="stable")
                times, values = times[order], values[order]
            yield times, values

    def _times(self, run: _Run, start: int, end: int) -> tuple[int, Times]:
        """The run's times within the window, and the row at which they begin."""
        if start <= run.fences[0] and run.last < end:
            return 0, self._times_of_rows(run, 0, run.rows)
        low, high = (np.searchsorted(run.fences, (start, end)) * _FENCE_ROWS).tolist()
        low = max(0, low - _FENCE_ROWS)
        times = self._times_of_rows(run, low, min(high, run.rows))
        first, last = np.searchsorted(times, (start, end)).tolist()
        return low + first, times[first:last]

    def _times_of_rows(self, run: _Run, low: int, high: int) -> Times:
        if run.step is not None:
            first = int(run.fences[0])
            return np.arange(first + low * run.step, first + high * run.step, run.step)
        times = np.empty(high - low, np.int64)
        self._read_into(times, run.offset + 8 * (run.rows * self._width + low))
        return times

    def _read_into(self, array: np.ndarray, offset: int) -> None:
        if array.size:
            self._file.seek(offset)
            self._file.readinto(array.data.cast("B"))  # type: ignore[attr-defined]


def _even_step(times: Times) -> int | None:
    """None unless they rise by the same amount throughout. For a single time, any step will do."""
    step = int(times[1] - times[0]) if len(times) > 1 else 1
    return step if step and (times[1:] - times[:-1] == step).all() else None
