"""Saying that the monitor itself has stalled: on every page, and to programs."""

import time

from fastapi import Request

from app.database.outages import is_outage
from app.jobs.stalls import NO_WORKER, Problem, current_problems


def stalls_for(request: Request) -> list[Problem]:
    """Nothing for a stranger, and nothing while the database is away, which the page says by itself."""
    state = request.app.state
    if getattr(request.state, "principal", None) is None:
        return []
    try:
        problems = current_problems(state.database, state.settings)
    except Exception as error:
        if not is_outage(error):
            raise
        return []
    is_starting = time.monotonic() < state.worker_expected_by
    return [problem for problem in problems if not (is_starting and problem.key == NO_WORKER)]
