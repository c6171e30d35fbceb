"""Finding farms, turbines and sensors."""

import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields
from datetime import datetime
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, NotFoundError
from app.fleet.silence import BATCH_COLUMNS, confirmed_end
from app.fleet.tables import Farm, Sensor, Turbine
from app.text import is_one_line
from app.times import wall_clock
from app.vocabulary import STEP, SensorTraits

MAX_NAME_LENGTH = 100


def list_farms(session: Session) -> list[Farm]:
    return list(session.scalars(select(Farm).order_by(Farm.name)))


def find_farm(session: Session, name: str) -> Farm | None:
    return next((farm for farm in list_farms(session) if name_key(farm.name) == name_key(name)), None)


def get_farm(session: Session, name: str) -> Farm:
    if (farm := find_farm(session, name)) is not None:
        return farm
    farms = list_farms(session)
    hint = f"Known farms: {', '.join(farm.name for farm in farms)}." if farms else "Import a file first."
    raise NotFoundError(f'There is no farm "{name}". {hint}')


def list_turbines(session: Session, farm: Farm) -> list[Turbine]:
    return list(session.scalars(select(Turbine).where(Turbine.farm_id == farm.id).order_by(Turbine.name)))


def turbines_by_farm(session: Session) -> dict[Farm, list[Turbine]]:
    """Every farm, and each one's turbines, in the order of their names."""
    turbines = defaultdict(list)
    for turbine in session.scalars(select(Turbine).order_by(Turbine.name)):
        turbines[turbine.farm_id].append(turbine)
    return {farm: turbines[farm.id] for farm in list_farms(session)}


def get_turbine(session: Session, farm: Farm, name: str) -> Turbine:
    """By its name or one of its aliases, in any letter case."""
    turbines = list_turbines(session, farm)
    if (turbine := turbines_by_key(turbines).get(name_key(name))) is None:
        known = ", ".join(turbine.name for turbine in turbines[:20]) or "none"
        raise NotFoundError(f'Farm "{farm.name}" has no turbine "{name}". Its turbines: {known}.')
    return turbine


def turbine_by_id(session: Session, turbine_id: int) -> Turbine:
    """For work that was asked for earlier, and may outlive its turbine."""
    if (turbine := session.get(Turbine, turbine_id)) is None:
        raise NotFoundError("The turbine has been deleted.")
    return turbine


def turbines_by_key(turbines: list[Turbine]) -> dict[str, Turbine]:
    """By the `name_key` of each name and alias. A name counts for more than an alias."""
    by_alias = {name_key(alias): turbine for turbine in turbines for alias in turbine.aliases}
    return by_alias | {name_key(turbine.name): turbine for turbine in turbines}


def select_turbines(session: Session, farm: Farm, name: str | None) -> list[Turbine]:
    """The named turbine, or all of the farm's."""
    return list_turbines(session, farm) if name is None else [get_turbine(session, farm, name)]


def farm_sensors(session: Session, farm_id: int) -> list[Sensor]:
    return list(session.scalars(select(Sensor).where(Sensor.farm_id == farm_id).order_by(Sensor.slot)))


def turbine_sensors(session: Session, turbine: Turbine) -> list[Sensor]:
    by_slot = {sensor.slot: sensor for sensor in farm_sensors(session, turbine.farm_id)}
    return [by_slot[slot] for slot in turbine.slots]


def sensor_rows(session: Session, farm_id: int) -> dict[str, tuple[int, SensorTraits]]:
    """Each sensor's slot and traits, by name. Making 300 `Sensor` objects takes three times as long."""
    traits = (getattr(Sensor, trait.name) for trait in fields(SensorTraits))
    rows = session.execute(select(Sensor.name, Sensor.slot, *traits).where(Sensor.farm_id == farm_id))
    return {name: (slot, SensorTraits(*values)) for name, slot, *values in rows}


def get_sensor(session: Session, farm: Farm, name: str) -> Sensor:
    for sensor in farm_sensors(session, farm.id):
        if name_key(sensor.name) == name_key(name):
            return sensor
    raise NotFoundError(f'Farm "{farm.name}" has no sensor "{name}". A sensor has the name of its column.')


def farm_now(session: Session, farm: Farm) -> datetime | None:
    """Where the farm's newest row ends, so that history reads as it did then. A live farm keeps real time."""
    return now_among(farm, session.execute(select(*BATCH_COLUMNS).filter_by(farm_id=farm.id)).all())


def now_after(newest: datetime, *, live: bool) -> datetime:
    return max(newest + STEP, wall_clock()) if live else newest + STEP


def now_among(farm: Farm, turbines: Iterable[Any]) -> datetime | None:
    """`farm_now`, for a caller that has read the farm's turbines, or their `BATCH_COLUMNS`."""
    # A stream of rows can show that the server's clock is behind. A single row from the future cannot.
    stamps = [
        confirmed_end(each) - STEP if farm.live else each.last_stamp for each in turbines if each.last_stamp
    ]
    return now_after(max(stamps), live=farm.live) if stamps else None


def mark_changed(turbine: Turbine, *, since: datetime, until: datetime | None = None) -> None:
    """Make scoring and the ledger due for data that has changed. The caller holds the turbine's row."""
    mark_unscored(turbine, since, until)
    mark_unaccounted(turbine, since, until)
    turbine.revision += 1


def mark_unscored(turbine: Turbine, since: datetime, until: datetime | None = None) -> None:
    turbine.changed_from, turbine.changed_until = _widened(
        turbine.changed_from, turbine.changed_until, since, until
    )


def mark_unaccounted(turbine: Turbine, since: datetime, until: datetime | None = None) -> None:
    turbine.unaccounted_from, turbine.unaccounted_until = _widened(
        turbine.unaccounted_from, turbine.unaccounted_until, since, until
    )


def _widened(
    start: datetime | None, end: datetime | None, since: datetime, until: datetime | None
) -> tuple[datetime, datetime | None]:
    """A span without a start is empty, and one without an end goes on for ever."""
    if start is None:
        return since, until
    return min(start, since), end and until and max(end, until)


def mark_unchecked(turbine: Turbine, start: datetime, end: datetime) -> None:
    """Make the rules due for a span of signals that has changed. The caller holds the turbine's row."""
    turbine.unchecked_from = min(start, turbine.unchecked_from or start)
    turbine.unchecked_until = max(end, turbine.unchecked_until or end)


def name_key(name: str) -> str:
    """Names that differ only in letter case or in the space around them are the same name."""
    return name.strip().casefold()


def valid_name(name: str, *, of: str, with_slash: bool = False) -> str:
    """A name that a user gives to a farm or turbine, which has to work as a part of a URL.

    One that is always a URL's last part may be `with_slash`, as in "Wind over 25 m/s".
    """
    name = name.strip()
    is_path = not all(part.strip(".") for part in name.split("/")) if with_slash else "/" in name
    is_visible = is_one_line(name) and any(map(str.isprintable, name))
    if not name.strip(".") or len(name) > MAX_NAME_LENGTH or is_path or not is_visible:
        raise InvalidInputError(
            f"{name[:MAX_NAME_LENGTH]!r} cannot be the name of a {of}. "
            f"Use 1 to {MAX_NAME_LENGTH} printable characters"
            + (', with "/" only between words.' if with_slash else ', without "/".')
        )
    return name


def lock_farm_name(session: Session, name: str) -> None:
    """Wait for other changes to a farm, which need not exist yet. SQLite has only one writer anyway."""
    if session.get_bind().dialect.name == "postgresql":
        session.execute(select(func.pg_advisory_xact_lock(1, zlib.crc32(name_key(name).encode()) >> 1)))


def lock_turbines(session: Session, farm: Farm) -> list[Turbine]:
    """Hold a farm and its turbines until the commit, and read them afresh. Always in the same order."""
    session.flush()
    lock_farm_name(session, farm.name)
    query = select(Turbine).where(Turbine.farm_id == farm.id).order_by(Turbine.id)
    locking = query.with_for_update(key_share=True).execution_options(populate_existing=True)
    return list(session.scalars(locking))
