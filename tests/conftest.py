import gc
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from filelock import FileLock
from sqlalchemy import make_url

from app.database.connection import SQLITE_FILE, open_database
from app.settings import Settings
from benchmarks.installation import scratch_settings

pytest_plugins = ["tests.browsing"]

SLOW_FIXTURES = {"browser", "real_data", "trained", "trained_home", "sensor_model_home", "analysed_home"}
_first_routes = []


def pytest_collection_modifyitems(items):
    """Slow files first, so that the workers end together."""
    slow = {item.path for item in items if SLOW_FIXTURES.intersection(item.fixturenames)}
    items.sort(key=lambda item: item.path not in slow)


def pytest_collection_finish():
    """Or the garbage collector walks through every library again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def unavailable(reason):
    """Skip on a developer's machine, but never let CI pass without the real thing."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ROTORWATCH_TEST_DATA", default))
    if not folder.is_dir():
        unavailable(f"No real data in {folder}. Set ROTORWATCH_TEST_DATA.")
    return folder


@pytest.fixture(scope="session")
def built_once(tmp_path_factory, worker_id):
    """`built_once(name, build)` gives a home that `build(database, settings)` has filled, once for all workers."""
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent

    def home_of(name, build):
        home, finished = shared / name, shared / f"{name}.finished"
        with FileLock(shared / f"{name}.lock"):
            if not finished.exists():
                shutil.rmtree(home, ignore_errors=True)
                settings = Settings(home=home, database_url=None)
                with closing(open_database(settings)) as database:
                    build(database, settings)
                finished.touch()
        return home

    return home_of


@pytest.fixture(scope="session")
def postgresql_server():
    if not (server := os.environ.get("ROTORWATCH_TEST_DATABASE_URL")):
        unavailable("Set ROTORWATCH_TEST_DATABASE_URL to test on PostgreSQL.")
    return server


@pytest.fixture(scope="session")
def postgresql_template(postgresql_server):
    with scratch_settings(postgresql_server) as scratch:
        open_database(scratch).close()
        yield make_url(scratch.database_url).database


@pytest.fixture
def postgresql_url(request, postgresql_server):
    """An empty database of the test's own. For `each_database` it has its tables, as copying beats migrating."""
    is_opened = "each_database" in request.fixturenames
    template = request.getfixturevalue("postgresql_template") if is_opened else "template1"
    with scratch_settings(postgresql_server, template=template) as scratch:
        yield scratch.database_url


@pytest.fixture
def settings(tmp_path):
    return Settings(home=tmp_path / "home", database_url=None)


@pytest.fixture(params=["sqlite", "postgresql"])
def each_settings(request, settings):
    if request.param == "sqlite":
        return settings
    return Settings(home=settings.home, database_url=request.getfixturevalue("postgresql_url"))


@pytest.fixture
def database(settings, built_once):
    with closing(_open_migrated(settings, built_once)) as opened:
        yield opened


@pytest.fixture
def each_database(each_settings, built_once):
    """Runs the test on SQLite and on PostgreSQL."""
    with closing(_open_migrated(each_settings, built_once)) as opened:
        yield opened


def _open_migrated(settings, built_once):
    if settings.database_url is None and not (settings.home / SQLITE_FILE).exists():
        shutil.copytree(built_once("migrated", lambda *_: None), settings.home, dirs_exist_ok=True)
    return open_database(settings)


@pytest.fixture
def client(database, settings):
    """The web application as the demo serves it, without sign-in."""
    from fastapi.testclient import TestClient

    return TestClient(application_for(database, settings, open_access=True), base_url="http://localhost")


def application_for(database, settings, **options):
    """A new application with the first one's routes, which hold no state and take FastAPI long to prepare."""
    from app.web.application import create_app

    application = create_app(database, settings, **options)
    if not _first_routes:
        _first_routes.extend(application.routes)
    application.routes[:] = _first_routes
    return application


def command_environment(settings):
    return os.environ | {
        "ROTORWATCH_HOME": str(settings.home),
        "ROTORWATCH_DATABASE_URL": settings.database_url or "",
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }


def run_command(settings, *arguments, check=True, input=None):
    """Runs `rotorwatch` as a user would, in a process of its own."""
    command = [sys.executable, "-m", "app", *map(str, arguments)]
    result = subprocess.run(
        command, env=command_environment(settings), input=input, capture_output=True, encoding="utf-8"
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert not check or result.returncode == 0, result.stderr
    return result
