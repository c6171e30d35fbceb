"""The likely causes of an alert, and what to look at first. `checks.toml` has the advice."""

import re
import tomllib
from functools import cache
from importlib.resources import files

from app.alerts.titles import title_of
from app.alerts.wording import Facts
from app.analysis.units import PER_KELVIN
from app.vocabulary import AlertKind

_MOST, _LITTLE = 0.7, 0.45  # of its size


def checks_of(facts: Facts) -> list[str]:
    by_kind = _advice()["kind"]
    usual = by_kind.get(f"{facts.kind}.{facts.detail}") or by_kind.get(facts.kind, [])
    if facts.kind not in (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING) or not facts.causes:
        return usual
    first, title = facts.causes[0], title_of(facts).casefold()
    if first.unit not in PER_KELVIN or title.startswith("outdoor"):
        return [*(_fitting("low", title) if first.deviation < 0 else ()), *usual]
    if first.deviation < 0:
        return by_kind["cooler"]
    if facts.kind is AlertKind.OVERHEATING:
        return [*usual, *_fitting("hot", title)]
    return [_part_or_sensor(facts), *_fitting("hot", title)]


def _part_or_sensor(facts: Facts) -> str:
    """An offset that is the same at every load, and stays when the turbine has stood cold, is the thermometer."""
    size = facts.causes[0].deviation
    cold, low = (facts.figures.get(name) for name in ("when_cold", "at_low_load"))
    if sum(cause.deviation > 0 for cause in facts.causes) > 1:
        return "It looks like the part, not its sensor: several sensors show it."
    if cold is not None and cold < _LITTLE * size:
        return "It looks like the part, not its sensor: it is gone when the turbine has stood cold."
    if low is not None and low < _LITTLE * size:
        return "It looks like the part, not its sensor: it grows with the load."
    if cold is not None and cold > _MOST * size:
        return "It looks like the sensor: it stays when the turbine has stood cold. Check its plug and cable first."
    return "It could be the part or its sensor. Compare the reading with a hand-held thermometer."


def _fitting(table: str, title: str) -> list[str]:
    return next((advice for pattern, advice in _advice()[table].items() if re.search(pattern, title)), [])


@cache
def _advice() -> dict[str, dict[str, list[str]]]:
    return tomllib.loads(files(__package__).joinpath("checks.toml").read_text(encoding="utf-8"))
