"""API tokens. They belong to the installation, not to a user, so they work before any user exists."""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from app.accounts.farm_access import limit_to_farms
from app.accounts.keys import hash_key, new_key
from app.accounts.principals import Principal, checked_name
from app.accounts.tables import ApiToken
from app.errors import NotFoundError
from app.times import wall_clock
from app.vocabulary import UserRole

PREFIX = "rw_"  # lets secret scanners and people recognise one
_VALID_TOKEN = select(
    ApiToken.name, ApiToken.role, ApiToken.farm_ids
).where(  # built once, since every request asks it
    ApiToken.key_hash == bindparam("key_hash"), ApiToken.revoked_at.is_(None)
)


@dataclass(frozen=True)
class NewToken:
    record: ApiToken
    secret: str  # known only now


def create_token(
    session: Session, *, name: str, role: UserRole, farm_ids: Collection[int] | None = None
) -> NewToken:
    secret = PREFIX + new_key()
    record = ApiToken(name=checked_name(name), role=role, key_hash=hash_key(secret), ending=secret[-4:])
    limit_to_farms(record, farm_ids)
    session.add(record)
    session.flush()
    return NewToken(record, secret)


def list_tokens(session: Session) -> list[ApiToken]:
    return list(session.scalars(select(ApiToken).order_by(ApiToken.id)))


def get_token(session: Session, token_id: int) -> ApiToken:
    token = session.get(ApiToken, token_id) if 0 < token_id < 2**31 else None
    if token is None:
        raise NotFoundError(f"There is no token {token_id}.")
    return token


def revoke_token(session: Session, token_id: int) -> ApiToken:
    token = get_token(session, token_id)
    token.revoked_at = token.revoked_at or wall_clock()
    return token


def token_principal(session: Session, secret: str) -> Principal | None:
    token = session.execute(_VALID_TOKEN, {"key_hash": hash_key(secret)}).first()
    return None if token is None else Principal(f"token:{token.name}", token.role, farm_ids=token.farm_ids)
