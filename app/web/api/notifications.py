"""Notification targets and their delivery log. For administrators only."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from app.alerts.notifications import outbox, targets
from app.alerts.notifications.tables import DeliveryState, DigestPeriod, Target, TargetKind
from app.fleet.farms import get_farm
from app.fleet.tables import Farm
from app.vocabulary import Severity
from app.web.dependencies import Reading, Writing
from app.web.guards.access import ADMIN_ONLY

router = APIRouter(tags=["notifications"], dependencies=[ADMIN_ONLY])


class TargetFilter(BaseModel):
    model_config = ConfigDict(extra="forbid")

    farm: str | None = Field(None, description="Null for every farm.")
    min_severity: Severity = Severity.WARNING
    monthly_report: bool = Field(False, description="Also send each month's production report.")
    digest: DigestPeriod | None = Field(None, description="Also send a list of all new alerts, `info` too.")
    kinds: list[str] = Field([], max_length=100, description="The kinds of alert to send. Empty for all.")


class TargetIn(TargetFilter):
    name: str
    kind: TargetKind = TargetKind.WEBHOOK
    url: str


class TargetChange(TargetFilter):
    enabled: bool = True


class TargetOut(BaseModel):
    id: int
    name: str
    kind: TargetKind
    address: str = Field(description="The URL without the parts that may be secret.")
    farm: str | None
    min_severity: Severity
    monthly_report: bool
    digest: DigestPeriod | None = None
    kinds: list[str] = []
    enabled: bool
    is_locked: bool = Field(False, description="Its URL cannot be decrypted, and must be entered again.")


class TargetUrl(BaseModel):
    model_config = ConfigDict(extra="forbid")

    url: str


class NewTargetOut(TargetOut):
    secret: str | None = Field(description="Verifies a webhook's signatures. Shown only this once.")


class DeliveryOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    message_id: str
    target_id: int
    alert_id: int | None
    event: str
    state: DeliveryState
    attempts: int
    outcome: str
    created_at: datetime
    attempted_at: datetime | None


class DeliveryPage(BaseModel):
    items: list[DeliveryOut]
    next_cursor: str | None


@router.get("/notification-targets")
def list_notification_targets(session: Reading) -> list[TargetOut]:
    """Where notifications go. The secret parts of their URLs are left out."""
    return [_describe(session, target) for target in targets.list_targets(session)]


@router.post("/notification-targets", status_code=201)
def create_notification_target(body: TargetIn, session: Writing) -> NewTargetOut:
    """Add a webhook, mail or chat target. A webhook's signing secret is given only this once."""
    target = targets.create_target(
        session,
        name=body.name,
        kind=body.kind,
        url=body.url,
        farm_id=_farm_id(session, body.farm),
        min_severity=body.min_severity,
        monthly_report=body.monthly_report,
        digest=body.digest,
        kinds=body.kinds,
    )
    return NewTargetOut(**dict(_describe(session, target)), secret=target.secret)


@router.patch("/notification-targets/{target_id}")
def change_notification_target(target_id: int, body: TargetChange, session: Writing) -> TargetOut:
    """Change or pause a target. Fields that are left out stay as they are."""
    target = targets.get_target(session, target_id)
    if "farm" in body.model_fields_set:
        target.farm_id = _farm_id(session, body.farm)
    if "kinds" in body.model_fields_set:
        targets.set_kinds(target, body.kinds)
    for name in body.model_fields_set - {"farm", "kinds"}:
        setattr(target, name, getattr(body, name))
    return _describe(session, target)


@router.put("/notification-targets/{target_id}/url")
def replace_notification_url(target_id: int, body: TargetUrl, session: Writing) -> NewTargetOut:
    """Replace a target's URL.

    `secret` is null unless a webhook has got a new one, because its old one cannot be decrypted.
    """
    has_new_secret = targets.set_url(target := targets.get_target(session, target_id), body.url)
    return NewTargetOut(**dict(_describe(session, target)), secret=target.secret if has_new_secret else None)


@router.delete("/notification-targets/{target_id}", status_code=204)
def remove_notification_target(target_id: int, session: Writing) -> None:
    """Remove a target with its delivery log."""
    session.delete(targets.get_target(session, target_id))


@router.post("/notification-targets/{target_id}/test", status_code=202)
def send_test_notification(target_id: int, session: Writing) -> DeliveryOut:
    """Queue a test message to a target. The delivery log shows how it goes."""
    return DeliveryOut.model_validate(outbox.send_test(session, targets.get_target(session, target_id)))


@router.get("/deliveries")
def list_deliveries(
    session: Reading,
    target_id: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    cursor: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> DeliveryPage:
    """The delivery log. The newest first."""
    found = outbox.list_deliveries(session, target_id=target_id, before=cursor, limit=limit + 1)
    items = [DeliveryOut.model_validate(delivery) for delivery in found[:limit]]
    return DeliveryPage(items=items, next_cursor=str(items[-1].id) if len(found) > limit else None)


@router.post("/deliveries/{delivery_id}/retry", status_code=202)
def retry_delivery(delivery_id: int, session: Writing) -> DeliveryOut:
    """Send a notification again now, under the same message id."""
    return DeliveryOut.model_validate(outbox.send_again(session, delivery_id))


def _farm_id(session: Session, name: str | None) -> int | None:
    return None if name is None else get_farm(session, name).id


def _describe(session: Session, target: Target) -> TargetOut:
    stored = {name: getattr(target, name) for name in TargetOut.model_fields if name != "farm"}
    return TargetOut(**stored, farm=session.get_one(Farm, target.farm_id).name if target.farm_id else None)
