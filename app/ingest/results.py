"""What reading a file gives. Every time is UTC, and a stamp marks the start of its ten minutes."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

import pandas as pd

from app.ingest.messages import Advised
from app.ingest.statements import Meaning, StatedKind, Statement
from app.vocabulary import SensorTraits

DOWNTIME = "Downtime"  # the grading of an event in a list that holds nothing but lost time
WHOLE_FARM = "*"  # in place of a turbine's name, for an event of them all

FileKind = Literal[
    "signals", "status_log", "logbook", "layout", "sensor_descriptions", "power_curve", "skipped"
]


@dataclass(frozen=True)
class ReadOptions:
    """What the user may say about a file. None leaves it to the reader.

    `turbine` names the turbine of a file that has no column of them, and narrows a file that has one.
    """

    turbine: str | None = None
    timezone: str | None = None
    farm_timezone: str = "UTC"  # for stamps without a zone, when neither the user nor the file names one
    day_first: bool | None = None
    stamps: Literal["start", "end"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    kind: StatedKind | None = None
    columns: dict[str, Meaning] = field(default_factory=dict, hash=False)  # by the column's name
    whole_farm: bool = False  # events that name no turbine apply to all
    first_day: date | None = None  # of a file that counts its days from 1
    new_turbines: bool = False  # take them, however unlike turbines they look
    any_time: bool = False  # take rows whose time is not `possible`
    # The rest is set by an import, from what it knows of the farm.
    possible: tuple[datetime, datetime] | None = None  # rows outside these times come from a wrong clock
    is_feed: bool = False  # give signals as `Samples`
    joins_edges: bool = False  # give as `Samples` the ten minutes that a file of fast rows holds only in part
    remembered: tuple[Statement, ...] = ()  # about the farm's earlier files, oldest first
    known_turbines: frozenset[str] = frozenset()  # the names of the farm's, in lower case


@dataclass(frozen=True)
class SignalBlock:
    """Some rows of one turbine: float64 columns, named as in the file, on a sorted, unique 10-minute index.

    A file gives any number of blocks per turbine. Where two hold a value for the same stamp and sensor, the
    later block wins.
    """

    turbine: str
    signals: pd.DataFrame
    units: dict[str, str] = field(default_factory=dict)  # those that the file declares


@dataclass(frozen=True)
class Samples:
    """Rows of a feed at their own stamps, sorted and unique, and not yet brought to the grid."""

    turbine: str
    signals: pd.DataFrame
    units: dict[str, str]
    marks_end: bool
    states: pd.Series | None  # the codes of a status column, by stamp
    state_meanings: dict[str, str]


@dataclass(frozen=True)
class StatusEvents:
    """Columns: turbine, code, message, category, event_type (all text), starts_at, ends_at (NaT when open or
    unknown). `event_type` is the log's own grading, such as Stop or Warning, and may be empty."""

    events: pd.DataFrame
    lasts_until_next: bool = False  # a log of states, in which each row ends the one before


@dataclass(frozen=True)
class Logbook:
    """Columns: turbine, component, remarks (all text), logged_at."""

    entries: pd.DataFrame


@dataclass(frozen=True)
class Layout:
    """Columns: turbine, aliases (a tuple of station ids and other names), and, NaN where unknown, latitude,
    longitude, rated_power_kw, rotor_diameter_m and hub_height_m."""

    turbines: pd.DataFrame


@dataclass(frozen=True)
class SensorDescriptions:
    """Traits by name. A name may be a stem, as `Ws` is of `Ws_avg` and `Ws_max`."""

    sensors: dict[str, SensorTraits]


@dataclass(frozen=True)
class MakersCurve:
    """Wind speeds in m/s, in order, each with its power in kW."""

    points: tuple[tuple[float, float], ...]
    turbine: str | None = None  # None for all of the farm's


@dataclass(frozen=True)
class FileReport:
    """How one table was read. It follows the table's parts.

    The kind is "skipped" for a member of a zip, folder or workbook that holds no data; `assumed` says why.
    """

    name: str
    kind: FileKind
    rows_read: int
    rows_merged: int = 0
    rows_skipped: int = 0
    conflicts: int = 0  # values that a later row of the same stamp replaced
    conflict_examples: tuple[str, ...] = ()
    recognised: tuple[str, ...] = ()  # sentences for the user
    assumed: tuple[str, ...] = ()
    skipped_columns: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # from a row of units
    columns: dict[str, Meaning | None] = field(default_factory=dict)  # what each was taken for
    statement: Statement | None = None  # what the user stated about it, now or earlier
    advised: dict[str, Advised] | None = None  # the fields of those `assumed` that give advice
    turbine_from_name: bool = False  # it names no turbine, so its own name stood in
    checked: tuple[str, ...] = ()  # what was found to be as it must be in a wind farm
    warnings: tuple[str, ...] = ()  # and what was not


Part = SignalBlock | Samples | StatusEvents | Logbook | Layout | SensorDescriptions | MakersCurve | FileReport
