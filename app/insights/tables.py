"""The latest result of each analysis."""

from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base


class InsightKind(StrEnum):
    SEQUENCES = "sequences"
    DIAGNOSIS = "diagnosis"
    CAUSAL = "causal"


class Insight(Base):
    __tablename__ = "insights"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[InsightKind]
    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), index=True)
    turbine_id: Mapped[int | None] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"))
    revision: Mapped[int]  # the fingerprint of what it rests on: `app.insights.store.data_revision`
    result: Mapped[dict[str, Any]]  # a class of `app.insights.results`
    model: Mapped[bytes | None] = mapped_column(deferred=True)  # safetensors
