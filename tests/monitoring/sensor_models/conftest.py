import shutil

import pytest

from app.demo.files import write_farm
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from tests.monitoring.sensor_models.farm import SPEC


@pytest.fixture(scope="session")
def sensor_model_home(built_once, tmp_path_factory):
    def build(database, _settings):
        paths = write_farm(SPEC, tmp_path_factory.mktemp("files"))
        run_import(database, [file_source(path, ReadOptions()) for path in paths], farm="sim")
        train_turbine(database, 1, end=SPEC.train_until)
        score_turbine(database, 1)

    return built_once("sensor-models", build)


@pytest.fixture
def settings(sensor_model_home, tmp_path):
    """Each test gets its own copy of the scored farm."""
    return Settings(home=shutil.copytree(sensor_model_home, tmp_path / "home"), database_url=None)
