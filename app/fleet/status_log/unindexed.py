"""Columns of the status events, written so that no index serves them.

A query for a span of time names only one of the two times plainly, and takes its other conditions from here. Else
SQLite, or a PostgreSQL whose statistics are old, may choose an index by which it reads the whole log.
"""

from sqlalchemy import func

from app.fleet.tables import StatusEvent

CODE = StatusEvent.code + ""
STARTS_AT = func.coalesce(StatusEvent.starts_at, StatusEvent.starts_at)
ENDS_AT = func.coalesce(StatusEvent.ends_at, StatusEvent.ends_at)
