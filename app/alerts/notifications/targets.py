"""Setting up notification targets."""

import base64
import secrets
from collections.abc import Collection
from urllib.parse import urlsplit

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.accounts.principals import checked_name
from app.alerts.notifications.tables import DigestPeriod, Target, TargetKind
from app.analysis import registry
from app.database.secrets import Locked
from app.errors import ConflictError, InvalidInputError, NotFoundError, about_field
from app.vocabulary import Severity

MAX_URL_LENGTH = 2000


def create_target(
    session: Session,
    *,
    name: str,
    kind: TargetKind,
    url: str,
    farm_id: int | None = None,
    min_severity: Severity = Severity.WARNING,
    monthly_report: bool = False,
    digest: DigestPeriod | None = None,
    kinds: Collection[str] = (),
) -> Target:
    name, target = checked_name(name), Target(kind=kind, farm_id=farm_id, min_severity=min_severity)
    set_url(target, url)
    if session.scalar(select(Target.id).filter_by(name=name)) is not None:
        raise ConflictError(f'There is a target "{name}" already. Choose another name.', field="name")
    target.name = name
    target.monthly_report = monthly_report
    target.digest = digest
    set_kinds(target, kinds)
    session.add(target)
    session.flush()
    return target


def set_kinds(target: Target, kinds: Collection[str]) -> None:
    """Limit a target to these kinds of alert. With none, it gets every kind."""
    known = list(dict.fromkeys([*(str(kind.name) for kind in registry.kinds()), *(target.kinds or ())]))
    if unknown := [name for name in kinds if name not in known]:
        raise InvalidInputError(
            f'There is no kind of alert "{unknown[0][:40]}". Choose from: {", ".join(known)}.', field="kinds"
        )
    target.kinds = [name for name in known if name in kinds]


def set_url(target: Target, url: str) -> bool:
    """Return whether the target has got a new signing secret, as a webhook does whose old one is lost."""
    url, is_signed = url.strip(), target.kind is not TargetKind.APPRISE
    with about_field("url"):
        if len(url) > MAX_URL_LENGTH or not url.isprintable():
            raise InvalidInputError(f"A URL must be one line of at most {MAX_URL_LENGTH:,} characters.")
        (_check_webhook_url if is_signed else _check_apprise_url)(url)
    target.url = url
    if is_new := is_signed and (target.secret is None or isinstance(target.secret, Locked)):
        target.secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
    return is_new


def list_targets(session: Session) -> list[Target]:
    return list(session.scalars(select(Target).order_by(Target.name)))


def get_target(session: Session, target_id: int) -> Target:
    if (target := session.get(Target, target_id) if 0 < target_id < 2**31 else None) is None:
        raise NotFoundError(f"There is no notification target {target_id}.")
    return target


def _check_webhook_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable or " " in url:
        raise InvalidInputError("A webhook's URL must look like https://host/path.")


def _check_apprise_url(url: str) -> None:
    from apprise import Apprise

    try:
        usable = Apprise.instantiate(url) is not None
    except ValueError:
        usable = False
    if not usable:
        raise InvalidInputError(
            "Apprise cannot use this URL. For mail, write "
            "mailtos://user:password@smtp.example.com?from=rotorwatch@example.com&to=name@example.com. "
            "For Teams or Slack, paste the URL of the workflow or incoming webhook."
        )
