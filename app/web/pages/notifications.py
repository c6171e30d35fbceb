"""Notification targets and the delivery log."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Request, Response
from sqlalchemy.orm import Session

from app.alerts.notifications import outbox, targets
from app.alerts.notifications.tables import DigestPeriod, Target, TargetKind
from app.errors import about_field
from app.fleet.farms import get_farm, list_farms
from app.vocabulary import Severity
from app.web.dependencies import Reading, Writing
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.lookup import Id
from app.web.rendering import redirect, render

HOME = "/admin/notifications"
PAGE_SIZE = 50
Text = Annotated[str, Form()]
_Kinds = Annotated[list[str] | None, Form(max_length=100)]
LeastSeverity = Annotated[Severity, Form()]

router = APIRouter(prefix=HOME, dependencies=[ADMIN_ONLY])


@router.get("")
def show_notifications(
    request: Request, session: Reading, before: Annotated[int | None, Query(ge=1, lt=2**31)] = None
) -> Response:
    return _page(request, session, before=before)


@router.post("")
def create_notification_target(
    request: Request,
    session: Writing,
    kind: Annotated[TargetKind, Form()],
    min_severity: LeastSeverity,
    name: Text = "",
    url: Text = "",
    farm: Text = "",
    monthly_report: Annotated[bool, Form()] = False,
    digest: Annotated[DigestPeriod | None, Form()] = None,
    kinds: _Kinds = None,
) -> Response:
    target = targets.create_target(
        session,
        name=name,
        kind=kind,
        url=url,
        farm_id=_farm_id(session, farm),
        min_severity=min_severity,
        monthly_report=monthly_report,
        digest=digest,
        kinds=kinds or (),
    )
    if target.secret is None:
        return redirect(HOME, f"Added {target.name}. Send it a test to see that it works.")
    return _page(request, session, status_code=201, new=target)


@router.post("/{target_id}")
def change_notification_target(
    target_id: Id,
    session: Writing,
    min_severity: LeastSeverity,
    farm: Text = "",
    enabled: Annotated[bool, Form()] = False,
    monthly_report: Annotated[bool, Form()] = False,
    digest: Annotated[DigestPeriod | None, Form()] = None,
    seen: Seen = "",
    kinds: _Kinds = None,
) -> Response:
    target = targets.get_target(session, target_id)
    require_unchanged(seen, _settings_of(target), f"Someone has saved {target.name}.")
    target.farm_id, target.min_severity, target.enabled = _farm_id(session, farm), min_severity, enabled
    target.monthly_report, target.digest = monthly_report, digest
    targets.set_kinds(target, kinds or ())
    return redirect(HOME, f"Saved {target.name}.")


@router.post("/{target_id}/url")
def replace_notification_url(request: Request, target_id: Id, session: Writing, url: Text = "") -> Response:
    if targets.set_url(target := targets.get_target(session, target_id), url):
        return _page(request, session, status_code=201, new=target)
    return redirect(HOME, f"Saved the URL of {target.name}.")


@router.post("/{target_id}/test")
def send_test_notification(target_id: Id, session: Writing) -> Response:
    outbox.send_test(session, targets.get_target(session, target_id))
    return redirect(HOME, "A test is on its way. The delivery log shows how it goes.")


@router.post("/{target_id}/remove")
def remove_notification_target(request: Request, target_id: Id, session: Writing) -> Response:
    target = targets.get_target(session, target_id)
    request.state.audit_detail = f"name: {target.name}"
    session.delete(target)
    return redirect(HOME, f"Removed {target.name}.")


@router.post("/deliveries/{delivery_id}/retry")
def retry_delivery(delivery_id: Id, session: Writing) -> Response:
    outbox.send_again(session, delivery_id)
    return redirect(HOME, "It will be sent again now.")


def _farm_id(session: Session, name: str) -> int | None:
    with about_field("farm"):
        return get_farm(session, name).id if name else None


def _settings_of(target: Target) -> list[object]:
    return [
        target.farm_id,
        target.min_severity,
        target.enabled,
        target.monthly_report,
        target.digest,
        target.kinds,
    ]


def _page(request: Request, session: Session, *, before: int | None = None, **context: Any) -> Response:
    deliveries = outbox.list_deliveries(session, before=before, limit=PAGE_SIZE + 1)
    usual: dict[str, Any] = {
        "targets": {target.id: target for target in targets.list_targets(session)},
        "farms": {farm.id: farm.name for farm in list_farms(session)},
        "deliveries": deliveries[:PAGE_SIZE],
        "more": len(deliveries) > PAGE_SIZE,
        "settings_of": _settings_of,
        "new": None,
    }
    return render(request, "admin/notifications.html", **usual | context)
