import pytest

from app.alerts.tables import Alert
from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import get_farm, get_turbine
from app.fleet.status_log.status_codes import set_mode
from app.fleet.tables import Farm, Sensor, SignalTile, StatusCode, Turbine
from app.monitoring.upkeep import merging
from app.vocabulary import AlertState, OperatingMode
from tests.alerts.samples import add_alert
from tests.conftest import application_for
from tests.fleet.samples import log, signals
from tests.web.visitors import with_token


def test_a_renamed_turbine_still_takes_files_under_its_old_name_and_announces_its_alerts(site):
    site.load(signals(x=[1]), signals("B", x=[1]))
    with site.open() as (session, farm):
        add_alert(session, farm="north", turbine="A")
    change = site.rows(Alert)[0].change
    with site.open() as (session, farm):
        merging.rename_turbine(session, farm, get_turbine(session, farm, "A"), "T01")
    site.load(signals("a", first=1, x=[2]))
    assert site.values("T01") == {"x": [1, 2]}
    assert site.rows(Alert)[0].change > change
    for name, error in (("b", ConflictError), ("a/b", InvalidInputError), (" ", InvalidInputError)):
        with pytest.raises(error), site.open() as (session, farm):
            merging.rename_turbine(session, farm, get_turbine(session, farm, "T01"), name)


def test_merging_turbines_keeps_the_targets_values_and_withdraws_the_others_alerts(each_site):
    each_site.load(
        signals(x=[1, 2]), signals("B", first=1, x=[9, 3], y=[4, 5]), log((0, 10, 7, "Fault"), turbine="B")
    )
    with each_site.open() as (session, farm):
        add_alert(session, farm="north", turbine="B")
        source, target = (get_turbine(session, farm, name) for name in "BA")
        assert merging.merge_turbines(session, farm, source, into=target) == 1
    assert each_site.values("B") == each_site.values("A") == {"x": [1, 2, 3], "y": [4, 5]}
    assert each_site.modes(2) == "F."
    [alert] = each_site.rows(Alert)
    assert (alert.turbine_id, alert.withdrawn, alert.state) == (target.id, True, AlertState.RESOLVED)
    with pytest.raises(ConflictError, match="merged"):
        each_site.revert()


def test_merging_farms_matches_sensors_by_name_and_keeps_a_moved_turbines_alerts(each_site):
    typo = each_site.other("nrth")
    each_site.load(signals(x=[1], y=[2]))
    typo.load(signals(first=1, z=[3], Y=[4]), signals("B", Y=[5], z=[6]), log((0, 10, 7, "Fault")))
    with typo.open() as (session, farm):
        set_mode(session, farm, "7", OperatingMode.MAINTENANCE)
        add_alert(session, farm="nrth", turbine="B")
    with typo.open() as (session, farm):
        merging.merge_farms(session, farm, into=get_farm(session, "north"))
    assert [farm.name for farm in each_site.rows(Farm)] == ["north"]
    assert each_site.values("A") == {"x": [1], "y": [2, 4], "z": [3]}
    assert each_site.values("B") == {"y": [5], "z": [6]}
    assert each_site.modes(1) == "M"
    assert not each_site.rows(Alert)[0].withdrawn


def test_deleting_takes_only_what_belonged_to_the_turbine_or_the_farm(each_site):
    each_site.load(signals(x=[1]), signals("B", x=[2], y=[3]), log((0, 10, 7, "Fault"), turbine="B"))
    each_site.other("south").load(signals(w=[4]))
    with each_site.open() as (session, farm):
        merging.delete_turbine(session, farm, get_turbine(session, farm, "B"))
    assert sorted(sensor.name for sensor in each_site.rows(Sensor)) == ["w", "x"]
    assert each_site.rows(StatusCode) == []
    with each_site.open() as (session, farm):
        merging.delete_farm(session, farm)
    assert len(each_site.rows(Turbine)) == len(each_site.rows(SignalTile)) == 1
    assert each_site.other("south").values() == {"w": [4]}


def test_turbines_whose_values_mostly_differ_are_merged_only_by_force(site, settings):
    site.load(signals(x=range(1200)), signals("B", x=range(1, 1201)))
    before, address = site.values("B"), "/api/v1/farms/north/turbines/B/merge"
    with pytest.raises(ConflictError, match="1,200 of the 1,200"), site.open() as (session, farm):
        merging.merge_turbines(
            session, farm, get_turbine(session, farm, "B"), into=get_turbine(session, farm, "A")
        )
    assert site.values("B") == before
    admin = with_token(application_for(site.database, settings), "admin")
    assert admin.post(address, json={"into": "A"}).status_code == 409
    assert admin.post(address, json={"into": "A", "force": True}).json()["disagreements"] == 1200
