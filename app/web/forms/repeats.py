"""Acting once on a form that is sent twice, by a double click, a reload or a retry after a lost answer.

Each rendering of a page gives its forms a random `form_key`. The key, the address and all that was typed make a
receipt. The audit entry holds it, and so commits with the change.
"""

import hashlib
import json
import zlib

from fastapi import Request, Response
from sqlalchemy import func, select
from sqlalchemy.orm import Session
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.accounts import audit
from app.web.rendering import redirect

_FORM_LOCKS = 0x466F726D  # any number: PostgreSQL's advisory locks are named by two


class RepeatedFormError(Exception):
    def __init__(self, led_to: str) -> None:
        self.led_to = led_to


async def refuse_repeated_form(request: Request) -> None:
    """A dependency of every page, after `note_form`. Sets `request.state.receipt` for a form that has a key."""
    fields = getattr(request.state, "form", None)
    if not fields or not fields.get("form_key") or request.state.principal is None:
        return
    sent = [
        (name, (value.filename, value.size) if isinstance(value, UploadFile) else value)
        for name, value in fields.multi_items()
    ]
    whole = [request.state.principal.name, request.scope["path"], request.url.query, sent]
    request.state.receipt = hashlib.sha256(json.dumps(whole).encode()).hexdigest()
    await run_in_threadpool(_look_for_receipt, request)


def take_turn(session: Session, request: Request) -> None:
    """Begin a form's transaction once those sent earlier to the same address have ended, and refuse a repeat.

    SQLite's writers take turns anyway. The turn also keeps `require_unchanged` true until the commit.
    """
    if request.state.receipt is None:
        return
    if session.get_bind().dialect.name == "postgresql":
        address = zlib.crc32(request.scope["path"].encode(errors="replace")) >> 1
        session.execute(select(func.pg_advisory_xact_lock(_FORM_LOCKS, address)))
    _require_new(session, request)


def answer_repeated_form(request: Request, error: Exception) -> Response:
    assert isinstance(error, RepeatedFormError)
    request.state.audited = False
    return redirect(error.led_to, "That had been sent already. It was done once.")


def _look_for_receipt(request: Request) -> None:
    with request.app.state.database.autocommit_reading() as session:
        _require_new(session, request)


def _require_new(session: Session, request: Request) -> None:
    if (entry := audit.find_receipt(session, request.state.receipt)) is not None:
        raise RepeatedFormError(entry.led_to or _page_of_form(request))


def _page_of_form(request: Request) -> str:
    """Stands in for where the first sending led, which is stored a moment after its change."""
    own = f"://{request.headers.get('host')}{request.app.state.settings.path_prefix}/"
    return "/" + request.headers.get("referer", "").partition(own)[2].lstrip("/\\")
