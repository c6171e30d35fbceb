"""Tell the numbers that loggers write for "no value" from measurements that happen to equal them."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from app.ingest.assembly.spool import Values
from app.ingest.checks.markers import marked_columns, may_be_marker
from app.ingest.lexicon.traits import infer_traits
from app.ingest.lexicon.zones import Times
from app.vocabulary import SensorRole

_FLOAT32_MAX = (3.4028235e38, 3.402823e38, 3.40282e38, 3.4e38, float(np.finfo(np.float32).max))
_USUAL = (
    *(-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768, -2147483648),
    *(9999, 9999.9, 9999.99, 99999, 999999, 32767, 65535, 2147483647, 4294967295),
    *_FLOAT32_MAX,
    *(-value for value in _FLOAT32_MAX),
)
# Likely enough as a power or a speed of rotation, so they count only in the units below.
_SMALL = (-99, -99.9, -99.99, 999, 999.9, 999.99, 327.67, -327.68, 655.35, 3276.7, -3276.8, 6553.5)
_UNITS_OF_SMALL_VALUES = {"°C", "m/s"}
_CANDIDATES = np.array([*_USUAL, *_SMALL])
_SAMPLED_ROWS = 200  # of each window
_FEW_COLUMNS = 24  # numpy is slow to reduce across rows that are shorter


class Sentinels:
    """Watches one turbine's columns.

    A usual sentinel counts as missing when no other value of its column comes even half as far from zero.
    `certain` ones, which the maker is known to write, always do. So does any value that `marked_columns` finds.
    """

    def __init__(self, names: Sequence[str], certain: Sequence[float]) -> None:
        self._names = names
        self._certain = certain
        self._extremes = np.full((2, len(names)), np.nan)

    def watch(self, values: Values) -> None:
        _widen(self._extremes, values[:, : len(self._names)])

    def missing_values(
        self, windows: Iterable[tuple[Times, Values]], confirmed: Collection[float] = ()
    ) -> dict[int, list[float]]:
        """By column. `windows` gives the values again, and is read only if some column calls for it.

        `confirmed` sentinels are missing in another of the turbine's columns, and so count whatever a name says.
        """
        # A candidate that is not a column's extreme has other values beyond it.
        suspects = np.flatnonzero(np.isin(self._extremes, _CANDIDATES).any(axis=0) | bool(self._certain))
        if not len(suspects):
            return {}
        others = np.full((2, len(suspects)), np.nan)
        seen: dict[int, set[float]] = {}
        for _, values in windows:
            cells = values[:, suspects]
            is_candidate = np.isin(cells, _CANDIDATES)
            for index in np.flatnonzero(is_candidate.any(axis=0)).tolist():
                seen.setdefault(index, set()).update(np.unique(cells[is_candidate[:, index], index]).tolist())
            _widen(others, np.where(is_candidate, np.nan, cells))
        found: dict[int, list[float]] = {}
        for index, candidates in sorted(seen.items()):
            column = int(suspects[index])
            missing = [
                value
                for value in candidates
                if self._is_missing(column, value, *others[:, index], is_confirmed=value in confirmed)
            ]
            found |= {column: missing} if missing else {}
        return found

    def shared_markers(self, windows: Iterable[tuple[Times, Values]]) -> dict[int, list[float]]:
        """By column, the values of no list that mark the same rows of several columns."""
        lowest, highest = self._extremes
        extremes, counts = np.unique(np.append(lowest, highest[highest > lowest]), return_counts=True)
        markers = extremes[(counts > 1) & may_be_marker(extremes) & ~np.isin(extremes, _CANDIDATES)]
        if not len(markers):
            return {}
        suspects = np.flatnonzero(np.isin(self._extremes, markers).any(axis=0))
        marked, plain = [], []
        for _, values in windows:
            has_marker = np.isin(cells := values[:, suspects], markers).any(axis=1)
            marked.append(cells[has_marker][:_SAMPLED_ROWS])
            plain.append(cells[~has_marker][:: 1 + len(cells) // _SAMPLED_ROWS])
        found: dict[int, list[float]] = {}
        sample = np.concatenate([np.empty((0, len(suspects))), *marked, *plain])
        for marker in markers.tolist():
            for column in suspects[marked_columns(sample, marker)].tolist():
                found.setdefault(column, []).append(marker)
        return found

    def _is_missing(
        self, column: int, value: float, lowest: float, highest: float, *, is_confirmed: bool
    ) -> bool:
        if value in self._certain:
            return True
        traits = infer_traits(self._names[column])
        if traits.role is SensorRole.STATUS:
            return False
        is_bounded = traits.unit in _UNITS_OF_SMALL_VALUES or (traits.unit == "°" and abs(value) > 900)
        if value in _SMALL and not (is_bounded or (is_confirmed and value < 0)):
            return False
        return not (highest if value > 0 else lowest) / value >= 0.5


def _widen(extremes: Values, values: Values) -> None:
    if values.shape[1] < _FEW_COLUMNS:
        values = np.asfortranarray(values)
    np.fmin(extremes[0], np.fmin.reduce(values), out=extremes[0])
    np.fmax(extremes[1], np.fmax.reduce(values), out=extremes[1])
