"""The watched folder: a subfolder per farm, whose files are imported once they have stopped changing.

Files are left where they are. One that grows or is replaced is imported again, so a writer that pauses for
longer than we wait loses nothing.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import select
from sqlalchemy.exc import IntegrityError, OperationalError
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.errors import InvalidInputError, RotorwatchError
from app.fleet.farms import name_key
from app.fleet.tables import Farm, SeenFile
from app.imports.importing import file_source, run_import
from app.imports.report import ImportReport
from app.ingest.results import Part, ReadOptions
from app.times import wall_clock

QUIET_SECONDS = 10.0
UNFINISHED_LINE_PATIENCE = 6  # times as long, for text whose last line has no line break
_MOST_CLOCK_SKEW_SECONDS = 600  # of a file server; a date further ahead must not hold a file up until then
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
PARTIAL_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".lock", "~")
FOLDER_OPTIONS = (
    "turbine",
    "day_first",
    "stamps",
    "encoding",
    "decimal",
    "kind",
    "whole_farm",
    "first_day",
    "new_turbines",
    "any_time",
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WatchedFile:
    path: Path
    farm: str
    report: ImportReport | None
    error: str | None


class _StillChangingError(Exception):
    pass


def import_watched(
    database: Database, folder: Path, *, quiet_seconds: float = QUIET_SECONDS
) -> list[WatchedFile]:
    """Import each file that is new or changed, oldest first. A bad file is tried again only when it changes."""
    return [
        outcome
        for path, version in ready_files(database, folder, quiet_seconds=quiet_seconds)
        if (outcome := _import_file(database, folder, path, version)) is not None
    ]


def ready_files(
    database: Database, folder: Path, *, quiet_seconds: float = QUIET_SECONDS
) -> list[tuple[Path, str]]:
    with database.reading() as session:
        seen = {path: version for path, version in session.execute(select(SeenFile.path, SeenFile.version))}  # noqa: C416
    ready = []
    for path in _candidates(folder):
        with suppress(OSError):  # it may be gone by now
            status = path.stat()
            if seen.get(_key(folder, path)) != _version(status) and _has_settled(path, status, quiet_seconds):
                ready.append((status.st_mtime_ns, path, _version(status)))
    return [(path, version) for _, path, version in sorted(ready)]


def refused_files(session: Session, farm: Farm) -> list[SeenFile]:
    """The newest first."""
    refused = select(SeenFile).where(SeenFile.error.is_not(None)).order_by(SeenFile.seen_at.desc())
    return [
        file
        for file in session.scalars(refused)
        if name_key(file.path.partition("/")[0]) == name_key(farm.name)
    ]


def _candidates(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            path = Path(parent, name)
            if (
                not name.startswith((".", "~$"))
                and not name.lower().endswith(PARTIAL_SUFFIXES)
                and path.is_file()
            ):
                yield path


def _key(folder: Path, path: Path) -> str:
    return path.relative_to(folder).as_posix().encode(errors="replace").decode()


def _version(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}"


def _has_settled(path: Path, status: os.stat_result, quiet_seconds: float) -> bool:
    # A copy may carry its source's old modification time, and on Windows `st_ctime` is the time of creation.
    now = time.time()
    written_at = status.st_mtime if status.st_mtime < now + _MOST_CLOCK_SKEW_SECONDS else 0
    quiet_for = now - max(status.st_ctime, written_at)
    if quiet_for < quiet_seconds or not status.st_size:
        return False
    if path.suffix.lower() not in TEXT_SUFFIXES or quiet_for >= quiet_seconds * UNFINISHED_LINE_PATIENCE:
        return True
    with path.open("rb") as file:
        file.seek(max(status.st_size - 2, 0))
        return file.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def _import_file(database: Database, folder: Path, path: Path, version: str) -> WatchedFile | None:
    key = _key(folder, path)
    *folders, name = key.split("/")
    farm, report, error = folders[0] if folders else "", None, None

    def read_unless_changed(options: ReadOptions) -> Iterator[Part]:
        yield from file_source(path, options, name=name).read(options)
        if _version(path.stat()) != version:
            raise _StillChangingError

    try:
        if not folders:
            raise InvalidInputError(f"{name}: put it in a subfolder that has the name of its farm.")
        source = replace(file_source(path, _options(folders[1:]), name=name), read=read_unless_changed)
        report = run_import(database, [source], farm=farm)
    except (_StillChangingError, FileNotFoundError):
        return None
    except RotorwatchError as refusal:
        error = str(refusal).replace("\0", "")
    except OperationalError:  # the database is away, which is not the file's fault
        raise
    except OSError as failure:
        log.warning("Cannot import %s for now: %s", key, failure)
        return None
    except Exception:  # or this one file would hold up all that follow it
        log.exception("Failed to import %r", key)
        error = f"{name}: Rotorwatch has a fault. The worker's log has the details."
    with suppress(IntegrityError), database.writing() as session:  # another worker may have noted it just now
        session.merge(SeenFile(path=key, version=version, error=error, seen_at=wall_clock()))
    return WatchedFile(path, farm, report, error)


def _options(folders: list[str]) -> ReadOptions:
    """A subfolder such as `turbine=T01` or `stamps=end` gives that option to the files below it."""
    pairs = (folder.partition("=") for folder in folders if "=" in folder)
    given = {name.replace("-", "_"): value for name, _, value in pairs}
    try:
        return TypeAdapter(ReadOptions).validate_python(
            {name: given[name] for name in FOLDER_OPTIONS if name in given}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InvalidInputError(
            f'The folder "{problem["loc"][0]}={problem["input"]}": {problem["msg"]}.'
        ) from None
