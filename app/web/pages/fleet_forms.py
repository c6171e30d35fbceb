"""Tables of sensors and status codes that are edited in place. A field is named `trait:name`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, get_args

from fastapi import Depends, Request
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from app.errors import InvalidInputError
from app.fleet.sensors import SensorChange
from app.fleet.status_log.status_codes import NOTICE
from app.imports.report import describe_changes, describe_file, describe_roles
from app.ingest.statements import StatedKind
from app.vocabulary import OperatingMode, SensorRole, Statistic
from app.web.formats import words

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
    sent = {trait: str(fields[f"{trait}:{name}"]).strip() for trait in traits if f"{trait}:{name}" in fields}
    return {trait: value for trait, value in sent.items() if value != str(getattr(current, trait))}


def sensor_change(values: Mapping[str, Any]) -> SensorChange:
    try:
        return TypeAdapter(SensorChange).validate_python(values)
    except ValidationError as error:
        raise InvalidInputError(f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}.") from None
