"""Errors whose message is meant for the user. Commands print them; the web layer maps them to a status."""


class RotorwatchError(Exception):
    """Something the user can put right. The message names the cause and what to do next."""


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
