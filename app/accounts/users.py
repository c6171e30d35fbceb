"""Users and their passwords."""

import threading
import unicodedata
from collections.abc import Collection
from datetime import timedelta

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.accounts.farm_access import limit_to_farms, require_fitting_role
from app.accounts.keys import hash_key, new_key
from app.accounts.principals import checked_name
from app.accounts.tables import SetupKey, User, UserSession
from app.errors import ConflictError, InvalidInputError, NotFoundError
from app.times import wall_clock
from app.vocabulary import UserRole

MIN_PASSWORD_LENGTH = 12
MAX_PASSWORD_LENGTH = 1024
SETUP_LINK_LIFETIME = timedelta(hours=24)

_hasher = PasswordHasher()
_hashing = threading.BoundedSemaphore(2)  # each hash takes 64 MiB, and strangers can ask for one


def list_users(session: Session) -> list[User]:
    return list(session.scalars(select(User).order_by(User.name)))


def find_user(session: Session, name: str) -> User | None:
    if not name.isprintable():
        return None
    return session.scalar(select(User).where(User.name == name.strip().lower()))


def get_user(session: Session, name: str) -> User:
    if (user := find_user(session, name)) is None:
        raise NotFoundError(f'There is no user "{name}". `rotorwatch user list` shows who there is.')
    return user


def create_user(
    session: Session, *, name: str, role: UserRole, password: str, farm_ids: Collection[int] | None = None
) -> User:
    name = checked_name(name).lower()
    if ":" in name:  # or a user could pass for a token in the audit record
        raise InvalidInputError("A user's name cannot hold a colon.", field="name")
    if find_user(session, name) is not None:
        raise ConflictError(f'There is a user "{name}" already. Choose another name.', field="name")
    user = User(name=name, role=role, password_hash=_hash_password(password))
    limit_to_farms(user, farm_ids)
    session.add(user)
    if role is UserRole.ADMIN:
        session.execute(delete(SetupKey))
    session.flush()
    return user


def set_password(session: Session, user: User, password: str) -> None:
    """Also signs the user out everywhere."""
    user.password_hash = _hash_password(password)
    session.execute(delete(UserSession).where(UserSession.user_id == user.id))


def set_role(session: Session, user: User, role: UserRole) -> None:
    require_fitting_role(role, user.farm_ids)
    if role is not UserRole.ADMIN:
        _keep_an_administrator(session, user)
    user.role = role


def remove_user(session: Session, user: User) -> None:
    """Notes and the audit record keep the name."""
    _keep_an_administrator(session, user)
    session.delete(user)


def password_matches(user: User | None, password: str) -> bool:
    """Takes as long for an unknown user as for a known one."""
    with _hashing:
        if user is None:
            _hasher.hash(_encoded(password))
            return False
        try:
            return _hasher.verify(user.password_hash, _encoded(password))
        except VerificationError:
            return False


def has_administrator(session: Session) -> bool:
    return session.scalar(select(User.id).where(User.role == UserRole.ADMIN).limit(1)) is not None


def issue_setup_key(session: Session) -> str | None:
    """The secret for a link that creates the administrator, or None once there is one."""
    if has_administrator(session):
        return None
    key = new_key()
    session.execute(delete(SetupKey).where(SetupKey.expires_at < wall_clock()))
    session.add(SetupKey(key_hash=hash_key(key), expires_at=wall_clock() + SETUP_LINK_LIFETIME))
    return key


def is_setup_key(session: Session, key: str) -> bool:
    found = session.get(SetupKey, hash_key(key), with_for_update=True)
    return found is not None and found.expires_at > wall_clock()


def _keep_an_administrator(session: Session, leaving: User) -> None:
    administrators = select(User.id).where(User.role == UserRole.ADMIN).order_by(User.id).with_for_update()
    if list(session.scalars(administrators)) == [leaving.id]:
        raise ConflictError(f'"{leaving.name}" is the only administrator. Appoint another one first.')


def check_new_password(password: str) -> None:
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise InvalidInputError(
            f"A password needs {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH:,} characters. "
            "A few unrelated words make a good one.",
            field="password",
        )


def _hash_password(password: str) -> str:
    check_new_password(password)
    with _hashing:
        return _hasher.hash(_encoded(password))


def _encoded(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")
