"""Serving under a path, such as /rotorwatch.

Routes know nothing of it. It is taken off each request on the way in, and put on redirects and cookies on the way
out. Templates write `{{ root() }}` before each address, and scripts get their addresses from the page.
"""

import re
from collections.abc import Iterable
from contextvars import ContextVar

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.errors import InvalidInputError

PATH_PREFIX: ContextVar[str] = ContextVar("path_prefix", default="")  # of the request that is being answered


class PathPrefix:
    """A proxy may pass the prefix on, or take it off itself."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self.app, self.prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and f"{scope['path']}/".startswith(f"{self.prefix}/"):
            scope["path"] = scope["path"].removeprefix(self.prefix) or "/"
            scope["raw_path"] = scope.get("raw_path", b"").removeprefix(self.prefix.encode()) or b"/"

        async def send_prefixed(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._prefix_headers(MutableHeaders(scope=message))
            await send(message)

        PATH_PREFIX.set(self.prefix)  # not reset: the page of an unexpected error is written further out
        await self.app(scope, receive, send_prefixed)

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
