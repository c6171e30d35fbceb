"""A correction reaches the ledger, and stored analyses say that they are out of date."""

from dataclasses import replace

import numpy as np
import pytest

from app.fleet.configuration import set_layout
from app.fleet.farms import get_farm, get_sensor, get_turbine
from app.fleet.sensors import SensorChange, correct_sensor
from app.fleet.status_log.status_codes import set_mode
from app.insights.sequences import update_sequences
from app.insights.status_log import set_hidden
from app.insights.store import find_scope
from app.ledger import months
from app.ledger.accounting import update_account
from app.monitoring.upkeep.merging import rename_turbine
from app.vocabulary import OperatingMode, SensorRole
from tests.production.windy_farm import FARM, healthy, load, report_on, stop

NOTICE = "This is out of date"


def sensor(name, **traits):
    return lambda session, farm: correct_sensor(
        session, farm, get_sensor(session, farm, name), SensorChange(**traits)
    )


# Each with what the report's greatest stop then shows: its turbine, category, code, and share of the earlier loss.
CHANGES = {
    "name": (
        lambda session, farm: rename_turbine(session, farm, get_turbine(session, farm, "A"), "Anna"),
        ("Anna", "forced_outage", "11", 1),
    ),
    "unit": (sensor("active_power_kw", unit="MW"), ("A", "forced_outage", "11", 1000)),
    "role": (sensor("wind_speed", role=SensorRole.MEASUREMENT), ("A", "forced_outage", "11", 0)),
    "component": (sensor("wind_speed", component="Mast"), ("A", "forced_outage", "11", 1)),
    "meaning": (
        lambda session, farm: set_mode(session, farm, "11", OperatingMode.GRID_OUTAGE),
        ("A", "grid", "11", 1),
    ),
    "hidden": (
        lambda session, farm: set_hidden(session, farm, ["11"], hidden=True),
        ("A", "forced_outage", "12", 1),
    ),
}


@pytest.fixture
def counted(database, client, tmp_path):
    """The only stop of a lone turbine, once its sequences have been counted."""
    frames = healthy(days=20, turbines="A")
    stop(frames["A"], "2024-03-10", "2024-03-12")
    load(database, tmp_path, frames)
    log = (
        "A,2024-03-10T00:01Z,2024-03-12T00:00Z,11,Converter fault\n"
        "A,2024-03-10T00:02Z,2024-03-12T00:00Z,12,Brake fault"
    )
    load(database, tmp_path, log=log)
    with database.reading() as session:
        scope = find_scope(session, FARM, None)
    update_sequences(database, scope)
    assert NOTICE not in client.get("/farms/1/sequences").text
    return report_on(database).stops[0]


@pytest.mark.parametrize("what", CHANGES)
def test_a_correction_reaches_the_report_and_the_sequences_say_they_are_behind(
    counted, database, client, what
):
    change, (*expected, share) = CHANGES[what]
    with database.writing() as session:
        change(session, get_farm(session, FARM))
    assert NOTICE in client.get("/farms/1/sequences").text
    now = report_on(database).stops[0]
    assert [now.turbine, now.category, now.code] == expected
    assert now.lost_mwh == pytest.approx(share * counted.lost_mwh, rel=0.01)


def test_a_corrected_rated_power_reaches_them_too(counted, database, client):
    with database.writing() as session:
        farm = get_farm(session, FARM)
        set_layout(session, farm, get_turbine(session, farm, "A"), {"rated_power_kw": 1750})
    assert NOTICE in client.get("/farms/1/sequences").text
    assert report_on(database).stops[0].lost_mwh < counted.lost_mwh  # no row can lose more than that


def test_a_changed_parameter_makes_both_due(counted, database, client, monkeypatch):
    monkeypatch.setattr(months, "PARAMETERS", replace(months.PARAMETERS, storm_wind=25))
    assert NOTICE in client.get("/farms/1/sequences").text
    with database.reading() as session:
        assert len(months.open_ledger(session, get_farm(session, FARM)).out_of_date()) == 1


@pytest.mark.parametrize(
    ("unit", "cold", "standard"), [("°C", -15, 15), ("°F", 5, 59), ("K", 258.15, 288.15)]
)
def test_cold_air_carries_more_power_in_any_unit_and_the_view_draws_the_curve_in_use(
    database, client, tmp_path, unit, cold, standard
):
    frame = healthy(days=20, turbines="A")["A"]
    removed = stop(frame, "2024-03-15", "2024-03-18")
    is_cold = frame.index >= "2024-03-15"
    frame["ambient_temperature"] = np.where(is_cold, cold, standard)
    frame.loc[is_cold, "wind_speed"] /= (288.15 / 258.15) ** (1 / 3)  # the same power from less wind
    load(database, tmp_path, {"A": frame})
    with database.writing() as session:
        sensor("ambient_temperature", unit=unit, role=SensorRole.AMBIENT_TEMPERATURE)(
            session, get_farm(session, FARM)
        )
    assert report_on(database).total.total_lost_mwh == pytest.approx(removed, rel=0.02)
    speeds, powers = zip(
        *client.get(f"/api/v1/farms/{FARM}/turbines/A/power-curve").json()["curve_in_use"], strict=True
    )
    assert np.interp(9, speeds, powers) == pytest.approx(2000 * (9**3 - 27) / (12**3 - 27), rel=0.01)


def test_a_stoppage_shows_its_energy_with_the_digits_of_the_list_of_stops(counted, client):
    assert counted.lost_mwh > 10
    assert f"{counted.lost_mwh:.2f}\u00a0MWh" in client.get("/farms/1/sequences").text


def test_a_correction_makes_its_month_and_the_two_years_after_it_due(database, tmp_path):
    for start in ("2020-03-10", "2022-09-10"):
        load(database, tmp_path, healthy(start, days=9, turbines="A"))
    assert update_account(database, 1) == 31
    frames = healthy("2020-03-10", days=9, turbines="A")
    lost = stop(frames["A"], "2020-03-11", "2020-03-12")
    load(database, tmp_path, frames)
    assert lost > 1
    assert update_account(database, 1) == 25 + 3  # and the quarter whose reference year ends with them
    assert update_account(database, 1) == 0
