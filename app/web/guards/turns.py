"""Short pieces of blocking work, done one after another.

Python runs one thread at a time. Twenty that share it each finish late, and all spend time on changing over.
"""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar

Result = TypeVar("Result")


class Turns:
    """A queue in order of arrival, on threads that do not count against the pool."""

    def __init__(self, name: str, at_once: int = 1) -> None:
        self._at_once = at_once
        self._limiter = RunVar[CapacityLimiter](name)  # one for each event loop

    async def take(self, work: Callable[..., Result], *arguments: object) -> Result:
        if (limiter := self._limiter.get(None)) is None:
            self._limiter.set(limiter := CapacityLimiter(self._at_once))
        return await to_thread.run_sync(work, *arguments, limiter=limiter)
