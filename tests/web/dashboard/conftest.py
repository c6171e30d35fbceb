import shutil

import pytest

from app.fleet.tables import Farm
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from tests.conftest import application_for
from tests.web.dashboard.marked_up_farm import FARM, SPEC, ZONE, write_files


@pytest.fixture(scope="session")
def trained_home(built_once, tmp_path_factory):
    """Training is slow, so it is done once. Turbine 3 stays without a model."""

    def build(database, _settings):
        with database.writing() as session:
            session.add(Farm(name=FARM, timezone=ZONE, simulated=True))
        paths = write_files(tmp_path_factory.mktemp("files"))
        run_import(database, [file_source(path, ReadOptions()) for path in paths], farm=FARM)
        for turbine_id in (1, 2):
            train_turbine(database, turbine_id, end=SPEC.train_until)
            score_turbine(database, turbine_id)

    return built_once("dashboard", build)


@pytest.fixture
def settings(settings, trained_home):
    """Every test gets a copy of its own."""
    shutil.copytree(trained_home, settings.home)
    return settings


@pytest.fixture
def site(serve, database, settings):
    return serve(application_for(database, settings, open_access=True))
