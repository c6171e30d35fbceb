"""The base class of every table, and the column types they share."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    Double,
    Enum,
    Index,
    LargeBinary,
    MetaData,
    Text,
    TypeDecorator,
    text,
)
from sqlalchemy.orm import DeclarativeBase, InstanceState


def _prevent_crash_on_closing() -> None:
    """Has Python 3.11 make room in every `InstanceState` for the two attributes that closing a session sets.

    It keeps room only for those that it sees on a class's first few instances. For any other it builds a dictionary,
    which may start a garbage collection. If that collects the state's own record, SQLAlchemy's callback builds the
    dictionary too, and the interpreter goes on with freed memory.
    """
    state = object.__new__(InstanceState)
    state.session_id = state._strong_obj = None


_prevent_crash_on_closing()


class UtcDateTime(TypeDecorator[datetime]):
    """Stored without a zone, which both databases treat alike, and always read back as UTC."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError(f"{value} has no zone")
        return value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else value.replace(tzinfo=UTC)


def index_where(name: str, column: str, condition: str) -> Index:
    """Of only the rows that meet the condition. SQLite uses it only for queries that spell it the same way."""
    return Index(name, column, postgresql_where=text(condition), sqlite_where=text(condition))


class Base(DeclarativeBase):
    # Named constraints can be altered by later migrations, on SQLite too.
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        float: Double,  # which SQLAlchemy chooses by itself only from 2.1 on
        bytes: LargeBinary,
        datetime: UtcDateTime,
        dict[str, Any]: JSON,
        list[dict[str, Any]]: JSON,
        list[str]: JSON,
        list[int]: JSON,
        StrEnum: Enum(
            StrEnum, native_enum=False, length=32, values_callable=lambda kind: [item.value for item in kind]
        ),
    }
