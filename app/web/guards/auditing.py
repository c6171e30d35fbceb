"""Entering each request that changed something in the audit record, in the same transaction as the change.

The action is the route's name. In `request.state`, a route may set `audit_detail`, or `audited = False`.
"""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from urllib.parse import parse_qsl

from fastapi import Request
from sqlalchemy import event
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from app.accounts import audit
from app.accounts.tables import AuditEntry
from app.database.connection import around_writes
from app.database.farm_limit import limited_to
from app.web.forms.repeats import take_turn
from app.web.guards.access import client_address
from app.web.guards.bodies import FORM, JSON, WatchedBody

_SECRET_FIELD = re.compile(r"password|token|secret|key|url|^seen$", re.IGNORECASE)
MAX_VALUE_LENGTH = 200

log = logging.getLogger(__name__)


@contextmanager
def audited_transaction(request: Request, body: WatchedBody, session: Session) -> Iterator[None]:
    """Add the request's entry to the first of its transactions that commits."""
    if request.state.audit_entry is not None:
        yield
        return
    take_turn(session, request)
    yield
    if request.state.audited:
        session.flush()
        with limited_to(None):
            entry = _new_entry(session, request, body)
            session.flush()
        event.listen(session, "after_commit", lambda _: setattr(request.state, "audit_entry", entry))


def audit_request(request: Request, body: WatchedBody, status: int = 200, led_to: str | None = None) -> None:
    """Complete the entry once the answer is known. A change outside the database gets its entry only now."""
    entry, failed = request.state.audit_entry, status >= 400
    detail = "Ended in an error. " * failed + _detail(request, body)
    led_to = led_to if request.state.receipt else None
    if entry is None and (failed or not request.state.audited):
        return
    if entry is not None and detail == entry.detail and led_to is None:
        return
    try:
        with around_writes(nullcontext), limited_to(None), request.app.state.database.writing() as session:
            entry = session.merge(entry) if entry else _new_entry(session, request, body)
            audit.describe(entry, detail)
            entry.led_to = led_to
            if failed:
                entry.receipt = None  # so that the form can be sent again
    except SQLAlchemyError:  # the change is committed, so the client must still hear that it was made
        log.exception("Could not complete the audit entry of %s %r", request.method, request.scope["path"])


def _new_entry(session: Session, request: Request, body: WatchedBody) -> AuditEntry:
    entry = audit.record(
        session,
        actor=request.state.principal.name,
        action=getattr(request.scope.get("route"), "name", request.method).replace("_", " "),
        subject=request.scope["path"],
        detail=_detail(request, body),
        address=client_address(request),
    )
    entry.receipt = request.state.receipt
    return entry


def _detail(request: Request, body: WatchedBody) -> str:
    return getattr(request.state, "audit_detail", None) or _describe_fields(request, body)


def _describe_fields(request: Request, body: WatchedBody) -> str:
    fields: list[tuple[str, object]] = list(request.query_params.multi_items())
    try:
        if body.media_type == FORM:
            fields += parse_qsl(body.kept.decode())
        elif body.media_type == JSON and isinstance(document := json.loads(body.kept), dict):
            fields += document.items()
    except (ValueError, RecursionError):
        pass  # too long to have been kept, or not read by the route
    return ", ".join(f"{name}: {_brief(value)}" for name, value in fields if not _SECRET_FIELD.search(name))


def _brief(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= MAX_VALUE_LENGTH else text[:MAX_VALUE_LENGTH] + "…"
