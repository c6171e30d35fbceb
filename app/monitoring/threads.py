"""One thread per turbine: turbines run side by side, and a result must not depend on the number of cores."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_turn = threading.RLock()


def single_threaded() -> AbstractContextManager[object]:
    return _controller().limit(limits=1)


@contextmanager
def in_turn() -> Iterator[None]:
    """For many small array operations. Two threads of them would spend their time on handing over the interpreter."""
    with _turn, single_threaded():
        yield


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # finding the loaded libraries takes longer than scoring a day
