"""Reports stored under schema 0008 hold their advice only as sentences, whose wording is now fixed."""

import re

_FIELDS = {
    "--day-first or --month-first": "Dates such as 03/04/2024",
    "--timezone": "Time zone of the stamps",
    "--stamps": "A stamp marks",
    "--decimal": "Decimal mark",
    "--encoding": "Text encoding",
    "--turbine": "Turbine",
}
_ADVICE = re.compile(
    r"(?P<verb>\b[Pp]ass )?(?<![\w\"-])"
    rf"(?P<flag>{'|'.join(_FIELDS)})(?![\w-])"
    r"(?: \"\.\" or --decimal \",\"| (?P<value>start\b|end\b|UTC[+-][\d:]+|\w+/\w+|cp\d+|gbk))?"
)


def for_the_form(message: str) -> str:
    return _ADVICE.sub(_reworded, message)


def _reworded(advice: re.Match[str]) -> str:
    field, value = f"“{_FIELDS[advice['flag']]}”", advice["value"]
    if verb := advice["verb"]:
        return f"{'Set' if verb.istitle() else 'set'} {field}" + (f" to the {value}" if value else "")
    return f"{value} under {field}" if value else field
