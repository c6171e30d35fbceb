"""An example for each operation of the API, built from its schemas so that it cannot go out of date."""

from typing import Any

from app.reports.kpis import COLUMNS

_Json = dict[str, Any]

_SENSOR, _START, _END = "gearbox_oil_temperature", "2024-03-01T00:00:00Z", "2024-04-01T00:00:00Z"
# By the name of a field or parameter. One that does not fit the field's type is passed over.
_VALUES: _Json = {
    **dict.fromkeys(("sensor", "target", "cause", "y", "source"), _SENSOR),
    **dict.fromkeys(("x", "wind_sensor", "lead"), "wind_speed"),
    **dict.fromkeys(("end", "ends_at", "until", "last_stamp", "snoozed_until"), _END),
    **dict.fromkeys(("start", "at"), _START),
    **dict.fromkeys(("author", "assignee", "requested_by"), "kim"),
    **dict.fromkeys(("note", "text", "remarks"), "Oil cooler cleaned"),
    **dict.fromkeys(("title", "rule"), "Gearbox oil is over 65 °C"),
    **dict.fromkeys(("alert_id", "id"), 17),
    "farm": "north",
    "turbine": "T07",
    "unit": "°C",
    "component": "Gearbox",
    "code": "2101",
    "when": f"{_SENSOR} > 65",
    "minutes": 30,
    "limit": 80,
    "reference": "WO-4711",
    "severity": "warning",
    "timezone": "Europe/Berlin",
    "currency": "EUR",
    "month": "2024-03",
    "next_cursor": "1042-1000",
    "url": "https://rotorwatch.example.com/alerts/17",
    "summary": f"{_SENSOR} is 9 °C above normal",
    "turbines": "T07",
    "sensors": _SENSOR,
    "codes": "2101",
    "checks": "Check the oil level.",
    "deviation": 9.1,
    "typical": 6.2,
    "interval": 9.1,
    "part": "Gearbox oil",
    "subcomponent": "oil",
}
_ALERT = {  # so that the most used example tells one story
    **dict.fromkeys(("ends_at", "closing_reason", "group", "energy_lost_mwh", "money_lost", "snoozed_until")),
    "title": "Gearbox oil is running hot",
    "sources": ["heat_model"],
    "raised_at": "2024-03-01T09:00:00Z",
    "chart_url": "https://rotorwatch.example.com/api/v1/alerts/17/chart",
}
# By the name of a schema, for bodies whose required fields do not make a request that works.
_BODIES: _Json = {
    "RuleIn": {"name": _VALUES["rule"], "when": _VALUES["when"], "minutes": 30},
    "VirtualSensorBody": {"name": "Bearing difference", "formula": "bearing_a - bearing_b"},
    "TargetIn": {"name": "cmms", "url": "https://cmms.example.com/hook", "kinds": ["rule", "overheating"]},
    "TargetUrl": {"url": "https://cmms.example.com/hook"},
    "Snooze": {"until": "2027-04-01T00:00:00Z", "note": "Until the next service"},
    "NewFarm": {"name": "south", "timezone": "Europe/Berlin"},
    "FarmPatch": {"live": True},
    "TurbinePatch": {"rated_power_kw": 2000},
    "SensorPatch": {"alarm_limit": 75, "trip_limit": 80},
    "Price": {"price_per_mwh": 80, "currency": "EUR"},
}
_SIGNALS = f"timestamp,wind_speed,{_SENSOR}\n{_START},7.4,58"
_KPIS = ("T07", "2024-03", _START, _END, 512.4, 530.9)
# By the last part of a path, for what is not JSON.
_TEXTS = {
    "kpis": f"{','.join(COLUMNS[:6])},…\n{','.join(map(str, _KPIS))},…",
    "export": _SIGNALS,
    "signals.csv": "turbine," + _SIGNALS.replace("\n", "\nT07,"),
    "metrics": "# TYPE process_open_fds gauge\nprocess_open_fds 23.0",
}
_ROWS = [{"turbine": "T07", "timestamp": _START, "wind_speed": 7.4, _SENSOR: 58}]
_TYPES: dict[str, Any] = {"string": str, "integer": int, "number": int | float}


def add_examples(document: _Json) -> _Json:
    schemas = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        last = path.rpartition("/")[2]
        for operation in operations.values():
            for parameter in operation.get("parameters", ()):
                if parameter.get("required"):
                    parameter["example"] = _example(parameter["schema"], parameter["name"], schemas)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                content["example"] = _ROWS if last == "rows" else _body(content["schema"], schemas)
            for status, response in operation["responses"].items():
                for media_type, content in response.get("content", {}).items() if status < "3" else ():
                    if media_type == "application/json" and last == "kpis":
                        content["example"] = [dict(zip(COLUMNS, _KPIS, strict=False))]
                    elif media_type == "application/json":
                        content["example"] = _example(content["schema"], "", schemas)
                    elif last in _TEXTS:
                        content["example"] = _TEXTS[last]
    return document


def _body(schema: _Json, schemas: _Json) -> Any:
    """Only the required fields, or the first if none is."""
    schema = schema.get("anyOf", [schema])[0]
    if (name := schema.get("$ref", "").rpartition("/")[2]) in _BODIES:
        return _BODIES[name]
    whole, schema = _example(schema, "", schemas), schemas.get(name, schema)
    if "properties" not in schema:
        return whole
    return {field: whole[field] for field in schema.get("required") or list(whole)[:1]}


def _example(schema: _Json, name: str, schemas: _Json) -> Any:
    known = _VALUES.get(name)
    if "$ref" in schema:
        others = dict(schemas)  # so that a schema which holds itself ends in null
        return _example(others.pop(schema["$ref"].rpartition("/")[2], {"type": "null"}), name, others)
    if "anyOf" in schema:
        return _example(schema["anyOf"][0], name, schemas)
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else None):
        return known if known in choices else choices[0]
    if schema.get("format") in ("date-time", "date"):
        return (_END if known == _END else _START)[: 10 if schema["format"] == "date" else None]
    if isinstance(known, _TYPES.get(kind := schema.get("type", ""), ())):
        return known
    if "properties" in schema:
        fields = {field: _field(each, field, schemas) for field, each in schema["properties"].items()}
        return fields | _ALERT if _ALERT.keys() <= fields.keys() else fields
    if kind == "array":
        return [
            _example(each, name, schemas) for each in schema.get("prefixItems", [schema.get("items", {})])
        ]
    if kind == "object":
        values, keys = schema.get("additionalProperties"), schema.get("propertyNames", {"type": "string"})
        return (
            {_example(keys, "key", schemas): _example(values, "", schemas)}
            if isinstance(values, dict)
            else {}
        )
    if kind in ("integer", "number"):
        return max(schema.get("minimum", 1), 1)
    return {"boolean": False, "null": None}.get(kind, name or "text")


def _field(schema: _Json, name: str, schemas: _Json) -> Any:
    return (
        schema["default"] if "default" in schema and name not in _VALUES else _example(schema, name, schemas)
    )
