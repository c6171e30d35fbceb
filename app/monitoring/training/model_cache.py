"""Live scoring needs every turbine's models every ten minutes, so those used most recently stay in memory."""

import logging
from collections.abc import Callable, Mapping
from operator import itemgetter
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import safetensors.numpy
from cachetools import LRUCache

CACHED_BYTES = 500_000_000

_Model = TypeVar("_Model")
_cache: LRUCache[str, tuple[Any, int]] = LRUCache(CACHED_BYTES, getsizeof=itemgetter(1))
_lock = Lock()
_log = logging.getLogger(__name__)


def cached(
    digest: str, fetch: Callable[[], Any], build: Callable[[Mapping[str, np.ndarray]], _Model]
) -> _Model:
    """The model with this digest. If it is not in memory, `build` makes it from the safetensors that `fetch` gives."""
    with _lock:
        if kept := _cache.get(digest):
            return kept[0]
    data = fetch()
    model = build(safetensors.numpy.load(data))
    _log.debug("Loaded model %s", digest)
    with _lock:
        if len(data) <= _cache.maxsize:
            _cache[digest] = model, len(data)
    return model


def has_room_for_models() -> bool:
    """Whether some more can be loaded without others having to go."""
    return _cache.currsize < 0.8 * _cache.maxsize


def keep_models_up_to(size: int) -> None:
    """In bytes, for this process. It empties the cache."""
    global _cache
    _cache = LRUCache(size, getsizeof=itemgetter(1))
