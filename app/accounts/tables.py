"""Who may come in, and what they have changed. No password or key is stored, only its hash."""

from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base
from app.times import wall_clock
from app.vocabulary import UserRole


class User(Base):
    __tablename__ = "users"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)  # in lower case
    role: Mapped[UserRole]
    farm_ids: Mapped[list[int] | None]  # None for all. A deleted farm's id is never given out again
    password_hash: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)


class UserSession(Base):
    __tablename__ = "user_sessions"

    key_hash: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    expires_at: Mapped[datetime]


class ApiToken(Base):
    __tablename__ = "api_tokens"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]  # not unique: the old and the new token overlap while one replaces the other
    role: Mapped[UserRole]
    farm_ids: Mapped[list[int] | None]  # None for all
    key_hash: Mapped[str] = mapped_column(unique=True)
    ending: Mapped[str]  # its last characters, to tell it from its namesakes
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)
    revoked_at: Mapped[datetime | None]


class SetupKey(Base):
    """The secret in the link that creates the first administrator."""

    __tablename__ = "setup_keys"

    key_hash: Mapped[str] = mapped_column(primary_key=True)
    expires_at: Mapped[datetime]


class SignInAttempt(Base):
    """A recent attempt that has not succeeded."""

    __tablename__ = "sign_in_attempts"

    id: Mapped[int] = mapped_column(primary_key=True)
    name_hash: Mapped[str]  # people type passwords into the name field
    address: Mapped[str]
    made_at: Mapped[datetime] = mapped_column(default=wall_clock, index=True)


class AuditEntry(Base):
    __tablename__ = "audit_entries"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    made_at: Mapped[datetime] = mapped_column(default=wall_clock)
    actor: Mapped[str] = mapped_column(index=True)
    address: Mapped[str] = mapped_column(default="")
    action: Mapped[str]
    subject: Mapped[str] = mapped_column(default="")
    detail: Mapped[str] = mapped_column(default="")
    receipt: Mapped[str | None] = mapped_column(index=True)  # of the form that made it
    led_to: Mapped[str | None]  # the page that answered that form
