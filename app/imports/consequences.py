"""What an import replaces or demotes, in sentences that fit both its preview and its report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from app.fleet.configuration import LAYOUT_RANGES
from app.fleet.farms import list_turbines, sensor_rows
from app.fleet.silence import PROMPT
from app.fleet.tables import Farm, SettingChange, SettingOwner
from app.imports.report import TurbineReport, counted
from app.ingest.lexicon.traits import primary_sensor
from app.ingest.messages import listed
from app.times import format_time
from app.vocabulary import STEP, SensorRole

KEY_ROLES = (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE)
_LONGEST_PAUSE = timedelta(days=7)

_KeySensors = Mapping[tuple[int, SensorRole], str | None]  # by turbine id and role


def key_sensors(session: Session, farm: Farm) -> _KeySensors:
    """The sensors that each turbine's analysis rests on."""
    rows = {name: row for name, row in sensor_rows(session, farm.id).items() if row[1].role in KEY_ROLES}
    found: dict[tuple[int, SensorRole], str | None] = {}
    for turbine in list_turbines(session, farm):
        own = {name: traits for name, (slot, traits) in rows.items() if slot in turbine.slots}
        found |= {(turbine.id, role): primary_sensor(own, role) for role in KEY_ROLES}
    return found


def describe_leaps(farm: Farm, turbines: Iterable[TurbineReport], now: datetime | None) -> Iterator[str]:
    """A sentence for each turbine whose pushed rows lie far ahead of the time that the farm had before them."""
    for each in turbines:
        if now is None or each.last_stamp is None or not each.values_added:
            continue
        ahead = each.last_stamp - now
        if ahead > PROMPT if farm.live else ahead - each.rows * STEP > _LONGEST_PAUSE:
            of = "the clock" if farm.live else f"the farm's other rows, which end at {format_time(now)}"
            yield (
                f"Turbine {each.turbine} has a row stamped {format_time(each.last_stamp)}, far ahead of {of}. "
                "If the stamp is wrong, revert this import."
            )


def describe_demotions(session: Session, farm: Farm, before: _KeySensors) -> Iterator[str]:
    """A sentence for each key sensor of `before` that no longer is one."""
    if not any(before.values()):
        return
    after, turbines = key_sensors(session, farm), defaultdict(list)
    for turbine in list_turbines(session, farm):
        for role in KEY_ROLES:
            if (old := before.get((turbine.id, role))) and old != after[turbine.id, role]:
                turbines[role, old, after[turbine.id, role]].append(turbine.name)
    for (role, old, new), names in turbines.items():
        what = f"{role.replace('_', ' ')} sensor of {listed(names)}"
        if new:
            yield f"{new} replaces {old} as the {what}. Production and later models use it for the whole history."
        else:
            yield f"{old} stops being the {what}. No other sensor takes its place, for any part of the history."


def describe_replacements(
    session: Session, farm: Farm, turbines: Sequence[TurbineReport], settings: Iterable[SettingChange]
) -> Iterator[str]:
    """A sentence for each kind of stored thing that gives way to the import's."""
    if replaced := {each.turbine: each.values_replaced for each in turbines if each.values_replaced}:
        yield f"This import replaces {counted(sum(replaced.values()), 'stored value')} of {listed(list(replaced))}."
    overruled, placed = defaultdict(list), set()
    for change in settings:
        if change.before.get("corrected"):
            overruled[change.field].append(change.key)
        elif change.field in LAYOUT_RANGES and change.owner is SettingOwner.TURBINE:
            placed |= {int(change.key)} if change.before[change.field] is not None else set()
        elif change.field == "power_curves":
            stored = change.before[change.field] or {}
            if any(points != farm.power_curves.get(key) for key, points in stored.items()):
                yield "This import replaces a maker's power curve that is stored."
    if placed:
        names = [turbine.name for turbine in list_turbines(session, farm) if turbine.id in placed]
        yield f"This import replaces the position, size or rated power of {listed(names)}."
    for field, keys in overruled.items():
        yield f"This import replaces the {field} that was set for {listed(keys)}."
