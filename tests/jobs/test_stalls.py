import shutil
from datetime import timedelta

import pytest

from app.fleet.tables import SqlSource
from app.jobs import stalls, watchdog
from app.jobs.heartbeat import Heartbeat
from app.jobs.watchdog import Watchdog
from app.monitoring.scoring.due import Due
from app.times import wall_clock
from benchmarks.receiver import receiving
from tests.alerts.samples import add_turbine
from tests.alerts.test_notifications import add_target, delivery_log
from tests.conftest import application_for
from tests.web.visitors import signed_in, stranger

ON_SQLITE = pytest.mark.parametrize("each_settings", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def free_bytes(monkeypatch):
    """Of a disk of 100 GB, whatever this machine has."""
    free = [50 * 10**9]
    monkeypatch.setattr(shutil, "disk_usage", lambda _folder: (10**11, 0, free[0]))
    return free


@pytest.fixture
def look(each_database, each_settings, monkeypatch):
    """Looks once at each of some minutes from now."""
    dog, start = Watchdog(each_database, each_settings), wall_clock()

    def at(*minutes):
        for minute in minutes:
            for module in (watchdog, stalls):
                monkeypatch.setattr(
                    module, "wall_clock", lambda minute=minute: start + timedelta(minutes=minute)
                )
            dog.look()

    return at


def start_worker(database):
    with database.writing() as session:
        Heartbeat("worker").beat(session)


def test_without_a_worker_pages_say_so_and_targets_hear_of_it_once_and_of_its_end(
    each_database, each_settings, look
):
    application = application_for(each_database, each_settings)
    viewer = signed_in(application, "viewer")
    for path in ("/farms", "/alerts", "/account", "/nothing-here", "/stalls"):
        assert "No worker is running, so new data" in viewer.get(path).text
    assert "No worker" not in stranger(application).get("/sign-in").text
    with receiving() as receiver:
        add_target(each_database, receiver.url)
        look(0, 0.5)
        assert receiver.received == []
        look(1, 2, 3)
    assert [(each.payload["type"], each.payload["data"]["stall"]) for each in receiver.received] == [
        ("monitor.stalled", "worker")
    ]
    start_worker(each_database)
    assert viewer.get("/api/v1/stalls").json() == []
    look(4, 9, 10)
    assert [each.event for each in delivery_log(each_database)] == ["monitor.stalled", "monitor.recovered"]


@ON_SQLITE
def test_a_disk_that_hovers_at_the_limit_is_one_stall(each_database, each_settings, look, free_bytes):
    start_worker(each_database)
    add_target(each_database, "http://127.0.0.1:9/unused")
    for minute in range(20):
        free_bytes[0] = 10**9 if minute % 3 < 2 else 10**10
        look(minute)
    (delivery,) = delivery_log(each_database)
    assert "nearly full: 1,000 MB are left" in delivery.notice["body"]


@ON_SQLITE
def test_scoring_that_stands_still_is_told_to_the_targets_of_its_farm(
    each_database, each_settings, look, monkeypatch
):
    start_worker(each_database)
    with each_database.writing() as session:
        north, south = add_turbine(session), add_turbine(session, farm="South")
    told = add_target(each_database, "http://127.0.0.1:9/unused", name="north", farm_id=north.farm_id)
    add_target(each_database, "http://127.0.0.1:9/unused", name="south", farm_id=south.farm_id)
    due = [Due(north.id, north.farm_id, None)]
    monkeypatch.setattr(
        "app.jobs.rounds.due_in", lambda _session, farm_ids: due * (north.farm_id in farm_ids)
    )
    look(0, 14)
    assert stalls.current_problems(each_database, each_settings) == []
    look(15, 16)
    (problem,) = stalls.current_problems(each_database, each_settings)
    assert problem.text.startswith("Scoring is behind on North")
    assert [each.target_id for each in delivery_log(each_database)] == [told.id]


@ON_SQLITE
def test_a_failing_source_is_named_without_its_error(each_database, each_settings, look):
    start_worker(each_database)
    with each_database.writing() as session:
        where = {
            "url": "sqlite:///scada.db",
            "query": "signals",
            "time_column": "time",
            "every_seconds": 60,
            "lookback_hours": 6,
            "active": True,
        }
        session.add(
            SqlSource(farm_id=add_turbine(session).farm_id, name="scada", **where, error="host 10.0.0.7")
        )
    look(0)
    (problem,) = stalls.current_problems(each_database, each_settings)
    assert (
        problem.text.startswith('The SQL source "scada" of North cannot be read')
        and "10.0" not in problem.text
    )
