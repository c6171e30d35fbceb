import pytest

from app.errors import ConflictError
from app.fleet.store.journal import REVERTIBLE_IMPORTS
from app.fleet.tables import Farm, Sensor, TileChange
from app.imports.reverting import revert_import
from app.monitoring.upkeep.farm_settings import configure_farm
from tests.fleet.samples import DAY, at, log, signals, states

BOOKKEEPING = ("id", "changed_from", "unaccounted_from", "revision")


def test_reverting_puts_back_all_that_an_import_changed(each_site):
    each_site.load(signals("17", Ws_avg=[1, None, 3]), log((0, None, 7, "Fault"), turbine="17"))
    before = each_site.contents(ignoring=BOOKKEEPING)
    each_site.load(
        "Turbine Name,Station ID,Latitude,Longitude\nT01,17,57.5,-3.08\nT02,18,57.6,-3.09\n",
        signals("17", first=-200, Ws_avg=range(500), new=range(500)),
        signals("18", Ws_avg=[1]),
        log((0, 30, 7, "Fault"), (50, 60, 8, "Ready"), turbine="17"),
        f"turbine,component,timestamp,remarks\nT01,GEARBOX,{at(0)},Pump replaced\n",
        "sensor_name,description,unit\nWs,Generator bearing temperature,°C\n",
    )
    assert each_site.turbine("17").name == "T01"
    each_site.revert()
    assert each_site.contents(ignoring=BOOKKEEPING) == before


def test_reverting_makes_scoring_due_and_spares_live_rows_that_came_later(site):
    site.load(signals(x=[1, 2], y=[3, 4]))
    site.push({"turbine": "A", "timestamp": at(20), "x": 5})
    site.mark_scored()
    site.revert()
    assert site.export() == "timestamp,x\n2024-03-01T00:20:00Z,5\n"
    assert site.turbine().changed_from == DAY


def test_like_days_share_a_record_and_reverting_them_spares_the_days_between(each_site, monkeypatch):
    monkeypatch.setattr("app.fleet.store.tile_store.TILES_AT_ONCE", 1.25)  # five narrow ones
    each_site.load(signals(first=3 * 144, x=[7] * 144))
    before = each_site.export()
    loaded = each_site.load(signals(x=[7] * 12 * 144))
    runs = [change.days for change in each_site.rows(TileChange) if change.import_id == loaded.import_id]
    assert sorted(runs) == [1, 2, 3, 5]
    assert each_site.values() == {"x": [7] * 12 * 144}
    each_site.revert()
    assert each_site.export() == before


def test_what_a_sensor_was_taken_for_goes_with_the_values_that_said_so(site):
    site.load(signals(reading=[5, 3, 4]))
    before = site.contents(ignoring=BOOKKEEPING)
    site.load(signals(first=3, reading=range(1000, 3000)))
    assert [(sensor.role, sensor.settled) for sensor in site.rows(Sensor)] == [("counter", True)]
    site.revert()
    assert site.contents(ignoring=BOOKKEEPING) == before


def test_a_push_that_replaces_a_value_can_be_reverted(site):
    site.load(signals(x=[1]))
    site.push({"turbine": "A", "timestamp": at(0), "x": 5})
    site.revert()
    assert site.values() == {"x": [1]}


def test_reverting_the_middle_of_a_state_log_lets_the_earlier_state_last_again(site):
    site.load(states((0, "0 : 0", "Turbine in operation"), (60, "2 : 1", "Lack of wind")))
    site.load(states((20, "8 : 0", "Maintenance")))
    assert site.modes(7) == "PPMMMMR"
    site.revert()
    assert site.modes(7) == "PPPPPPR"


def test_reverting_the_first_import_removes_the_farm_unless_it_has_been_set_up(site):
    site.load(signals(x=[1]))
    site.revert()
    assert not any(site.contents().values())
    site.load(signals(x=[1]))
    with site.open() as (session, farm):
        configure_farm(session, farm, timezone="europe/paris")
    site.revert()
    assert [farm.timezone for farm in site.rows(Farm)] == ["Europe/Paris"]


def test_imports_are_reverted_newest_first_and_only_the_last_few(site):
    ids = [site.load(signals(x=[value])).import_id for value in range(REVERTIBLE_IMPORTS + 1)]
    assert len(site.rows(TileChange)) == REVERTIBLE_IMPORTS
    with pytest.raises(ConflictError, match="not the latest"), site.open() as (session, farm):
        revert_import(session, farm, import_id=ids[-2])
    assert [site.revert().id for _ in ids[1:]] == ids[:0:-1]
    assert site.values() == {"x": [0]}
    with pytest.raises(ConflictError, match="no longer"):
        site.revert()
