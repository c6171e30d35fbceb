"""Files that have been uploaded and wait to be stored, and what their user has said about them."""

import re
import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.database.farm_limit import current_limit
from app.errors import ForbiddenError, InvalidInputError, NotFoundError, RotorwatchError, about_field
from app.fleet.configuration import zone_name
from app.fleet.farms import farm_sensors, find_farm, valid_name
from app.fleet.sensors import SensorChange, correct_sensor
from app.fleet.status_log.status_codes import list_codes, set_mode
from app.fleet.tables import Farm, Import
from app.imports.importing import file_source, run_import
from app.imports.report import ImportReport
from app.ingest.messages import Advised, AdvisedError
from app.ingest.reader import column_names
from app.ingest.results import FileReport, ReadOptions
from app.ingest.statements import Statement
from app.monitoring.upkeep.farm_settings import configure_farm
from app.settings import Settings
from app.vocabulary import OperatingMode

KEPT_SECONDS = 24 * 3600
MAX_NAME_LENGTH = 200
MAX_COLUMNS_ASKED = 40  # a wider table holds signals, whose roles have a form of their own
MAX_FILES_ASKED = 20
STATE_FILE = "upload.json"
_GONE = "This upload is gone: one is kept for a day. Upload the files again."


class UploadedFile(BaseModel):
    name: str  # the user's. On disk a file goes by its number.
    size: int
    turbine: str | None = None
    columns: list[str] = []  # the names that its user is asked about
    statement: Statement | None = None


class Upload(BaseModel):
    token: str
    farm: str
    files: list[UploadedFile]
    farm_id: int | None = None  # once there is such a farm, so that the upload follows it through a renaming
    revision: int = 0  # counts its user's tries, so that a stale page or job can be told
    accepted: tuple[str, ...] | None = None  # the warnings that its user has seen; None stores despite any
    zone_for_farm: bool = False  # whether a farm that it makes takes the zone of `options`
    options: ReadOptions = ReadOptions()
    sensors: dict[str, SensorChange] = {}
    modes: dict[str, OperatingMode | None] = {}
    job_id: int | None = None
    report: ImportReport | None = None  # of the latest try
    error: str | None = None
    advised: Advised | None = None  # the fields of `error`

    def report_of(self, file: UploadedFile) -> FileReport | None:
        return (
            next((each for each in self.report.files if each.name == file.name), None)
            if self.report
            else None
        )

    def statement_of(self, file: UploadedFile) -> Statement:
        """What its user has stated, or else what the farm remembered."""
        found = self.report_of(file)
        return file.statement or (found and found.statement) or Statement(tuple(file.columns))

    @property
    def advised_options(self) -> set[str]:
        files = self.report.files if self.report else ()
        found = [self.advised, *(each for file in files for each in (file.advised or {}).values())]
        return {advice.option for each in found if each for advice in each.advice}

    @property
    def new_zone(self) -> str | None:
        """The zone that it gives to a farm that it makes. An offset such as UTC+05:30 cannot be a farm's."""
        with suppress(InvalidInputError):
            return zone_name(self.options.timezone) if self.zone_for_farm and self.options.timezone else None
        return None

    @property
    def is_stored(self) -> bool:
        return self.report is not None and not self.report.dry_run


def receive_upload(settings: Settings, farm: str, files: Iterable[tuple[str, BinaryIO]]) -> Upload:
    _sweep(settings)
    upload = Upload(token=secrets.token_hex(16), farm=farm, files=[])
    (folder := _folder(settings, upload.token)).mkdir(mode=0o700, parents=True)
    try:
        for number, (name, content) in enumerate(files):
            with (folder / str(number)).open("wb") as copy:
                shutil.copyfileobj(content, copy)
                upload.files.append(UploadedFile(name=_file_name(name), size=copy.tell()))
        if not upload.files:
            raise InvalidInputError("No file was sent. Choose at least one.", field="files")
        save_upload(settings, upload)
    except BaseException:
        discard_upload(settings, upload.token)
        raise
    return upload


def load_upload(settings: Settings, token: str) -> Upload:
    try:
        return Upload.model_validate_json((_folder(settings, token) / STATE_FILE).read_bytes())
    except FileNotFoundError:
        raise NotFoundError(_GONE) from None


def open_upload(session: Session, settings: Settings, token: str) -> Upload:
    """Load an upload for someone who may be limited to some farms. To them, any other farm's upload is gone."""
    upload = load_upload(settings, token)
    farm = farm_of(session, upload)
    if farm is None and current_limit() is not None:
        raise NotFoundError(_GONE)
    upload.farm, upload.farm_id = (farm.name, farm.id) if farm else (upload.farm, None)
    return upload


def farm_of(session: Session, upload: Upload) -> Farm | None:
    """None where the upload would make its farm, or where that is out of the asker's reach."""
    return find_farm(session, upload.farm) if upload.farm_id is None else session.get(Farm, upload.farm_id)


def is_reverted(session: Session, upload: Upload) -> bool:
    """Whether it was stored, and has been taken out again since."""
    import_id = upload.report.import_id if upload.report else None
    return import_id is not None and session.get(Import, import_id) is None


def find_destination(session: Session, name: str) -> tuple[str, int | None]:
    """The name and id of the farm that files are meant for. A new one has no id yet."""
    with about_field("farm"):
        farm = find_farm(session, name := valid_name(name, of="farm"))
        if farm is None and current_limit() is not None:
            raise ForbiddenError("You are limited to some farms, and so cannot add one.")
    return (farm.name, farm.id) if farm else (name, None)


def save_upload(settings: Settings, upload: Upload) -> None:
    draft = _folder(settings, upload.token) / secrets.token_hex(8)
    draft.write_text(upload.model_dump_json(), encoding="utf-8")
    draft.replace(draft.with_name(STATE_FILE))


def discard_upload(settings: Settings, token: str) -> None:
    shutil.rmtree(_folder(settings, token), ignore_errors=True)


def import_upload(database: Database, settings: Settings, upload: Upload, *, dry_run: bool) -> ImportReport:
    """Keeps the report or the refusal with the upload. Once they are stored, the files are removed."""
    if upload.report is not None and upload.is_stored:
        return upload.report
    paths = [_folder(settings, upload.token) / str(number) for number in range(len(upload.files))]
    sources = [
        file_source(path, _options_of(file, upload.options), name=file.name)
        for path, file in zip(paths, upload.files, strict=True)
    ]

    with database.reading() as session:
        farm_was_there = find_farm(session, upload.farm) is not None

    def correct(session: Session, farm: Farm) -> None:
        # A farm that a colleague has made in the meantime keeps its zone.
        if upload.new_zone and not farm_was_there:
            configure_farm(session, farm, timezone=upload.new_zone)
        for sensor in farm_sensors(session, farm.id) if upload.sensors else ():
            if sensor.name in upload.sensors:
                correct_sensor(session, farm, sensor, upload.sensors[sensor.name])
        for known in list_codes(session, farm) if upload.modes else ():
            if known.code in upload.modes:
                set_mode(session, farm, known.code, upload.modes[known.code])

    try:
        report = run_import(
            database, sources, farm=upload.farm, dry_run=dry_run, correct=correct, accepted=upload.accepted
        )
    except RotorwatchError as refusal:
        _keep_outcome(settings, upload, None, refusal)
        raise
    _keep_outcome(settings, upload, report, None)
    for path in () if report.dry_run else paths:
        path.unlink(missing_ok=True)
    return report


def _options_of(file: UploadedFile, options: ReadOptions) -> ReadOptions:
    if (stated := file.statement) is not None:
        options = replace(
            options, kind=stated.kind or "auto", columns=stated.columns, whole_farm=stated.whole_farm
        )
    return replace(options, turbine=file.turbine or options.turbine)


def _keep_outcome(
    settings: Settings, tried: Upload, report: ImportReport | None, refusal: RotorwatchError | None
) -> None:
    with suppress(NotFoundError):  # discarded meanwhile
        upload, has_stored = (
            load_upload(settings, token := tried.token),
            report is not None and not report.dry_run,
        )
        if upload.is_stored or (upload.revision != tried.revision and not has_stored):
            return
        if has_stored:  # whatever its user has said meanwhile came too late
            upload = tried.model_copy(update={"job_id": upload.job_id})
        upload.report, upload.error = report, _storable(str(refusal)) if refusal else None
        upload.advised = None
        if isinstance(refusal, AdvisedError):
            upload.advised = replace(refusal.advised, fact=_storable(refusal.advised.fact))
        for number, file in enumerate(upload.files[:MAX_FILES_ASKED]):
            if found := upload.report_of(file):
                file.columns = list(found.columns)[:MAX_COLUMNS_ASKED]
            elif report is None:
                path = _folder(settings, token) / str(number)
                file.columns = column_names(path, upload.options)[:MAX_COLUMNS_ASKED]
        save_upload(settings, upload)


def _storable(text: str) -> str:
    return text.encode(errors="replace").decode()


def _folder(settings: Settings, token: str) -> Path:
    if not re.fullmatch(r"[0-9a-f]{32}", token):
        raise NotFoundError("There is no such upload.")
    return settings.home.expanduser() / "uploads" / token


def _file_name(given: str) -> str:
    name = "".join(filter(str.isprintable, re.split(r"[/\\]", given)[-1])).strip()
    return name[-MAX_NAME_LENGTH:] or "upload"


def _sweep(settings: Settings) -> None:
    for folder in (settings.home.expanduser() / "uploads").glob("*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > KEPT_SECONDS:
                shutil.rmtree(folder)
