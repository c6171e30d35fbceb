"""Read a maker's power curve: power by wind speed, in standard air."""

import math
from collections.abc import Iterator

from app.ingest.lexicon.conversion import find_conversion
from app.ingest.lexicon.numbers import is_missing, readings, without_unit
from app.ingest.lexicon.traits import infer_traits
from app.ingest.messages import Advice, counted, quoted
from app.ingest.parsing.decimal_mark import find_decimal_mark
from app.ingest.recognition.curve_columns import find_curve_columns
from app.ingest.results import FileReport, MakersCurve, Part, ReadOptions
from app.ingest.statements import Meaning
from app.ingest.table import Table, is_remark

_MOST_POINTS, _FEWEST_POINTS = 1000, 5
_HIGHEST_WIND, _HIGHEST_KW = 70.0, 50_000.0


def read_power_curve(table: Table, options: ReadOptions) -> Iterator[Part]:
    header, (winds, powers) = table.header, find_curve_columns(table.header)
    if len(winds) != 1 or len(powers) != 1:
        raise table.error(
            header.rows,
            f"a power curve needs one column of wind speed and one of power, and this has {len(winds)} "
            f"and {len(powers)}.",
            Advice("columns", ("wind_speed", "power")),
        )
    columns = [*winds, *powers]
    mark = find_decimal_mark(table, columns, options.decimal)
    units = [infer_traits(header.names[each], unit=header.units.get(each, "")).unit for each in columns]
    points, read, skipped = dict[float, float](), 0, []
    for line, row in table.filled_rows(_MOST_POINTS, "points"):
        read += 1
        if is_remark(row) or is_missing(row[powers[0]]):
            skipped.append(line)
            continue
        units = [unit or without_unit(row[each])[1] for unit, each in zip(units, columns, strict=True)]
        wind, power = (_number(table, line, row[each], mark) for each in columns)
        if not 0 <= (wind := round(wind * _scale(units[0] or "m/s", "m/s"), 6)) <= _HIGHEST_WIND:
            raise table.error(line, f"{quoted(row[winds[0]])} is not a wind speed in {units[0] or 'm/s'}.")
        if points.setdefault(wind, power) != power:
            raise table.error(
                line, f"the wind speed {row[winds[0]]} comes twice. Keep one curve in the file."
            )
    if len(points) < _FEWEST_POINTS or (top := max(points.values())) <= 0:
        raise table.error(
            header.rows, f"a power curve needs {_FEWEST_POINTS} wind speeds or more, and some power."
        )
    if skipped:
        rows = counted(len(skipped), "row")
        table.notes.assume(
            f"Skipped: {rows} with no point of the curve, first on {table.row_word} {skipped[0]}."
        )
    if not (unit := units[1]):
        unit = "MW" if top < 30 else "W" if top > _HIGHEST_KW else "kW"
        table.notes.assume(f"The power has no unit, and was read as {unit}.")
    if not top * (scale := _scale(unit, "kW")) <= _HIGHEST_KW:
        raise table.error(
            header.rows, f"{top:g} {unit} is not a turbine's highest power. Give the power in kW."
        )
    yield MakersCurve(tuple((wind, points[wind] * scale) for wind in sorted(points)), options.turbine)
    found = f"The maker's power curve of {options.turbine or 'all turbines'}, up to {top * scale:,.0f} kW."
    yield FileReport(
        table.name,
        "power_curve",
        rows_read=read,
        rows_skipped=read - len(points),
        recognised=(*table.notes.recognised, found),
        assumed=tuple(table.notes.assumed),
        skipped_columns=tuple(name for each, name in enumerate(header.names) if name and each not in columns),
        columns={header.names[winds[0]]: Meaning.WIND_SPEED, header.names[powers[0]]: Meaning.POWER},
    )


def _scale(unit: str, target: str) -> float:
    """Return how much of `target` one `unit` is, or NaN for a unit of another quantity."""
    conversion = find_conversion(unit, target)
    return math.nan if conversion is None else conversion.scale


def _number(table: Table, line: int, text: str, mark: str) -> float:
    if (number := readings(text)[mark == ","]) is None:
        raise table.error(line, f"{quoted(text)} is not a number. Correct the cell, or remove the row.")
    return number
