"""Letting only so many requests of each kind run at once, so that no kind can take every thread.

A request needs a thread several times, and keeps its lock or connection in between. If those that wait for that
lock could fill the thread pool, its holder would never finish. So the lanes together are narrower than the
pool of 40 threads, and the rest wait here without one.
"""

import inspect
from collections.abc import AsyncIterator

from anyio import Semaphore
from anyio.lowlevel import RunVar
from fastapi import Request

from app.web.guards.access import READING_METHODS
from app.web.guards.bodies import FORM, JSON

WIDTHS = {"reading": 8, "writing": 8, "pushes": 4, "uploads": 4, "previews": 2, "strangers": 2, "reports": 2}
_ACCOUNTING = ("/report", "/potential")  # these read, but may first have to store
_OWN_LANES = {
    "/rows": "pushes",
    "/sources": "previews",
}  # by a path's end. A preview waits for another server

_lanes = RunVar[dict[str, Semaphore]]("lanes")  # of each event loop


async def wait_for_lane(request: Request) -> AsyncIterator[None]:
    """The first dependency of every route, and so the last to end."""
    if request.method in READING_METHODS and inspect.iscoroutinefunction(request.scope["endpoint"]):
        yield  # it sees to its own threads, if it needs any
        return
    if (lanes := _lanes.get(None)) is None:
        _lanes.set(lanes := {name: Semaphore(width) for name, width in WIDTHS.items()})
    async with lanes[_lane_of(request)]:
        yield


def _lane_of(request: Request) -> str:
    if request.method in READING_METHODS:
        return "reports" if request.scope["path"].endswith(_ACCOUNTING) else "reading"
    if request.state.principal is None:
        return "strangers"
    for ending, lane in _OWN_LANES.items():
        if request.scope["route"].path.endswith(ending):
            return lane
    headers = request.headers
    has_body = headers.get("content-length", "0") != "0" or "transfer-encoding" in headers
    is_parsed = headers.get("content-type", "").lower().startswith((JSON, FORM))
    # An upload may still be arriving, and slowly. Clients send files under any type, so the route counts too.
    is_upload = has_body and (not is_parsed or request.scope["path"].endswith("/imports"))
    return "uploads" if is_upload else "writing"
