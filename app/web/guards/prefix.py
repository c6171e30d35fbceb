"""Serving under a path, such as /rotorwatch.

Routes and templates know nothing of it. It is taken off each request on the way in, and put on the addresses in
pages, redirects and cookies on the way out. Scripts get their addresses from the page.
"""

import re
from collections.abc import Iterable

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import InvalidInputError

# Users' text cannot match, since its quotes and angle brackets are escaped.
_TAG = re.compile(rb"<[a-z][^<>]*>")
_ADDRESS = re.compile(
    rb"""(\s(?:href|src|action|formaction|data-(?:[a-z-]*url|root|fragment|pulse|go-to|plotly|sign-in))=")/(?!/)"""
)


class PathPrefix:
    """A proxy may pass the prefix on, or take it off itself."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self.app, self.prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and f"{scope['path']}/".startswith(f"{self.prefix}/"):
            scope["path"] = scope["path"].removeprefix(self.prefix) or "/"
            scope["raw_path"] = scope.get("raw_path", b"").removeprefix(self.prefix.encode()) or b"/"
        start: Message | None = None
        page = b""

        async def send_prefixed(message: Message) -> None:
            nonlocal start, page
            if message["type"] == "http.response.start":
                self._prefix_headers(headers := MutableHeaders(scope=message))
                if headers.get("content-type", "").startswith("text/html"):
                    start = message
                    return
            elif start is not None:
                page += message.get("body", b"")
                if message.get("more_body"):
                    return
                message = {"type": "http.response.body", "body": self._prefixed(page)}
                MutableHeaders(scope=start)["content-length"] = str(len(message["body"]))
                await send(start)
            await send(message)

        await self.app(scope, receive, send_prefixed)

    def _prefixed(self, page: bytes) -> bytes:
        replacement = rb"\g<1>" + self.prefix.encode() + b"/"
        return _TAG.sub(lambda tag: _ADDRESS.sub(replacement, tag[0]), page)

    def _prefix_headers(self, headers: MutableHeaders) -> None:
        if "location" in headers:  # the router's own redirects, for a trailing slash, name the host
            headers["location"] = self.prefix + re.sub(r"^https?://[^/]*", "", headers["location"])
        cookies = headers.getlist("set-cookie")
        del headers["set-cookie"]
        for cookie in cookies:  # or other applications on the host would be sent the session
            headers.append("set-cookie", re.sub(r"; Path=/(?=;|$)", f"; Path={self.prefix}", cookie))


def require_unambiguous(prefix: str, paths: Iterable[str]) -> None:
    first = prefix.split("/")[1]
    if any(path.split("/")[1] == first for path in paths):
        raise InvalidInputError(
            f"The path in ROTORWATCH_PUBLIC_URL cannot begin with /{first}, which Rotorwatch uses itself."
        )
