"""The middleware that applies the guards to every request."""

import logging
import time
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from urllib.parse import quote

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.database.connection import around_writes
from app.database.farm_limit import limited_to
from app.web.forms.sending import leave_redirect_to_script
from app.web.guards.access import READING_METHODS, admit, client_address, is_public
from app.web.guards.auditing import audit_request, audited_transaction
from app.web.guards.bodies import WatchedBody
from app.web.guards.lanes import WIDTHS
from app.web.guards.turns import Turns
from app.web.problems import answer_error

SECURITY_HEADERS = {
    # Plotly styles its charts inline, and draws heatmaps and downloads through data: and blob: images.
    "Content-Security-Policy": (
        "default-src 'self'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_ADMISSIONS = Turns("admissions")
_AUDITS = Turns(
    "audits", at_once=WIDTHS["writing"]
)  # or each would queue for the lock behind all the writers

log = logging.getLogger("app.web.requests")


class Gate:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
        elif scope["type"] == "http":
            await self._pass_request(scope, receive, send)
        else:
            await send({"type": "websocket.close"})

    async def _pass_request(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        request = Request(scope)
        request.state.principal, request.state.csrf_token = None, ""
        request.state.audited, request.state.audit_entry, request.state.receipt = True, None, None
        body = WatchedBody(request, receive)
        may_change, status = False, 0

        async def send_guarded(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                _add_headers(request, headers := MutableHeaders(scope=message))
                if may_change:
                    await _AUDITS.take(audit_request, request, body, status, headers.get("location"))
                leave_redirect_to_script(request, message)
            await send(message)

        try:
            if "\0" in scope["path"] or b"%00" in scope["query_string"]:
                raise HTTPException(400, "The address holds a NUL character.")
            if is_public(request):
                admit(request)  # needs no database, so /healthz answers even while every thread is busy
            else:
                await _ADMISSIONS.take(admit, request)
            may_change = request.method not in READING_METHODS and request.state.principal is not None
            auditing = partial(audited_transaction, request, body) if may_change else nullcontext
            with _limited_for(request), around_writes(auditing):
                await self.app(scope, body, send_guarded)
        except Exception as error:
            if status:
                raise
            with _limited_for(request):
                response = await run_in_threadpool(answer_error, request, error)
            await response(scope, receive, send_guarded)
        finally:
            body.claim.release()
            _report(request, status, time.perf_counter() - began)


def _limited_for(request: Request) -> AbstractContextManager[None]:
    principal = request.state.principal
    return limited_to(() if principal is None else principal.farm_ids)


def _add_headers(request: Request, headers: MutableHeaders) -> None:
    headers.update(SECURITY_HEADERS)
    headers.setdefault("Cache-Control", "no-cache" if is_public(request) else "no-store")


def _report(request: Request, status: int, seconds: float) -> None:
    """The query is left out, because the set-up link has its secret there."""
    request.app.state.metrics.count_request(request, status, seconds)
    routine = is_public(request) and request.method in READING_METHODS and status < 400
    principal = request.state.principal
    log.log(
        logging.DEBUG if routine else logging.INFO,
        "%s %s %s %d in %.0f ms (%s)",
        client_address(request),
        request.method,
        quote(request.scope["path"], errors="replace"),
        status,
        seconds * 1000,
        principal.name if principal else "stranger",
    )
