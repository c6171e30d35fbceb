"""Whoever is behind a request."""

from dataclasses import dataclass

from app.errors import InvalidInputError
from app.vocabulary import UserRole

MAX_NAME_LENGTH = 100
_RANKS = {role: rank for rank, role in enumerate(UserRole)}


@dataclass(frozen=True)
class Principal:
    name: str  # as it appears in notes and the audit record
    role: UserRole
    user_id: int | None = None  # None for a token, and in the demo
    farm_ids: list[int] | None = None  # None for all

    def has_role(self, role: UserRole) -> bool:
        return _RANKS[self.role] >= _RANKS[role]

    @property
    def can_edit(self) -> bool:
        return self.has_role(UserRole.ANALYST)

    @property
    def is_admin(self) -> bool:
        return self.has_role(UserRole.ADMIN)


def checked_name(name: str) -> str:
    name = name.strip()
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise InvalidInputError(
            f"A name must have 1 to {MAX_NAME_LENGTH} printable characters.", field="name"
        )
    return name
