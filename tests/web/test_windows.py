"""What the server does for Windows, as far as another system can show it."""

import asyncio
import mimetypes
import socket
from contextlib import ExitStack, closing

from fastapi.testclient import TestClient

from app.web import server
from app.web.application import create_app


def test_scripts_are_served_as_scripts_whatever_the_registry_says(database, settings):
    mimetypes.add_type("text/plain", ".js")
    client = TestClient(create_app(database, settings, open_access=True), base_url="http://localhost")
    assert client.get("/static/js/forms.js").headers["content-type"].startswith("text/javascript")


def test_a_burst_of_connections_leaves_no_more_sockets_open_than_the_loop_can_watch(monkeypatch):
    monkeypatch.setattr(server, "_MOST_SOCKETS", 3)
    accepted = []

    class Held(asyncio.Protocol):
        def connection_made(self, transport):
            accepted.append(transport)

    with (
        closing(server._BoundedLoop()) as loop,
        server.listen("127.0.0.1", 0) as listener,
        ExitStack() as clients,
    ):

        def burst(count):
            for _ in range(count):
                clients.enter_context(socket.create_connection(listener.getsockname()))
            loop.run_until_complete(asyncio.sleep(0.2))

        clients.callback(loop.run_until_complete(loop.create_server(Held, sock=listener)).close)
        burst(8)
        assert len(accepted) == 3
        accepted[0].close()
        burst(0)
        burst(2)
        assert len(accepted) == 4
        for transport in accepted:
            transport.close()
        burst(0)
