"""What users have stated about a farm's tables, kept for its later files."""

from collections.abc import Iterable

from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from app.fleet.farms import farm_sensors, name_key
from app.fleet.sensors import SensorChange, correct_sensor
from app.fleet.tables import Farm
from app.ingest.statements import SENSOR_ROLES, Statement
from app.vocabulary import SensorRole, Statistic

_MOST_STATEMENTS = 100
_STATEMENTS = TypeAdapter(tuple[Statement, ...])


def remembered(farm: Farm) -> tuple[Statement, ...]:
    """Oldest first."""
    return _STATEMENTS.validate_python(farm.statements)


def remember(session: Session, farm: Farm, statements: Iterable[Statement]) -> bool:
    """Each replaces those about tables like its own. Returns whether anything is new."""
    kept = before = remembered(farm)
    for statement in statements:
        if statement not in kept:
            others = tuple(each for each in kept if not each.fits(statement.names))
            kept = others if statement.is_empty else (*others, statement)
            _give_roles(session, farm, statement)
    if kept != before:
        farm.statements = _STATEMENTS.dump_python(kept[-_MOST_STATEMENTS:], mode="json")
    return kept != before


def _give_roles(session: Session, farm: Farm, statement: Statement) -> None:
    """The stated column takes the role from any other of its table that was only guessed to have it."""
    roles = {
        name_key(name): SensorRole(each) for name, each in statement.columns.items() if each in SENSOR_ROLES
    }
    names = set(map(name_key, statement.names))
    for sensor in farm_sensors(session, farm.id) if roles else ():
        if role := roles.get(name_key(sensor.name)):
            correct_sensor(session, farm, sensor, SensorChange(role=role, statistic=Statistic.AVERAGE))
        elif (
            name_key(sensor.name) in names
            and sensor.role in roles.values()
            and sensor.statistic is Statistic.AVERAGE
        ):
            correct_sensor(session, farm, sensor, SensorChange(role=SensorRole.MEASUREMENT))
