"""The lifetimes that an administrator has set."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base


class RecordKind(StrEnum):
    DELIVERIES = "deliveries"
    ATTACHMENTS = "attachments"
    AUDIT_ENTRIES = "audit_entries"
    CHECKPOINTS = "checkpoints"
    MODELS = "models"


class Lifetime(Base):
    """A kind without a row is kept for ever."""

    __tablename__ = "lifetimes"

    kind: Mapped[RecordKind] = mapped_column(primary_key=True)
    days: Mapped[int]
    applied_at: Mapped[datetime]  # ages are counted up to this time, which follows the clock but never jumps
