"""Bringing a file's columns to the sensors and units that the farm stores."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError
from app.fleet.farms import list_turbines, name_key, turbines_by_key
from app.fleet.tables import Farm, Sensor
from app.grid import steps_of
from app.ingest.lexicon.conversion import Conversion, find_conversion, units_like
from app.ingest.lexicon.traits import named_statistic
from app.vocabulary import Statistic

_ALWAYS = np.iinfo(np.int64).min


class StoredUnit(NamedTuple):
    unit: str
    is_spread: bool
    is_guess: bool  # from the sensor's name and values
    label: str = ""  # what its first file called the unit, which may since have been found wrong


@dataclass(frozen=True)
class FarmUnits:
    """Sensors and turbines go by their `name_key`."""

    stored: dict[str, StoredUnit] = field(default_factory=dict)
    aliases: dict[str, tuple[str, Conversion]] = field(default_factory=dict)
    conversions: dict[tuple[str, str], list[tuple[int, Conversion]]] = field(
        default_factory=dict
    )  # from a step on

    @classmethod
    def of(cls, session: Session, farm: Farm) -> "FarmUnits":
        of_farm, units = Sensor.farm_id == farm.id, cls()
        # As text, since parsing the JSON of every sensor would take longer than storing a live row.
        is_guess = (Sensor.stated_unit == "") & ~cast(Sensor.corrections, Text).contains('"unit":')
        with_units = select(
            Sensor.name,
            Sensor.unit,
            Sensor.statistic == Statistic.STANDARD_DEVIATION,
            is_guess,
            Sensor.stated_unit,
        )
        for name, *fields in session.connection().execute(with_units.where(of_farm, Sensor.unit != "")).all():
            units.stored[name_key(name)] = StoredUnit._make(fields)
        is_mended = (cast(Sensor.aliases, Text) != "{}") | (cast(Sensor.conversions, Text) != "[]")
        mended = session.execute(
            select(Sensor.name, Sensor.aliases, Sensor.conversions).where(of_farm, is_mended)
        ).all()
        turbines = turbines_by_key(list_turbines(session, farm)) if mended else {}
        for sensor in mended:
            key = name_key(sensor.name)
            units.aliases.update(
                {name_key(name): (key, Conversion(*way)) for name, way in sensor.aliases.items()}
            )
            for rule in sensor.conversions:
                for name in (name for name, turbine in turbines.items() if turbine.id == rule["turbine_id"]):
                    way = Conversion(rule["scale"], rule["offset"])
                    units.conversions.setdefault((name, key), []).append((rule["from_step"], way))
        return units


class Harmoniser:
    """For the length of one import. The first unit that is declared for a new sensor is the one it keeps."""

    def __init__(self, farm: FarmUnits) -> None:
        self._farm = farm
        self._stored = dict(farm.stored)
        self.declared: dict[
            str, str
        ] = {}  # the unit that each sensor's values now have, where a file gave one
        self.notes: dict[str, None] = {}

    def sensor_key(self, column: str) -> str:
        return self._farm.aliases[key][0] if (key := name_key(column)) in self._farm.aliases else key

    def convert(self, turbine: str, signals: pd.DataFrame, units: dict[str, str]) -> pd.DataFrame:
        if not (units or self._farm.aliases or self._farm.conversions):
            return signals
        ways = {
            place: found
            for place, name in enumerate(signals)
            if (found := self._ways(turbine, name, units.get(name, "")))
        }
        if not ways:
            return signals
        values, steps = signals.to_numpy(np.float64, copy=True), steps_of(signals.index)
        for place, found in ways.items():
            for first, conversion in found:
                values[steps >= first, place] = conversion.apply(values[steps >= first, place])
        return pd.DataFrame(values, signals.index, signals.columns, copy=False)

    def _ways(self, turbine: str, column: str, unit: str) -> list[tuple[int, Conversion]]:
        key = self.sensor_key(column)
        if unit:
            ways = [(_ALWAYS, self._from_declared(column, key, unit))]
        else:
            _, of_alias = self._farm.aliases.get(name_key(column), (key, Conversion()))
            ways = [(_ALWAYS, of_alias), *self._farm.conversions.get((name_key(turbine), key), [])]
        return [way for way in ways if way[1] != Conversion()]

    def _from_declared(self, column: str, key: str, unit: str) -> Conversion:
        if key not in self._stored:
            self._stored[key] = StoredUnit(
                unit, named_statistic(column) is Statistic.STANDARD_DEVIATION, False
            )
        stored = self._stored[key]
        unit = stored.unit if unit == stored.label else unit
        if (conversion := find_conversion(unit, stored.unit, is_spread=stored.is_spread)) is not None:
            self.declared[key] = stored.unit
            if unit != stored.unit:
                doubt = f" If its earlier values are in {unit} too, revert this import and correct the sensor's unit."
                self.notes[
                    f"{column} is in {unit} here, and was converted to {stored.unit}.{doubt * stored.is_guess}"
                ] = None
        elif stored.is_guess:
            self.declared[key] = unit
            self.notes[
                f"{column} is in {unit}, as the file says. It had been taken to be in {stored.unit}."
            ] = None
        elif units_like(unit) and units_like(stored.unit):
            raise InvalidInputError(
                f"{column} is in {unit} here, but is stored in {stored.unit}, which measures something else. "
                "Rename the column, or correct the sensor's unit."
            )
        else:
            self.notes[
                f"{column} is in {unit} here, but earlier files said {stored.unit}. Rotorwatch cannot convert "
                "between the two: if the unit really changed, revert this import."
            ] = None
        return conversion or Conversion()
