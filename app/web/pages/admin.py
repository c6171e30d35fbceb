"""Users, API tokens and the audit record."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Request, Response
from sqlalchemy.orm import Session

from app.accounts import audit, sessions, tokens, users
from app.accounts.farm_access import limit_to_farms
from app.accounts.tables import ApiToken, User
from app.errors import NotFoundError, RotorwatchError
from app.fleet.farms import list_farms
from app.vocabulary import UserRole
from app.web.dependencies import Reading, Writing
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.lookup import Id, find_farm
from app.web.problems import status_of
from app.web.rendering import redirect, render

PAGE_SIZE = 100
Text = Annotated[str, Form()]
Role = Annotated[UserRole, Form()]
FarmIds = Annotated[list[int] | None, Form()]

router = APIRouter(prefix="/admin", dependencies=[ADMIN_ONLY])


@router.get("/users")
def show_users(request: Request, session: Reading) -> Response:
    return _users_page(request, session)


@router.post("/users")
def create_user(
    request: Request, session: Writing, role: Role, name: Text = "", password: Text = "", farm: FarmIds = None
) -> Response:
    try:
        user = users.create_user(
            session, name=name, role=role, password=password, farm_ids=_chosen(session, farm)
        )
    except RotorwatchError as error:
        return _users_page(request, session, status_code=status_of(error), error=error, name=name, role=role)
    return redirect("/admin/users", f"Added {user.name} as {role}.")


@router.post("/users/{user_id}/role")
def change_role(request: Request, user_id: Id, session: Writing, role: Role) -> Response:
    user = _find_user(request, session, user_id)
    request.state.audit_detail += f", role: {role}"
    users.set_role(session, user, role)
    demoted_self = user.id == request.state.principal.user_id and role is not UserRole.ADMIN
    return redirect("/" if demoted_self else "/admin/users", f"{user.name} is now {role}.")


@router.post("/users/{user_id}/farms")
def limit_user(request: Request, user_id: Id, session: Writing, farm: FarmIds = None) -> Response:
    return _limit(
        request, session, _find_user(request, session, user_id), _chosen(session, farm), "/admin/users"
    )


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
    request: Request, session: Writing, role: Role, name: Text = "", farm: FarmIds = None
) -> Response:
    try:
        token = tokens.create_token(session, name=name, role=role, farm_ids=_chosen(session, farm))
    except RotorwatchError as error:
        return _tokens_page(request, session, status_code=status_of(error), error=error)
    return _tokens_page(request, session, status_code=201, new=token)


@router.post("/tokens/{token_id}/revoke")
def revoke_token(request: Request, token_id: Id, session: Writing) -> Response:
    token = tokens.revoke_token(session, token_id)
    request.state.audit_detail = f"name: {token.name}"
    return redirect("/admin/tokens", f"Revoked {token.name}.")


@router.post("/tokens/{token_id}/farms")
def limit_token(request: Request, token_id: Id, session: Writing, farm: FarmIds = None) -> Response:
    return _limit(
        request, session, tokens.get_token(session, token_id), _chosen(session, farm), "/admin/tokens"
    )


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


def _chosen(session: Session, farm_ids: list[int] | None) -> list[int] | None:
    return [find_farm(session, each).id for each in farm_ids] if farm_ids else None


def _limit(
    request: Request, session: Session, holder: User | ApiToken, farm_ids: list[int] | None, back: str
) -> Response:
    limit_to_farms(holder, farm_ids)
    names = [farm.name for farm in list_farms(session) if farm.id in (farm_ids or ())]
    listed = "all farms" if farm_ids is None else ", ".join(names) or "no farm"
    request.state.audit_detail = f"name: {holder.name}, farms: {listed}"
    return redirect(back, f"{holder.name} now has {listed}.")


def _users_page(request: Request, session: Session, **context: Any) -> Response:
    usual: dict[str, Any] = {
        "farms": list_farms(session),
        "users": users.list_users(session),
        "error": "",
        "name": "",
        "role": UserRole.VIEWER,
    }
    return render(request, "admin/users.html", **usual | context)


def _tokens_page(request: Request, session: Session, **context: Any) -> Response:
    usual: dict[str, Any] = {
        "farms": list_farms(session),
        "tokens": tokens.list_tokens(session),
        "error": "",
        "new": None,
    }
    return render(request, "admin/tokens.html", **usual | context)


def _find_user(request: Request, session: Session, user_id: int) -> User:
    if (user := session.get(User, user_id)) is None:
        raise NotFoundError(f"There is no user with the number {user_id}.")
    request.state.audit_detail = f"name: {user.name}"
    return user
