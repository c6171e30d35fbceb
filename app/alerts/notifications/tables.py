"""Where notifications go, and the outbox, which is also the delivery log."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import JSON, ForeignKey, false
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base
from app.database.secrets import Locked, Secret, scheme_of
from app.times import wall_clock
from app.vocabulary import Severity


class TargetKind(StrEnum):
    WEBHOOK = "webhook"
    ALERTMANAGER = "alertmanager"  # a webhook with the payload that Alertmanager sends to its receivers
    APPRISE = "apprise"


class DigestPeriod(StrEnum):
    DAILY = "daily"
    WEEKLY = "weekly"


class DeliveryState(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    FAILED = "failed"


class Target(Base):
    __tablename__ = "notification_targets"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[TargetKind]
    url: Mapped[str] = mapped_column(Secret(scheme_of))  # often holds a password, so it is never shown again
    secret: Mapped[str | None] = mapped_column(Secret())  # signs webhooks
    farm_id: Mapped[int | None] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"))  # None for all
    min_severity: Mapped[Severity]
    kinds: Mapped[list[str]] = mapped_column(default=list, server_default="[]")  # of alert. Empty for all
    enabled: Mapped[bool] = mapped_column(default=True)
    monthly_report: Mapped[bool] = mapped_column(default=False, server_default=false())
    digest: Mapped[DigestPeriod | None]
    digested_until: Mapped[datetime | None]

    def takes_kind(self, kind: str) -> bool:
        return not self.kinds or kind in self.kinds

    @property
    def is_locked(self) -> bool:
        """Whether its URL was encrypted with a key that this installation lacks."""
        return isinstance(self.url, Locked)

    @property
    def address(self) -> str:
        """As much of the URL as is safe to show. Apprise puts keys even in the host's place."""
        if self.kind is TargetKind.APPRISE:
            return f"{self.url.partition(':')[0]}://…"
        return f"{scheme_of(self.url)}/…"


class Delivery(Base):
    __tablename__ = "deliveries"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    message_id: Mapped[str]  # the same on every attempt
    target_id: Mapped[int] = mapped_column(
        ForeignKey("notification_targets.id", ondelete="CASCADE"), index=True
    )
    alert_id: Mapped[int | None] = mapped_column(ForeignKey("alerts.id", ondelete="CASCADE"), index=True)
    event: Mapped[str]  # "alert.raised" and the like, or "test"
    alert: Mapped[dict[str, Any]]  # as it was at the time
    state: Mapped[DeliveryState] = mapped_column(default=DeliveryState.PENDING, index=True)
    attempts: Mapped[int] = mapped_column(default=0)
    outcome: Mapped[str] = mapped_column(default="")  # of the last attempt
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)
    attempted_at: Mapped[datetime | None]
    due_at: Mapped[datetime] = mapped_column(default=wall_clock)
    notice: Mapped[dict[str, Any] | None]  # of a message that is about no alert: `title`, `body` and more
    # The recipients that have it, and so are spared further attempts.
    reached: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    attachments_deleted: Mapped[bool] = mapped_column(default=False, server_default=false())


class Attachment(Base):
    __tablename__ = "delivery_attachments"

    delivery_id: Mapped[int] = mapped_column(
        ForeignKey("deliveries.id", ondelete="CASCADE"), primary_key=True
    )
    name: Mapped[str] = mapped_column(primary_key=True)
    data: Mapped[bytes]
