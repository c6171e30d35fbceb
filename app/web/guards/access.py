"""Who may do what. Everything is refused unless a rule here lets it in, so a new route is safe as it is."""

import hmac
import ipaddress
import re
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Depends, HTTPException, Request
from fastapi.security.utils import get_authorization_scheme_param

from app.accounts.principals import Principal
from app.accounts.sessions import csrf_token_of, session_principal
from app.accounts.tokens import token_principal
from app.vocabulary import UserRole
from app.web.forms.sending import sent_by_script
from app.web.problems import wants_page

SESSION_COOKIE = "rotorwatch_session"
READING_METHODS = frozenset({"GET", "HEAD", "OPTIONS"})
PUBLIC_PATHS = frozenset({"/sign-in", "/setup", "/healthz", "/readyz", "/openapi.json"})
OWN_ACCOUNT_PATHS = frozenset({"/sign-out", "/account/password"})  # the only changes open to a viewer
DEMO_VISITOR = Principal("demo", UserRole.ANALYST)  # so nobody can mint tokens or set targets unasked
_LOOPBACK_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)


def is_public(request: Request) -> bool:
    path = request.scope["path"]
    return path in PUBLIC_PATHS or path.startswith("/static/")


def admit(request: Request) -> None:
    """Sets `request.state.principal` and `.csrf_token`, or raises. Runs before any of the body is read."""
    changes = request.method not in READING_METHODS
    if request.app.state.open_access:
        _require_loopback(request)
        request.state.principal = DEMO_VISITOR
    if request.app.state.open_access or is_public(request):
        if changes:
            _require_same_origin(request)
        return
    _identify(request)
    if changes and request.scope["path"] not in OWN_ACCOUNT_PATHS:
        _require_role(request, UserRole.ANALYST)


async def check_csrf_token(request: Request) -> None:
    """A dependency of the whole application: by now the form, if the route takes one, has been parsed."""
    expected = request.state.csrf_token
    if not expected or request.method in READING_METHODS:
        return
    given = request.headers.get("x-csrf-token") or (await request.form()).get("csrf_token")
    if not isinstance(given, str) or not hmac.compare_digest(
        given.encode(errors="replace"), expected.encode()
    ):
        raise HTTPException(403, "The form is out of date or came from another site. Reload the page.")


async def _principal(request: Request) -> Principal:
    return request.state.principal


async def _administrator(request: Request) -> None:
    _require_role(request, UserRole.ADMIN)


CurrentPrincipal = Annotated[Principal, Depends(_principal)]
ADMIN_ONLY = Depends(_administrator)  # for the `dependencies` of a route or a router


def client_address(request: Request) -> str:
    return request.client.host if request.client else ""


def _identify(request: Request) -> None:
    scheme, secret = get_authorization_scheme_param(request.headers.get("authorization"))
    by_token = scheme.lower() == "bearer"  # a proxy may add a scheme of its own, such as Basic
    with request.app.state.database.autocommit_reading() as session:
        if by_token:
            request.state.principal = token_principal(session, secret)
        if request.state.principal is None and (key := request.cookies.get(SESSION_COOKIE)):
            request.state.principal = session_principal(session, key)
            request.state.csrf_token = csrf_token_of(key)
    if request.state.principal is not None:
        return
    if sent_by_script(request):
        raise HTTPException(401, "You have been signed out. Reload the page to sign in.")
    if wants_page(request):
        query = request.scope["query_string"].decode("latin-1")
        back = request.scope["path"] + (f"?{query}" if query else "") if request.method == "GET" else "/"
        raise HTTPException(303, "Sign in first.", {"Location": f"/sign-in?{urlencode({'next': back})}"})
    problem = "The token is unknown or has been revoked." if by_token else "Send Authorization: Bearer TOKEN."
    raise HTTPException(
        401, f"{problem} `rotorwatch token create` makes one.", {"WWW-Authenticate": "Bearer"}
    )


def _require_role(request: Request, role: UserRole) -> None:
    principal: Principal = request.state.principal
    if principal.has_role(role):
        return
    if request.app.state.open_access:
        raise HTTPException(403, "The demo has no administrator. Run `rotorwatch serve` for this.")
    raise HTTPException(403, f"This needs the role {role}, and yours is {principal.role}.")


def _require_loopback(request: Request) -> None:
    """The Host check stops a web page that has pointed its own name at 127.0.0.1."""
    try:
        from_afar = not ipaddress.ip_address(client_address(request)).is_loopback
    except ValueError:  # not a network client
        from_afar = False
    if from_afar or not _LOOPBACK_HOST.fullmatch(request.headers.get("host", "")):
        raise HTTPException(400, "The demo answers only at localhost. Use `rotorwatch serve` for a server.")


def _require_same_origin(request: Request) -> None:
    """Stands in for the CSRF token where there is no session. Only browsers send these headers."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        allowed = headers["sec-fetch-site"] in ("same-origin", "none")
    elif "origin" in headers:
        public_host = request.app.state.settings.public_url.partition("://")[2].partition("/")[0]
        own = {headers.get("host"), headers.get("x-forwarded-host"), public_host or None}
        allowed = headers["origin"].partition("://")[2] in own
    else:
        allowed = True
    if not allowed:
        raise HTTPException(403, "The request came from another site. Open Rotorwatch itself and try again.")
