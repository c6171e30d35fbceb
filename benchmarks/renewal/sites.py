"""An installation that is fed and scored through the product's own services, and can be copied."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd
from sqlalchemy import select

from app.alerts.tables import Alert
from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, get_turbine, list_turbines
from app.fleet.tables import Turbine
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.farm_runs import score_turbines
from app.monitoring.tables import ModelVersion
from app.settings import Settings
from benchmarks.installation import scratch_settings
from benchmarks.trained_farm import FARM


@dataclass(frozen=True)
class Site:
    settings: Settings
    database: Database

    def add(self, signals: Mapping[str, pd.DataFrame]) -> None:
        sources = []
        for name, frame in signals.items():
            frame.dropna(how="all").to_csv(
                file := self.settings.home / f"{name}.csv", index_label="timestamp"
            )
            sources.append(file_source(file, ReadOptions(turbine=name, new_turbines=True)))
        run_import(self.database, sources, farm=FARM)

    def turbine(self, name: str) -> Turbine:
        with self.database.reading() as session:
            return get_turbine(session, get_farm(session, FARM), name)

    def score(self, *names: str, end: datetime | None = None) -> None:
        """As `rotorwatch score` does. Without names, all turbines."""
        with self.database.reading() as session:
            turbines = [each for each in list_turbines(session, get_farm(session, FARM)) if each.last_stamp]
        list(
            score_turbines(
                self.database, [each for each in turbines if each.name in names or not names], end=end
            )
        )

    def alerts(self, name: str) -> list[Alert]:
        own = select(Alert).filter_by(turbine_id=self.turbine(name).id, withdrawn=False)
        with self.database.reading() as session:
            return list(session.scalars(own.order_by(Alert.raised_at)))

    def versions(self, name: str) -> list[ModelVersion]:
        own = select(ModelVersion).filter_by(turbine_id=self.turbine(name).id)
        with self.database.reading() as session:
            return list(session.scalars(own.order_by(ModelVersion.number)))

    @contextmanager
    def copy(self) -> Iterator["Site"]:
        with scratch_settings() as settings:
            file = Path(str(self.database.url.database))
            with (
                closing(sqlite3.connect(file)) as source,
                closing(sqlite3.connect(settings.home / file.name)) as target,
            ):
                source.backup(target)
            with closing(open_database(settings)) as database:
                yield Site(settings, database)


@contextmanager
def site_of(files: Sequence[Path] = ()) -> Iterator[Site]:
    with scratch_settings() as settings, closing(open_database(settings)) as database:
        if files:
            run_import(database, [file_source(path, ReadOptions()) for path in files], farm=FARM)
        yield Site(settings, database)
