"""A farm's `LogClock`, by which its status events are lined up with its signals. Neither is moved in the store."""

from sqlalchemy.orm import Session

from app.fleet.tables import Farm
from app.ingest.checks.clock import LogClock


def log_clock(session: Session, farm_id: int) -> LogClock:
    """Return the farm's clock. It applies to logged events, and not to the runs of a status column."""
    farm = session.get(Farm, farm_id)
    return LogClock(**(farm.log_clock if farm else {}))
