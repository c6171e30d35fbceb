"""Signing in and out. Sessions and failed attempts are rows, so every web process sees the same ones."""

import hmac
import math
from datetime import timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.accounts.keys import hash_key, new_key
from app.accounts.principals import Principal
from app.accounts.tables import SignInAttempt, User, UserSession
from app.accounts.users import find_user, password_matches
from app.database.connection import Database
from app.errors import RotorwatchError
from app.times import wall_clock

SESSION_LIFETIME = timedelta(days=14)
THROTTLE_WINDOW = timedelta(minutes=15)
# The tightest limit is for a name at one address, so that one stranger cannot lock its owner out.
ATTEMPTS_PER_NAME_AND_ADDRESS = 5
ATTEMPTS_PER_ADDRESS = 30
ATTEMPTS_PER_NAME = 50
_THROTTLE_LOCK = 0x5369676E  # any number: PostgreSQL's advisory locks are named by one


class WrongPasswordError(RotorwatchError):
    """No user has this name and password."""


class TooManyAttemptsError(RotorwatchError):
    def __init__(self, wait: timedelta) -> None:
        self.wait_seconds = max(1, math.ceil(wait.total_seconds()))
        super().__init__(f"Too many failed attempts. Try again in {math.ceil(self.wait_seconds / 60)} min.")


def check_password(database: Database, *, name: str, password: str, address: str) -> User | None:
    """Has its own transactions: an attempt is counted before it is checked, and stays counted if it fails."""
    name_hash = _name_hash(name)
    with database.writing() as session:
        _throttle(session, name_hash, address)
        session.add(SignInAttempt(name_hash=name_hash, address=address))
        user = find_user(session, name)
    if not password_matches(user, password):
        return None
    with database.writing() as session:
        session.execute(delete(SignInAttempt).filter_by(name_hash=name_hash, address=address))
    return user


def forget_attempts(session: Session, user: User) -> None:
    session.execute(delete(SignInAttempt).filter_by(name_hash=_name_hash(user.name)))


def start_session(session: Session, user: User) -> str:
    """Returns the key for the cookie."""
    key = new_key()
    session.execute(delete(UserSession).where(UserSession.expires_at < wall_clock()))
    expires_at = wall_clock() + SESSION_LIFETIME
    session.add(UserSession(key_hash=hash_key(key), user_id=user.id, expires_at=expires_at))
    return key


def end_session(session: Session, key: str) -> None:
    session.execute(delete(UserSession).where(UserSession.key_hash == hash_key(key)))


def session_principal(session: Session, key: str) -> Principal | None:
    current = (UserSession.key_hash == hash_key(key), UserSession.expires_at > wall_clock())
    user = session.scalar(select(User).join(UserSession).where(*current))
    return None if user is None else Principal(user.name, user.role, user.id, user.farm_ids)


def csrf_token_of(key: str) -> str:
    """Derived from the session's key, which it does not give away."""
    return hmac.new(key.encode(errors="replace"), b"csrf", "sha256").hexdigest()


def _name_hash(name: str) -> str:
    return hash_key(name.strip().lower())


def _throttle(session: Session, name_hash: str, address: str) -> None:
    if session.get_bind().dialect.name == "postgresql":  # or attempts made at once would not count each other
        session.execute(select(func.pg_advisory_xact_lock(_THROTTLE_LOCK)))
    horizon = wall_clock() - THROTTLE_WINDOW
    session.execute(delete(SignInAttempt).where(SignInAttempt.made_at < horizon))
    same_name, same_address = SignInAttempt.name_hash == name_hash, SignInAttempt.address == address
    for counted, allowed in (
        (same_name & same_address, ATTEMPTS_PER_NAME_AND_ADDRESS),
        (same_address, ATTEMPTS_PER_ADDRESS),
        (same_name, ATTEMPTS_PER_NAME),
    ):
        newest_first = select(SignInAttempt.made_at).where(counted).order_by(SignInAttempt.made_at.desc())
        if (made_at := session.scalar(newest_first.offset(allowed - 1).limit(1))) is not None:
            raise TooManyAttemptsError(made_at - horizon)
