"""Running the web application."""

import asyncio
import gc
import os
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any

import uvicorn
from fastapi import FastAPI

from app.errors import InvalidInputError

SHUTDOWN_PATIENCE_SECONDS = 20
SWITCH_SECONDS = 0.001
WINDOWS_CONNECTIONS = 450  # select() takes 512 sockets there
_MOST_SOCKETS = 490  # those above `WINDOWS_CONNECTIONS` are answered with 503


class _BoundedListener(socket.socket):
    """Closes a connection at once while `_MOST_SOCKETS` are open. uvicorn's own limit accepts them all."""

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(fileno=listener.dup().detach())
        self._accepted: set[socket.socket] = set()

    def accept(self) -> tuple[socket.socket, Any]:
        connection, address = super().accept()
        self._accepted = {each for each in self._accepted if each.fileno() != -1}
        if len(self._accepted) >= _MOST_SOCKETS:
            connection.close()
            raise ConnectionAbortedError  # which the loop passes over
        self._accepted.add(connection)
        return connection, address


class _BoundedLoop(asyncio.SelectorEventLoop):
    async def create_server(self, *arguments: Any, **options: Any) -> asyncio.Server:
        options["sock"] = _BoundedListener(options["sock"])
        return await super().create_server(*arguments, **options)


def listen(host: str, port: int) -> socket.socket:
    """Port 0 takes any free port."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "There is no such address"
        raise InvalidInputError(
            f"Cannot listen on {host}:{port}. {reason}. Change --host or --port."
        ) from None
    # Connections inherit this. Without it, a short body waits 40 ms for the client to acknowledge the headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run_server(
    application: FastAPI,
    listener: socket.socket,
    *,
    on_ready: Callable[[], None],
    stopping: threading.Event | None = None,
) -> None:
    """Returns after SIGINT, SIGTERM or `stopping`, once the requests under way have been answered."""

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            gc.freeze()  # a full collection would otherwise walk every library, in the middle of a request
            # A writer gives way at each statement, and would wait 5 ms for each busy reader with its lock held.
            sys.setswitchinterval(SWITCH_SECONDS)
            on_ready()

        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or (stopping is not None and stopping.is_set())

        def handle_exit(self, sig: int, frame: object) -> None:
            # uvicorn's own handler raises the signal again, which would skip the caller's cleaning up.
            self.force_exit, self.should_exit = self.should_exit, True

    config = uvicorn.Config(
        application,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        workers=application.state.settings.web_processes,  # so that it shares the listener on Windows
        # Windows' default loop closes the listener when one connection is aborted (CPython issue 93821).
        loop=f"{__name__}:_BoundedLoop" if sys.platform == "win32" else "asyncio:SelectorEventLoop",
        limit_concurrency=WINDOWS_CONNECTIONS if sys.platform == "win32" else None,
        proxy_headers=not application.state.open_access,
        forwarded_allow_ips=application.state.settings.trusted_proxies,
        timeout_graceful_shutdown=SHUTDOWN_PATIENCE_SECONDS,
    )
    Server(config).run([listener])
