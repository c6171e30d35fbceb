"""Which farms a user or a token is limited to. `app.database.farm_limit` enforces it."""

from collections.abc import Collection

from app.accounts.tables import ApiToken, User
from app.errors import InvalidInputError
from app.vocabulary import UserRole


def limit_to_farms(holder: User | ApiToken, farm_ids: Collection[int] | None) -> None:
    """None opens all farms, those added later too."""
    require_fitting_role(holder.role, farm_ids)
    holder.farm_ids = None if farm_ids is None else sorted(set(farm_ids))


def require_fitting_role(role: UserRole, farm_ids: Collection[int] | None) -> None:
    if role is UserRole.ADMIN and farm_ids is not None:
        raise InvalidInputError(
            "An administrator can make tokens for any farm, and so cannot be limited to some. "
            "Choose all farms, or another role.",
            field="role",
        )
