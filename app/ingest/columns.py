"""Where a table keeps its times and signals: what recognition hands to parsing."""

import datetime as dt
import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.lexicon.vendors import Vendor
from app.ingest.lexicon.words import distinct
from app.ingest.statements import Meaning
from app.ingest.table import Chunk

MIDNIGHT = r"[ T]0?0:00(:00(\.0+)?)?$"
COUNTED_DAY = re.compile(r"(\d{1,4})(?:[.,]0+)?")


@dataclass(frozen=True)
class TimeColumn:
    date: int
    clock: int | None = None  # where the time of day has a column of its own
    first_day: "dt.date | None" = None  # where `date` counts days from 1

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.date,) if self.clock is None else (self.date, self.clock)

    def text(self, chunk: Chunk) -> pa.Array:
        return self.joined(chunk.text(self.date), None if self.clock is None else chunk.text(self.clock))

    def joined(self, days: pa.Array, clocks: pa.Array | None) -> pa.Array:
        if self.first_day is not None:
            texts, which = distinct(days)
            days = pa.array([_counted_day(text, self.first_day) for text in texts], pa.string()).take(which)
        if clocks is None:
            return days
        days = pc.replace_substring_regex(days, MIDNIGHT, "")
        return pc.if_else(pc.equal(clocks, ""), "", pc.binary_join_element_wise(days, clocks, " "))


@dataclass(frozen=True)
class TimeColumns:
    start: TimeColumn | None  # or the only time
    end: TimeColumn | None
    all: frozenset[int]

    @property
    def meanings(self) -> dict[int, Meaning]:
        ends = dict.fromkeys(self.end.columns if self.end else (), Meaning.END)
        starts = self.start.columns if self.start else ()
        return ends | dict(zip(starts, (Meaning.TIME, Meaning.CLOCK), strict=False))


@dataclass(frozen=True)
class SignalColumns:
    time: TimeColumn
    marks_end: bool  # a stamp is the end of its interval
    vendor: Vendor
    turbine: int | None
    tag: int | None  # names the sensor, where each row holds one value
    sensors: dict[str, dict[int, str]]  # by turbine where they stand side by side, and else under ""
    states: dict[str, int | None]  # the column of operating states, by the same key
    qualities: dict[int, list[int]] = field(default_factory=dict)  # each with the columns that it applies to

    @property
    def is_side_by_side(self) -> bool:
        return "" not in self.sensors

    @property
    def keys(self) -> set[int | None]:
        return {*self.time.columns, self.turbine, self.tag}


def _counted_day(text: str, first_day: dt.date) -> str:
    found = COUNTED_DAY.fullmatch(text)
    return str(np.datetime64(first_day) + int(found[1]) - 1) if found else text
