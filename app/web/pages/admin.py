"""Users, API tokens and the audit record."""

from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from sqlalchemy.orm import Session

from app.accounts import audit, sessions, tokens, users
from app.accounts.farm_access import limit_to_farms
from app.accounts.tables import ApiToken, User
from app.errors import InvalidInputError, NotFoundError
from app.fleet.farms import list_farms
from app.vocabulary import UserRole
from app.web.dependencies import Reading, Writing
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import redirect, render

PAGE_SIZE = 100
Text = Annotated[str, Form()]
Role = Annotated[UserRole, Form()]
FarmIds = Annotated[list[int] | None, Form()]
_Ticked = Annotated[bool, Form()]

router = APIRouter(prefix="/admin", dependencies=[ADMIN_ONLY])


@router.get("/users")
def show_users(request: Request, session: Reading) -> Response:
    return render(request, "admin/users.html", farms=list_farms(session), users=users.list_users(session))


@router.post("/users")
def create_user(
    request: Request,
    session: Writing,
    role: Role,
    name: Text = "",
    password: Text = "",
    farm: FarmIds = None,
    all_farms: _Ticked = False,
) -> Response:
    farm_ids = _chosen(session, role, farm, all_farms)
    user = users.create_user(session, name=name, role=role, password=password, farm_ids=farm_ids)
    request.state.audit_detail = f"name: {user.name}, role: {role}, farms: {_farms_of(session, user)}"
    return redirect("/admin/users", f"Added {user.name} as {role}, with {_farms_of(session, user)}.")


@router.post("/users/{user_id}/role")
def change_role(request: Request, user_id: Id, session: Writing, role: Role, seen: Seen = "") -> Response:
    user = _find_user(request, session, user_id)
    require_unchanged(seen, [user.role], f"{user.name} is now {user.role}.")
    request.state.audit_detail += f", role: {role}"
    if role is user.role:
        return redirect("/admin/users", f"{user.name} is {role} already. Nothing changed.")
    users.set_role(session, user, role)
    demoted_self = user.id == request.state.principal.user_id and role is not UserRole.ADMIN
    notice = f"{user.name} is now {role}, with {_farms_of(session, user)}."
    return redirect("/" if demoted_self else "/admin/users", notice)


@router.post("/users/{user_id}/farms")
def limit_user(
    request: Request,
    user_id: Id,
    session: Writing,
    farm: FarmIds = None,
    all_farms: _Ticked = False,
    seen: Seen = "",
) -> Response:
    user = _find_user(request, session, user_id)
    return redirect("/admin/users", _limit(request, session, user, farm, all_farms, seen))


@router.post("/users/{user_id}/password")
def reset_password(request: Request, user_id: Id, session: Writing, password: Text = "") -> Response:
    user = _find_user(request, session, user_id)
    users.set_password(session, user, password)
    sessions.forget_attempts(session, user)
    return redirect("/admin/users", f"{user.name} has a new password and is signed out everywhere.")


@router.post("/users/{user_id}/remove")
def remove_user(request: Request, user_id: Id, session: Writing) -> Response:
    user = _find_user(request, session, user_id)
    users.remove_user(session, user)
    return redirect("/admin/users", f"Removed {user.name}.")


@router.get("/tokens")
def show_tokens(request: Request, session: Reading) -> Response:
    return _tokens_page(request, session)


@router.post("/tokens")
def create_token(
    request: Request,
    session: Writing,
    role: Role,
    name: Text = "",
    farm: FarmIds = None,
    all_farms: _Ticked = False,
) -> Response:
    farm_ids = _chosen(session, role, farm, all_farms)
    token = tokens.create_token(session, name=name, role=role, farm_ids=farm_ids)
    listed = _farms_of(session, token.record)
    request.state.audit_detail = f"name: {token.record.name}, role: {role}, farms: {listed}"
    return _tokens_page(request, session, new=token)


@router.post("/tokens/{token_id}/revoke")
def revoke_token(request: Request, token_id: Id, session: Writing) -> Response:
    token = tokens.revoke_token(session, token_id)
    request.state.audit_detail = f"name: {token.name}"
    return redirect("/admin/tokens", f"Revoked {token.name}.")


@router.post("/tokens/{token_id}/farms")
def limit_token(
    request: Request,
    token_id: Id,
    session: Writing,
    farm: FarmIds = None,
    all_farms: _Ticked = False,
    seen: Seen = "",
) -> Response:
    token = tokens.get_token(session, token_id)
    return redirect("/admin/tokens", _limit(request, session, token, farm, all_farms, seen))


@router.get("/audit")
def show_audit_record(
    request: Request,
    session: Reading,
    actor: str = "",
    before: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    entries = audit.list_entries(session, actor=actor.strip(), before=before, limit=PAGE_SIZE + 1)
    return render(
        request, "admin/audit.html", entries=entries[:PAGE_SIZE], more=len(entries) > PAGE_SIZE, actor=actor
    )


def _chosen(session: Session, role: UserRole, ticked: list[int] | None, all_farms: bool) -> list[int] | None:
    """The ids of the ticked farms, or None for all. Nothing ticked is no farm, except for an administrator."""
    if all_farms and ticked:
        raise InvalidInputError("Tick either “All farms” or single farms, not both.", field="all_farms")
    if all_farms or (role is UserRole.ADMIN and not ticked):
        return None
    return [find_farm(session, each).id for each in ticked or ()]


def _farms_of(session: Session, holder: User | ApiToken) -> str:
    if holder.farm_ids is None:
        return "all farms"
    return ", ".join(farm.name for farm in list_farms(session) if farm.id in holder.farm_ids) or "no farm"


def _limit(
    request: Request,
    session: Session,
    holder: User | ApiToken,
    ticked: list[int] | None,
    all_farms: bool,
    seen: str,
) -> str:
    """Set the holder's farms, and return the notice."""
    now = f"{holder.name} is now {holder.role}, with {_farms_of(session, holder)}."
    require_unchanged(seen, [holder.role, holder.farm_ids], now)
    limit_to_farms(holder, _chosen(session, holder.role, ticked, all_farms))
    request.state.audit_detail = f"name: {holder.name}, farms: {_farms_of(session, holder)}"
    return f"{holder.name} now has {_farms_of(session, holder)}."


def _tokens_page(request: Request, session: Session, new: tokens.NewToken | None = None) -> Response:
    return render(
        request,
        "admin/tokens.html",
        status_code=201 if new else 200,
        farms=list_farms(session),
        tokens=tokens.list_tokens(session),
        new=new,
        new_farms=new and _farms_of(session, new.record),
    )


def _find_user(request: Request, session: Session, user_id: int) -> User:
    if (user := session.get(User, user_id)) is None:
        raise NotFoundError(f"There is no user with the number {user_id}.")
    request.state.audit_detail = f"name: {user.name}"
    return user
