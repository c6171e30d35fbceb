"""Requests made from the application's own routes, so that a new route is tested without being listed."""

import re
from itertools import product
from urllib.parse import quote

from fastapi.routing import iter_route_contexts

_PARAMETER = re.compile(r"\{(\w+)(?::path)?\}")
_TIME = "2024-03-01T00:00:00Z"


def requests_for(application, values):
    """Each method and route, with every mix of `values` for its parameters. Any other parameter is 1."""
    for route in iter_route_contexts(application.routes):
        if route.path and not route.path.startswith("/static"):
            names = _PARAMETER.findall(route.path)
            for chosen in product(*(values.get(name, [1]) for name in names)):
                given = dict(zip(names, chosen, strict=True))
                path = _PARAMETER.sub(
                    lambda match, given=given: quote(str(given[match[1]]), safe=""), route.path
                )
                for method in sorted(route.methods - {"HEAD"}):
                    yield method, route.path_format, path, given


def least_body(application, method, route):
    """JSON that gets past the route's validation, as far as its description tells."""
    document = application.openapi()

    def example(schema):
        if "$ref" in schema:
            return example(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
        if "anyOf" in schema or "enum" in schema:
            return example(schema["anyOf"][0]) if "anyOf" in schema else schema["enum"][0]
        if schema.get("type") == "object":
            return {name: example(schema["properties"][name]) for name in schema.get("required", ())}
        text = _TIME if schema.get("format") == "date-time" else "x"
        return {"string": text, "array": [], "boolean": True}.get(schema.get("type"), 1)

    content = (
        document["paths"].get(route, {}).get(method.lower(), {}).get("requestBody", {}).get("content", {})
    )
    return example(content["application/json"]["schema"]) if "application/json" in content else None
