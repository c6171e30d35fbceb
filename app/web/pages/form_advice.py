"""Advice about a file, in terms of the fields of the preview's form."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.errors import InvalidInputError
from app.ingest.messages import Advice, Advised, AdvisedError

FIELDS = {
    "day_first": "Dates such as 03/04/2024",
    "timezone": "Time zone of the stamps",
    "stamps": "A stamp marks",
    "decimal": "Decimal mark",
    "encoding": "Text encoding",
    "turbine": "Turbine",
    "kind": "Kind of table",
    "columns": "Columns",
    "first_day": "Date of day 1",
    "whole_farm": "Events apply to the whole farm",
    "new_turbines": "Take the new turbines",
    "any_time": "Take impossible times",
}
_SWITCHES = ("whole_farm", "new_turbines", "any_time")
_VALUES = {
    "day": "day first",
    "month": "month first",
    "start": "the start",
    "end": "the end",
    ".": "point",
    ",": "comma",
}


def in_form_terms(advised: Advised) -> str:
    return " ".join([advised.fact, *(advice.sentence(_order(advice)) for advice in advised.advice)])


@contextmanager
def advice_in_form_terms() -> Iterator[None]:
    """Reword advice that is raised within, and blame the first field that it names."""
    try:
        yield
    except AdvisedError as error:
        field = next((advice.option for advice in error.advised.advice), error.field)
        raise InvalidInputError(in_form_terms(error.advised), field=field) from None


def _order(advice: Advice) -> str:
    field = f"“{FIELDS[advice.option]}”"
    if advice.option in _SWITCHES:
        return f"tick {field}"
    if advice.option == "columns" and "ignore" in advice.values:
        choices = " or ".join(f"“{value.replace('_', ' ').capitalize()}”" for value in advice.values)
        return f"set that column to {choices} under {field}"
    if advice.option == "columns":
        return f"mark its {' or '.join(advice.values).replace('_', ' ')} under {field}"
    values = " or ".join(_VALUES.get(value, value.replace("_", " ")) for value in advice.values)
    return f"set {field} to {values}" if values else f"set {field}"
