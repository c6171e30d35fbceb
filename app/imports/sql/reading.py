"""Bringing a source's rows into its farm: a preview, the backfill, and then what is new, late or corrected.

Rows are taken in whole hours. Recent hours are read again and again, and imported when their digest has changed.
When a source's zone is corrected, one pass takes out what the earlier reading stored, and the backfill begins again.
"""

import logging
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import groupby
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session, undefer

from app.database.connection import Database
from app.errors import ConflictError, InvalidInputError, RotorwatchError
from app.fleet.tables import Farm, SqlSource
from app.imports.importing import MOST_AHEAD, Source, read_and_lock, run_import
from app.imports.report import ImportReport
from app.imports.sql.clocks import Clock
from app.imports.sql.connecting import connected
from app.imports.withdrawing import withdraw
from app.ingest.reader import read_table
from app.ingest.results import Part, ReadOptions
from app.ingest.rows import table_of_cells
from app.ingest.statements import Meaning
from app.times import format_time, wall_clock

PREVIEW_ROWS = 300
SLICE_CELLS = 300_000
SWEEP_EVERY, SWEEP_BACK = timedelta(days=1), timedelta(days=35)
TURN_SECONDS = 20  # then a backfill lets other sources, and a worker that is stopping, have their turn
OPTIONS = TypeAdapter(ReadOptions)

_HOUR = timedelta(hours=1)
_DAWN = datetime(1990, 1, 1, tzinfo=UTC)
_REFUSED_HOURS_IN_A_ROW = 5  # after which the fault is not that of some rows

Cells = Sequence[Sequence[Any]]
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Slice:
    labels: list[str]
    hours: dict[datetime, Cells]
    goes_on_at: datetime | None
    ahead: str  # a time that cannot have come yet, if the source holds one


def preview_source(database: Database, source: SqlSource, farm: str) -> ImportReport:
    """How its newest rows would be read. Stores nothing."""
    with connected(source.url, source.query, source.time_column) as remote:
        if not (latest := remote.newest(1)):
            raise InvalidInputError(
                "The source has no rows yet, so there is nothing to preview.", field="query"
            )
        clock = Clock(latest[0][remote.time_place])
        rows = remote.newest(PREVIEW_ROWS, clock, wall_clock() + MOST_AHEAD) or latest
    options = OPTIONS.validate_python(source.options)
    if Meaning.TIME not in options.columns.values():
        options = replace(options, columns={remote.labels[remote.time_place]: Meaning.TIME} | options.columns)
    report = run_import(
        database, [_as_source(source, remote.labels, rows[::-1], options)], farm=farm, dry_run=True
    )
    return replace(report, warnings=(*remote.warnings, *report.warnings))


def read_source(database: Database, source_id: int) -> None:
    """One turn. Its outcome is kept with the source. Running it twice at once does no harm."""
    with database.reading() as session:
        source = session.get(
            SqlSource, source_id, options=[undefer(SqlSource.digests), undefer(SqlSource.preview)]
        )
        if source is None or not source.active:
            return
    turn = _Turn(database, source)
    try:
        turn.run()
    except RotorwatchError as refusal:
        turn.error, turn.is_stuck = str(refusal), True
    except OperationalError:  # our own database is away
        raise
    except Exception:
        log.exception("Failed to read source %d", source_id)
        turn.error, turn.is_stuck = "Rotorwatch has a fault. The worker's log has the details.", True
    turn.save(is_over=True)


class _Turn:
    def __init__(self, database: Database, source: SqlSource) -> None:
        self._database, self._source = database, source
        self._options = _as_previewed(source)
        self._is_withdrawn = False
        self.error: str | None = None
        self.is_stuck = False

    def run(self) -> None:
        source, deadline = self._source, time.monotonic() + TURN_SECONDS
        if source.farm_timezone is None:
            with self._database.reading() as session:
                source.farm_timezone = session.scalar(select(Farm.timezone).filter_by(id=source.farm_id))
            self.save(is_over=False)
        source.resume_at = source.resume_at or self._begin_pass()
        while source.resume_at and time.monotonic() < deadline and not self._is_withdrawn:
            found = self._fetch(source.resume_at)
            digests = {hour: _digest(rows) for hour, rows in found.hours.items()}
            changed = [hour for hour in found.hours if source.digests.get(format_time(hour)) != digests[hour]]
            for hour in self._import(found, changed):
                source.digests[format_time(hour)] = digests[hour]
            if found.ahead and found.ahead not in source.note:
                source.note = (
                    f"{source.note} Set aside: rows with an impossible time, such as {found.ahead}.".strip()
                )
            source.read_until = max(filter(None, [source.read_until, *found.hours]), default=None)
            if source.read_until:
                oldest = format_time(source.read_until - SWEEP_BACK - MOST_AHEAD)
                source.digests = {hour: each for hour, each in source.digests.items() if hour >= oldest}
            source.resume_at = found.goes_on_at
            if source.misread and source.resume_at is None:  # all is taken out, so the backfill begins
                source.misread, source.read_until, source.digests, self.error = {}, None, {}, None
                source.resume_at = self._begin_pass()
            if source.resume_at is not None:
                self.save(is_over=False)

    def save(self, *, is_over: bool) -> None:
        with self._database.writing() as session:
            stored, now = session.get(SqlSource, self._source.id, with_for_update=True), wall_clock()
            if self._is_withdrawn or stored is None or stored.revision != self._source.revision:
                self._is_withdrawn = True
                return
            if stored.misread != self._source.misread:  # so that a second turn does not bring it back
                stored.revision = self._source.revision = stored.revision + 1
            for name in (
                "read_until",
                "resume_at",
                "digests",
                "swept_at",
                "note",
                "farm_timezone",
                "misread",
            ):
                setattr(stored, name, getattr(self._source, name))
            stored.error = self.error and self.error.replace("\0", "").encode(errors="replace").decode()
            stored.failing_since = (stored.failing_since or now) if self.error else None
            stored.succeeded_at = stored.succeeded_at if self.error else now
            if is_over and (self.is_stuck or stored.resume_at is None):
                stored.due_at = now + timedelta(seconds=stored.every_seconds)

    def _begin_pass(self) -> datetime:
        source, now = self._source, wall_clock()
        first = _whole_hour(source.start or _DAWN)
        back = timedelta(hours=source.lookback_hours)
        if source.swept_at is None or now - source.swept_at >= SWEEP_EVERY:
            source.swept_at, back = now, max(back, SWEEP_BACK)
        return (
            first
            if source.read_until is None
            else max(first, _whole_hour(min(source.read_until, now)) - back)
        )

    def _fetch(self, start: datetime) -> _Slice:
        source, end = self._source, _whole_hour(wall_clock() + MOST_AHEAD)
        with connected(source.url, source.query, source.time_column) as remote:
            if not (latest := remote.newest(1)):
                return _Slice(remote.labels, {}, None, "")
            clock, limit = (
                Clock(newest := latest[0][remote.time_place]),
                max(SLICE_CELLS // len(remote.labels), 2),
            )

            def by_hour(rows: Cells) -> dict[datetime, Cells]:
                grouped = groupby(rows, lambda row: clock.hour_of(row[remote.time_place]))
                return {hour: list(own) for hour, own in grouped if hour is not None}

            hours, goes_on_at = by_hour(rows := remote.between(clock, start, end, limit)), None
            if len(rows) == limit and hours:  # the last hour may be cut off
                goes_on_at, _ = hours.popitem()
                if not hours:
                    hours = by_hour(remote.between(clock, goes_on_at, goes_on_at + _HOUR, None))
                    goes_on_at += _HOUR
        return _Slice(
            remote.labels, hours, goes_on_at, str(newest) if (clock.hour_of(newest) or start) >= end else ""
        )

    def _import(self, found: _Slice, hours: list[datetime]) -> Iterator[datetime]:
        """Yields those that were stored. An hour with a bad row is refused, and holds up no other."""
        if not hours or (len(hours) > 1 and self._try(found, hours) is None):
            yield from hours
            return
        refused = 0
        for hour in hours:
            if (refusal := self._try(found, [hour])) is None:
                refused = 0
                yield hour
                continue
            self.error = f"The rows of the hour from {hour:%Y-%m-%d %H:%M} were refused. {refusal}"
            if (refused := refused + 1) >= _REFUSED_HOURS_IN_A_ROW:
                raise InvalidInputError(self.error)

    def _try(self, found: _Slice, hours: list[datetime]) -> InvalidInputError | None:
        with (
            self._database.reading() as session
        ):  # an import would make a farm anew that was deleted or renamed
            if (farm := session.get(Farm, self._source.farm_id)) is None:
                return None
        rows = [row for hour in hours for row in found.hours[hour]]
        source = _as_source(self._source, found.labels, rows, replace(self._options, **self._source.misread))
        try:
            if self._source.misread:
                with read_and_lock(self._database, [source], farm=farm.name) as (session, staged):
                    self._require_unchanged(session, farm)
                    withdraw(session, session.get_one(Farm, farm.id), staged)
                self._source.note = "Taking out the rows that were read at other times."
                return None
            report = run_import(self._database, [source], farm=farm.name, correct=self._require_unchanged)
        except InvalidInputError as refusal:
            return refusal
        if report.changed:
            self._source.note = " ".join([report.summary, *report.notes[:3]])
        return None

    def _require_unchanged(self, session: Session, _farm: Farm) -> None:
        """A turn that an admin or another turn has overtaken must not write what is no longer wanted."""
        if session.scalar(select(SqlSource.revision).filter_by(id=self._source.id)) != self._source.revision:
            self._is_withdrawn = True
            raise ConflictError("The source was changed while it was being read.")


def _as_previewed(source: SqlSource) -> ReadOptions:
    """A single new row shows too little to be recognised by itself."""
    file = source.preview["files"][0]
    guesses = (None, Meaning.SENSOR, Meaning.IGNORE)
    meanings = {name: Meaning(meaning) for name, meaning in file["columns"].items() if meaning not in guesses}
    options = OPTIONS.validate_python(source.options)
    return replace(options, kind=file["kind"], columns=meanings | options.columns, new_turbines=True)


def _as_source(source: SqlSource, labels: list[str], rows: Cells, options: ReadOptions) -> Source:
    def cells() -> Iterator[list[object]]:
        return ([float(cell) if isinstance(cell, Decimal) else cell for cell in row] for row in rows)

    def read(resolved: ReadOptions) -> Iterator[Part]:
        resolved = replace(resolved, farm_timezone=source.farm_timezone or resolved.farm_timezone)
        return read_table(table_of_cells(source.name, labels, cells), resolved)

    return Source(source.name, read, options, live=True)


def _digest(rows: Cells) -> int:
    """The same in whatever order rows of one time come."""
    return sum(zlib.crc32(repr(tuple(row)).encode(errors="replace")) for row in rows)


def _whole_hour(moment: datetime) -> datetime:
    return moment.replace(minute=0, second=0, microsecond=0)
