"""Putting the web application together."""

import math
import mimetypes
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.routing import iter_route_contexts
from fastapi.staticfiles import StaticFiles

from app.database.connection import Database
from app.resources import resource_folder
from app.settings import Settings
from app.web import health, metrics
from app.web.api_examples import add_examples
from app.web.forms.repeats import RepeatedFormError, answer_repeated_form, refuse_repeated_form
from app.web.forms.sending import note_form
from app.web.guards.access import check_csrf_token
from app.web.guards.gate import Gate
from app.web.guards.lanes import wait_for_lane
from app.web.guards.prefix import PathPrefix, require_unambiguous
from app.web.openapi import describe_guards
from app.web.problems import answer_errors_with_problems
from app.web.routes import API_ROUTERS, PAGE_ROUTERS


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        return self.openapi_schema or add_examples(describe_guards(super().openapi()))


# Python takes these from Windows' registry, which may call a script text/plain. No browser would run it then.
_STATIC_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def create_app(database: Database, settings: Settings, *, open_access: bool = False) -> FastAPI:
    """`open_access` is for the demo, which needs no sign-in and answers only at localhost."""
    application = _Application(
        title="Rotorwatch",
        version="1",
        docs_url=None,
        redoc_url=None,
        dependencies=[Depends(wait_for_lane, scope="function"), Depends(check_csrf_token)],
        servers=[{"url": settings.path_prefix}] if settings.path_prefix else None,
    )
    application.state.database = database
    application.state.settings = settings
    application.state.open_access = open_access
    application.state.metrics = metrics.Metrics(database)
    application.state.worker_expected_by = math.inf if open_access else 0  # on the monotonic clock
    application.add_middleware(Gate)
    if settings.path_prefix:
        application.add_middleware(PathPrefix, prefix=settings.path_prefix)
    application.add_middleware(GZipMiddleware, minimum_size=2000, compresslevel=1)
    answer_errors_with_problems(application)
    application.add_exception_handler(RepeatedFormError, answer_repeated_form)
    application.include_router(health.router)
    application.include_router(metrics.router)
    for router in API_ROUTERS:
        application.include_router(router, prefix="/api/v1")
    for router in PAGE_ROUTERS:
        application.include_router(
            router, include_in_schema=False, dependencies=[Depends(note_form), Depends(refuse_repeated_form)]
        )
    for suffix, media_type in _STATIC_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    application.mount("/static", StaticFiles(directory=resource_folder("frontend") / "static"))
    if settings.path_prefix:
        require_unambiguous(
            settings.path_prefix, (route.path or "/" for route in iter_route_contexts(application.routes))
        )
    return application
