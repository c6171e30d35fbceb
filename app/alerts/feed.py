"""The feed of changes as the API gives it: stored alerts, and word of deleted ones."""

from pydantic import BaseModel, Field
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from app.alerts.deletions import deleted_alerts
from app.alerts.queries import AlertFilter, changed_alerts, stretch_after
from app.alerts.schemas import STORED_FIELDS, AlertOut, describe_stored
from app.alerts.tables import Alert
from app.fleet.tables import Farm, Turbine

_DESCRIPTIONS = (
    select(
        *(getattr(Alert, name) for name in STORED_FIELDS),
        Farm.name,
        Turbine.name,
        Farm.price_per_mwh,
        Farm.currency,
    )
    .select_from(Alert)
    .join(Turbine)
    .join(Farm)
    .where(Alert.id.in_(bindparam("ids", expanding=True)))
)


class AlertPage(BaseModel):
    items: list[AlertOut]
    next_cursor: str | None = Field(description="Null when there are no items: keep the cursor you have.")
    has_more: bool = Field(description="More items are waiting already.")


def read_feed(
    session: Session, wanted: AlertFilter, *, cursor: str | None, limit: int, base_url: str = ""
) -> AlertPage:
    stretch = stretch_after(session, wanted, cursor)
    stored = changed_alerts(session, wanted, stretch, limit=limit + 1)
    deleted = deleted_alerts(session, wanted, stretch, limit=limit + 1, base_url=base_url)
    changes = sorted([*stored, *((change, alert.id) for change, alert in deleted.items())])
    page = changes[:limit]
    described = _describe(session, [alert_id for change, alert_id in page if change not in deleted], base_url)
    items = (deleted.get(change) or described.get(alert_id) for change, alert_id in page)
    return AlertPage(
        items=[item for item in items if item is not None],
        next_cursor=stretch.cursor_after(page),
        has_more=len(changes) > limit,
    )


def _describe(session: Session, ids: list[int], base_url: str) -> dict[int, AlertOut]:
    """Straight from the rows, at half the cost of making an `Alert` of each."""
    rows = session.connection().execute(_DESCRIPTIONS, {"ids": ids}).all() if ids else []
    described = (
        describe_stored(
            dict(zip(STORED_FIELDS, stored, strict=True)), farm=farm, turbine=turbine, base_url=base_url
        ).priced(price, currency)
        for *stored, farm, turbine, price, currency in rows
    )
    return {alert.id: alert for alert in described}
