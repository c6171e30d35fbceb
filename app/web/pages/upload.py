"""Uploading files: choose them, check and correct how they were understood, then store them."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response, UploadFile
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from app.errors import InvalidInputError, RotorwatchError
from app.fleet.farms import find_farm, list_farms, valid_name
from app.fleet.sensors import SensorChange
from app.fleet.status_log.status_codes import parse_mode
from app.imports.uploads import (
    Upload,
    discard_upload,
    import_upload,
    load_upload,
    receive_upload,
    save_upload,
)
from app.ingest.limits import MAX_FILE_BYTES
from app.ingest.results import ReadOptions
from app.ingest.statements import Meaning, Statement
from app.jobs.heartbeat import living_workers
from app.jobs.tables import UNFINISHED, Job
from app.web.dependencies import Reading
from app.web.formats import words
from app.web.pages.fleet_forms import CHOICES, Fields, changed_fields, sensor_change
from app.web.pages.form_advice import FIELDS
from app.web.problems import status_of
from app.web.receiving import NOT_IN_DEMO, CappedRoute, is_demo, request_import
from app.web.rendering import redirect, render

router = APIRouter(prefix="/upload", route_class=CappedRoute)

WAITABLE_BYTES = 16 * 2**20  # more than this is left to a worker, while the page shows that it is busy
_OPTIONS = ("timezone", "day_first", "stamps", "encoding", "decimal", "first_day", "new_turbines", "any_time")


@router.get("")
def choose_files(request: Request, session: Reading, farm: str = "") -> Response:
    return _first_step(request, [each.name for each in list_farms(session)], farm)


@router.post("", dependencies=[NOT_IN_DEMO])
def upload_files(request: Request, files: list[UploadFile], farm: Annotated[str, Form()] = "") -> Response:
    sent = [(file.filename, file.file) for file in files if file.filename]
    try:
        upload = receive_upload(request.app.state.settings, valid_name(farm, of="farm"), sent)
    except InvalidInputError as error:
        return _first_step(request, [], farm, error)
    request.state.audit_detail = ", ".join(file.name for file in upload.files[:20])
    return _attempt(request, upload, dry_run=True)


@router.get("/{token}")
def preview_upload(request: Request, token: str, session: Reading) -> Response:
    upload = load_upload(request.app.state.settings, token)
    job = session.get(Job, upload.job_id) if upload.job_id else None
    busy = job is not None and job.state in UNFINISHED
    if not busy:
        upload = load_upload(request.app.state.settings, token)  # the job may have ended in between
    unfinished = job.message if job else "The files have not been read. Check again."
    return render(
        request,
        "fleet/preview.html",
        upload=upload,
        target=find_farm(session, upload.farm),
        job=job if busy else None,
        no_worker=busy and not living_workers(session),
        error=None if upload.report or busy else upload.error or unfinished,
        labels=FIELDS,
        advised_options=upload.advised_options,
        meanings=[(meaning, words(meaning)) for meaning in Meaning],
        **CHOICES,
    )


@router.post("/{token}", dependencies=[NOT_IN_DEMO])
def submit_upload(request: Request, token: str, fields: Fields) -> Response:
    settings = request.app.state.settings
    if fields.get("action") == "discard":
        discard_upload(settings, token)
        return redirect("/upload", "The upload was discarded.")
    if (upload := load_upload(settings, token)).is_stored:
        return redirect(f"/upload/{token}")
    previewed = upload.model_copy(deep=True)
    _take_corrections(upload, fields)
    # What is stored must be what was shown, so another way of reading is previewed first.
    read_alike = (upload.farm, upload.options, upload.files) == (
        previewed.farm,
        previewed.options,
        previewed.files,
    )
    store = fields.get("action") == "store"
    request.state.audit_detail = f"{upload.farm}: {', '.join(file.name for file in upload.files[:20])}"
    notice = "The files were read again with your changes. Check them, then store." * (
        store and not read_alike
    )
    return _attempt(request, upload, dry_run=not (store and read_alike), notice=notice)


def _first_step(
    request: Request, farms: list[str], farm: str, error: RotorwatchError | None = None
) -> Response:
    return render(
        request,
        "fleet/upload.html",
        status_code=status_of(error) if error else 200,
        farms=farms,
        farm_name=farm or (farms[0] if len(farms) == 1 else ""),
        error=error,
        demo=is_demo(request),
        limit_gb=MAX_FILE_BYTES // 2**30,
    )


def _attempt(request: Request, upload: Upload, *, dry_run: bool, notice: str = "") -> Response:
    settings = request.app.state.settings
    upload.report = upload.error = upload.advised = upload.job_id = None
    save_upload(settings, upload)
    if sum(file.size for file in upload.files) > WAITABLE_BYTES:
        job = request_import(request, upload, dry_run=dry_run)
        save_upload(settings, load_upload(settings, upload.token).model_copy(update={"job_id": job.id}))
    else:
        with suppress(RotorwatchError):  # kept with the upload, and shown on the next page
            import_upload(request.app.state.database, settings, upload, dry_run=dry_run)
    return redirect(f"/upload/{upload.token}", notice)


def _take_corrections(upload: Upload, fields: FormData) -> None:
    upload.farm = valid_name(str(fields.get("farm", upload.farm)), of="farm")
    try:
        given = {name: text for name in _OPTIONS if (text := str(fields.get(name, "")).strip())}
        upload.options = TypeAdapter(ReadOptions).validate_python(given)
        for number, file in enumerate(upload.files):
            shown = upload.statement_of(file)
            if (
                f"kind:{number}" in fields
                and (stated := _statement(fields, number, file.columns, shown)) != shown
            ):
                file.statement = stated
    except ValidationError as error:
        raise InvalidInputError(f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}.") from None
    for number, file in enumerate(upload.files):
        file.turbine = str(fields.get(f"turbine:{number}", file.turbine or "")).strip() or None
    if upload.report is None:
        return
    for sensor in upload.report.new_sensors:
        if changed := changed_fields(fields, sensor.name, sensor, ("unit", "component", "role")):
            earlier = vars(upload.sensors.get(sensor.name, SensorChange()))
            upload.sensors[sensor.name] = sensor_change(earlier | changed)
    for code in upload.report.new_codes:
        if (mode := parse_mode(str(fields.get(f"mode:{code.code}", code.mode or "notice")))) != code.mode:
            upload.modes[code.code] = mode


def _statement(fields: FormData, number: int, names: list[str], shown: Statement) -> Statement:
    """The page sends only the columns that were edited."""
    edited = {
        name: fields[key] for place, name in enumerate(names) if (key := f"column:{number}:{place}") in fields
    }
    given = {
        "kind": fields[f"kind:{number}"] or None,
        "columns": {name: meaning for name, meaning in (shown.columns | edited).items() if meaning},
        "whole_farm": f"whole_farm:{number}" in fields,
    }
    return TypeAdapter(Statement).validate_python(given | {"names": shown.names})
