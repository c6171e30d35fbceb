"""One detector's error must not stop the others."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

Failures = dict[str, str]  # a sentence, by source

_log = logging.getLogger(__name__)


@contextmanager
def isolating(source: str, failures: Failures) -> Iterator[None]:
    """Leave the block on an error, log it, and note the source's first one in `failures`."""
    try:
        yield
    except MemoryError:  # no fault of the detector's, and worth trying again
        raise
    except Exception as error:
        if source not in failures:
            _log.warning("The detector %s has failed, and the others go on: %r", source, error)
            _log.debug("Where it failed", exc_info=True)
            failures[source] = f"It has failed with {type(error).__name__}: {str(error)[:300].rstrip('.')}."
