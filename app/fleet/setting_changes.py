"""The settings that imports have changed, each with what a revert is to put back.

Whatever changes such a setting does so within `changing`. During an import, that keeps the earlier value. At any
other time it is a person's edit, which must outlast every revert, so the imports' records of that setting are dropped.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields as fields_of
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from app.fleet.tables import Farm, Import, Sensor, SettingChange, SettingOwner, StatusCode, Turbine
from app.vocabulary import SensorTraits

_RECORDING = "setting_changes"
_TRAITS = {trait.name for trait in fields_of(SensorTraits)}
_TOGETHER = {"name": ("name", "aliases"), "mode": ("mode", "corrected")}

Configured = Farm | Turbine | Sensor | StatusCode


@contextmanager
def recording(session: Session, import_id: int) -> Iterator[list[SettingChange]]:
    """Count the changes within as the import's own. The list holds them once the block has ended."""
    earlier = session.info[_RECORDING] = dict[tuple[SettingOwner, str, str], dict[str, Any]]()
    changes: list[SettingChange] = []
    try:
        yield changes
    finally:
        del session.info[_RECORDING]
    changes += (
        SettingChange(import_id=import_id, owner=owner, key=key, field=field, before=before)
        for (owner, key, field), before in earlier.items()
    )
    session.add_all(changes)


@contextmanager
def changing(session: Session, thing: Configured, fields: Iterable[str]) -> Iterator[None]:
    """Wrap a change to these fields. The caller holds the farm's name."""
    before = {field: _read(thing, field) for field in fields}
    yield
    owner, key = key_of(thing)
    if (earlier := session.info.get(_RECORDING)) is not None:
        for field, value in before.items():
            if value != _read(thing, field):
                earlier.setdefault((owner, key, field), value)
    elif before:
        own = delete(SettingChange).filter_by(owner=owner, key=key).where(SettingChange.field.in_(before))
        session.execute(own.where(_of_farm(thing.id if isinstance(thing, Farm) else thing.farm_id)))


def amend_names(
    session: Session, farm: Farm, edit: Callable[[int, str, list[str]], tuple[str, list[str]]]
) -> None:
    """Make a person's change of names also to the names that reverts would put back.

    `edit` takes a turbine's id, name and aliases, and gives its new name and aliases.
    """
    if _RECORDING not in session.info:
        named = select(SettingChange).filter_by(owner=SettingOwner.TURBINE, field="name")
        for change in session.scalars(named.where(_of_farm(farm.id))).all():
            name, aliases = edit(int(change.key), change.before["name"], change.before["aliases"])
            change.before = {"name": name, "aliases": aliases}


def key_of(thing: Configured) -> tuple[SettingOwner, str]:
    """How a `SettingChange` names it. A sensor goes by its name, since SQLite gives its id out again."""
    match thing:
        case Turbine():
            return SettingOwner.TURBINE, str(thing.id)
        case Sensor():
            return SettingOwner.SENSOR, thing.name
        case StatusCode():
            return SettingOwner.CODE, thing.code
    return SettingOwner.FARM, ""


def _read(thing: Configured, field: str) -> dict[str, Any]:
    values = {name: getattr(thing, name) for name in _TOGETHER.get(field, (field,))}
    if isinstance(thing, Sensor) and field in _TRAITS:
        values["corrected"] = field in thing.corrections
    return to_jsonable_python(values)


def _of_farm(farm_id: int) -> ColumnElement[bool]:
    return SettingChange.import_id.in_(select(Import.id).where(Import.farm_id == farm_id))
