"""A log without codes that schema 0008 stored with a code for each wording."""

from contextlib import closing
from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from app.database.connection import Database, database_url, open_database
from app.fleet.tables import StatusCode, StatusEvent
from app.resources import resource_folder
from tests.fleet.samples import Site

TEXTS = {"Fan 2: 51°C": 0, "Fan 2: 54°C": 0, "Brake at 410.5kW": 1, "Brake at 77.0kW": 2}


def write_earlier_farm(settings):
    with closing(Database(database_url(settings))) as database, database.writing_engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(resource_folder("migrations")))
        command.upgrade(config, "0008")

        def insert(name, /, **values):
            table = sa.Table(name, sa.MetaData(), autoload_with=connection)
            connection.execute(table.insert().values(values))

        insert(
            "farms", name="north", timezone="UTC", live=False, simulated=False, sensitivity=1, descriptions={}
        )
        insert("turbines", farm_id=1, name="A", aliases=[], slots=[], revision=0)
        changes = []
        for text, hour in TEXTS.items():
            start = datetime(2024, 3, 1, hour)
            insert(
                "status_events",
                turbine_id=1,
                code=text,
                message=text,
                category="",
                event_type="",
                timing="logged",
                starts_at=start,
            )
            is_corrected = "77" in text
            mode = "maintenance" if is_corrected else None
            insert(
                "status_codes",
                farm_id=1,
                code=text,
                message=text,
                mode=mode,
                corrected=is_corrected,
                hidden="54" in text,
            )
            changes.append([1, start.replace(tzinfo=UTC).isoformat(), text, None])
        insert(
            "imports",
            farm_id=1,
            created_at=start,
            files=[],
            summary="",
            revertible=True,
            report={},
            undo={"events": changes},
        )


def test_it_is_grouped_with_its_corrections_and_stays_revertible(each_settings, tmp_path):
    write_earlier_farm(each_settings)
    with closing(open_database(each_settings)) as database:
        site = Site(database, tmp_path)
        codes = {each.code: (each.mode, each.corrected, each.hidden) for each in site.rows(StatusCode)}
        assert codes == {"Fan 2: #°C": (None, False, True), "Brake at #kW": ("maintenance", True, False)}
        assert {event.message for event in site.rows(StatusEvent)} == set(TEXTS)
        assert site.turbine().changed_from == datetime(2024, 3, 1, tzinfo=UTC)
        again = "".join(f"A,2024-03-01 0{hour}:00,,{text}\n" for text, hour in TEXTS.items())
        assert not site.load(f"Turbine,Start,End,Message\n{again}").changed
        site.revert()
        assert site.rows(StatusEvent) == []
