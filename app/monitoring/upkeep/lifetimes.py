"""Setting how long records are kept, saying what that would delete, and deleting it."""

import logging
import threading
from collections import Counter
from collections.abc import Mapping
from datetime import timedelta

from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.errors import InvalidInputError
from app.monitoring.upkeep.expiry import EXPIRIES
from app.monitoring.upkeep.tables import Lifetime, RecordKind
from app.times import wall_clock

MAX_DAYS = 36_500
APPLY_SECONDS = 600
_LARGEST_STEP = timedelta(hours=1)  # by which records age from one application to the next
_PAUSE_SECONDS = 0.2  # between batches: SQLite's other writers look for their turn every 0.1 s

Days = Mapping[RecordKind, int | None]  # None is for ever

_log = logging.getLogger(__name__)


class LifetimeOut(BaseModel):
    kind: RecordKind
    title: str
    description: str
    days: int | None = Field(description="Null if they are kept for ever.")
    min_days: int
    stored: int = Field(description="How many records of this kind there are.")
    expired: int = Field(description="How many of them this lifetime deletes now.")


def stored_days(session: Session) -> dict[RecordKind, int | None]:
    return dict.fromkeys(RecordKind) | {each.kind: each.days for each in session.scalars(select(Lifetime))}


def list_lifetimes(session: Session, proposed: Days | None = None) -> list[LifetimeOut]:
    """Return the lifetimes as they are, or as they would be with the `proposed` changes. Nothing is stored."""
    _check(proposed := proposed or {})
    listed = []
    for kind, days in {**stored_days(session), **proposed}.items():
        expiry = EXPIRIES[kind]
        expired = expiry.count(session, expiry.is_expired(timedelta(days), wall_clock())) if days else 0
        listed.append(
            LifetimeOut(
                kind=kind,
                title=expiry.title,
                description=expiry.description,
                days=days,
                min_days=expiry.min_days,
                stored=expiry.count(session),
                expired=expired,
            )
        )
    return listed


def set_lifetimes(session: Session, changes: Days) -> str:
    """Store them, and return what has changed in words. Deleting is left to `apply_lifetimes`."""
    _check(changes)
    before = stored_days(session)
    changed = {kind: days for kind, days in changes.items() if days != before[kind]}
    for kind, days in changed.items():
        if days is None:
            session.delete(session.get_one(Lifetime, kind))
        else:
            session.merge(Lifetime(kind=kind, days=days, applied_at=wall_clock()))
    session.flush()
    told = (
        f"{EXPIRIES[kind].title}: {in_words(days)} (was {in_words(before[kind])})."
        for kind, days in changed.items()
    )
    return " ".join(told) or "Nothing changed."


def in_words(days: int | None) -> str:
    return "for ever" if days is None else f"{days:,} day{'s' * (days != 1)}"


def apply_lifetimes(
    database: Database, stopping: threading.Event | None = None, *, trust_clock: bool = False
) -> Counter[RecordKind]:
    """Delete what has expired, in short transactions, and return how much that was.

    Unless the clock is trusted, records age by at most an hour from one call to the next. A clock that jumps
    years ahead then does not empty the tables.
    """
    with database.reading() as session:
        kinds = session.scalars(select(Lifetime.kind)).all()
    deleted, stopping = Counter[RecordKind](), stopping or threading.Event()
    for kind in kinds:
        with database.writing() as session:
            if lifetime := session.get(Lifetime, kind, with_for_update=True):
                now = wall_clock()
                lifetime.applied_at = now if trust_clock else min(now, lifetime.applied_at + _LARGEST_STEP)
        while count := _delete_batch(database, kind):
            deleted[kind] += count
            if count == EXPIRIES[kind].at_once and stopping.wait(_PAUSE_SECONDS):
                break
        if deleted[kind]:
            _log.info("%s past their lifetime: %d deleted", EXPIRIES[kind].title, deleted[kind])
    return deleted


def _delete_batch(database: Database, kind: RecordKind) -> int:
    """The search takes no lock. The lifetime is read for each batch, so that taking it back stops the deleting."""
    with database.reading() as session:
        if (lifetime := session.get(Lifetime, kind)) is None:
            return 0
        expiry = EXPIRIES[kind]
        is_expired = expiry.is_expired(timedelta(lifetime.days), lifetime.applied_at)
        keys = expiry.find_batch(session, is_expired)
    if not keys:
        return 0
    with database.writing() as session:
        return expiry.delete_batch(session, keys, is_expired)


def _check(changes: Days) -> None:
    for kind, days in changes.items():
        expiry = EXPIRIES[kind]
        if days is not None and not expiry.min_days <= days <= MAX_DAYS:
            raise InvalidInputError(
                f"{expiry.title} can be kept for {expiry.min_days} to {MAX_DAYS:,} days, or for ever.",
                field=kind,
            )
