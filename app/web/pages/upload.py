"""Uploading files: choose them, check and correct how they were understood, then store them."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response, UploadFile
from starlette.datastructures import FormData

from app.errors import InvalidInputError, RotorwatchError, about_field
from app.fleet.configuration import zone_choices
from app.fleet.farms import list_farms
from app.fleet.sensors import SensorChange
from app.fleet.status_log.status_codes import NOTICE, parse_mode
from app.imports.uploads import (
    Upload,
    discard_upload,
    farm_of,
    find_destination,
    import_upload,
    is_reverted,
    load_upload,
    open_upload,
    save_upload,
)
from app.ingest.limits import MAX_FILE_BYTES
from app.ingest.statements import Meaning, Statement
from app.jobs.heartbeat import living_workers
from app.jobs.tables import UNFINISHED, JobState
from app.jobs.uploads import latest_job
from app.monitoring.training.models import lacks_models
from app.web.dependencies import Reading
from app.web.formats import words
from app.web.forms.staleness import require_unchanged, stale_page
from app.web.pages.fleet_forms import (
    CHOICES,
    Fields,
    changed_fields,
    edited_cell,
    parsed,
    read_options,
    sensor_change,
)
from app.web.pages.form_advice import FIELDS
from app.web.receiving import NOT_IN_DEMO, CappedRoute, is_demo, receive_files, request_import
from app.web.rendering import redirect, render

router = APIRouter(prefix="/upload", route_class=CappedRoute)

WAITABLE_BYTES = 16 * 2**20  # more than this is left to a worker, while the page shows that it is busy
_OPTIONS = ("timezone", "day_first", "stamps", "encoding", "decimal", "first_day", "new_turbines", "any_time")


@router.get("")
def choose_files(request: Request, session: Reading, farm: str = "") -> Response:
    farms = [each.name for each in list_farms(session)]
    return render(
        request,
        "fleet/upload.html",
        farms=farms,
        farm_name=farm or (farms[0] if len(farms) == 1 else ""),
        demo=is_demo(request),
        limit_gb=MAX_FILE_BYTES // 2**30,
        zones=zone_choices(),
    )


@router.post("", dependencies=[NOT_IN_DEMO])
def upload_files(request: Request, files: list[UploadFile], farm: Annotated[str, Form()] = "") -> Response:
    upload = receive_files(request, farm, [(file.filename, file.file) for file in files if file.filename])
    upload.zone_for_farm = True
    request.state.audit_detail = ", ".join(file.name for file in upload.files[:20])
    return _attempt(request, upload, dry_run=True)


@router.get("/{token}")
def preview_upload(request: Request, token: str, session: Reading) -> Response:
    job = latest_job(session, upload := open_upload(session, request.app.state.settings, token))
    busy = job is not None and job.state in UNFINISHED
    if not busy:
        upload = open_upload(session, request.app.state.settings, token)  # the job may have ended in between
    unfinished = job.message if job else "The files have not been read. Check again."
    target = farm_of(session, upload)
    return render(
        request,
        "fleet/preview.html",
        upload=upload,
        target=target,
        is_unreviewed=target is not None and lacks_models(session, target),
        zone=target.timezone if target else upload.new_zone or "UTC",
        job=job if busy else None,
        ended_job=job if job and job.state in (JobState.FAILED, JobState.CANCELLED) else None,
        reverted=is_reverted(session, upload),
        no_worker=busy and not living_workers(session),
        error=None if upload.report or busy else upload.error or unfinished,
        labels=FIELDS,
        advised_options=upload.advised_options,
        meanings=[(meaning, words(meaning)) for meaning in Meaning],
        **CHOICES,
    )


@router.post("/{token}", dependencies=[NOT_IN_DEMO])
def submit_upload(request: Request, token: str, fields: Fields) -> Response:
    settings, action = request.app.state.settings, fields.get("action")
    with request.app.state.database.reading() as session:
        if (upload := open_upload(session, settings, token)).is_stored:
            request.state.audited = False
            return redirect(f"/upload/{token}", "These files had been stored already, so nothing was done.")
        if (job := latest_job(session, upload)) is not None and job.state in UNFINISHED:
            raise stale_page(f"Job {job.id} is working on the files.")
        require_unchanged(
            str(fields.get("seen", "")), [upload.revision], "Someone has corrected the reading."
        )
        request.state.audit_detail = f"{upload.farm}: {', '.join(file.name for file in upload.files[:20])}"
        if action == "discard":
            discard_upload(settings, token)
            return redirect("/upload", "The upload was discarded.")
        previewed = upload.model_copy(deep=True)
        upload.farm, upload.farm_id = find_destination(session, str(fields.get("farm", upload.farm)))
    _take_corrections(upload, fields)
    # What is stored must be what was shown, so another way of reading is previewed first.
    read_alike = all(
        getattr(upload, each) == getattr(previewed, each) for each in ("farm", "options", "files")
    )
    store = action == "store" and read_alike and previewed.report is not None
    upload.accepted = previewed.report.warnings if store and previewed.report else None
    notice = "Nothing is stored yet: the files were read again with your changes." * (
        action == "store" and not store
    )
    return _attempt(request, upload, dry_run=not store, notice=notice)


def _attempt(request: Request, upload: Upload, *, dry_run: bool, notice: str = "") -> Response:
    settings = request.app.state.settings
    upload.report = upload.error = upload.advised = upload.job_id = None
    upload.revision += 1
    save_upload(settings, upload)
    if sum(file.size for file in upload.files) > WAITABLE_BYTES:
        job = request_import(request, upload, dry_run=dry_run)
        save_upload(settings, load_upload(settings, upload.token).model_copy(update={"job_id": job.id}))
    else:
        with suppress(RotorwatchError):  # kept with the upload, and shown on the next page
            import_upload(request.app.state.database, settings, upload, dry_run=dry_run)
    return redirect(f"/upload/{upload.token}", notice)


def _take_corrections(upload: Upload, fields: FormData) -> None:
    upload.options = read_options(
        {name: text for name in _OPTIONS if (text := str(fields.get(name, "")).strip())}
    )
    for number, file in enumerate(upload.files):
        shown = upload.statement_of(file)
        if (
            f"kind:{number}" in fields
            and (stated := _statement(fields, number, file.columns, shown)) != shown
        ):
            file.statement = stated
        file.turbine = str(fields.get(f"turbine:{number}", file.turbine or "")).strip() or None
    if upload.report is None:
        return
    for sensor in upload.report.new_sensors:
        if changed := changed_fields(fields, sensor.name, sensor, ("unit", "component", "role")):
            earlier = vars(upload.sensors.get(sensor.name, SensorChange()))
            upload.sensors[sensor.name] = sensor_change(earlier | changed, sensor.name)
    for code in upload.report.new_codes:
        if (mode := edited_cell(fields, "mode", code.code, code.mode or NOTICE)) is not None:
            with about_field(f"mode:{code.code}"):
                upload.modes[code.code] = parse_mode(mode)


def _statement(fields: FormData, number: int, names: list[str], shown: Statement) -> Statement:
    """The page sends only the columns that were edited."""
    edited = {}
    for place, name in enumerate(names):
        if (key := f"column:{number}:{place}") in fields:
            if fields[key] not in ("", *Meaning):
                raise InvalidInputError("Choose what the column holds from the list.", field=key)
            edited[name] = fields[key]
    given = {
        "kind": fields[f"kind:{number}"] or None,
        "columns": {name: meaning for name, meaning in (shown.columns | edited).items() if meaning},
        "whole_farm": f"whole_farm:{number}" in fields,
    }
    return parsed(Statement, given | {"names": shown.names}, suffix=f":{number}")
