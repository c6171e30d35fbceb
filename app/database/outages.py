"""Telling a passing outage, after which the same work will succeed, from a fault."""

import errno
import logging
import sqlite3
import threading
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy.exc import DBAPIError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

Result = TypeVar("Result")
RETRY_SECONDS = 1.0

_SQLITE_OUTAGES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_PROTOCOL,
}
_POSTGRESQL_DISK_FULL = "53100"

log = logging.getLogger(__name__)


def is_outage(error: BaseException) -> bool:
    """A lost connection, a lock that was not given up, or a full disk."""
    cause = getattr(error, "orig", error)
    if isinstance(cause, sqlite3.Error):
        return _sqlite_code(cause) in _SQLITE_OUTAGES
    lost = isinstance(error, DBAPIError) and error.connection_invalidated
    return lost or isinstance(error, OperationalError | PoolTimeoutError) or is_full_disk(error)


def is_full_disk(error: BaseException) -> bool:
    cause = getattr(error, "orig", error)
    return (
        _sqlite_code(cause) == sqlite3.SQLITE_FULL
        or getattr(cause, "sqlstate", None) == _POSTGRESQL_DISK_FULL
        or (isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT))
    )


def describe_outage(error: BaseException) -> str:
    """For the log. It may name the database's host."""
    reason = str(getattr(error, "orig", error)).strip().partition("\n")[0]
    return f"{'The disk is full' if is_full_disk(error) else 'The database is not available'}: {reason}"


def outlast_outages(work: Callable[[], Result], stopping: threading.Event) -> Result:
    """For noting what has been done and must not be done again. It gives up only at a shutdown."""
    while True:
        try:
            return work()
        except Exception as error:
            if not is_outage(error) or stopping.wait(RETRY_SECONDS):
                raise
            log.debug("%s", describe_outage(error))


def _sqlite_code(error: object) -> int:
    return (getattr(error, "sqlite_errorcode", None) or 0) & 0xFF  # the rest tells varieties apart
