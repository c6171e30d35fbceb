"""Sending files and live rows, and reverting an import."""

import tempfile
from collections.abc import AsyncIterator
from datetime import date
from typing import Annotated, Any, BinaryIO, Literal, cast

from fastapi import APIRouter, Body, Depends, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.errors import InvalidInputError
from app.fleet.farms import get_farm
from app.fleet.schemas import ImportOut, RevertOut
from app.imports import reverting
from app.imports.importing import rows_source, run_import
from app.imports.report import ImportReport
from app.imports.uploads import discard_upload, import_upload, save_upload
from app.ingest.results import ReadOptions
from app.ingest.statements import StatedKind, parse_columns
from app.web.api.jobs import JobOut, describe_job
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.receiving import NOT_IN_DEMO, CappedRoute, receive_files, request_import

router = APIRouter(prefix="/farms/{farm}", tags=["imports"], route_class=CappedRoute)

_FILE = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"files": {"type": "array", "items": _FILE}}}
_FILE_BODY = {"application/octet-stream": {"schema": _FILE}, "multipart/form-data": {"schema": _FORM}}
_ROW = {"turbine": "T01", "timestamp": "2024-03-01T12:00:00Z", "wind_speed": 7.4, "active_power": 812.5}

Row = dict[str, Any]
# An error for each of a million bad items would take gigabytes.
_RowList = Annotated[list[Row], Field(fail_fast=True)]
DryRun = Annotated[bool, Query(description="Give the report, and store nothing.")]


class Rows(BaseModel):
    model_config = ConfigDict(extra="forbid")

    rows: _RowList = Field(description="Each as a line of a file would be.", examples=[[_ROW]])


class Metrics(BaseModel):
    """A batch in the JSON format of Telegraf."""

    model_config = ConfigDict(extra="forbid")

    metrics: _RowList = Field(
        description="Each with `timestamp`, `fields`, and the turbine among its `tags`."
    )


class ImportPage(BaseModel):
    items: list[ImportOut]
    next_cursor: str | None = None


async def _read_options(
    turbine: Annotated[
        str | None, Query(description="For data that names none; otherwise only this one.")
    ] = None,
    timezone: Annotated[
        str | None, Query(description="Of stamps that carry none. Default: the farm's.")
    ] = None,
    day_first: Annotated[bool | None, Query(description="Whether 03/04/2024 is 3 April.")] = None,
    stamps: Annotated[Literal["start", "end"] | None, Query(description="Which end of its interval.")] = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    kind: Annotated[
        StatedKind | None, Query(description="What the table holds. The farm remembers it.")
    ] = None,
    column: Annotated[
        list[str] | None, Query(description="NAME=MEANING, such as Remark=message. Remembered too.")
    ] = None,
    whole_farm: Annotated[bool, Query(description="Events that name no turbine apply to all.")] = False,
    first_day: Annotated[date | None, Query(description="The date of day 1, where days are counted.")] = None,
    new_turbines: Annotated[bool, Query(description="Take new turbines, however unlikely.")] = False,
    any_time: Annotated[bool, Query(description="Take rows from before 1990 or from the future.")] = False,
) -> ReadOptions:
    return ReadOptions(
        turbine=turbine,
        timezone=timezone,
        day_first=day_first,
        stamps=stamps,
        encoding=encoding,
        decimal=decimal,
        kind=kind,
        columns=parse_columns(column or ()),
        whole_farm=whole_farm,
        first_day=first_day,
        new_turbines=new_turbines,
        any_time=any_time,
    )


async def _sent_files(
    request: Request,
    name: Annotated[str, Query(description="The file's name, when the body is the file itself.")] = "upload",
) -> AsyncIterator[list[tuple[str, BinaryIO]]]:
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with request.form() as form:
            fields = form.multi_items()
            if stray := [key for key, value in fields if isinstance(value, str) and key != "csrf_token"]:
                raise InvalidInputError(
                    f'"{stray[0]}" is not a file. Options go in the query, as in ?turbine=T01.'
                )
            yield [
                (value.filename or name, value.file) for _, value in fields if isinstance(value, UploadFile)
            ]
        return
    with tempfile.TemporaryFile() as body:
        async for chunk in request.stream():
            await run_in_threadpool(body.write, chunk)
        body.seek(0)
        yield [(name, cast(BinaryIO, body))]


Options = Annotated[ReadOptions, Depends(_read_options)]


@router.post(
    "/imports",
    dependencies=[NOT_IN_DEMO],
    responses={202: {"model": JobOut, "description": "With `background`. The job's result is the report."}},
    openapi_extra={"requestBody": {"required": True, "content": _FILE_BODY}},
    response_model=ImportReport,
)
def import_files(
    request: Request,
    farm: str,
    files: Annotated[list[tuple[str, BinaryIO]], Depends(_sent_files)],
    database: CurrentDatabase,
    options: Options,
    dry_run: DryRun = False,
    background: Annotated[bool, Query(description="Leave it to a worker, and answer with the job.")] = False,
) -> ImportReport | Response:
    """Import files. All or nothing, and sending the same again changes nothing. Makes the farm if there is none."""
    settings = request.app.state.settings
    upload = receive_files(request, farm, files)
    upload.options = options
    request.state.audit_detail = ", ".join(file.name for file in upload.files[:20]) + " (dry run)" * dry_run
    if background:
        save_upload(settings, upload)
        job = request_import(request, upload, dry_run=dry_run)
        with database.reading() as session:
            return Response(describe_job(session, job).model_dump_json(), 202, media_type="application/json")
    try:
        return import_upload(database, settings, upload, dry_run=dry_run)
    finally:
        discard_upload(settings, upload.token)


@router.post("/rows", dependencies=[NOT_IN_DEMO])
def push_rows(
    request: Request,
    farm: str,
    body: Annotated[Rows | Metrics | _RowList, Body()],
    database: CurrentDatabase,
    options: Options,
    dry_run: DryRun = False,
) -> ImportReport:
    """Live signals or status events, at any rate and in any order.

    The answer comes only once they are committed, and a retry is safe.
    """
    rows = body.rows if isinstance(body, Rows) else body.metrics if isinstance(body, Metrics) else body

    def describe_for_audit(report: ImportReport) -> None:
        request.state.audit_detail = report.summary
        request.state.audited = report.import_id is not None  # plain new rows would drown the record

    source = rows_source(rows, options)
    return run_import(database, [source], farm=farm, dry_run=dry_run, before_commit=describe_for_audit)


@router.get("/imports")
def list_imports(
    farm: str,
    session: Reading,
    cursor: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> ImportPage:
    """A farm's imports.

    Those that changed something, the newest first. Live rows that only add values are not listed.
    """
    found = reverting.list_imports(session, get_farm(session, farm), before=cursor, limit=limit + 1)
    items = [ImportOut.model_validate(record) for record in found[:limit]]
    return ImportPage(items=items, next_cursor=str(items[-1].id) if len(found) > limit else None)


@router.get("/imports/{import_id}")
def read_import(farm: str, import_id: int, session: Reading) -> ImportReport:
    """The report of an import: what it read, assumed and stored."""
    return reverting.REPORT.validate_python(
        reverting.get_import(session, get_farm(session, farm), import_id).report
    )


@router.post("/imports/{import_id}/revert", dependencies=[NOT_IN_DEMO])
def revert_import(
    farm: str,
    import_id: int,
    session: Writing,
    dry_run: Annotated[bool, Query(description="Give the consequences, and change nothing.")] = False,
) -> RevertOut:
    """Undo an import.

    Only the farm's latest import can be reverted. What people have set or entered since stays.
    """
    found = get_farm(session, farm)
    described = reverting.describe_revert(session, found, import_id=import_id)
    if not dry_run:
        reverting.revert_import(session, found, import_id=import_id)
    return described
