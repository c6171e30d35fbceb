"""How a form was sent: by its page's script, which keeps the page when it is refused, or by the browser alone."""

import re
from dataclasses import dataclass

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.types import Message

_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data")
_RENEWED = ("csrf_token", "form_key")
_HIDDEN = re.compile(r"seen|back|next|key|was:.*", re.DOTALL)
_SECRET = re.compile(r"password|url")


@dataclass(frozen=True)
class _SentField:
    name: str
    type: str  # of the input that asks for it again
    value: str = ""


async def note_form(request: Request) -> None:
    """A dependency of every page. Sets `request.state.form` to the fields that were posted."""
    if request.method == "POST" and request.headers.get("content-type", "").lower().startswith(_FORM_TYPES):
        request.state.form = await request.form()


def fields_to_correct(request: Request) -> list[_SentField]:
    """What a refused form held, but for its files and secrets."""
    form = getattr(request.state, "form", None)
    fields = []
    for name, value in form.multi_items() if form else ():
        if isinstance(value, UploadFile):
            fields.append(_SentField(name, "file"))
        elif _HIDDEN.fullmatch(name):
            fields.append(_SentField(name, "hidden", value))
        elif _SECRET.search(name):
            fields.append(_SentField(name, "password"))
        elif name not in _RENEWED:
            fields.append(_SentField(name, "textarea" if "\n" in value else "text", value))
    return fields if any(field.type != "hidden" for field in fields) else []


def sent_by_script(request: Request) -> bool:
    return request.headers.get("x-requested-with") == "form"


def leave_redirect_to_script(request: Request, start: Message) -> None:
    """Turn the start of a redirect into an empty answer with the same `Location`, which the script then opens.

    `fetch` would follow a redirect by itself, and so load the next page twice and lose the address's fragment.
    """
    if start["status"] == 303 and sent_by_script(request):
        start["status"] = 200
