"""Read a table that explains sensors' names."""

from collections.abc import Iterator

from app.ingest import limits
from app.ingest.lexicon import column_words as words
from app.ingest.lexicon.traits import infer_traits, named_statistic
from app.ingest.lexicon.units import tidy_unit
from app.ingest.messages import Advice
from app.ingest.results import FileReport, Part, SensorDescriptions
from app.ingest.statements import Meaning
from app.ingest.table import Table
from app.vocabulary import SensorRole, SensorTraits, Statistic

_FIELDS = {
    "name": words.SENSOR_NAME,
    "description": words.DESCRIPTION,
    "unit": words.UNIT,
    "statistic": words.STATISTIC,
    "component": words.COMPONENT,
    "role": words.ROLE,
    "is_angle": words.IS_ANGLE,
    "is_counter": words.IS_COUNTER,
}
_STATED = {
    Meaning.SENSOR_NAME: "name",
    Meaning.DESCRIPTION: "description",
    Meaning.UNIT: "unit",
    Meaning.COMPONENT: "component",
}
_YES = {"true", "1", "1.0", "yes", "y", "x", "wahr"}


def read_descriptions(table: Table) -> Iterator[Part]:
    names = table.header.names
    columns = {
        field: found
        for field, patterns in _FIELDS.items()
        if (found := words.find(table.header.open_names, patterns)) is not None
    }
    columns |= {_STATED[each]: column for column, each in table.header.meanings.items() if each in _STATED}
    if "name" not in columns:
        raise table.error(
            table.header.rows, "no column names the sensors.", Advice("columns", ("sensor_name",))
        )
    sensors = {}
    read = unnamed = 0
    for line, row in table.filled_rows(limits.MAX_COLUMNS, "sensors"):
        cells = dict.fromkeys(_FIELDS, "") | {field: row[column] for field, column in columns.items()}
        read += 1
        unnamed += not cells["name"]
        if cells["name"]:
            for field in ("name", "unit", "component"):
                limits.check_name(table.place(line), cells[field])
            sensors[cells["name"]] = _traits(cells)
    yield SensorDescriptions(sensors)
    yield FileReport(
        table.name,
        "sensor_descriptions",
        rows_read=read,
        rows_merged=read - unnamed - len(sensors),
        rows_skipped=unnamed,
        recognised=tuple(table.notes.recognised),
        assumed=tuple(table.notes.assumed),
        skipped_columns=tuple(
            name for column, name in enumerate(names) if name and column not in columns.values()
        ),
    )


def _traits(cells: dict[str, str]) -> SensorTraits:
    """Only what the table states. `infer_traits` adds the rest once the sensor has values."""
    description = (
        cells["description"] if " " in cells["description"] else cells["description"].replace("_", " ")
    )
    stated_role = cells["role"].lower().replace(" ", "_")
    role = next((role for role in SensorRole if role == stated_role), SensorRole.MEASUREMENT)
    if cells["is_counter"].lower() in _YES:
        role = SensorRole.COUNTER
    elif cells["is_angle"].lower() in _YES:
        # A pitch is an angle too, but one that never goes round.
        is_pitch = infer_traits(cells["name"], description=description).component == "Pitch"
        role = role if is_pitch else SensorRole.DIRECTION
    # A list of statistics describes several columns, whose own names tell them apart.
    statistic = None if "," in cells["statistic"] else named_statistic(cells["statistic"])
    return SensorTraits(
        tidy_unit(cells["unit"]), statistic or Statistic.AVERAGE, cells["component"], role, description
    )
