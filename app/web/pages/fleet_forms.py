"""Tables of sensors and status codes that are edited in place. A field is named `trait:name`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TypeVar, get_args

from fastapi import Depends, Request
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from app.errors import InvalidInputError
from app.fleet.sensors import SensorChange, check_change
from app.fleet.status_log.status_codes import NOTICE
from app.imports.report import describe_changes, describe_file, describe_roles
from app.ingest.reader import check_options
from app.ingest.results import ReadOptions
from app.ingest.statements import StatedKind
from app.vocabulary import OperatingMode, SensorRole, Statistic
from app.web.formats import words
from app.web.forms.staleness import require_unchanged, stale_page
from app.web.pages.form_advice import advice_in_form_terms

_T = TypeVar("_T")

# What the templates of reports and settings need besides their data.
CHOICES: dict[str, Any] = {
    "roles": list(SensorRole),
    "statistics": list(Statistic),
    "modes": [*OperatingMode, NOTICE],
    "kinds": [(kind, words(kind)) for kind in get_args(StatedKind) if kind != "auto"],
    "describe_roles": describe_roles,
    "describe_file": describe_file,
    "describe_changes": describe_changes,
}


async def _fields(request: Request) -> FormData:
    return await request.form()


Fields = Annotated[FormData, Depends(_fields)]


def changed_fields(fields: FormData, name: str, current: object, traits: Sequence[str]) -> dict[str, Any]:
    """Only what differs counts as a correction, so the rest can still be improved by a later file."""
    stored = {trait: str(getattr(current, trait)) for trait in traits}
    cells = {trait: edited_cell(fields, trait, name, value) for trait, value in stored.items()}
    return {trait: value for trait, value in cells.items() if value is not None}


def edited_cell(fields: FormData, trait: str, name: str, stored: str) -> str | None:
    """A cell's new text, or None. Refused if the cell no longer holds what its page showed, as `was:trait:name`."""
    if (text := str(fields.get(cell := f"{trait}:{name}", stored)).strip()) == stored:
        return None
    if fields.get(f"was:{cell}", stored) != stored:
        raise stale_page(f"The {trait} of {name} is now “{stored}”.")
    return text


def require_current_table(fields: FormData, corrections: Iterable[object]) -> None:
    """Hold the whole table against its page, unless only cells were sent that each say what they were."""
    if "reset" in fields or not any(name.startswith("was:") for name in fields):
        require_unchanged(str(fields.get("seen", "")), corrections, "Someone has corrected this table.")


def sensor_change(values: Mapping[str, Any], name: str = "") -> SensorChange:
    """From the cells of the sensor `name`."""
    change = parsed(SensorChange, values, suffix=f":{name}")
    check_change(change, name)
    return change


def parsed(kind: type[_T], values: Mapping[str, Any], *, suffix: str = "") -> _T:
    """Make a dataclass of a form's texts. The form's fields have the names of its own, with `suffix`."""
    try:
        return TypeAdapter(kind).validate_python(values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidInputError(f"{first['msg']}.", field=f"{first['loc'][0]}{suffix}") from None


def read_options(values: Mapping[str, Any]) -> ReadOptions:
    """From a form's texts. What is wrong whatever a file holds is refused at once."""
    options = parsed(ReadOptions, values)
    with advice_in_form_terms():
        check_options(options)
    return options
