"""Filling PostgreSQL with copies of one farm's turbines: signals, models, scores and alerts.

Each copy of a model gets a digest of its own, so workers must load it and keep it like any other.
"""

from sqlalchemy import select, text
from sqlalchemy.orm import Session

from app.database.base import Base
from app.demo.site import layout
from app.demo.spec import FarmSpec
from app.fleet.tables import Turbine

_OF_FARMS = ("farms", "sensors", "status_codes")
_OF_TURBINES = (
    *("turbines", "signal_tiles", "status_events", "logbook_entries"),
    *("model_versions", "detector_models", "sensor_model_sets"),
    *(
        "scoring_marks",
        "checkpoints",
        "turbine_days",
        "findings",
        "block_summaries",
        "alerts",
        "alert_events",
    ),
)


def farm_name(number: int) -> str:
    return f"Simulated {number:02d}"


def turbine_name(number: int) -> str:
    return f"WT{number:02d}"


def copy_turbines(session: Session, *, farms: int, turbines_per_farm: int) -> None:
    """The database holds one farm, whose turbines have one model each. Their number divides `turbines_per_farm`."""
    counts = {
        name: session.scalar(text(f"SELECT coalesce(max(id), 0) FROM {name}"))
        for name in (*_OF_FARMS, *_OF_TURBINES)
        if "id" in Base.metadata.tables[name].columns
    }
    originals, changes = counts["turbines"], session.scalar(text("SELECT latest FROM alert_change_counter"))
    place, sets = f"(id - 1 + n * {originals})", farms * turbines_per_farm // originals
    for name in _OF_FARMS:
        special = {"name": "'Simulated ' || to_char(n + 1, 'FM00')"} if name == "farms" else {}
        _copy(session, name, farms, counts, special | {"farm_id": "n + 1"})
    for name in _OF_TURBINES:
        special = {
            "turbine_id": f"turbine_id + n * {originals}",
            "model_id": f"model_id + n * {originals}",
            "alert_id": f"alert_id + n * {counts['alerts']}",
            "farm_id": f"1 + {place} / {turbines_per_farm}",
            "name": f"'WT' || to_char(1 + mod({place}, {turbines_per_farm}), 'FM00')",
            "digest": "md5(digest || n)",
            "change": f"change + n * {changes}",
            "group_id": "group_id || n",
            "episode": f"(split_part(episode, ':', 1)::int + n * {originals}) || substring(episode from ':.*')",
        }
        _copy(session, name, sets, counts, special)
    session.execute(text(f"UPDATE alert_change_counter SET latest = {changes * sets}"))
    places = layout(FarmSpec(turbines_per_farm)).set_index("turbine")
    for turbine in session.scalars(select(Turbine)):
        turbine.latitude, turbine.longitude = places.loc[turbine.name, ["latitude", "longitude"]].tolist()


def _copy(session: Session, name: str, sets: int, counts: dict[str, int], special: dict[str, str]) -> None:
    """`special` has SQL for the columns that differ in the n-th copy."""
    columns = [column.name for column in Base.metadata.tables[name].columns]
    special = special | {"id": f"id + n * {counts.get(name)}"}
    values = ", ".join(special.get(column, f'"{column}"') for column in columns)
    names = ", ".join(f'"{column}"' for column in columns)
    copies = f"SELECT {values} FROM generate_series(1, {sets - 1}) AS n, {name} ORDER BY n"
    session.connection().exec_driver_sql(f"INSERT INTO {name} ({names}) {copies}")
    if name in counts:
        session.execute(text(f"SELECT setval(pg_get_serial_sequence('{name}', 'id'), max(id)) FROM {name}"))
