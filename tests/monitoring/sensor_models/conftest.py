import shutil
from contextlib import closing

import pytest

from app.database.connection import open_database
from app.demo.files import write_farm
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring import score_turbine
from app.monitoring.training import train_turbine
from app.settings import Settings
from tests.monitoring.sensor_models.farm import SPEC


@pytest.fixture(scope="session")
def sensor_model_home(tmp_path_factory):
    settings = Settings(home=tmp_path_factory.mktemp("home"), database_url=None)
    paths = write_farm(SPEC, tmp_path_factory.mktemp("files"))
    with closing(open_database(settings)) as database:
        run_import(database, [file_source(path, ReadOptions()) for path in paths], farm="sim")
        train_turbine(database, 1, end=SPEC.train_until)
        score_turbine(database, 1)
    return settings.home


@pytest.fixture
def settings(sensor_model_home, tmp_path):
    """Each test gets its own copy of the scored farm."""
    return Settings(home=shutil.copytree(sensor_model_home, tmp_path / "home"), database_url=None)
