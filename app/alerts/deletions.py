"""Telling clients that poll that the alerts of a deleted turbine are gone."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from app.alerts.changes import next_change
from app.alerts.queries import AlertFilter, Stretch
from app.alerts.schemas import AlertOut, describe_stored
from app.alerts.tables import Alert, AlertChangeCounter, DeletedAlert
from app.fleet.farms import name_key
from app.fleet.tables import Farm, Turbine
from app.times import wall_clock
from app.vocabulary import AlertState, Trend

_KEPT = ("kind", "severity", "status", "starts_at", "ends_at", "raised_at")


def record_deletion(session: Session, farm: Farm, turbines: Sequence[Turbine]) -> None:
    """Call this before the turbines go. The caller holds their rows."""
    for turbine in turbines:
        kept = select(Alert.id.label("alert_id"), *(getattr(Alert, name) for name in _KEPT))
        alerts = (
            session.execute(kept.where(Alert.turbine_id == turbine.id).order_by(Alert.id)).mappings().all()
        )
        if not alerts:
            continue
        first = next_change(session)
        session.execute(update(AlertChangeCounter).values(latest=first + len(alerts) - 1))
        shared = {
            "farm_id": farm.id,
            "farm": farm.name,
            "turbine": turbine.name,
            "farm_key": name_key(farm.name),
            "turbine_keys": _lines(turbine.name, *turbine.aliases),
            "deleted_at": wall_clock(),
        }
        records = [
            {**alert, **shared, "change": change, "ends_at": alert["ends_at"] or alert["raised_at"]}
            for change, alert in enumerate(alerts, first)
        ]
        session.execute(insert(DeletedAlert), records)


def deleted_alerts(
    session: Session, wanted: AlertFilter, stretch: Stretch, *, limit: int, base_url: str
) -> dict[int, AlertOut]:
    """By the number of the change. As with a withdrawal, a client that began later is not told."""
    heard = max(stretch.after, stretch.began)
    only_firing = wanted.states and AlertState.RESOLVED not in wanted.states
    if stretch.latest_deletion <= heard or only_firing or wanted.search:
        return {}
    query = select(DeletedAlert).where(DeletedAlert.change.between(heard + 1, stretch.latest))
    if wanted.farm:
        query = query.where(DeletedAlert.farm_key == name_key(wanted.farm))
    if wanted.turbine:
        query = query.where(DeletedAlert.turbine_keys.contains(_lines(wanted.turbine), autoescape=True))
    if wanted.updated_since:
        query = query.where(DeletedAlert.deleted_at >= wanted.updated_since)
    for column, allowed in (
        (DeletedAlert.kind, wanted.kinds),
        (DeletedAlert.severity, wanted.severities),
        (DeletedAlert.status, wanted.statuses),
    ):
        if allowed:
            query = query.where(column.in_(set(allowed)))
    found = session.scalars(query.order_by(DeletedAlert.change).limit(limit))
    return {deleted.change: _describe(deleted, base_url) for deleted in found}


def _describe(deleted: DeletedAlert, base_url: str) -> AlertOut:
    stored: dict[str, Any] = {name: getattr(deleted, name) for name in _KEPT} | {
        "id": deleted.alert_id,
        "state": AlertState.RESOLVED,
        "withdrawn": True,
        "updated_at": deleted.deleted_at,
        "summary": "This alert has been deleted, with its turbine or by a restore",
        "causes": [],
        "component": "",
        "trend": Trend.STEADY,
        "farm_wide": False,
        "second_opinion": {},
        "closing_reason": None,
        "assignee": None,
    }
    return describe_stored(stored, farm=deleted.farm, turbine=deleted.turbine, base_url=base_url)


def _lines(*names: str) -> str:
    return "".join(f"\n{name_key(name)}" for name in names) + "\n"
