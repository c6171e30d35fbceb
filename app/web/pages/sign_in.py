"""Signing in and out, the first administrator, and one's own password."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Request, Response
from sqlalchemy.orm import Session

from app.accounts import audit, sessions, users
from app.accounts.tables import User
from app.errors import InvalidInputError
from app.vocabulary import UserRole
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.guards.access import SESSION_COOKIE, CurrentPrincipal, client_address
from app.web.rendering import redirect, render

Text = Annotated[str, Form()]
_OWN_ADDRESS = re.compile(r"/(?![/\\])[!-~]*")  # browsers read //host and /\host as another site

router = APIRouter()


@router.get("/sign-in")
def show_sign_in(request: Request, session: Reading, next: str = "/") -> Response:
    if request.app.state.open_access:
        return redirect("/")
    return render(request, "accounts/sign_in.html", next=next, set_up=users.has_administrator(session))


@router.post("/sign-in")
def sign_in(
    request: Request, database: CurrentDatabase, name: Text = "", password: Text = "", next: Text = "/"
) -> Response:
    user = sessions.check_password(database, name=name, password=password, address=client_address(request))
    if user is None:
        raise sessions.WrongPasswordError("The name or the password is wrong.", field="password")
    with database.writing() as session:
        audit.record(session, actor=user.name, action="sign in", address=client_address(request))
        return _signed_in(request, session, user, redirect(next if _OWN_ADDRESS.fullmatch(next) else "/"))


@router.post("/sign-out")
def sign_out(request: Request, session: Writing) -> Response:
    sessions.end_session(session, request.cookies.get(SESSION_COOKIE, ""))
    response = redirect("/sign-in", "You are signed out.")
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/setup")
def show_setup(request: Request, session: Reading, key: str = "") -> Response:
    _require_setup_key(session, key)
    return render(request, "accounts/setup.html", key=key)


@router.post("/setup")
def create_administrator(
    request: Request,
    session: Writing,
    key: Text = "",
    name: Text = "",
    password: Text = "",
    repeated_password: Text = "",
) -> Response:
    _require_setup_key(session, key)
    _check_new_password(password, repeated_password)
    user = users.create_user(session, name=name, role=UserRole.ADMIN, password=password)
    audit.record(session, actor=user.name, action="create administrator", address=client_address(request))
    return _signed_in(
        request, session, user, redirect("/", "You are the administrator. Add others under Admin.")
    )


@router.get("/account")
def show_account(request: Request) -> Response:
    return render(request, "accounts/account.html")


@router.post("/account/password")
def change_own_password(
    request: Request,
    database: CurrentDatabase,
    principal: CurrentPrincipal,
    current_password: Text = "",
    password: Text = "",
    repeated_password: Text = "",
) -> Response:
    if principal.user_id is None:
        raise HTTPException(403, "Only a user who has signed in has a password.")
    _check_new_password(password, repeated_password)
    request.state.audited = False  # counting the attempt is no change yet
    address = client_address(request)
    if not sessions.check_password(database, name=principal.name, password=current_password, address=address):
        raise InvalidInputError("The current password is wrong.", field="current_password")
    request.state.audited = True
    with database.writing() as session:
        user = users.get_user(session, principal.name)
        users.set_password(session, user, password)
        notice = "Your password is changed, and you are signed out everywhere else."
        return _signed_in(request, session, user, redirect("/account", notice))


def _signed_in(request: Request, session: Session, user: User, response: Response) -> Response:
    encrypted = request.url.scheme == "https" or request.app.state.settings.public_url.startswith("https:")
    response.set_cookie(
        SESSION_COOKIE,
        sessions.start_session(session, user),
        max_age=int(sessions.SESSION_LIFETIME.total_seconds()),
        httponly=True,
        samesite="lax",  # so that a link in a notification opens signed in
        secure=encrypted,
    )
    return response


def _require_setup_key(session: Session, key: str) -> None:
    if not users.is_setup_key(session, key):
        raise HTTPException(
            403,
            "This link has been used or has expired. Until there is an administrator, each start prints a new one.",
        )


def _check_new_password(password: str, repeated_password: str) -> None:
    users.check_new_password(password)
    if password != repeated_password:
        raise InvalidInputError("The two passwords differ. Type them again.", field="repeated_password")
