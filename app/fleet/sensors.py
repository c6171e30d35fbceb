"""What each sensor is: worked out from names, descriptions and values, with the user's corrections on top."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from app.analysis.formulas import parse
from app.errors import InvalidInputError
from app.fleet.farms import farm_sensors, list_turbines, lock_farm_name, sensor_rows
from app.fleet.setting_changes import changing
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.grid import step_at
from app.ingest.checks.power_curve import CurveCheck, check_power_curve
from app.ingest.lexicon.traits import find_description, infer_traits
from app.ingest.lexicon.units import tidy_unit
from app.text import is_one_line
from app.vocabulary import STEPS_PER_DAY, SensorRole, SensorTraits, Statistic

SAMPLE_STEPS = 28 * STEPS_PER_DAY
SETTLING_VALUES = 7 * STEPS_PER_DAY
_TURBINES_TRIED = 3
_LARGEST_LIMIT = 1e12
MAX_LENGTHS = {"unit": 40, "component": 100, "description": 500}

SamplePlace = tuple[Turbine, int]  # a turbine that has the sensor, and a step from which it has values
_TRAITS = TypeAdapter(SensorTraits)


@dataclass(frozen=True)
class SensorChange:
    """None leaves a field as it is."""

    unit: str | None = None
    statistic: Statistic | None = None
    component: str | None = None
    role: SensorRole | None = None
    description: str | None = None
    excluded: bool | None = None  # from the models of every turbine


def check_change(change: SensorChange, sensor: str) -> None:
    """Refuse texts that the sensor of this name cannot have."""
    for name, longest in MAX_LENGTHS.items():
        text = (getattr(change, name) or "").strip()
        if len(text) > longest or not is_one_line(text):
            raise InvalidInputError(
                f"A sensor's {name} is one line of at most {longest} characters.", field=f"{name}:{sensor}"
            )


def correct_sensor(session: Session, farm: Farm, sensor: Sensor, change: SensorChange) -> None:
    """What is given outlasts every later import. Scoring takes it up at once, the autoencoder when trained again."""
    check_change(change, sensor.name)
    given = {name: value for name, value in asdict(change).items() if value is not None}
    given |= {name: given[name].strip() for name in given.keys() & MAX_LENGTHS.keys()}
    if given.get("unit"):
        given["unit"] = tidy_unit(given["unit"]) or given["unit"]
    session.flush()
    lock_farm_name(session, farm.name)
    session.refresh(sensor)
    with changing(session, sensor, given):
        sensor.excluded = given.pop("excluded", sensor.excluded)
        sensor.corrections = sensor.corrections | given
        _set_traits(sensor, sensor.traits)
    _follow_traits(session, farm)


def set_limits(session: Session, sensor: Sensor, *, alarm: float | None, trip: float | None) -> None:
    """Note the maker's limits, in the sensor's unit. None takes one away."""
    for name, limit in (("alarm_limit", alarm), ("trip_limit", trip)):
        if limit is not None and not abs(limit) < _LARGEST_LIMIT:
            raise InvalidInputError(f"A limit is a number within ±{_LARGEST_LIMIT:,.0f}.", field=name)
    sensor.alarm_limit, sensor.trip_limit = alarm, trip
    session.flush()


def reset_sensor(session: Session, farm: Farm, sensor: Sensor) -> None:
    """Drop the corrections."""
    lock_farm_name(session, farm.name)
    with changing(session, sensor, vars(sensor.traits)):
        sensor.corrections = {}
        work_out_traits(session, farm, [sensor])
    _follow_traits(session, farm)


def restore_sensor(sensor: Sensor, earlier: Mapping[str, Mapping[str, Any]]) -> None:
    """Put back the fields that an import's `SettingChange` records hold."""
    sensor.excluded = earlier["excluded"]["excluded"] if "excluded" in earlier else sensor.excluded
    traits = {field: before[field] for field, before in earlier.items() if field != "excluded"}
    kept = {field: value for field, value in sensor.corrections.items() if field not in traits}
    sensor.corrections = kept | {field: traits[field] for field in traits if earlier[field]["corrected"]}
    _set_traits(sensor, _TRAITS.validate_python(vars(sensor.traits) | traits))


def work_out_traits(
    session: Session, farm: Farm, sensors: Sequence[Sensor], places: Mapping[int, SamplePlace] | None = None
) -> CurveCheck:
    """Judge each sensor by four weeks of one turbine's values, and then by the power curve that they give.

    `places` says, by slot, where to find some values.
    """
    for computed in (each for each in sensors if each.formula):
        _set_traits(computed, _computed_traits(session, computed))
    if not (sensors := [each for each in sensors if not each.formula]):
        return CurveCheck()
    descriptions = {name: _TRAITS.validate_python(traits) for name, traits in farm.descriptions.items()}
    samples = _samples(session, farm, [sensor.slot for sensor in sensors], places or {})
    declared = set()
    for sensor in sensors:
        values = samples.get(sensor.slot, np.empty(0))
        description = find_description(sensor.name, descriptions)
        _set_traits(
            sensor, infer_traits(sensor.name, values, unit=sensor.stated_unit, description=description)
        )
        sensor.settled = bool(np.count_nonzero(~np.isnan(values)) >= SETTLING_VALUES)
        declared |= {sensor.name} if description and description.unit else set()
    check = _check_curve(session, farm, sensors, declared)
    for sensor in sensors:
        _set_traits(sensor, check.traits.get(sensor.name, sensor.traits))
    session.flush()
    return check


def _follow_traits(session: Session, farm: Farm) -> None:
    """Give the computed signals the unit and the component that their sensors have now."""
    session.flush()
    for computed in (each for each in farm_sensors(session, farm.id) if each.formula):
        _set_traits(computed, _computed_traits(session, computed))
        session.flush()  # a later one may use it


def _computed_traits(session: Session, sensor: Sensor) -> SensorTraits:
    """A plain measurement, with the unit and the component that its sensors share."""
    term, known = parse(sensor.formula or ""), sensor_rows(session, sensor.farm_id)
    inputs = {name: known[name][1] for name in term.sensors if name in known}
    unit = sensor.stated_unit or term.unit({name: each.unit for name, each in inputs.items()})
    components = {each.component for each in inputs.values()}
    return SensorTraits(unit, Statistic.COMPUTED, components.pop() if len(components) == 1 else "")


def _check_curve(session: Session, farm: Farm, due: Sequence[Sensor], declared: set[str]) -> CurveCheck:
    """Try the first and the last four weeks of a few turbines, until one shows a curve."""
    everyone, slots, check = farm_sensors(session, farm.id), {sensor.slot for sensor in due}, CurveCheck()
    declared = declared | {sensor.name for sensor in everyone if sensor.stated_unit}
    owners = [turbine for turbine in list_turbines(session, farm) if slots.intersection(turbine.slots)]
    for turbine in owners[:_TURBINES_TRIED]:
        has = set(turbine.slots)
        own = {each.name: each for each in everyone if each.slot in has and not each.formula}
        steps = stored_steps(turbine, None, None)
        for weeks in dict.fromkeys([steps[:SAMPLE_STEPS], steps[-SAMPLE_STEPS:]]):
            found = check_power_curve(
                {name: each.traits for name, each in own.items()},
                partial(_read_named, session, turbine, own, weeks),
                declared=declared,
                corrected={name: each.corrections for name, each in own.items()},
                rated_kw=turbine.rated_power_kw,
            )
            if found.has_curve:
                return found
            check = check if check.checked else found
    return check


def _read_named(
    session: Session, turbine: Turbine, sensors: Mapping[str, Sensor], steps: range, names: list[str]
) -> np.ndarray:
    return read_values(session, turbine.id, [sensors[name].slot for name in names], steps.start, steps.stop)


def _set_traits(sensor: Sensor, inferred: SensorTraits) -> None:
    traits = _TRAITS.validate_python(vars(inferred) | sensor.corrections) if sensor.corrections else inferred
    for name, value in vars(traits).items():
        setattr(sensor, name, value)


def _samples(
    session: Session, farm: Farm, slots: list[int], places: Mapping[int, SamplePlace]
) -> dict[int, np.ndarray]:
    owners = {slot: turbine for turbine in reversed(list_turbines(session, farm)) for slot in turbine.slots}
    slots_by_window: dict[tuple[int, int], list[int]] = defaultdict(list)
    for slot in slots:
        turbine, first = places.get(slot) or (owners.get(slot), None)
        if turbine is not None and turbine.last_stamp is not None:
            latest = step_at(turbine.last_stamp) + 1 - SAMPLE_STEPS
            slots_by_window[turbine.id, latest if first is None else min(first, latest)].append(slot)
    samples: dict[int, np.ndarray] = {}
    for (turbine_id, first), wanted in slots_by_window.items():
        values = read_values(session, turbine_id, wanted, first, first + SAMPLE_STEPS)
        samples.update(zip(wanted, values.T, strict=True))
    return samples


def computed_inputs(session: Session, farm_id: int) -> dict[str, set[str]]:
    """Return, for each computed signal, the measured sensors that it rests on."""
    inputs: dict[str, set[str]] = {}
    for sensor in (each for each in farm_sensors(session, farm_id) if each.formula):
        names = parse(sensor.formula or "").sensors
        inputs[sensor.name] = {each for name in names for each in inputs.get(name, {name})}
    return inputs
