"""What the routes that take in data share."""

import gzip
import io
import re
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, BinaryIO

from fastapi import Depends, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from sqlalchemy import select
from starlette.concurrency import run_in_threadpool
from starlette.types import Message

from app.errors import ConflictError
from app.fleet.tables import Farm
from app.imports.uploads import Upload, find_destination, receive_upload
from app.ingest.limits import MAX_FILE_BYTES, check_size
from app.ingest.opening.sources import refusing_damage
from app.jobs.requests import request_job
from app.jobs.tables import Job
from app.web.guards.bodies import JSON, MAX_PARSED_BYTES, count_values
from app.web.guards.large_bodies import LARGE_BYTES

_BEGINS_WITH_NO_ROW = re.compile(rb'\s*(\{\s*"(rows|metrics)"\s*:\s*)?\[\s*[^\s{\]]')
_NO_LIST = 'Send the rows as a list, even a single one. The list may stand in an object, under "rows".'


class CappedRoute(APIRoute):
    """Refuses a body past the limit for files as it arrives, before a form parser has put it all on disk."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_capped(request: Request) -> Response:
            declared, size = request.headers.get("content-length", ""), 0
            check_size("The upload", int(declared) if declared.isdecimal() else 0, MAX_FILE_BYTES)

            async def receive() -> Message:
                nonlocal size
                message = await request.receive()
                if not size and declared.isdecimal() and int(declared) > LARGE_BYTES:
                    _refuse_other_than_rows(request, message.get("body", b""))
                size += len(message.get("body", b""))
                check_size("The upload", size, MAX_FILE_BYTES)
                return message

            capped = Request(request.scope, receive)
            try:
                return await handle(await _unpacked(capped) if _is_packed_json(request) else capped)
            except RequestValidationError as error:
                if isinstance(error.body, dict) and not error.body.keys() & {"rows", "metrics"}:
                    raise HTTPException(422, _NO_LIST) from None
                raise

        return handle_capped


def _refuse_other_than_rows(request: Request, beginning: bytes) -> None:
    """A large push whose first item is no row is not worth receiving and parsing."""
    if request.scope["path"].endswith("/rows") and _BEGINS_WITH_NO_ROW.match(beginning):
        raise HTTPException(422, "Row 1 is not an object. Send each row as an object of names and values.")


def _is_packed_json(request: Request) -> bool:
    """A packed file needs no such header, and a stranger's body is not worth unpacking."""
    is_json = request.headers.get("content-type", "").lower().startswith(JSON)
    is_packed = request.headers.get("content-encoding", "").strip().lower() in ("gzip", "x-gzip")
    return is_json and is_packed and request.state.principal is not None


async def _unpacked(request: Request) -> Request:
    with refusing_damage("The request's gzip body"), gzip.open(io.BytesIO(await request.body())) as stream:
        if len(body := stream.read(LARGE_BYTES + 1)) > LARGE_BYTES:
            _refuse_other_than_rows(request, body)
            await request.state.claim.wait_to_parse()
            body += await run_in_threadpool(stream.read, MAX_PARSED_BYTES - LARGE_BYTES)
    if len(body) > MAX_PARSED_BYTES:
        raise HTTPException(
            413, f"The request unpacks to more than {MAX_PARSED_BYTES // 2**20} MiB. Split it."
        )
    count_values(body)

    async def receive() -> Message:
        return {"type": "http.request", "body": body, "more_body": False}

    return Request(request.scope, receive)


def is_demo(request: Request) -> bool:
    if not request.app.state.open_access:
        return False
    with request.app.state.database.reading() as session:
        return session.scalar(select(Farm.id).where(Farm.simulated).limit(1)) is not None


def _refuse_in_demo(request: Request) -> None:
    if is_demo(request):
        raise ConflictError(
            "The demo holds only its simulated farm. For your own data, run `rotorwatch serve`."
        )


NOT_IN_DEMO = Depends(_refuse_in_demo)


def request_import(request: Request, upload: Upload, *, dry_run: bool) -> Job:
    with request.app.state.database.writing() as session:
        return request_job(
            session,
            "import",
            farm_id=find_destination(session, upload.farm)[1],
            arguments={"upload": upload.token, "dry_run": dry_run, "revision": upload.revision},
            requested_by=request.state.principal.name,
        )


def receive_files(request: Request, farm: str, files: Iterable[tuple[str, BinaryIO]]) -> Upload:
    """Keep the files as an upload of that farm, if the sender may write to it."""
    with request.app.state.database.reading() as session:
        name, farm_id = find_destination(session, farm)
    upload = receive_upload(request.app.state.settings, name, files)
    upload.farm_id = farm_id
    return upload
