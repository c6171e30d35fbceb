"""Adding and removing computed signals, and keeping formulas true when the sensors that they name change."""

from collections.abc import Sequence

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from app.alerts.rules.definitions import list_rules
from app.analysis import formulas
from app.errors import ConflictError, InvalidInputError, LimitExceededError, about_field
from app.fleet.farms import farm_sensors, lock_turbines, name_key, valid_name
from app.fleet.sensors import SensorChange, check_change, work_out_traits
from app.fleet.store.computing import follow_changes
from app.fleet.store.editing import erase_values
from app.fleet.store.signals import stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.ingest.lexicon.conversion import Conversion
from app.ingest.lexicon.units import tidy_unit
from app.monitoring.sensor_models.virtual_sensors import (
    add_virtual_sensor,
    list_virtual_sensors,
    remove_virtual_sensor,
)

_MAX_COMPUTED = 64  # of a farm


class VirtualSensorOut(BaseModel):
    """A computed signal, or a sum for the sensor models."""

    name: str
    parts: list[str] = Field(description="The sensors that it is made of.")
    formula: str | None = Field(default=None, description="Only a computed signal has one.")
    unit: str | None = None


def list_virtual(session: Session, farm: Farm) -> list[VirtualSensorOut]:
    """Return the farm's computed signals and its sums."""
    computed = [
        VirtualSensorOut(
            name=each.name,
            parts=formulas.parse(each.formula or "").sensors,
            formula=each.formula,
            unit=each.unit,
        )
        for each in _list_computed_signals(session, farm)
    ]
    sums = [
        VirtualSensorOut(name=each.name, parts=each.parts) for each in list_virtual_sensors(session, farm.id)
    ]
    return sorted([*computed, *sums], key=lambda each: each.name)


def add_virtual(
    session: Session, farm: Farm, *, name: str, parts: Sequence[str], formula: str | None, unit: str = ""
) -> VirtualSensorOut:
    """Add a computed signal if there is a `formula`, and otherwise the sum of the `parts`."""
    if formula is None:
        name = add_virtual_sensor(session, farm, name=name, parts=parts).name
    elif parts:
        raise InvalidInputError("Give either a formula or the sensors to add up, not both.", field="formula")
    else:
        name = add_computed_signal(session, farm, name=name, formula=formula, unit=unit).name
    return next(each for each in list_virtual(session, farm) if each.name == name)


def remove_virtual(session: Session, farm: Farm, name: str) -> None:
    """Remove the computed signal or the sum of this name."""
    for sensor in _list_computed_signals(session, farm):
        if name_key(sensor.name) == name_key(name):
            return _remove_computed_signal(session, farm, sensor)
    return remove_virtual_sensor(session, farm, name=name)


def _list_computed_signals(session: Session, farm: Farm) -> list[Sensor]:
    return [sensor for sensor in farm_sensors(session, farm.id) if sensor.formula]


def add_computed_signal(session: Session, farm: Farm, *, name: str, formula: str, unit: str = "") -> Sensor:
    """Compute it for the whole history. Without a `unit`, it has the one that its sensors share."""
    with about_field("name"):
        name = valid_name(name, of="computed signal", with_slash=True)
    with about_field("unit"):
        check_change(SensorChange(unit=unit), name)
    turbines, known = lock_turbines(session, farm), farm_sensors(session, farm.id)
    taken = [each for sensor in known for each in (sensor.name, *sensor.aliases)]
    taken += ["timestamp", "turbine", *(each.name for each in list_virtual_sensors(session, farm.id))]
    if name_key(name) in map(name_key, taken):
        raise ConflictError(f'The farm has a column "{name}" already. Choose another name.', field="name")
    if sum(bool(each.formula) for each in known) >= _MAX_COMPUTED:
        raise LimitExceededError(f"A farm has at most {_MAX_COMPUTED} computed signals. Remove one first.")
    with about_field("formula"):
        formula = formulas.checked(formula, [each.name for each in known], as_condition=False)
    sensor = Sensor(
        farm_id=farm.id,
        slot=max(each.slot for each in known) + 1,
        name=name,
        formula=formula,
        stated_unit=tidy_unit(unit) or unit.strip(),
        settled=True,
    )
    session.add(sensor)
    session.flush()
    work_out_traits(session, farm, [sensor])
    compute_history(session, turbines)
    return sensor


def _remove_computed_signal(session: Session, farm: Farm, sensor: Sensor) -> None:
    """With its values. It is refused while a rule or another signal uses it."""
    turbines = lock_turbines(session, farm)
    users = [(f'The rule "{rule.name}"', rule.condition) for rule in list_rules(session, farm.id)]
    users += [
        (f'The signal "{each.name}"', each.formula or "") for each in _list_computed_signals(session, farm)
    ]
    for user, formula in users:
        if sensor.name in formulas.parse(formula).sensors:
            raise ConflictError(f"{user} uses {sensor.name}. Remove that first.")
    session.delete(sensor)
    session.flush()
    for turbine in turbines:
        erase_values(session, turbine, [sensor.slot], stored_steps(turbine, None, None))
        turbine.slots = [slot for slot in turbine.slots if slot != sensor.slot]


def compute_history(session: Session, turbines: list[Turbine]) -> None:
    """The caller holds the turbines."""
    session.flush()
    follow_changes(session, {turbine: stored_steps(turbine, None, None) for turbine in turbines})
    session.flush()


def require_measured(*sensors: Sensor) -> None:
    for sensor in sensors:
        if sensor.formula:
            raise ConflictError(f"{sensor.name} is a computed signal. Its values follow from its formula.")


def rename_in_formulas(session: Session, farm: Farm, old: str, new: str, way: Conversion) -> None:
    """Have the farm's rules and signals read `new` in place of `old`. `way` leads from the old unit to the new."""
    text = formulas.quoted(new)
    if way != Conversion():
        text = f"(({text} - {way.offset!r}) / {way.scale!r})"
    for rule in list_rules(session, farm.id):
        formulas.parse(condition := formulas.replacing(rule.condition, {old: text}))
        rule.condition = condition
    for sensor in _list_computed_signals(session, farm):
        formulas.parse(formula := formulas.replacing(sensor.formula or "", {old: text}))
        sensor.formula = formula
    session.flush()
