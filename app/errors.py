"""Errors whose message is meant for the user. Commands print them; the web layer maps them to a status."""

from collections.abc import Iterator
from contextlib import contextmanager


class RotorwatchError(Exception):
    """Something the user can put right. The message names the cause and what to do next.

    `field` names the input that is at fault. A form shows the message beside the field of that name.
    """

    field: str | None = None

    def __init__(self, *args: object, field: str | None = None) -> None:
        super().__init__(*args)
        self.field = field


class InvalidInputError(RotorwatchError):
    """A file, option or request that cannot be used as it is."""


class LimitExceededError(InvalidInputError):
    """Input past a stated limit."""


class NotFoundError(RotorwatchError):
    """No farm, turbine, alert or other record goes by that name."""


class ForbiddenError(RotorwatchError):
    """Not open to whoever asks."""


class ConflictError(RotorwatchError):
    """The request does not fit what is stored, such as a name that is taken."""


class NotEnoughDataError(ConflictError):
    """An analysis would have to guess."""


@contextmanager
def about_field(name: str) -> Iterator[None]:
    """Blame the input `name` for any error that is raised within."""
    try:
        yield
    except RotorwatchError as error:
        error.field = name
        raise
