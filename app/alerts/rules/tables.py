"""Rules, and how far each has been applied to each turbine."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base
from app.vocabulary import Severity

_SOURCE = "rule:"


class Rule(Base):
    __tablename__ = "rules"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    farm_id: Mapped[int] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"), index=True)
    turbine_id: Mapped[int | None] = mapped_column(
        ForeignKey("turbines.id", ondelete="CASCADE")
    )  # None for all
    name: Mapped[str]
    condition: Mapped[str]  # see `app.analysis.formulas`
    minutes: Mapped[int]
    severity: Mapped[Severity]

    @property
    def source(self) -> str:
        """The `source` of its alerts."""
        return f"{_SOURCE}{self.id}"


def rule_id_of(source: str) -> int | None:
    """Return the id of the rule that an alert's `source` names, if it names one."""
    return int(source.removeprefix(_SOURCE)) if source.startswith(_SOURCE) else None


class RuleMark(Base):
    __tablename__ = "rule_marks"

    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    rule_id: Mapped[int] = mapped_column(ForeignKey("rules.id", ondelete="CASCADE"), primary_key=True)
    fingerprint: Mapped[str]  # of the rule and its sensors
    checked_until: Mapped[datetime]


class RuleCheckpoint(Base):
    """A breach that was under way at a UTC midnight. A midnight without one has no row."""

    __tablename__ = "rule_checkpoints"

    turbine_id: Mapped[int] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), primary_key=True)
    rule_id: Mapped[int] = mapped_column(ForeignKey("rules.id", ondelete="CASCADE"), primary_key=True)
    step: Mapped[int] = mapped_column(primary_key=True)
    breach: Mapped[dict[str, Any]]  # `app.analysis.breaches.Breach`
