"""The ledger, month by month. All of it can be worked out again from signals, status events and alerts."""

from datetime import date
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base


class FarmMonth(Base):
    """Its account is current while `accounted` is what `app.ledger.months` makes of the counters."""

    __tablename__ = "production_months"

    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), primary_key=True)
    month: Mapped[date] = mapped_column(primary_key=True)  # its first day, in the farm's zone
    changes: Mapped[int] = mapped_column(default=0)  # to data from before its end
    nearby_changes: Mapped[int] = mapped_column(default=0)  # the same, up to a week later
    accounted: Mapped[str] = mapped_column(default="")
    # Each `DetectedSpan` that it is to book, as far as it lies within the month and its margins.
    detected: Mapped[list[dict[str, Any]]] = mapped_column(default=list, server_default="[]")


class TurbineMonth(Base):
    """`app.analysis.production.ledger` has the layouts."""

    __tablename__ = "production_ledgers"

    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    month: Mapped[date] = mapped_column(primary_key=True)
    first_step: Mapped[int]
    stop_step: Mapped[int]
    sums: Mapped[bytes]
    spells: Mapped[bytes]
    rows: Mapped[bytes]  # compressed, and read only where a period or a move cuts into the month


class StoredReference(Base):
    """The one that the farm's latest month uses, so that a live row does not cost a year's reading."""

    __tablename__ = "production_references"

    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), primary_key=True)
    fingerprint: Mapped[str]
    data: Mapped[bytes]
