"""How long records are kept. A change is shown with what it would delete, and only then saved."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from app.errors import InvalidInputError
from app.monitoring.upkeep import lifetimes
from app.monitoring.upkeep.lifetimes import Days
from app.monitoring.upkeep.tables import RecordKind
from app.web.dependencies import Reading, Writing
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import ADMIN_ONLY
from app.web.rendering import redirect, render

router = APIRouter(prefix="/admin/lifetimes", dependencies=[ADMIN_ONLY])


async def _typed_days(request: Request) -> Days:
    """From the query. An empty field is for ever."""
    typed = {kind: request.query_params[kind].strip() for kind in RecordKind if kind in request.query_params}
    for kind, text in typed.items():
        if text and not (text.isdecimal() and len(text) < 10):
            raise InvalidInputError("Give a whole number of days, or leave the field empty.", field=kind)
    return {kind: int(text) if text else None for kind, text in typed.items()}


_Typed = Annotated[Days, Depends(_typed_days)]


@router.get("")
def show_lifetimes(request: Request, session: Reading, typed: _Typed) -> Response:
    listed = lifetimes.list_lifetimes(session, typed)
    return render(request, "admin/lifetimes.html", lifetimes=listed)


@router.get("/preview")
def preview_lifetimes(request: Request, session: Reading, typed: _Typed) -> Response:
    proposed = lifetimes.list_lifetimes(session, typed)
    return render(
        request,
        "admin/lifetimes_preview.html",
        lifetimes=proposed,
        saved=lifetimes.stored_days(session),
        in_words=lifetimes.in_words,
    )


@router.post("")
def set_lifetimes(request: Request, session: Writing, typed: _Typed, seen: Seen = "") -> Response:
    require_unchanged(seen, lifetimes.stored_days(session).values(), "Somebody else has set a lifetime.")
    request.state.audit_detail = changes = lifetimes.set_lifetimes(session, typed)
    return redirect("/admin/lifetimes", changes)
