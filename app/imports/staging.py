"""The first half of an import: read everything, and touch nothing that is stored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from app.errors import InvalidInputError
from app.fleet.farms import name_key
from app.fleet.store.samples import Rows
from app.fleet.store.spool import TileSpool
from app.fleet.tables import EventTiming
from app.imports.harmonising import FarmUnits, Harmoniser
from app.imports.plausibility import Census
from app.imports.report import LogRow, LogSample, Sample
from app.ingest.results import (
    FileReport,
    Layout,
    Logbook,
    MakersCurve,
    Part,
    Samples,
    SensorDescriptions,
    SignalBlock,
    StatusEvents,
)
from app.vocabulary import SensorTraits

MAX_SAMPLES = 3
SAMPLE_ROWS = 4
SAMPLE_SENSORS = 6
_MOST_LOG_SAMPLES = 20
_SAMPLE_CHARACTERS = 200
_AS_EVENTS = {"logged_at": "starts_at", "component": "code", "remarks": "message"}


@dataclass
class Feed:
    """A turbine's rows at their own stamps. They come to the grid beside those that are stored."""

    marks_end: bool
    state_meanings: dict[str, str]
    parts: list[Rows] = field(default_factory=list)


@dataclass
class Staged:
    """All that the files said. Turbines and sensors go by their `name_key`."""

    slots: dict[str, int]  # of the farm's sensors, and those that the new ones are to get
    new_sensors: dict[int, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    spool: TileSpool = field(default_factory=TileSpool)
    turbines: dict[str, str] = field(default_factory=dict)  # those with signals, as first spelt
    events: list[pd.DataFrame] = field(default_factory=list)  # with a column `timing`
    logbooks: list[pd.DataFrame] = field(default_factory=list)
    layouts: list[pd.DataFrame] = field(default_factory=list)
    descriptions: dict[str, SensorTraits] = field(default_factory=dict)
    files: list[FileReport] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    censuses: list[tuple[FileReport, Census]] = field(
        default_factory=list
    )  # of tables that the user has not vouched for
    feeds: dict[str, Feed] = field(default_factory=dict)
    gridded_turbines: set[str] = field(default_factory=set)  # those that have rows in `spool`
    harmoniser: Harmoniser = field(default_factory=lambda: Harmoniser(FarmUnits()))
    log_samples: list[LogSample] = field(default_factory=list)
    curves: list[MakersCurve] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        tables = (*self.events, *self.logbooks, *self.layouts)
        return not (self.turbines or self.descriptions or self.curves) and all(
            table.empty for table in tables
        )

    def take(self, parts: Iterable[Part], *, trusts_turbines: bool = False) -> None:
        census = Census()
        logs: list[StatusEvents] = []  # of the table that is being read
        entries: list[pd.DataFrame] = []
        corner: SignalBlock | None = None
        columns: list[str] = []
        slots: list[int] = []
        for part in parts:
            match part:
                case SignalBlock() | Samples():
                    if (names := part.signals.columns.tolist()) != columns:
                        columns, slots = names, self._slots_of(names)
                    self.turbines.setdefault(name_key(part.turbine), part.turbine.strip())
                    self._take_signals(part, slots)
                    census.count_signals(part.turbine, part.signals.index)
                    corner = corner or SignalBlock(
                        part.turbine, part.signals.iloc[:SAMPLE_ROWS, :SAMPLE_SENSORS].copy()
                    )
                case StatusEvents():
                    logs.append(part)
                    census.count_log(part.events)
                case Logbook():
                    entries.append(part.entries)
                    census.count_log(part.entries)
                case Layout():
                    self.layouts.append(part.turbines)
                case MakersCurve():
                    self.curves.append(part)
                case SensorDescriptions():
                    self.descriptions |= part.sensors
                case FileReport():
                    self.events += [log.events.assign(timing=_timing(log, part)) for log in logs]
                    self.logbooks += entries
                    if part.kind != "signals":
                        self._sample_log(part.name, [*(log.events for log in logs), *entries])
                    self.units |= self.harmoniser.declared
                    self.files.append(part)
                    if corner and len(self.samples) < MAX_SAMPLES:
                        self.samples.append(_sample(part.name, corner))
                    self.censuses += [] if trusts_turbines else [(part, census)]
                    logs, entries, corner, census = [], [], None, Census()

    def close(self) -> None:
        self.spool.close()

    def _sample_log(self, file: str, tables: list[pd.DataFrame]) -> None:
        tables = [table.rename(columns=_AS_EVENTS) for table in tables if not table.empty]
        if not tables or len(self.log_samples) >= _MOST_LOG_SAMPLES:
            return
        rows = tuple(
            LogRow(
                row["turbine"],
                row["starts_at"].to_pydatetime(),
                row["ends_at"].to_pydatetime() if pd.notna(row.get("ends_at")) else None,
                row["code"][:_SAMPLE_CHARACTERS],
                row["message"][:_SAMPLE_CHARACTERS],
            )
            for row in tables[0].head(SAMPLE_ROWS).to_dict("records")
        )
        starts = pd.concat(table["starts_at"] for table in tables)
        self.log_samples.append(
            LogSample(file, rows, starts.min().to_pydatetime(), starts.max().to_pydatetime())
        )

    def _take_signals(self, part: SignalBlock | Samples, slots: list[int]) -> None:
        signals, turbine = (
            self.harmoniser.convert(part.turbine, part.signals, part.units),
            name_key(part.turbine),
        )
        if len(set(slots)) < len(slots):  # a sensor's old and new column, side by side
            signals = signals.T.groupby(slots, sort=False).first().T
            slots = signals.columns.tolist()
        if isinstance(part, SignalBlock):
            self.spool.add(turbine, signals, slots)
            self.gridded_turbines.add(turbine)
            return
        states = (
            {}
            if part.states is None
            else dict(zip(part.states.index.asi8.tolist(), part.states, strict=True))
        )
        rows = Rows(signals.index.asi8, np.array(slots, np.int64), signals.to_numpy(np.float64), states)
        self.feeds.setdefault(turbine, Feed(part.marks_end, part.state_meanings)).parts.append(rows)

    def _slots_of(self, names: Sequence[str]) -> list[int]:
        spellings: dict[str, str] = {}
        free = max(self.slots.values(), default=-1) + 1
        for name in names:
            if (key := name_key(name)) in spellings:
                raise InvalidInputError(
                    f'The columns "{spellings[key]}" and "{name}" differ only in letter case, '
                    "so they would be one sensor. Rename one of them."
                )
            spellings[key] = name
            if self.harmoniser.sensor_key(name) not in self.slots:
                self.slots[key], self.new_sensors[free] = free, name
                free += 1
        return [self.slots[self.harmoniser.sensor_key(name)] for name in names]


def _timing(log: StatusEvents, table: FileReport) -> EventTiming:
    if log.lasts_until_next:
        return EventTiming.UNTIL_NEXT
    return EventTiming.SAMPLED if table.kind == "signals" else EventTiming.LOGGED


def _sample(file: str, block: SignalBlock) -> Sample:
    rows = block.signals.to_numpy().tolist()
    values = tuple(tuple(None if pd.isna(value) else value for value in row) for row in rows)
    return Sample(
        file, block.turbine, tuple(block.signals), tuple(block.signals.index.to_pydatetime()), values
    )
