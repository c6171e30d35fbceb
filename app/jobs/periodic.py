"""Work that a process repeats for as long as it runs."""

import logging
import threading
from collections.abc import Callable

from app.database.outages import describe_outage, is_outage

PAUSE_AFTER_FAILURE_SECONDS = 2

log = logging.getLogger(__name__)


def repeat(
    chore: Callable[[], object], seconds: float, stopping: threading.Event, *, wait_first: bool = False
) -> threading.Thread:
    def loop() -> None:
        pause = seconds if wait_first else 0
        while not stopping.wait(pause):
            pause = seconds
            try:
                chore()
            except Exception as error:
                log_failure("A periodic task has failed, and will be tried again", error)
                pause = max(seconds, PAUSE_AFTER_FAILURE_SECONDS)

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    return thread


def log_failure(message: str, error: Exception) -> None:
    """An outage is worth a line, and only a fault a traceback."""
    if is_outage(error):
        log.error("%s", describe_outage(error))
    else:
        log.error("%s", message, exc_info=error)
