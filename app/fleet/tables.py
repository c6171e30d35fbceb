"""Farms, their turbines and sensors, and what has been imported about them."""

from datetime import date, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base, index_where
from app.database.secrets import Secret, without_password
from app.times import wall_clock
from app.vocabulary import STOPPING_MODES, LossCategory, OperatingMode, SensorRole, SensorTraits, Statistic


class Farm(Base):
    __tablename__ = "farms"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    timezone: Mapped[str] = mapped_column(default="UTC")
    live: Mapped[bool] = mapped_column(default=False)  # also held against the wall clock
    simulated: Mapped[bool] = mapped_column(default=False)
    sensitivity: Mapped[float] = mapped_column(default=1.0)
    price_per_mwh: Mapped[float | None]
    currency: Mapped[str] = mapped_column(default="", server_default="")
    standstill_hours: Mapped[float] = mapped_column(default=6.0)  # of usable wind, before a stop is an alert
    colour_info: Mapped[bool] = mapped_column(default=False)  # whether `info` alerts colour a turbine
    adapts: Mapped[bool] = mapped_column(default=True)  # whether its models and baselines change unasked
    descriptions: Mapped[dict[str, Any]] = mapped_column(
        default=dict, deferred=True
    )  # traits, by name or stem
    statements: Mapped[list[dict[str, Any]]] = mapped_column(default=list, server_default="[]", deferred=True)
    # The fields of a `LogClock`. Empty until the log has been held against the signals.
    log_clock: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default="{}")
    # See `app.fleet.makers_curves`.
    power_curves: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default="{}", deferred=True)

    def worth(self, mwh: float | None) -> float | None:
        """In the farm's currency, if it has a price."""
        return None if mwh is None or self.price_per_mwh is None else mwh * self.price_per_mwh


class Turbine(Base):
    __tablename__ = "turbines"
    __table_args__ = (
        UniqueConstraint("farm_id", "name"),
        index_where("ix_turbines_unscored", "farm_id", "changed_from IS NOT NULL"),
        index_where("ix_turbines_unaccounted", "farm_id", "unaccounted_from IS NOT NULL"),
        {"sqlite_autoincrement": True},
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"))
    name: Mapped[str]
    aliases: Mapped[list[str]] = mapped_column(default=list)
    latitude: Mapped[float | None]
    longitude: Mapped[float | None]
    rated_power_kw: Mapped[float | None]
    rotor_diameter_m: Mapped[float | None]
    hub_height_m: Mapped[float | None]
    peer_group: Mapped[str] = mapped_column(default="")  # as a user has named it
    # From the comparison with peers. By direction sensor: pairs of a step, and the degrees that it is off from then on
    north_offsets: Mapped[dict[str, Any]] = mapped_column(default=dict)
    power_against_peers: Mapped[float | None]  # %, where its curve has always been notably lower
    slots: Mapped[list[int]] = mapped_column(default=list)  # of its sensors, in the order they first came
    first_stamp: Mapped[datetime | None]
    last_stamp: Mapped[datetime | None]
    # The time that its last batch of rows added, and how far its rows prove that the farm's time has come
    batch_from: Mapped[datetime | None]
    batch_until: Mapped[datetime | None]
    confirmed_until: Mapped[datetime | None]
    changed_from: Mapped[datetime | None]  # the earliest data that has changed since the last scoring
    unaccounted_from: Mapped[datetime | None]  # the same, for the production account
    # Where those changes end. None if all later data counts as changed
    changed_until: Mapped[datetime | None]
    unaccounted_until: Mapped[datetime | None]
    # The span of signals that have changed since the rules were applied
    unchecked_from: Mapped[datetime | None]
    unchecked_until: Mapped[datetime | None]
    revision: Mapped[int] = mapped_column(default=0)  # counts changes, so scoring can tell that it raced one


class Sensor(Base):
    """A column of a farm's signals. Turbines that have it share its traits."""

    __tablename__ = "sensors"
    __table_args__ = (UniqueConstraint("farm_id", "slot"), UniqueConstraint("farm_id", "name"))

    id: Mapped[int] = mapped_column(primary_key=True)
    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"))
    slot: Mapped[int]  # its place in the signal store
    name: Mapped[str]
    unit: Mapped[str] = mapped_column(default="")
    statistic: Mapped[Statistic] = mapped_column(default=Statistic.AVERAGE)
    component: Mapped[str] = mapped_column(default="")
    role: Mapped[SensorRole] = mapped_column(default=SensorRole.MEASUREMENT)
    description: Mapped[str] = mapped_column(default="")
    corrections: Mapped[dict[str, Any]] = mapped_column(default=dict)  # traits that a user has set
    excluded: Mapped[bool] = mapped_column(default=False)  # from the models of every turbine
    stated_unit: Mapped[str] = mapped_column(default="")  # from a file's row of units
    settled: Mapped[bool] = mapped_column(default=False)  # its traits were worked out from enough values
    formula: Mapped[str | None]  # of a computed signal. See `app.fleet.computed_signals`
    alarm_limit: Mapped[float | None]  # the maker's, in its unit
    trip_limit: Mapped[float | None]
    # Columns that were joined to it, each with the scale and offset that bring its values to this one's unit.
    aliases: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default="{}", deferred=True)
    # For values that arrive in another unit without saying so: turbine_id, from_step, scale and offset.
    conversions: Mapped[list[dict[str, Any]]] = mapped_column(
        default=list, server_default="[]", deferred=True
    )

    @property
    def traits(self) -> SensorTraits:
        return SensorTraits(self.unit, self.statistic, self.component, self.role, self.description)

    @property
    def limits(self) -> dict[str, float]:
        """The maker's limits that it has, by their labels. The one that is reached first comes first."""
        both = {"Alarm limit": self.alarm_limit, "Trip limit": self.trip_limit}
        return {label: value for label, value in both.items() if value is not None}


class SignalTile(Base):
    """One UTC day of up to 32 neighbouring slots. `app.fleet.store.tiles` has the format."""

    __tablename__ = "signal_tiles"

    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    slot_group: Mapped[int] = mapped_column(primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    rows: Mapped[int]  # steps that hold any value
    data: Mapped[bytes]


class SampleSet(Base):
    """The rows that a feed sent for ten minutes, kept so that a further one can be averaged in."""

    __tablename__ = "sample_sets"
    __table_args__ = (Index(None, "turbine_id", "changed_at"),)

    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    step: Mapped[int] = mapped_column(primary_key=True)
    rows: Mapped[int]
    may_be_early: Mapped[bool]  # it ends in what looks like the next ten minutes' row
    changed_at: Mapped[datetime | None]  # None once the rows have been let go
    data: Mapped[bytes | None] = mapped_column(deferred=True)  # `app.fleet.store.samples`


class EventTiming(StrEnum):
    """Where a status event's end comes from."""

    LOGGED = "logged"  # from the log, and None while it is open or unknown
    UNTIL_NEXT = "until_next"  # a state, which the next state ends
    SAMPLED = "sampled"  # a run of one value in a status column


class EventOutcome(StrEnum):
    """What a turbine's power did after an event."""

    RAN_ON = "ran_on"
    LIMITED = "limited"
    STOPPED = "stopped"
    STOOD = "stood"  # in wind, before and after
    CALM = "calm"  # too little wind to tell


class CodeEffect(StrEnum):
    """What a code's events do to a turbine, whatever their words say."""

    STOPS = "stops"
    LIMITS = "limits"
    ROUTINE = "routine"  # nothing, or they only report a stop that another code causes


class StatusEvent(Base):
    __tablename__ = "status_events"
    __table_args__ = (Index(None, "turbine_id", "starts_at"), Index(None, "turbine_id", "ends_at"))

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"))
    code: Mapped[str] = mapped_column(index=True)
    message: Mapped[str] = mapped_column(default="")
    category: Mapped[str] = mapped_column(default="")
    event_type: Mapped[str] = mapped_column(default="")  # the log's own grading, such as Stop or Warning
    timing: Mapped[EventTiming] = mapped_column(default=EventTiming.LOGGED)
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime | None]
    outcome: Mapped[EventOutcome | None]  # None without signals


class StatusCode(Base):
    """What a code of the farm's status log means."""

    __tablename__ = "status_codes"

    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), primary_key=True)
    code: Mapped[str] = mapped_column(primary_key=True)
    message: Mapped[str] = mapped_column(default="")
    mode: Mapped[OperatingMode | None]  # None for a notice that says nothing about operation
    corrected: Mapped[bool] = mapped_column(default=False)  # a user set the mode, so imports leave it
    hidden: Mapped[bool] = mapped_column(default=False)  # not a fault: left out of sequences and diagnosis
    effect: Mapped[CodeEffect | None]  # None where the log and the signals do not tell
    full_power_kw: Mapped[float | None]  # for a code of set points, in place of an unknown rated power
    # When it was last proposed: its events that could have an end, those that had, and the changes that may wait.
    logged: Mapped[int] = mapped_column(default=0)
    ended: Mapped[int] = mapped_column(default=0)
    slack: Mapped[int] = mapped_column(default=0)

    @property
    def is_routine(self) -> bool:
        is_overruled = self.corrected and self.mode not in (None, OperatingMode.PRODUCING)
        return self.effect is CodeEffect.ROUTINE and not is_overruled

    @property
    def is_notable(self) -> bool:
        return not self.hidden and not self.is_routine

    @property
    def is_alarm(self) -> bool:
        """Whether its events stop a turbine: by its mode, or, for a notice, by what the power did next."""
        is_stopping_notice = self.mode is None and self.effect is CodeEffect.STOPS and not self.corrected
        return self.is_notable and (self.mode in STOPPING_MODES or is_stopping_notice)


class LogbookEntry(Base):
    __tablename__ = "logbook_entries"

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), index=True)
    component: Mapped[str]
    remarks: Mapped[str]
    logged_at: Mapped[datetime]
    repair: Mapped[bool] = mapped_column(default=False)  # work done in time, as against a failure
    author: Mapped[str] = mapped_column(default="")  # empty if it was imported
    alert_id: Mapped[int | None]  # the alert that was closed with it
    import_id: Mapped[int | None]  # the import whose revert takes it out; None once a person has edited it


class MovedStop(Base):
    """An analyst's word on why a turbine lost what it did in a span of time."""

    __tablename__ = "moved_stops"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), index=True)
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime]
    category: Mapped[LossCategory]
    reason: Mapped[str]
    author: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)


class Import(Base):
    """An import that changed something."""

    __tablename__ = "imports"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), index=True)
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)
    files: Mapped[list[str]] = mapped_column(default=list)
    summary: Mapped[str] = mapped_column(default="")
    revertible: Mapped[bool] = mapped_column(default=True)
    report: Mapped[dict[str, Any]] = mapped_column(default=dict, deferred=True)  # `app.imports.report`
    undo: Mapped[dict[str, Any]] = mapped_column(
        default=dict, deferred=True
    )  # `app.fleet.store.journal.Journal`


class TileChange(Base):
    """What an import did to a tile, so that it can be undone without touching values that came later.

    One stands for the tiles of several days in a row, where it did the same to each.
    """

    __tablename__ = "tile_changes"

    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id", ondelete="CASCADE"), primary_key=True)
    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    slot_group: Mapped[int] = mapped_column(primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    cells: Mapped[bytes]  # which ones it wrote
    replaced: Mapped[bytes | None]  # a tile of the values that were there
    days: Mapped[int] = mapped_column(server_default="1")


class SettingOwner(StrEnum):
    FARM = "farm"
    TURBINE = "turbine"
    SENSOR = "sensor"
    CODE = "code"


class SettingChange(Base):
    """A setting that an import changed, and that no person has set since. See `app.fleet.setting_changes`."""

    __tablename__ = "setting_changes"

    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id", ondelete="CASCADE"), primary_key=True)
    owner: Mapped[SettingOwner] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)  # a turbine's id, a sensor's name or a code
    field: Mapped[str] = mapped_column(primary_key=True)
    before: Mapped[dict[str, Any]]  # the field's value, and those that belong with it


class SeenFile(Base):
    """A file of the watched folder, as it was when it was last tried."""

    __tablename__ = "seen_files"

    path: Mapped[str] = mapped_column(primary_key=True)  # within the folder
    version: Mapped[str]  # its size and modification time
    error: Mapped[str | None]
    seen_at: Mapped[datetime]


class SqlSource(Base):
    """A table or query of another database, which the worker reads into a farm."""

    __tablename__ = "sql_sources"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), index=True)
    name: Mapped[str]
    url: Mapped[str] = mapped_column(Secret(without_password))  # with its password, which nothing shows
    query: Mapped[str]  # a table's name, or a SELECT
    time_column: Mapped[str]
    options: Mapped[dict[str, Any]] = mapped_column(default=dict)  # `ReadOptions`, as the admin gave them
    every_seconds: Mapped[int]
    lookback_hours: Mapped[int]
    start: Mapped[datetime | None]  # of the backfill; None for all there is
    active: Mapped[bool] = mapped_column(default=False)
    revision: Mapped[int] = mapped_column(
        default=0
    )  # counts the admin's changes, so a read can tell it raced one
    preview: Mapped[dict[str, Any]] = mapped_column(default=dict, deferred=True)  # `app.imports.report`
    # `app.imports.sql.sources.Draft`, or empty.
    draft: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default="{}", deferred=True)
    draft_url: Mapped[str | None] = mapped_column(Secret(without_password))  # which the draft leaves out
    farm_timezone: Mapped[str | None]  # as it was at the first read, so that all rows are read alike
    # The `timezone` and `stamps` of an earlier reading, while its rows are being taken out.
    misread: Mapped[dict[str, Any]] = mapped_column(default=dict, server_default="{}")
    read_until: Mapped[datetime | None]  # the newest hour read, by the source's own clock
    resume_at: Mapped[datetime | None]  # likewise, where a pass that was cut short goes on
    digests: Mapped[dict[str, Any]] = mapped_column(default=dict, deferred=True)  # of recent hours' rows
    swept_at: Mapped[datetime | None]
    due_at: Mapped[datetime] = mapped_column(default=wall_clock)
    succeeded_at: Mapped[datetime | None]
    failing_since: Mapped[datetime | None]
    error: Mapped[str | None]
    note: Mapped[str] = mapped_column(default="")  # what the last read that found something did
