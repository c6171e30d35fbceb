"""The record of who changed what."""

import getpass

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.accounts.tables import AuditEntry
from app.database.farm_limit import limited_to
from app.text import is_one_line

MAX_FIELD_LENGTH = 2000


def record(
    session: Session, *, actor: str, action: str, subject: str = "", detail: str = "", address: str = ""
) -> AuditEntry:
    entry = AuditEntry(actor=actor, action=action, subject=_storable(subject), address=_storable(address))
    describe(entry, detail)
    session.add(entry)
    return entry


def describe(entry: AuditEntry, detail: str) -> None:
    entry.detail = _storable(detail)


def find_receipt(session: Session, receipt: str) -> AuditEntry | None:
    with limited_to(None):  # the record belongs to no farm
        return session.scalar(select(AuditEntry).where(AuditEntry.receipt == receipt).limit(1))


def record_command(session: Session, *, action: str, subject: str = "", detail: str = "") -> None:
    record(session, actor=command_actor(), action=action, subject=subject, detail=detail)


def command_actor() -> str:
    try:
        return f"command:{getpass.getuser()}"
    except (KeyError, OSError):  # a container may run under a number that has no name
        return "command:unknown"


def list_entries(
    session: Session, *, actor: str | None = None, before: int | None = None, limit: int = 100
) -> list[AuditEntry]:
    """The newest first. `before` is the id of the last entry of the page before."""
    query = select(AuditEntry).order_by(AuditEntry.id.desc()).limit(limit)
    if actor:
        query = query.where(AuditEntry.actor == actor)
    if before is not None:
        query = query.where(AuditEntry.id < before)
    return list(session.scalars(query))


def _storable(text: str) -> str:
    return "".join(letter if is_one_line(letter) else " " for letter in text[:MAX_FIELD_LENGTH])
