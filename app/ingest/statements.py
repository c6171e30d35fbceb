"""What a user may state about a table in place of a guess. Free of heavy imports."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from app.errors import InvalidInputError

# "auto" states nothing, and so takes back what was stated for such a table before.
StatedKind = Literal[
    "signals", "status_log", "logbook", "layout", "sensor_descriptions", "power_curve", "auto"
]

_SHARE_OF_SAME_NAMES = 0.8  # exports gain and lose a column now and then


class Meaning(StrEnum):
    """What a column holds."""

    TIME = "time"  # or the start of an event
    CLOCK = "clock"  # the time of day, where `time` is only a date
    END = "end"
    DURATION = "duration"
    TURBINE = "turbine"
    CODE = "code"
    MESSAGE = "message"
    CATEGORY = "category"
    TYPE = "type"  # the log's own grading, such as Stop or Warning
    COMPONENT = "component"
    REMARKS = "remarks"
    SENSOR = "sensor"
    POWER = "power"
    WIND_SPEED = "wind_speed"
    AMBIENT_TEMPERATURE = "ambient_temperature"
    STATUS = "status"  # operating states among signals
    SENSOR_NAME = "sensor_name"
    VALUE = "value"
    QUALITY = "quality"  # of the values beside it: good or bad
    DESCRIPTION = "description"
    UNIT = "unit"
    LATITUDE = "latitude"
    LONGITUDE = "longitude"
    RATED_POWER = "rated_power"
    ROTOR_DIAMETER = "rotor_diameter"
    HUB_HEIGHT = "hub_height"
    IGNORE = "ignore"


SENSOR_ROLES = (Meaning.POWER, Meaning.WIND_SPEED, Meaning.AMBIENT_TEMPERATURE)
SENSOR_MEANINGS = (Meaning.SENSOR, *SENSOR_ROLES)


@dataclass(frozen=True)
class Statement:
    """What was stated about a table with these column names. A farm remembers it for the next such table."""

    names: tuple[str, ...]
    kind: StatedKind | None = None
    columns: dict[str, Meaning] = field(default_factory=dict, hash=False)
    whole_farm: bool = False

    @property
    def is_empty(self) -> bool:
        return self.kind in (None, "auto") and not self.columns and not self.whole_farm

    def fits(self, names: Sequence[str]) -> bool:
        own, other = _keys(self.names), _keys(names)
        return _keys(self.columns) <= other and len(own & other) >= _SHARE_OF_SAME_NAMES * len(own | other)


def parse_columns(pairs: Iterable[str]) -> dict[str, Meaning]:
    """From texts such as `Remark=message`."""
    columns = {}
    for pair in pairs:
        name, _, meaning = pair.rpartition("=")
        meaning = meaning.strip().lower().replace(" ", "_").replace("-", "_")
        meaning = {"start": "time", "timestamp": "time"}.get(meaning, meaning)
        if not name.strip() or meaning not in list(Meaning):
            raise InvalidInputError(
                f"{pair[:200]!r} does not say what a column is. Write NAME=MEANING, with one of: {', '.join(Meaning)}."
            )
        columns[name.strip()] = Meaning(meaning)
    return columns


def _keys(names: Iterable[str]) -> set[str]:
    return {name.casefold() for name in names if name}
