"""Errors as RFC 9457 problem details for programs, and as a page for people."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from sqlalchemy.exc import DataError, IntegrityError, OperationalError, StatementError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.accounts.sessions import TooManyAttemptsError, WrongPasswordError
from app.database.outages import describe_outage, is_full_disk, is_outage
from app.errors import (
    ConflictError,
    ForbiddenError,
    InvalidInputError,
    LimitExceededError,
    NotFoundError,
    RotorwatchError,
)
from app.ingest.messages import AdvisedError
from app.web.formats import in_zone
from app.web.forms.sending import sent_by_script
from app.web.pages.lookup import zone_of_address
from app.web.rendering import render_error

PROBLEM_TYPE = "application/problem+json"
_STATUSES = {
    WrongPasswordError: 401,
    TooManyAttemptsError: 429,
    ForbiddenError: 403,
    LimitExceededError: 413,
    InvalidInputError: 422,
    NotFoundError: 404,
    ConflictError: 409,
}
_NOTHING_HERE = "There is nothing at this address."
_UNSTORABLE = (DataError, OverflowError, UnicodeEncodeError)

log = logging.getLogger(__name__)


class FieldProblem(BaseModel):
    field: str
    detail: str


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and what to do next.")
    errors: list[FieldProblem] | None = None


def status_of(error: RotorwatchError) -> int:
    return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 400)


def wants_page(request: Request) -> bool:
    accepted = "text/html" in request.headers.get("accept", "")
    return accepted and not request.url.path.startswith("/api/") and not sent_by_script(request)


def problem_response(
    request: Request,
    status: int,
    detail: str,
    *,
    headers: Mapping[str, str] | None = None,
    errors: list[FieldProblem] | None = None,
) -> Response:
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=_valid(detail), errors=errors)
    if wants_page(request):
        page = render_error(request, status, problem.detail, errors[0].field if errors else "")
        page.headers.update(headers or {})
        return page
    return Response(problem.model_dump_json(exclude_none=True), status, headers, PROBLEM_TYPE)


def answer_error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        detail = _NOTHING_HERE if error.detail == "Not Found" else str(error.detail)
        return problem_response(request, error.status_code, detail, headers=error.headers)
    if isinstance(error, RequestValidationError):
        if wants_page(request) and error.errors()[0]["loc"][0] == "path":  # such as a name in place of an id
            return problem_response(request, 404, _NOTHING_HERE)
        errors = [_field_problem(item["loc"], item["msg"]) for item in error.errors()[:20]]
        detail = _unreadable_body(error) or "; ".join(f"{item.field}: {item.detail}" for item in errors)
        return problem_response(request, 422, detail, errors=errors)
    if isinstance(error, RotorwatchError):
        headers = {"Retry-After": str(error.wait_seconds)} if isinstance(error, TooManyAttemptsError) else {}
        detail = _in_zone_of_page(request, _message(request, error))
        blamed = [FieldProblem(field=_valid(error.field), detail=_valid(detail))] if error.field else None
        return problem_response(request, status_of(error), detail, headers=headers, errors=blamed)
    if isinstance(error, ClientDisconnect):
        return problem_response(request, 400, "The request broke off.")
    if isinstance(error, _UNSTORABLE) or (
        isinstance(error, StatementError) and isinstance(error.orig, _UNSTORABLE)
    ):
        log.warning("Refused a value: %s", _first_line(error))
        return problem_response(request, 422, "A number or time is out of range, or a text is not valid.")
    if isinstance(error, IntegrityError):
        log.warning("Refused a change: %s", _first_line(error))
        return problem_response(request, 409, "Another change got in first. Look again, then retry.")
    if is_outage(error) or isinstance(error, OperationalError):
        log.error("%s", describe_outage(error))
        cause = "The server's disk is full" if is_full_disk(error) else "The database is not available"
        detail = f"{cause}. Try again shortly."
        return problem_response(request, 503, detail, headers={"Retry-After": "5"})
    log.error("Failed to answer %s %r", request.method, request.url.path, exc_info=error)
    return problem_response(request, 500, "Rotorwatch has a fault. The server's log has the details.")


def answer_errors_with_problems(application: FastAPI) -> None:
    """What these handlers do not take reaches the guard, which also calls `answer_error`."""
    for kind in (HTTPException, RequestValidationError, RotorwatchError):
        application.add_exception_handler(kind, answer_error)


def _unreadable_body(error: RequestValidationError) -> str | None:
    """The cause, where the body as a whole is at fault and a list of its fields would hide that."""
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        return f"The body is not one JSON value. At character {first['loc'][-1]}: {first['ctx']['error']}."
    if isinstance(error.body, bytes) and first["loc"][0] == "body":
        return "The body must be JSON, sent with the header Content-Type: application/json."
    return None


def _message(request: Request, error: RotorwatchError) -> str:
    """Advice about a file names a command's flags. The API takes the same options in the query."""
    if not (isinstance(error, AdvisedError) and request.url.path.startswith("/api/")):
        return str(error)
    return " ".join([error.advised.fact, *(each.for_a_query() for each in error.advised.advice)])


def _in_zone_of_page(request: Request, message: str) -> str:
    """A page quotes times in the zone of the farm that its address names. The API keeps to UTC."""
    if request.url.path.startswith("/api/") or in_zone(message, "UTC") == message:
        return message
    with request.app.state.database.reading() as session:
        return in_zone(message, zone_of_address(session, request.path_params))


def _field_problem(location: tuple[str | int, ...], message: str) -> FieldProblem:
    return FieldProblem(field=_valid(".".join(map(str, location[1:] or location))), detail=_valid(message))


def _valid(text: str) -> str:
    """A message may quote the user, and JSON lets through halves of surrogate pairs."""
    return text.encode(errors="replace").decode()


def _first_line(error: Exception) -> str:
    return str(getattr(error, "orig", error)).strip().partition("\n")[0]
