import shutil

import pytest

from app.database.connection import open_database
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from tests.monitoring.small_farm import feed, rows, score_due


@pytest.fixture(scope="session")
def trained_home(built_once):
    def build(database, settings):
        for number, name in enumerate(("WT01", "WT02"), start=1):
            feed(database, settings.home, name, rows(name, -60, 0))
            train_turbine(database, number)

    return built_once("small farm", build)


@pytest.fixture
def open_copy(trained_home, tmp_path):
    opened = []

    def copy(original=trained_home):
        home = shutil.copytree(original, tmp_path / str(len(opened)))
        opened.append(open_database(Settings(home=home, database_url=None)))
        return opened[-1]

    yield copy
    for database in opened:
        database.close()


@pytest.fixture(scope="session")
def scored_home(trained_home, tmp_path_factory):
    home = shutil.copytree(trained_home, tmp_path_factory.mktemp("scored"), dirs_exist_ok=True)
    database = open_database(Settings(home=home, database_url=None))
    feed(database, home, "WT01", rows("WT01", 0, 20, hot=(5, 20)))
    feed(database, home, "WT02", rows("WT02", 0, 20))
    score_due(database)
    database.close()
    return home


@pytest.fixture
def farm(open_copy, scored_home):
    """Twenty scored days, in which WT01's bearing runs hot from the fifth on."""
    return open_copy(scored_home)
