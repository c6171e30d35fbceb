"""Numbering changes to alerts, so that a client that polls misses none."""

from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.alerts.notifications.outbox import announce
from app.alerts.tables import Alert, AlertChangeCounter, AlertEvent, AlertEventKind
from app.times import wall_clock


def next_change(session: Session) -> int:
    """The counter's row stays locked until the commit, so changes become visible in the order of their numbers.

    Take it before writing to any alert: every writer then locks in the same order.
    """
    dialect = sqlite if session.get_bind().dialect.name == "sqlite" else postgresql
    count_up = (
        dialect.insert(AlertChangeCounter)
        .values(id=1, latest=1)
        .on_conflict_do_update(index_elements=["id"], set_={"latest": AlertChangeCounter.latest + 1})
        .returning(AlertChangeCounter.latest)
    )
    with session.no_autoflush:
        return int(session.execute(count_up).scalar_one())


def record_change(
    session: Session,
    alert: Alert,
    happening: AlertEventKind | None = None,
    *,
    author: str | None = None,
    text: str = "",
    is_awaited: bool = False,
) -> AlertEvent | None:
    """Call this after every change to an alert. With a happening, the change also enters its history.

    `is_awaited` says that it ends a snooze, which is news however old the data is.
    """
    alert.change = next_change(session)
    alert.updated_at = wall_clock()
    session.add(alert)
    session.flush()
    if happening is None:
        return None
    event = AlertEvent(alert_id=alert.id, happening=happening, author=author, text=text)
    session.add(event)
    session.flush()
    if author is None:  # people hear of what the data says, not of each other's notes
        announce(session, alert, happening, is_awaited=is_awaited)
    return event
