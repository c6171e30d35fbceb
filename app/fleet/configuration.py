"""What users set for a farm or a turbine by hand."""

import math
from collections.abc import Mapping
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo, available_timezones

from sqlalchemy.orm import Session

from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import find_farm, lock_farm_name, lock_turbines, mark_changed, valid_name
from app.fleet.setting_changes import changing
from app.fleet.tables import Farm, Turbine
from app.ingest.lexicon.zones import known_zone

LAYOUT_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "rated_power_kw": (0.1, 100_000),
    "rotor_diameter_m": (0.1, 1000),
    "hub_height_m": (0.1, 1000),
}


def create_farm(session: Session, name: str) -> Farm:
    lock_farm_name(session, name := valid_name(name, of="farm"))
    if (known := find_farm(session, name)) is not None:
        raise ConflictError(f'There already is a farm "{known.name}".', field="name")
    session.add(farm := Farm(name=name))
    session.flush()
    return farm


def zone_choices() -> list[str]:
    """The names of the zones that a farm can have."""
    return sorted(available_timezones() - {"localtime"})


def zone_name(text: str) -> str:
    """The IANA name of a zone, or of an offset in whole hours."""
    zone = known_zone(text)
    if isinstance(zone, ZoneInfo):
        return zone.key
    if zone is not None and (offset := zone.utcoffset(None)) is not None:
        hours = offset / timedelta(hours=1)
        if zone == UTC or (hours.is_integer() and hours >= -12):
            return f"Etc/GMT{-int(hours):+d}" if hours else "UTC"  # IANA writes the sign the other way round
    raise InvalidInputError(
        f'"{text[:60]}" is not a time zone. Use a name such as Europe/Berlin, or UTC+01:00.',
        field="timezone",
    )


def set_layout(session: Session, farm: Farm, turbine: Turbine, fields: Mapping[str, float | None]) -> None:
    """Set some of `LAYOUT_RANGES`. None clears one."""
    lock_turbines(session, farm)
    for field, value in fields.items():
        low, high = LAYOUT_RANGES[field]
        if value is not None and not (math.isfinite(value) and low <= value <= high):
            raise InvalidInputError(
                f"{field} must be from {low:,} to {high:,}, and is {value:g}.", field=field
            )
    with changing(session, turbine, fields):
        place_turbine(turbine, fields)


def place_turbine(turbine: Turbine, fields: Mapping[str, float | None]) -> None:
    """Operating modes are judged against rated power, so a new one makes scoring due."""
    if fields.get("rated_power_kw", turbine.rated_power_kw) != turbine.rated_power_kw and turbine.first_stamp:
        mark_changed(turbine, since=turbine.first_stamp)
    for field, value in fields.items():
        setattr(turbine, field, value)
