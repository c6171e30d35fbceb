"""Watching a request's body as the route reads it."""

from fastapi import HTTPException, Request
from starlette.types import Message, Receive

from app.ingest.limits import MAX_PUSHED_CELLS
from app.web.guards.large_bodies import LARGE_BYTES, Claim

MAX_STRANGER_BYTES = 16 * 2**10
MAX_PARSED_BYTES = 64 * 2**20  # JSON and plain forms are held in memory. Uploads have limits of their own.
KEPT_BYTES = 16 * 2**10
JSON, FORM = "application/json", "application/x-www-form-urlencoded"


def count_values(json: bytes, before: int = 0) -> int:
    """Add the values in a piece of JSON to those `before`, and refuse too many.

    Parsed, a short value takes up to 30 times its bytes, so they are counted first, by their separators.
    """
    if (count := before + sum(map(json.count, (b",", b"[", b"{")))) > MAX_PUSHED_CELLS:
        raise HTTPException(413, f"The request has more than {MAX_PUSHED_CELLS:,} values. Split it.")
    return count


class WatchedBody:
    """A `receive` that enforces the size limit and keeps a small body for the audit record."""

    def __init__(self, request: Request, receive: Receive) -> None:
        self.request = request
        self.receive = receive
        self.media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        self.size = 0
        self._values = 0
        self.kept = b""
        self.claim = request.state.claim = Claim()
        path, is_form = request.scope["path"], self.media_type in (FORM, "multipart/form-data")
        # Any other body is read whole before its route runs, whatever type it claims to have.
        self._is_read_whole = not path.endswith("/imports") and (path.startswith("/api/") or not is_form)

    async def __call__(self) -> Message:
        declared = self.request.headers.get("content-length", "")
        self._refuse_over_limit(int(declared) if declared.isdecimal() else 0)
        message = await self.receive()
        chunk = message.get("body", b"")
        self.size += len(chunk)
        self._refuse_over_limit(self.size)
        if self.media_type == JSON or self._is_read_whole:
            self._values = count_values(chunk, self._values)
        if self._is_read_whole and self.size > LARGE_BYTES and message["type"] == "http.request":
            self.claim.hold(self.size)
            if not message.get("more_body"):
                await self.claim.wait_to_parse()
        self.kept = self.kept + chunk if self.size <= KEPT_BYTES else b""
        return message

    def _refuse_over_limit(self, size: int) -> None:
        if self.request.state.principal is None and size > MAX_STRANGER_BYTES:
            raise HTTPException(413, f"The request is larger than {MAX_STRANGER_BYTES // 2**10} KiB.")
        if (self.media_type in (JSON, FORM) or self._is_read_whole) and size > MAX_PARSED_BYTES:
            raise HTTPException(413, f"The request is larger than {MAX_PARSED_BYTES // 2**20} MiB. Split it.")
