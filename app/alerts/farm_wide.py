"""Grouping the alerts of one event on several turbines. Its cause is more likely the site than the turbine."""

import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.changes import record_change
from app.alerts.tables import Alert
from app.analysis.detection.kind import Kind
from app.analysis.registry import kind_named, kinds
from app.fleet.tables import Turbine
from app.grid import step_at

AT_ONCE = timedelta(days=4)
GAPS_AT_ONCE = timedelta(hours=1)
SEVERAL = 3
_SHARE = 0.25  # of a large farm's turbines, a few change in any four days


def mark_farm_wide(session: Session, farm_id: int, changed: Sequence[tuple[str, datetime]]) -> None:
    """Look again at the alerts near each changed alert's first cause and start."""
    reporting = (Turbine.farm_id == farm_id) & Turbine.last_stamp.is_not(None)
    turbines = session.execute(select(func.count()).where(reporting)).scalar_one()
    first, last = min(start for _, start in changed), max(start for _, start in changed)
    nearby = session.scalars(
        select(Alert)
        .join(Turbine)
        .where(
            Turbine.farm_id == farm_id,
            Alert.kind.not_in([kind.name for kind in kinds() if kind.is_users_own]),
            Alert.sensor.in_({sensor for sensor, _ in changed}),
            Alert.starts_at.between(first - 3 * AT_ONCE, last + 3 * AT_ONCE),
        )
        .order_by(Alert.starts_at, Alert.turbine_id)
    )
    alike: dict[tuple[str, str, bool], list[Alert]] = {}
    for alert in nearby:
        too_high = kind_named(alert.kind).drifts and any(cause["deviation"] > 0 for cause in alert.causes[:1])
        if alert.withdrawn or kind_named(alert.kind).is_standing:
            _place(session, alert, None)
        else:
            alike.setdefault((alert.kind, alert.sensor, too_high), []).append(alert)
    for (name, _, _), alerts in alike.items():
        kind = kind_named(name)
        for event in _events(alerts, GAPS_AT_ONCE if kind.halts else AT_ONCE, _needed(kind, turbines)):
            if event[0].starts_at <= last + AT_ONCE and event[-1].starts_at >= first - AT_ONCE:
                group = f"{name}-{event[0].turbine_id}-{step_at(event[0].starts_at)}"
                group += "" if kind.halts else f"-{zlib.crc32(event[0].sensor.encode()):x}"
                for alert in event:
                    _place(session, alert, group if len(event) > 1 else None)


def _needed(kind: Kind, turbines: int) -> int:
    """Two links seldom fail within an hour by chance, but two turbines often change within days."""
    if kind.silences:
        return 2
    several = SEVERAL if kind.halts else max(SEVERAL, round(_SHARE * turbines))
    return max(min(several, turbines), 2)


def _events(alerts: list[Alert], reach: timedelta, needed: int) -> Iterator[list[Alert]]:
    """From the earliest on: those that began within reach of it if they are enough, and else it alone."""
    place = 0
    while place < len(alerts):
        until = alerts[place].starts_at + reach
        together = [each for each in alerts[place:] if each.starts_at <= until]
        event = together if len({each.turbine_id for each in together}) >= needed else together[:1]
        yield event
        place += len(event)


def _place(session: Session, alert: Alert, group: str | None) -> None:
    if (alert.group, alert.farm_wide) != (group, group is not None):
        alert.group, alert.farm_wide = group, group is not None
        record_change(session, alert)
