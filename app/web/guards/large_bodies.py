"""Bounding the memory that large requests take together. Small ones, such as live pushes, never wait here.

FastAPI parses a body before any dependency runs, so the lanes come too late for this.
"""

import gc

from anyio import Semaphore
from anyio.lowlevel import RunVar
from fastapi import HTTPException

LARGE_BYTES = 2**20
MAX_HELD_BYTES = 256 * 2**20


class _Shared:
    def __init__(self) -> None:
        self.held_bytes, self.parsing = 0, Semaphore(1)


_shared = RunVar[_Shared]("large bodies")  # of each event loop


class Claim:
    """One request's share of that memory."""

    def __init__(self) -> None:
        if (shared := _shared.get(None)) is None:
            _shared.set(shared := _Shared())
        self._shared, self._bytes, self._has_turn = shared, 0, False

    def hold(self, size: int) -> None:
        """Count the bytes that have arrived so far, and refuse the request if there is no room for them."""
        if size <= LARGE_BYTES:
            return
        self._shared.held_bytes += size - self._bytes
        self._bytes = size
        if self._shared.held_bytes > MAX_HELD_BYTES:
            self.release()
            message = "Too many large requests are under way. Try again shortly."
            raise HTTPException(503, message, {"Retry-After": "5"})

    async def wait_to_parse(self) -> None:
        """Call it when the whole body is there, so that a slow sender holds up nobody."""
        if not self._has_turn:
            await self._shared.parsing.acquire()
            self._has_turn = True
            gc.collect()  # the rows of the request before may still hang in a cycle

    def release(self) -> None:
        self._shared.held_bytes -= self._bytes
        if self._has_turn:
            self._shared.parsing.release()
        self._bytes, self._has_turn = 0, False
