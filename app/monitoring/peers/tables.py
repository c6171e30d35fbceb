"""Each farm's latest comparison with peers."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base


class StoredComparison(Base):
    __tablename__ = "peer_comparisons"

    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), primary_key=True)
    setup: Mapped[str]  # the fingerprint of the method, the groups, the names and the sensors' traits
    data: Mapped[str]  # that of the turbines' revisions
    data_until: Mapped[datetime]
    compared_at: Mapped[datetime]
    outliers: Mapped[dict[str, Any]]  # by turbine id: the findings that the review turns into alerts, as JSON
    result: Mapped[dict[str, Any]] = mapped_column(deferred=True)  # a `Comparison`
