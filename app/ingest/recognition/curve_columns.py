"""Find the columns of a maker's power curve."""

import re

from app.ingest.lexicon.numbers import readings
from app.ingest.lexicon.traits import infer_traits
from app.ingest.statements import Meaning
from app.ingest.table import Header
from app.vocabulary import SensorRole

_STANDARD_AIR = re.compile(r"1[.,]225")  # kg/m³
_MOST_COLUMNS = 30


def find_curve_columns(header: Header) -> tuple[list[int], list[int]]:
    """Return the columns that may be the wind speed, and the power. Of several air densities, the standard one."""
    traits = [
        infer_traits(name, unit=header.units.get(each, "")) for each, name in enumerate(header.open_names)
    ]
    winds = [
        each for each, own in enumerate(traits) if own.role is SensorRole.WIND_SPEED or own.unit == "m/s"
    ]
    powers = [
        each for each, own in enumerate(traits) if own.role is SensorRole.POWER or own.unit in ("kW", "MW")
    ]
    standard = [each for each, name in enumerate(header.open_names) if _STANDARD_AIR.search(name)]
    powers = [each for each in powers if each in standard] or powers or standard
    wind, power = header.column_of(Meaning.WIND_SPEED), header.column_of(Meaning.POWER)
    return winds if wind is None else [wind], powers if power is None else [power]


def is_power_curve(header: Header) -> bool:
    """Whether it lists power by wind speeds that are in order, as signals without their times would not."""
    if len(header.names) > _MOST_COLUMNS:
        return False
    winds, powers = find_curve_columns(header)
    if len(winds) != 1 or not powers:
        return False
    cells = (readings(cell.replace(",", "."))[0] for cell in header.cells(winds[0]))
    speeds = [each for each in cells if each is not None]
    return len(set(speeds)) > 2 and sorted(speeds) in (speeds, speeds[::-1])
