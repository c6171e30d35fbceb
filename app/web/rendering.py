"""Turning templates into responses."""

import secrets
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote, unquote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from app.analysis.detection.words import signed
from app.analysis.registry import kind_named, kinds
from app.fleet.status_log.labels import code_label, code_parts
from app.reports.documents import fixed, share
from app.reports.stops import CATEGORY_LABELS
from app.resources import resource_folder
from app.text import html_without_overrides
from app.times import parse_time
from app.vocabulary import OperatingMode, UserRole
from app.web import formats
from app.web.charts.figures import figure_json
from app.web.forms.sending import fields_to_correct
from app.web.forms.staleness import fingerprint
from app.web.guards.prefix import PATH_PREFIX
from app.web.pages.form_advice import in_form_terms
from app.web.pages.older_reports import for_the_form
from app.web.pages.plotly_script import PLOTLY_URL
from app.web.stalls import stalls_for

NOTICE_COOKIE = "rotorwatch_notice"
NOTICE_CHARACTERS = 300  # so that the quoted text fits a cookie

_TITLE_AND_ADVICE = {
    401: ("Sign in first", "Sign in, then open this address again."),
    403: (
        "Not allowed",
        "Reload the page and try again, or ask an administrator for the role that this needs.",
    ),
    404: ("Not found", "The link may be mistyped, or what it led to may have been deleted."),
    409: ("That cannot be done yet", "Nothing was changed."),
    429: ("Too many attempts", "Wait a little, then try again."),
    500: ("Something went wrong", "Try again. If it keeps happening, the server's log has the details."),
}


def render(request: Request, template: str, /, *, status_code: int = 200, **context: Any) -> HTMLResponse:
    """Templates also get `request`, `principal`, `csrf_token`, `form_key` and `may(role)`."""
    principal = getattr(request.state, "principal", None)
    roles = list(UserRole)
    # A refresh in the background must not use up the message that is meant for the next page.
    is_visit = "x-requested-with" not in request.headers
    notice = unquote(request.cookies.get(NOTICE_COOKIE, "")) if is_visit else ""
    shared = {
        "request": request,
        "principal": principal,
        "csrf_token": getattr(request.state, "csrf_token", ""),
        "form_key": secrets.token_urlsafe(16),
        "may": lambda role: principal is not None and roles.index(principal.role) >= roles.index(role),
        "notice": notice,
        "stalls": lambda: stalls_for(request) if status_code < 500 else [],
    }
    html = environment.get_template(template).render(shared | context)
    response = HTMLResponse(html_without_overrides(html), status_code)
    if notice:
        response.delete_cookie(NOTICE_COOKIE)
    return response


def render_error(request: Request, status_code: int, reason: str, field: str = "") -> HTMLResponse:
    """The page of a refusal. A form that came without its page's script is offered again, `field` marked."""
    refused = ("That did not work", "Nothing was changed. Go back, correct it and try again.")
    title, advice = _TITLE_AND_ADVICE.get(min(status_code, 500), refused)
    sent = fields_to_correct(request) if field != "seen" and status_code not in (403, 404) else []
    context: dict[str, Any] = {
        "title": title,
        "reason": reason,
        "advice": advice,
        "sent": sent,
        "blamed": field,
    }
    return render(request, "error.html", status_code=status_code, **context)


def redirect(url: str, notice: str = "") -> RedirectResponse:
    """The answer to a form. The next page shows `notice` once."""
    response = RedirectResponse(url, status_code=303)
    if notice:
        text = quote(notice[:NOTICE_CHARACTERS], safe="")
        response.set_cookie(NOTICE_COOKIE, text, max_age=60, httponly=True, samesite="lax")
    return response


def address(path: str, /, **query: Any) -> str:
    """A path with a query, without the parameters that are empty."""
    given = {name: value for name, value in query.items() if value is not None and value != ""}
    return f"{path}?{urlencode(given, doseq=True, safe=':')}" if given else path


def _in_farm_zone(show: Callable[[Any, str], str]) -> Callable[..., str]:
    @pass_context
    def in_zone(context: Context, moment: Any, zone: str | None = None) -> str:
        return show(moment, zone or getattr(context.get("farm"), "timezone", "UTC"))

    return in_zone


def _attributes(values: Mapping[str, Any]) -> Markup:
    """`data_confirm="Sure?", required=True` becomes ` data-confirm="Sure?" required`."""
    return Markup().join(
        Markup(" {}" if value is True else ' {}="{}"').format(name.replace("_", "-"), value)
        for name, value in values.items()
        if value is not None and value is not False
    )


environment = Environment(
    loader=FileSystemLoader(resource_folder("frontend") / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.globals.update(
    address=address, plotly_url=PLOTLY_URL, HEALTH_LABELS=formats.HEALTH_LABELS, OperatingMode=OperatingMode
)
environment.globals.update(root=PATH_PREFIX.get, CATEGORY_LABELS=CATEGORY_LABELS, kind_named=kind_named)
environment.globals.update(kind_choices=lambda: [(kind.name, kind.label) for kind in kinds()])
environment.filters.update(
    fingerprint=fingerprint,
    code_label=code_label,
    code_parts=code_parts,
    fixed=fixed,
    signed=signed,
    parse_time=parse_time,
    share=share,
    when=_in_farm_zone(formats.when),
    clock=_in_farm_zone(formats.clock),
    day=_in_farm_zone(formats.day),
    in_zone=_in_farm_zone(formats.in_zone),
    local_input=_in_farm_zone(formats.local_time),
    number=formats.number,
    percent=formats.percent,
    counted=formats.count,
    duration=formats.duration,
    words=formats.words,
    wrappable=formats.wrappable,
    in_form_terms=in_form_terms,
    for_the_form=for_the_form,
    attributes=_attributes,
    figure_json=lambda figure: Markup(figure_json(figure)),
)
