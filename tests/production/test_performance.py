"""Power curves side by side, the maker's among them, and the change of a turbine's yield."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from app.analysis.production.potential import energy_difference
from app.analysis.production.underperformance import usual_shortfalls
from app.analysis.production.uplift import farm_direction
from app.errors import InvalidInputError
from app.fleet import logbook
from app.fleet.farms import get_farm, get_turbine
from app.fleet.makers_curves import makers_curve
from app.imports.importing import file_source, run_import
from app.imports.reverting import describe_revert, revert_import
from app.ingest.results import ReadOptions
from tests.browsing import assert_accessible, wait_for_charts
from tests.conftest import application_for, run_command
from tests.production.windy_farm import FARM, RATED, at, change_power, healthy, load, report_on, stop

TURBINES = f"/api/v1/farms/{FARM}/turbines"
CURVE = "Wind speed (m/s),Power (kW)\n" + "".join(
    f"{wind},{RATED * np.clip((wind**3 - 27) / (12**3 - 27), 0, 1):.0f}\n" for wind in np.arange(0, 25.5, 0.5)
)


def import_curve(database, folder, text, **options):
    (path := folder / "curve.csv").write_text(text, encoding="utf-8")
    return run_import(database, [file_source(path, ReadOptions(**options))], farm=FARM)


@pytest.fixture
def upgraded(database, tmp_path):
    """From 10 April on, A gives 4 % more, its anemometer reads 5 % high, and it has a stop and a cap."""
    frames = healthy(days=80, turbines="ABCD")
    change_power(frames["A"], "2024-04-10", "2024-06-01", lambda power: power * 1.04)
    frames["A"].loc["2024-04-10":, "wind_speed"] *= 1.05
    stop(frames["A"], "2024-04-15", "2024-04-18")
    change_power(frames["A"], "2024-04-22", "2024-04-26", lambda power: power.clip(upper=600))
    load(database, tmp_path, frames)
    return frames


def test_uplift_finds_a_gain_whatever_the_anemometer_and_the_stops_do(upgraded, client, settings):
    asked = ("uplift", "--farm", FARM, "--turbine", "A", "--at", "2024-04-10", "--json")
    found = json.loads(run_command(settings, *asked).stdout)
    assert found == client.get(f"{TURBINES}/A/uplift?at=2024-04-10").json()
    assert found["change"] == pytest.approx(0.04, abs=0.005)
    assert 0 < found["interval"][0] < 0.04 < found["interval"][1] < 0.08
    a_year = upgraded["B"]["active_power_kw"].mean() * 8.766
    assert found["mwh_per_year"] == pytest.approx(0.04 * a_year, rel=0.15)
    low, high = client.get(f"{TURBINES}/B/uplift?at=2024-04-10").json()["interval"]
    assert low < 0 < high  # though one of its neighbours has changed


def test_uplift_says_why_it_cannot_answer(upgraded, database, client, tmp_path):
    load(database, tmp_path, healthy(days=2, turbines="A"), farm="alone")
    for address, cause in {
        f"{TURBINES}/A/uplift?at=2024-05-15": "3 weeks before the change and 3 after",
        f"{TURBINES}/A/uplift?at=2024-04-10&start=2024-03-25&end=2024-05-01": "2 before and 3 after",
        f"{TURBINES}/A/uplift?at=2024-04-10&start=2024-03-20&end=2024-04-26": "3 before and 2 after",
        f"{TURBINES}/A/uplift?at=2023-01-01": "within the signals of A",
        f"{TURBINES}/A/uplift?at=2024-04-10&start=2024-04-11": "before the change",
        f"{TURBINES}/A/uplift?at=2024-04-10T00:01&start=2024-04-10&end=2024-04-10T00:02": "0 before and 0 after",
        "/api/v1/farms/alone/turbines/A/uplift?at=2024-03-02": "no neighbour",
    }.items():
        response = client.get(address)
        assert 400 <= response.status_code < 500 and cause in response.json()["detail"]


def test_a_logbook_entry_leads_to_the_change_of_yield_and_on_to_the_curves(
    upgraded, database, settings, page, serve
):
    with database.writing() as session:
        farm = get_farm(session, FARM)
        farm.timezone = "Europe/Berlin"
        turbine = get_turbine(session, farm, "A")
        logbook.add_entry(session, turbine, logged_at=at("2024-04-10"), component="Blades", repair=True)
    page.goto(f"{serve(application_for(database, settings, open_access=True))}/farms/{farm.id}/logbook")
    page.get_by_role("link", name="Did the yield change?").click()
    expect(page.locator("#result h2")).to_contain_text("more than before")
    expect(page.get_by_label("Changed at")).to_have_value("2024-04-10T02:00")
    wait_for_charts(page)
    assert_accessible(page)
    page.get_by_role("link", name="Compare the power curves").click()
    expect(page.locator(".legendtext", has_text="Second period (chosen time −")).to_be_visible()


def test_one_compass_that_is_reset_does_not_turn_the_farms_direction():
    true = np.arange(1000) * 7.0 % 360
    reset = true + np.where(np.arange(1000) < 500, 0, 40)
    found = farm_direction([true, true + 100, reset, np.full(1000, np.nan), true - 5])
    assert np.abs((found - true + 180) % 360 - 180).max() < 1e-6


def test_the_farms_usual_shortfall_leaves_out_the_turbine_itself():
    shares = {
        1: [0.07, 0.07, 0.07],
        2: [0.01, np.nan, np.nan],
        3: [0.0, 0.02, np.nan],
        4: [0.03, 0.04, np.nan],
    }
    usual = usual_shortfalls({key: np.array([each]) for key, each in shares.items()})
    np.testing.assert_allclose(usual[1], [[0.01, 0.03, np.nan]])
    np.testing.assert_allclose(usual[2], [[0.03, 0.04, 0.07]])


def test_three_weeks_of_seven_percent_less_power_are_booked_without_an_alert(database, tmp_path):
    frames = healthy(days=150, turbines="ABCD")
    removed = change_power(
        frames["A"], "2024-07-03", "2024-07-24", lambda power: power.where(power == RATED, 0.93 * power)
    )
    load(database, tmp_path, frames)
    total = report_on(database, "2024-06-20", "2024-07-29").total
    assert total.total_lost_mwh == total.lost_mwh["underperformance"] == pytest.approx(removed, rel=0.15)


def test_the_difference_of_two_curves_is_weighted_by_a_rayleigh_wind():
    level = [(wind, 1000.0) for wind in np.arange(0, 30, 0.01)]
    halved_under_7 = [(wind, power / 2 if wind < 7 else power) for wind, power in level]
    assert energy_difference(halved_under_7, level, 7) == pytest.approx(
        -(1 - np.exp(-np.pi / 4)) / 2, abs=0.003
    )
    assert energy_difference(level[:300], level[400:], 7) is None


def test_a_season_that_moves_all_curves_is_corrected_and_one_turbines_loss_is_not(database, client, tmp_path):
    frames = healthy(days=60)
    for frame in frames.values():
        frame.loc["2024-04-01":, "wind_speed"] *= 1.04
    change_power(frames["C"], "2024-04-01", "2024-05-01", lambda power: 0.9 * power)
    load(database, tmp_path, frames)
    import_curve(database, tmp_path, CURVE)

    def differences(turbine, **query):
        query = {"start": "2024-04-01", "compare_end": "2024-04-01"} | query
        return client.get(f"{TURBINES}/{turbine}/power-curve", params=query).json()["energy_differences"]

    weak, by_density = differences("C"), differences("A", density_only=True)
    assert (weak["compared"], weak["peers"]) == pytest.approx((-0.1, -0.1), abs=0.02)
    assert (
        by_density["compared"] == pytest.approx(by_density["maker"], abs=0.005)
        and by_density["maker"] < -0.06
    )
    march = differences("A", start="2024-03-01", end="2024-04-01", density_only=True)
    assert march["maker"] == pytest.approx(0, abs=0.005)


def test_a_makers_curve_holds_for_the_farm_or_one_turbine_until_it_is_reverted(each_database, tmp_path):
    def tops():
        with each_database.reading() as session:
            farm = get_farm(session, FARM)
            return [makers_curve(farm, get_turbine(session, farm, name))[-1:] for name in "AB"]

    load(each_database, tmp_path, healthy(days=1, turbines="AB"))
    assert "1 power curve" in import_curve(each_database, tmp_path, CURVE).summary
    assert "Nothing new" in import_curve(each_database, tmp_path, CURVE).summary
    by_density = "Wind speed (km/h);Power 1,1 kg/m3 (MW);Power 1,225 kg/m3 (MW)\n" + "".join(
        f"{wind};0,{wind // 18};0,{wind // 10}\n" for wind in range(18, 91, 18)
    )
    import_curve(each_database, tmp_path, by_density, turbine="B")
    assert tops() == [[(25, 2000)], [pytest.approx((25, 900))]]
    for expected in ([[(25, 2000)]] * 2, [[], []]):
        with each_database.writing() as session:
            revert_import(session, get_farm(session, FARM))
        assert tops() == expected


def test_replacing_a_makers_curve_is_warned_of_and_named_by_the_revert(database, tmp_path):
    load(database, tmp_path, healthy(days=1, turbines="AB"))
    other = CURVE.replace(",2000", ",2050")
    assert not import_curve(database, tmp_path, CURVE).warnings
    assert not import_curve(database, tmp_path, other, turbine="B").warnings
    assert "replaces a maker's power curve" in import_curve(database, tmp_path, other).warnings[0]
    with database.reading() as session:
        assert "1 maker's power curve" in str(describe_revert(session, get_farm(session, FARM)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CURVE.replace("\n12.0,2000", "\n12.0,much"), 'line 26: "much" is not a number'),
        (CURVE + "25.0,0\n", "25.0 comes twice"),
        (CURVE + "99,0\n", '"99" is not a wind speed'),
        ("Wind speed,Power\n3,0\n4,50\n5,100\n", "needs 5 wind speeds"),
        ("Wind speed,Power A (kW),Power B (kW)\n3,0,0\n4,5,6\n5,7,8\n", "one of power"),
        ("Wind speed,Power\n7,600\n3,0\n9,900\n4,50\n5,100\n", "no column of times"),
    ],
    ids=lambda each: each[-20:],
)
def test_a_faulty_power_curve_is_refused_with_its_cause(database, tmp_path, text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        import_curve(database, tmp_path, text)
