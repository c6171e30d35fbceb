"""Importing files and live rows: all or nothing, and repeating an import changes nothing."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic_core import to_jsonable_python
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.errors import InvalidInputError
from app.fleet.farms import farm_now, find_farm, lock_farm_name, name_key, valid_name
from app.fleet.setting_changes import recording
from app.fleet.status_log.production import sensor_for
from app.fleet.store.journal import REVERTIBLE_IMPORTS, forget_undo
from app.fleet.tables import Farm, Import, Sensor, Turbine
from app.imports.consequences import (
    KEY_ROLES,
    describe_demotions,
    describe_leaps,
    describe_replacements,
    key_sensors,
)
from app.imports.harmonising import FarmUnits, Harmoniser
from app.imports.remembering import remembered
from app.imports.report import CodeReport, ImportReport, SensorReport, summarise
from app.imports.staging import Staged
from app.imports.storing import Storing
from app.ingest import reader
from app.ingest.results import Part, ReadOptions
from app.ingest.rows import read_rows
from app.ingest.statements import Statement
from app.times import wall_clock
from app.vocabulary import SensorRole

_EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)  # a clock that was reset shows 1970 or 1980
_MOST_BEHIND = timedelta(days=3653)  # of a feed, before the farm began; others are reset to 2000
MOST_AHEAD = timedelta(days=1)  # more than a wrong zone can add

Correction = Callable[[Session, Farm], None]


@dataclass(frozen=True)
class Source:
    """Something to import. It is read a second time if another import changes the farm's sensors meanwhile."""

    name: str
    read: Callable[[ReadOptions], Iterator[Part]]
    options: ReadOptions
    live: bool = False  # rows from a feed, which would soon bury the files in the list of imports


def file_source(path: Path, options: ReadOptions, *, name: str | None = None) -> Source:
    """`name` is the user's name for an uploaded file."""
    return Source(name or path.name, lambda resolved: reader.read(path, resolved, name=name), options)


def rows_source(rows: Sequence[Mapping[str, object]], options: ReadOptions) -> Source:
    """Live rows, each as a line of a file would be."""
    return Source("live rows", lambda resolved: read_rows(rows, resolved), options, live=True)


def import_files(
    session: Session, paths: Sequence[Path], *, farm: str, options: ReadOptions, dry_run: bool = False
) -> ImportReport:
    """Import within the caller's transaction. `run_import` holds the database for less time."""
    lock_farm_name(session, farm := valid_name(farm, of="farm"))
    sources = [file_source(Path(path), options) for path in paths]
    with _staging(sources, _FarmView.of(session, farm)) as staged:
        return _store(session, farm, sources, staged, dry_run=dry_run)


def run_import(
    database: Database,
    sources: Sequence[Source],
    *,
    farm: str,
    dry_run: bool = False,
    correct: Correction | None = None,
    before_commit: Callable[[ImportReport], None] = lambda _: None,
    accepted: Collection[str] | None = None,
) -> ImportReport:
    """Read first, and only then take the write lock. What it returns has been committed.

    `correct` runs in the same transaction, once everything is stored. `before_commit` then gets the report.
    With `accepted`, the warnings that a user has seen, any other warning makes this a dry run.
    """
    farm = valid_name(farm, of="farm")
    with read_and_lock(database, sources, farm=farm) as (session, staged):
        report = _store(session, farm, sources, staged, dry_run=dry_run, correct=correct, accepted=accepted)
        before_commit(report)
        return report


@contextmanager
def read_and_lock(
    database: Database, sources: Sequence[Source], *, farm: str
) -> Iterator[tuple[Session, Staged]]:
    """Give what the sources hold, and a transaction in which the farm still is as they were read for."""
    with database.reading() as session:
        view = _FarmView.of(session, farm)
    with ExitStack() as stack:
        staged = stack.enter_context(_staging(sources, view))
        session = stack.enter_context(database.writing())
        lock_farm_name(session, farm)
        if (current := _FarmView.of(session, farm)) != view:
            staged = stack.enter_context(_staging(sources, current))
        yield session, staged


@dataclass(frozen=True)
class _FarmView:
    """All that reading depends on."""

    timezone: str
    slots: dict[str, int]
    statements: tuple[Statement, ...] = ()
    units: FarmUnits = field(default_factory=FarmUnits)
    since: datetime | None = field(default=None, compare=False)  # its first stamp
    turbines: frozenset[str] = field(default=frozenset(), compare=False)

    @classmethod
    def of(cls, session: Session, name: str) -> "_FarmView":
        if (farm := find_farm(session, name)) is None:
            return cls("UTC", {})
        sensors = session.execute(select(Sensor.name, Sensor.slot).where(Sensor.farm_id == farm.id))
        slots = {name_key(sensor): slot for sensor, slot in sensors}
        turbines = session.execute(select(Turbine.name, Turbine.first_stamp).filter_by(farm_id=farm.id)).all()
        since = min((first for _, first in turbines if first), default=None)
        names = frozenset(name.casefold() for name, _ in turbines)
        return cls(farm.timezone, slots, remembered(farm), FarmUnits.of(session, farm), since, names)


@contextmanager
def _staging(sources: Sequence[Source], farm: _FarmView) -> Iterator[Staged]:
    with closing(Staged(dict(farm.slots), harmoniser=Harmoniser(farm.units))) as staged:
        for source in sources:
            earliest = max(_EARLIEST, farm.since - _MOST_BEHIND) if source.live and farm.since else _EARLIEST
            options = replace(
                source.options,
                farm_timezone=farm.timezone,
                remembered=farm.statements,
                possible=(earliest, wall_clock() + MOST_AHEAD),
                is_feed=source.live,
                joins_edges=True,
                known_turbines=farm.turbines,
            )
            staged.take(source.read(options), trusts_turbines=options.new_turbines)
        if staged.is_empty:
            names = ", ".join(source.name for source in sources[:5]) or "The import"
            reasons = " ".join(dict.fromkeys(line for file in staged.files for line in file.assumed))
            turbine = next((source.options.turbine for source in sources if source.options.turbine), None)
            whose = f' of turbine "{turbine}"' if turbine else ""
            message = f"{names}: found no data{whose} to import. {reasons}".strip()
            raise InvalidInputError(message, field="turbine" if turbine else None)
        yield staged


def _store(
    session: Session,
    name: str,
    sources: Sequence[Source],
    staged: Staged,
    *,
    dry_run: bool,
    correct: Correction | None = None,
    accepted: Collection[str] | None = None,
) -> ImportReport:
    with session.begin_nested() as savepoint:
        known = find_farm(session, name)
        session.add(farm := known or Farm(name=name))
        session.flush()
        session.add(record := Import(farm_id=farm.id, files=[source.name for source in sources]))
        session.flush()
        is_live = all(source.live for source in sources)
        # A feed's next row is spared the look at every sensor.
        is_routine = is_live and not staged.new_sensors and not _states_anything_new(farm, staged)
        key_sensors_before = {} if is_routine else key_sensors(session, farm)
        now = farm_now(session, farm) if is_live else None
        storing = Storing(session, farm, staged, record.id)
        with recording(session, record.id) as settings:
            storing.run()
            if correct is not None:
                correct(session, farm)
        storing.journal.new_farm = known is None
        warnings = (
            *storing.checks.warnings,
            *describe_leaps(farm, storing.turbines, now),
            *describe_demotions(session, farm, key_sensors_before),
            *describe_replacements(session, farm, storing.turbines, settings),
        )
        dry_run = dry_run or (accepted is not None and not set(warnings) <= set(accepted))
        report = replace(_report(session, farm, staged, storing, dry_run=dry_run), warnings=warnings)
        if dry_run or not report.changed:
            savepoint.rollback()
            return report
        # A feed that only adds needs no record: reverting an earlier import leaves its values alone.
        if is_live and not storing.has_corrected and not warnings:
            session.delete(record)
            return report
        report = replace(report, import_id=record.id)
        record.summary, record.report = report.summary, to_jsonable_python(report)
        record.undo = storing.journal.model_dump(mode="json")
        session.flush()
        forget_undo(session, farm.id, keep=0 if storing.journal.merged_turbines else REVERTIBLE_IMPORTS)
        return report


def _states_anything_new(farm: Farm, staged: Staged) -> bool:
    return any(file.statement is not None and file.statement not in remembered(farm) for file in staged.files)


def _report(session: Session, farm: Farm, staged: Staged, storing: Storing, *, dry_run: bool) -> ImportReport:
    changes = summarise(
        storing.turbines, descriptions=storing.descriptions_changed, curves=storing.curves_changed
    )
    if not changes and storing.journal.stated_units_before:
        changes = "the units of sensors"
    if not changes and storing.journal.statements_before is not None:
        changes = "how such tables are read"
    if not changes:
        summary = f'Nothing new: farm "{farm.name}" already holds all of this.'
    elif dry_run:
        summary = f'Dry run, nothing stored. Farm "{farm.name}" would get {changes}.'
    else:
        summary = f'Stored in farm "{farm.name}": {changes}.'
    final = ["An import that merges turbines cannot be reverted."] if storing.journal.merged_turbines else []
    return ImportReport(
        farm=farm.name,
        import_id=None,
        dry_run=dry_run,
        changed=bool(changes),
        summary=summary,
        files=tuple(staged.files),
        turbines=storing.turbines,
        new_sensors=tuple(
            SensorReport(new.name, new.unit, new.statistic, new.component, new.role)
            for new in storing.new_sensors
        ),
        new_codes=tuple(CodeReport(new.code, new.message, new.mode) for new in storing.new_codes),
        notes=(*storing.notes, *final),
        samples=tuple(staged.samples),
        log_samples=tuple(staged.log_samples),
        sensor_changes=tuple(storing.breaks),
        roles=_key_sensors(session, storing),
        checked=tuple(storing.checks.checked),
    )


def _key_sensors(session: Session, storing: Storing) -> dict[SensorRole, str | None]:
    """Worth telling where an import may have changed them."""
    is_new = storing.new_sensors or storing.journal.statements_before is not None
    if not is_new or not (turbines := storing.given_signals):
        return {}
    found = {role: sensor_for(session, turbines[0], role) for role in KEY_ROLES}
    return {role: sensor.name if sensor else None for role, sensor in found.items()}
