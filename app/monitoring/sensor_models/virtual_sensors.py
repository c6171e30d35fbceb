"""Sums of redundant components, such as two pumps that take turns. They count from the next training."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import ConflictError, InvalidInputError, NotFoundError, about_field
from app.fleet.farms import farm_sensors, get_sensor, lock_farm_name, name_key, valid_name
from app.fleet.tables import Farm
from app.monitoring.sensor_models.tables import VirtualSensor

MAX_PARTS = 16


def list_virtual_sensors(session: Session, farm_id: int) -> list[VirtualSensor]:
    found = session.scalars(select(VirtualSensor).where(VirtualSensor.farm_id == farm_id))
    return sorted(found, key=lambda virtual: virtual.name)


def add_virtual_sensor(session: Session, farm: Farm, *, name: str, parts: Sequence[str]) -> VirtualSensor:
    with about_field("name"):
        name = valid_name(name, of="virtual sensor")
    if not 2 <= len({name_key(part) for part in parts}) == len(parts) <= MAX_PARTS:
        raise InvalidInputError(
            f"A virtual sensor is the sum of 2 to {MAX_PARTS} different sensors.", field="parts"
        )
    with about_field("parts"):
        sensors = [get_sensor(session, farm, part) for part in parts]
    if len(units := {sensor.unit for sensor in sensors} - {""}) > 1:
        raise InvalidInputError(
            f"Sensors in {' and '.join(sorted(units))} cannot be added up. Choose ones of one unit.",
            field="parts",
        )

    lock_farm_name(session, farm.name)
    others = list_virtual_sensors(session, farm.id)
    taken = [sensor.name for sensor in farm_sensors(session, farm.id)] + [other.name for other in others]
    if name_key(name) in map(name_key, taken):
        raise ConflictError(f'The farm has a sensor "{name}" already. Choose another name.', field="name")
    for other in others:
        if shared := [sensor.name for sensor in sensors if sensor.name in other.parts]:
            raise ConflictError(
                f'"{shared[0]}" is a part of "{other.name}" already. Remove that one first.', field="parts"
            )
    virtual = VirtualSensor(farm_id=farm.id, name=name, parts=[sensor.name for sensor in sensors])
    session.add(virtual)
    session.flush()
    return virtual


def remove_virtual_sensor(session: Session, farm: Farm, *, name: str) -> None:
    for virtual in list_virtual_sensors(session, farm.id):
        if name_key(virtual.name) == name_key(name):
            session.delete(virtual)
            return
    raise NotFoundError(f'Farm "{farm.name}" has no virtual sensor "{name}".')
