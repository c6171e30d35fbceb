import pytest

from app.accounts.tables import ApiToken
from app.alerts.notifications.tables import TargetKind
from app.alerts.notifications.targets import create_target
from app.errors import ConflictError
from app.fleet.configuration import set_layout
from app.fleet.farms import get_turbine
from app.fleet.sensors import SensorChange
from app.fleet.store.journal import REVERTIBLE_IMPORTS
from app.fleet.tables import Farm, Sensor, TileChange
from app.imports.reverting import describe_revert, revert_import
from app.ingest.statements import Meaning
from app.monitoring.tables import ReferencePeriod
from app.monitoring.upkeep.farm_settings import configure_farm
from app.vocabulary import OperatingMode, SensorRole
from tests.fleet.samples import DAY, at, log, signals, states

DUE = [f"{work}_{end}" for work in ("changed", "unaccounted", "unchecked") for end in ("from", "until")]
LAST_BATCH = ("batch_from", "batch_until", "confirmed_until")  # only read as far as the turbine has rows
BOOKKEEPING = ("id", "revision", *DUE, *LAST_BATCH)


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


@pytest.mark.parametrize(
    "preview",
    [{"columns": {"channel": Meaning.POWER}}, {"sensors": {"channel": SensorChange(role=SensorRole.POWER)}}],
    ids=["column", "role"],
)
def test_a_new_power_sensor_is_warned_of_and_the_old_one_is_back_after_the_revert(site, preview):
    site.load(signals(grid_active_power=[500, 600, 700]))
    before = site.contents(ignoring=BOOKKEEPING)
    file = signals(first=2, grid_active_power=[710, 800], channel=[1, 2])
    demotion, replacement = site.upload(file, dry_run=True, **preview).warnings
    assert demotion.startswith('channel replaces grid_active_power as the power sensor of "A".')
    assert replacement == 'This import replaces 1 stored value of "A".'
    site.upload(file, **preview)
    site.revert()
    assert site.contents(ignoring=BOOKKEEPING) == before


def consequences(site):
    with site.open() as (session, farm):
        return describe_revert(session, farm).consequences


def test_a_revert_says_first_that_the_farm_goes_with_all_that_its_preview_set(each_site):
    files = signals(x=[1, 2]), log((0, 10, 7, "Fault"))
    each_site.upload(*files, sensors={"x": SensorChange(unit="bar")}, modes={"7": OperatingMode.MAINTENANCE})
    assert consequences(each_site) == [
        "It takes out 2 values, 1 status event.",
        "It puts back what was there before for 2 settings.",
        'It deletes turbine "A".',
        'It deletes farm "north", which holds nothing else.',
    ]
    each_site.revert()
    assert not any(each_site.contents().values())


@pytest.mark.parametrize(
    "set_up",
    [
        lambda session, farm: setattr(farm, "price_per_mwh", 80),
        lambda session, farm: setattr(farm, "standstill_hours", 3),
        lambda session, farm: create_target(
            session, name="ops", kind=TargetKind.WEBHOOK, url="http://localhost/x", farm_id=farm.id
        ),
        lambda session, farm: session.add(
            ApiToken(name="a", key_hash="a", ending="a", role="viewer", farm_ids=[farm.id])
        ),
        lambda session, farm: set_layout(session, farm, get_turbine(session, farm, "A"), {"latitude": 57}),
        lambda session, farm: session.add(ReferencePeriod(turbine_id=1, starts_at=DAY, ends_at=DAY)),
    ],
    ids=["price", "standstill", "target", "access", "position", "period"],
)
def test_a_farm_for_which_someone_has_set_anything_outlasts_its_only_import(site, set_up):
    site.load(signals(x=[1]))
    with site.open() as (session, farm):
        set_up(session, farm)
    assert "farm" not in " ".join(consequences(site))
    site.revert()
    assert (len(site.rows(Farm)), site.rows(Sensor)) == (1, [])


def test_a_turbine_that_live_rows_have_reached_is_not_said_to_go(site):
    site.load(signals(x=[1]))
    site.push({"turbine": "A", "timestamp": at(10), "x": 5})
    assert consequences(site) == ["It takes out 1 value."]
