"""One turbine's rows, from the order of the file to the 10-minute grid."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from app.ingest.assembly import grid
from app.ingest.assembly.grid import STEP_LENGTH, Pace, Rows
from app.ingest.assembly.merging import Tally, group_starts, merge_repeats
from app.ingest.assembly.sentinels import Sentinels
from app.ingest.assembly.spool import Spool, Values
from app.ingest.assembly.status_runs import StatusRuns, utc_index
from app.ingest.lexicon.stamps import as_text
from app.ingest.lexicon.traits import infer_traits
from app.ingest.lexicon.zones import Times, repeated_hours, second_pass
from app.ingest.parsing.status_codes import StatusCodes
from app.ingest.parsing.timeline import Instants
from app.ingest.results import Samples, SignalBlock, StatusEvents
from app.vocabulary import SensorRole, SensorTraits

_FEWEST_ROWS_FOR_MARKERS = 7  # two that hold one, and five to compare them with


@dataclass
class Findings:
    """What became of a table's rows, over all its turbines."""

    tally: Tally = field(default_factory=Tally)
    paces: set[Pace] = field(default_factory=set)
    moved_rows: int = 0
    sentinel_cells: int = 0
    sentinels: dict[str, set[float]] = field(default_factory=dict)
    carried: dict[str, None] = field(default_factory=dict)
    doubtful_hours: set[int] = field(default_factory=set)
    not_averaged: dict[str, dict[str, None]] = field(default_factory=dict)  # names, by what was taken instead


class Series:
    """Values have a column for each name, then one of state numbers if there are `codes`."""

    def __init__(
        self,
        turbine: str,
        names: list[str],
        file: IO[bytes],
        sentinels: Sequence[float],
        codes: StatusCodes | None,
    ) -> None:
        self.turbine = turbine
        self.names = names
        self._codes = codes
        self._width = len(names) + (codes is not None)
        self._spool = Spool(file, self._width)
        self._sentinels = Sentinels(names, sentinels)
        self._missing: dict[int, list[float]] = {}
        self._in_repeated_hours: list[tuple[Times, Times, Values]] = []
        self._last_time: int | None = None
        self._direction = 0
        self._rows = 0
        self._is_prepared = False

    def add(self, instants: Instants, values: Values) -> None:
        times = instants.earlier
        self._rows += len(times)
        self._sentinels.watch(values)
        if self._last_time is not None:
            self._direction += int(np.sign(times[0] - self._last_time))
        self._direction += int(np.sign(times[1:] - times[:-1]).sum())
        self._last_time = int(times[-1])
        if (doubtful := times != instants.later).any():
            self._in_repeated_hours.append((times[doubtful], instants.later[doubtful], values[doubtful]))
            times, values = times[~doubtful], values[~doubtful]
        self._spool.add(times, values)

    def prepare(self, findings: Findings) -> set[float]:
        """Once all rows are added, place those of a repeated hour and find the markers. Returns the markers."""
        if not self._is_prepared:
            self._place_repeated_hours(findings)
            if self._rows >= _FEWEST_ROWS_FOR_MARKERS:
                self._missing = self._sentinels.shared_markers(self._spool.windows())
            self.confirm_markers(())
            self._is_prepared = True
        return {marker for markers in self._missing.values() for marker in markers}

    def confirm_markers(self, markers: Collection[float]) -> None:
        """Take up the markers that any of the turbine's columns has shown."""
        for column, found in self._sentinels.missing_values(self._spool.windows(), markers).items():
            self._missing[column] = sorted({*self._missing.get(column, ()), *found})

    def count_clashes(self) -> tuple[int, int]:
        """Return how many stamps have rows with different values, and how many stamps there are."""
        if self._rows == 1:  # as in most pushes
            return 0, 1
        clashes, stamps = (
            0,
            sum(len(group_starts(times)) for times, _ in self._spool.windows(times_only=True)),
        )
        for times, values in self._spool.windows() if self._rows > stamps else ():
            starts = group_starts(times)
            clashes += int(
                (np.fmin.reduceat(values, starts) < np.fmax.reduceat(values, starts)).any(axis=1).sum()
            )
        return clashes, stamps

    def parts(
        self,
        is_sensor: NDArray[np.bool_],
        units: dict[str, str],
        findings: Findings,
        *,
        marks_end: bool,
        joins_edges: bool = False,
    ) -> Iterator[SignalBlock | StatusEvents | Samples]:
        self.prepare(findings)
        pace = grid.find_pace(self._spool.windows(times_only=True))
        findings.paces.add(pace)
        runs = self._codes and StatusRuns(self.turbine, self._codes, max(pace.interval, STEP_LENGTH))
        columns = pd.Index(self.names)[is_sensor]
        edges: list[Rows] | None = [] if joins_edges else None
        if pace.is_fast:
            on_grid = self._averaged(pace, units, findings, marks_end, edges)
        elif joins_edges and self._is_one_row_between_steps():  # as in a file for each minute
            on_grid, edges = iter(()), list(self._merged(findings))
        else:
            on_grid = self._moved(pace, findings, marks_end)
        for times, values in on_grid:
            if runs:
                runs.add(times, values[:, -1])
            if len(columns) < self._width:
                values = values[:, np.flatnonzero(is_sensor)]
            if np.isnan(values[:, :1]).all(axis=1).any() and (is_empty := np.isnan(values).all(axis=1)).any():
                times, values = times[~is_empty], values[~is_empty]
            if len(times):
                yield SignalBlock(
                    self.turbine, pd.DataFrame(values, utc_index(times), columns, copy=False), units
                )
        if runs and (events := runs.events()):
            yield events
        yield from (self._as_samples(rows, is_sensor, units, marks_end) for rows in edges or ())

    def samples(
        self, is_sensor: NDArray[np.bool_], units: dict[str, str], findings: Findings, *, marks_end: bool
    ) -> Iterator[Samples]:
        """The rows at their own stamps. A feed's next request may bring more of the same ten minutes."""
        self.prepare(findings)
        yield from (self._as_samples(rows, is_sensor, units, marks_end) for rows in self._merged(findings))

    def _as_samples(
        self, rows: Rows, is_sensor: NDArray[np.bool_], units: dict[str, str], marks_end: bool
    ) -> Samples:
        index, values, states = utc_index(rows[0]), rows[1], None
        if self._codes:
            known = ~np.isnan(values[:, -1])
            states = pd.Series([self._codes.codes[int(state)] for state in values[known, -1]], index[known])
        frame = pd.DataFrame(values[:, np.flatnonzero(is_sensor)], index, pd.Index(self.names)[is_sensor])
        return Samples(
            self.turbine, frame, units, marks_end, states, self._codes.meanings if self._codes else {}
        )

    def _is_one_row_between_steps(self) -> bool:
        first, last = self._spool.span
        return first == last and first % STEP_LENGTH != 0

    def _place_repeated_hours(self, findings: Findings) -> None:
        if not self._in_repeated_hours:
            return
        earlier, later, values = map(np.concatenate, zip(*self._in_repeated_hours, strict=True))
        newest_first = self._direction < 0
        for rows in repeated_hours(earlier):
            is_second = second_pass(earlier[rows], newest_first=newest_first)
            if is_second is None:
                findings.doubtful_hours.add(int(earlier[rows].min()))
                is_second = _second_of_pairs(earlier[rows], values[rows], newest_first)
            self._spool.add(np.where(is_second, later[rows], earlier[rows]), values[rows])

    def _merged(self, findings: Findings) -> Iterator[Rows]:
        for times, values in self._spool.windows():
            for marker in {marker for markers in self._missing.values() for marker in markers}:
                # A row that has the marker where it is known for one has no reading of that value elsewhere.
                holds = values[:, : len(self.names)] == marker
                known = [column for column, markers in self._missing.items() if marker in markers]
                holds &= holds[:, known].any(axis=1, keepdims=True)
                if 0 < marker < 999:  # a single 327.67 may be a direction by chance
                    holds &= (holds.sum(axis=0) > 1) | np.isin(np.arange(len(self.names)), known)
                values[:, : len(self.names)][holds] = np.nan
                findings.sentinel_cells += int(holds.sum())
                for column in np.flatnonzero(holds.any(axis=0)):
                    findings.sentinels.setdefault(self.names[column], set()).add(marker)
            yield merge_repeats(times, values, findings.tally, self._describe_conflict)

    def _moved(self, pace: Pace, findings: Findings, marks_end: bool) -> Iterator[Rows]:
        for times, values in grid.whole_slots(
            self._merged(findings), lambda t: pace.slots(t, marks_end=marks_end)
        ):
            slots = pace.slots(times, marks_end=marks_end)
            distance = np.abs(times - marks_end * pace.interval - slots)
            findings.moved_rows += int(np.count_nonzero(distance))
            if distance.any():
                order = np.lexsort((-distance, slots))  # the row nearest its slot comes last, and wins
                slots, values = merge_repeats(
                    slots[order], values[order], findings.tally, self._describe_conflict
                )
            yield slots, values

    def _averaged(
        self, pace: Pace, units: dict[str, str], findings: Findings, marks_end: bool, edges: list[Rows] | None
    ) -> Iterator[Rows]:
        """Into `edges` go the first and the last ten minutes, if the next file may hold more of them."""
        traits = [infer_traits(name, unit=units.get(name, "")) for name in self.names]
        for name, sensor in zip(self.names, traits, strict=True):
            if way := grid.instead_of_mean(sensor):
                findings.not_averaged.setdefault(way, {})[name] = None
        traits += [SensorTraits(role=SensorRole.STATUS)] * (self._codes is not None)
        on_change, steady = grid.logged_on_change(self._merged(Findings()), self._width)
        windows = self._merged(findings)
        if on_change.any():
            findings.carried |= {
                name: None for name, carried in zip(self.names, on_change, strict=False) if carried
            }
            windows = grid.carry_forward(windows, on_change, steady)
        span = np.array(self._spool.span)
        beyond = np.array([-pace.interval, pace.interval]) + span
        ends = pace.slots(span, marks_end=marks_end)
        cut = ends[ends == pace.slots(beyond, marks_end=marks_end)]
        for times, values in grid.whole_slots(windows, lambda t: pace.slots(t, marks_end=marks_end)):
            slots = pace.slots(times, marks_end=marks_end)
            if edges is not None and (is_cut := np.isin(slots, cut)).any():
                edges.append((times[is_cut], values[is_cut]))
                slots, values = slots[~is_cut], values[~is_cut]
            if len(slots):
                yield grid.summarise(slots, values, traits)

    def _describe_conflict(self, time: int, column: int, old: float, new: float) -> str:
        if self._codes and column == len(self.names):
            change = f"status {self._codes.codes[int(old)]} was replaced by {self._codes.codes[int(new)]}"
        else:
            change = f"{self.names[column]} {old!r} was replaced by {new!r}"
        return f"{self.turbine} at {as_text(time)} UTC: {change}"


def _second_of_pairs(times: Times, values: Values, newest_first: bool) -> NDArray[np.bool_]:
    """In a file sorted by its stamps, the two passes of the hour lie shuffled together like cards."""
    is_second = np.zeros(len(times), bool)
    for time in np.unique(times):
        rows = np.flatnonzero(times == time)
        if len(rows) == 2 and not np.array_equal(values[rows[0]], values[rows[1]], equal_nan=True):
            is_second[rows[0 if newest_first else 1]] = True
    return is_second
