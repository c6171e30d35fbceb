"""The API's own description as a page. It needs no script, and so works offline and under our security policy."""

import json
import re
import shlex
from collections import defaultdict
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Request, Response

from app.web.links import BaseUrl
from app.web.rendering import render

router = APIRouter()

_Json = dict[str, Any]


@dataclass(frozen=True)
class _Field:
    name: str
    kind: str
    schemas: list[str]  # the named ones that its type refers to
    note: str


@dataclass(frozen=True)
class _Operation:
    anchor: str
    method: str
    path: str
    summary: str
    description: str
    parameters: list[_Field]
    bodies: list[tuple[str, _Field]]  # what it takes and what it answers with
    command: str
    answer: str


@router.get("/docs")
def show_api_reference(request: Request, base_url: BaseUrl) -> Response:
    document = request.app.openapi()
    groups: dict[str, list[_Operation]] = defaultdict(list)
    for path, operations in sorted(document["paths"].items()):
        for method, operation in operations.items():
            groups[operation.get("tags", ["service"])[0]].append(
                _operation(base_url, method, path, operation)
            )
    schemas = {
        name: (schema.get("description", ""), schema.get("enum", []), _fields(schema))
        for name, schema in sorted(document["components"]["schemas"].items())
    }
    return render(
        request, "api/reference.html", groups=dict(sorted(groups.items())), schemas=schemas, base_url=base_url
    )


def _operation(base_url: str, method: str, path: str, operation: _Json) -> _Operation:
    status, response = next(iter(operation["responses"].items()))
    parts = [("Takes", operation.get("requestBody", {})), (f"Answers {status} with", response)]
    answers = [each["example"] for each in response.get("content", {}).values() if "example" in each]
    return _Operation(
        operation["operationId"],
        method.upper(),
        path,
        operation["summary"],
        operation.get("description", ""),
        [
            _field(each["name"], each["schema"], each.get("required", False))
            for each in operation.get("parameters", ())
        ],
        [
            (verb, _field(media_type, content.get("schema", {}), False))
            for verb, part in parts
            for media_type, content in part.get("content", {}).items()
        ],
        _command(base_url, method, path, operation),
        _as_text(answers[-1], indent=2) if answers else f"{status}, without a body",
    )


def _command(base_url: str, method: str, path: str, operation: _Json) -> str:
    given = [each for each in operation.get("parameters", ()) if "example" in each]
    address = path.format_map({each["name"]: quote(str(each["example"])) for each in given})
    query = urlencode({each["name"]: each["example"] for each in given if each["in"] == "query"}, True, ":")
    words = [
        "curl"
        + f" -X {method.upper()}" * (method != "get")
        + f" '{base_url}{address}{'?' * bool(query)}{query}'"
    ]
    words += ['-H "Authorization: Bearer $TOKEN"'] if operation["security"] else []
    for media_type, content in list(operation.get("requestBody", {}).get("content", {}).items())[:1]:
        if media_type == "multipart/form-data":
            words += [f"-F {name}=@export.csv" for name in content["example"]]
        else:
            words += [f"-H 'Content-Type: {media_type}'", f"-d {shlex.quote(_as_text(content['example']))}"]
    return " \\\n  ".join(words)


def _as_text(example: Any, indent: int | None = None) -> str:
    return example if isinstance(example, str) else json.dumps(example, indent=indent, ensure_ascii=False)


def _fields(schema: _Json) -> list[_Field]:
    required = schema.get("required", ())
    return [_field(name, each, name in required) for name, each in schema.get("properties", {}).items()]


def _field(name: str, schema: _Json, is_required: bool) -> _Field:
    default = schema.get("default")
    usual = "" if default in (None, "", [], {}) else f"Default: {_as_text(default)}."
    note = " ".join(filter(None, ("Required." * is_required, schema.get("description"), usual)))
    schemas = list(dict.fromkeys(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(schema))))
    return _Field(name, _kind(schema), schemas, note)


def _kind(schema: _Json) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema or "enum" in schema:
        return " or ".join(map(_kind, schema["anyOf"]) if "anyOf" in schema else map(str, schema["enum"]))
    if "items" in schema:
        return f"list of {_kind(schema['items'])}"
    if isinstance(schema.get("additionalProperties"), dict):
        return f"object of {_kind(schema['additionalProperties'])}"
    return str(schema.get("format") or schema.get("type", "any"))
