"""A mail server on loopback that keeps what it is sent, and refuses whom it is told to."""

import email
import email.policy
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.message import EmailMessage
from typing import Any

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


@dataclass
class MailServer:
    port: int
    received: list[tuple[str, EmailMessage]] = field(default_factory=list)  # with the recipient
    refusals: dict[str, str] = field(default_factory=dict)  # the reply, by address
    refusals_after_data: dict[str, str] = field(default_factory=dict)

    def url(self, *recipients: str, login: str = "") -> str:
        return f"mailto://{login}127.0.0.1:{self.port}?from=rotorwatch@example.com&to={','.join(recipients)}"

    def mails_to(self, address: str) -> list[EmailMessage]:
        return [mail for recipient, mail in self.received if recipient == address]

    async def handle_RCPT(
        self, _server: Any, _session: Any, envelope: Any, address: str, _options: Any
    ) -> str:
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, _server: Any, _session: Any, envelope: Any) -> str:
        if refusal := self.refusals_after_data.get(envelope.rcpt_tos[0]):
            return refusal
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.received += [(recipient, mail) for recipient in envelope.rcpt_tos]
        return "250 OK"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def receiving_mail() -> Iterator[MailServer]:
    """It takes mail without a login, and knows no password."""
    server = MailServer(free_port())
    controller = Controller(
        server,
        hostname="127.0.0.1",
        port=server.port,
        server_hostname="localhost",
        auth_require_tls=False,
        authenticator=lambda *_: AuthResult(success=False, handled=False),
    )
    controller.start()
    try:
        yield server
    finally:
        controller.stop()
