"""The forms of the settings and the logbook: stale pages, and notices that are true."""

import re

import pytest
from playwright.sync_api import expect

from app.fleet.tables import Farm, LogbookEntry, Sensor, Turbine
from app.monitoring.upkeep.merging import merge_turbines
from tests.conftest import application_for
from tests.fleet.samples import log, signals
from tests.web.visitors import signed_in

ENTRY = {"turbine": "A", "logged_at": "2024-03-01T10:00", "component": "Gearbox", "remarks": "New pump"}
FARM = {"name": "north", "timezone": "UTC"}


@pytest.fixture
def farm(site, client):
    site.load(signals(x=[1], y=[2]), signals("B", x=[1]), log((0, 10, 7, "Fault")))
    client.post("/farms/1/logbook", data=ENTRY)
    return site


@pytest.mark.parametrize(
    ("shown_at", "path", "first", "second"),
    [
        ("", "/farms/1/settings", FARM | {"timezone": "Europe/Oslo"}, FARM | {"live": "true"}),
        ("", "/turbines/1/settings", {"latitude": "57"}, {"latitude": "", "longitude": "3"}),
        ("", "/farms/1/settings/sensors", {"unit:x": "bar"}, {"unit:x": "", "unit:y": "kW"}),
        ("", "/farms/1/settings/status-codes", {"mode:7": "ready"}, {"mode:7": "fault"}),
        (
            "/farms/1/logbook?edit=1",
            "/farms/1/logbook/1",
            ENTRY | {"remarks": "Old"},
            ENTRY | {"repair": "true"},
        ),
    ],
)
def test_a_stale_page_does_not_undo_a_colleagues_change(farm, client, shown_at, path, first, second):
    seen = {"seen": re.search(r'name="seen" value="(\w+)"', client.get(shown_at or path).text)[1]}
    assert client.post(path, data=first | seen).status_code == 200
    saved = farm.contents()
    assert client.post(path, data=second | seen).status_code == 409
    assert farm.contents() == saved


def test_two_people_edit_different_cells_of_a_table_but_not_the_same(farm, client, page, serve, settings):
    path = "/farms/1/settings/sensors"
    page.goto(serve(application_for(farm.database, settings, open_access=True)) + path)
    client.post(path, data={"unit:x": "bar"})
    page.get_by_label("Unit of y").fill("kW")
    page.get_by_role("button", name="Save changes").click()
    expect(page.get_by_text("Saved 1 sensor.")).to_be_visible()
    client.post(path, data={"unit:x": "Pa"})
    page.get_by_label("Unit of x").fill("psi")
    page.get_by_role("button", name="Save changes").click()
    expect(page.get_by_role("alert")).to_contain_text("The unit of x is now “Pa”")
    assert {sensor.name: sensor.unit for sensor in farm.rows(Sensor)} == {"x": "Pa", "y": "kW"}
    page.problems.clear()


def test_saving_one_number_of_a_turbine_leaves_the_others_to_the_revert_of_their_layout(farm, client):
    farm.load("Turbine Name,Latitude,Longitude\nA,57.5,-3.08\nB,57.6,-3.09\n")
    client.post("/turbines/1/settings", data={"latitude": "57.5", "longitude": "-3.08", "hub_height_m": "80"})
    farm.revert()
    assert (farm.turbine().latitude, farm.turbine().hub_height_m) == (None, 80)


def test_an_entry_that_the_logbook_has_already_is_not_said_to_be_added(farm, client):
    assert "has this entry already" in client.post("/farms/1/logbook", data=ENTRY).text
    refusal = client.post("/farms/1/logbook", data=ENTRY | {"repair": "true"})
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (409, "repair")
    assert [entry.repair for entry in farm.rows(LogbookEntry)] == [False]


def test_an_entry_is_moved_to_another_turbine(farm, client):
    assert "Edit the entry of A" in client.get("/farms/1/logbook?edit=1").text
    client.post("/farms/1/logbook/1", data=ENTRY | {"turbine": "B"})
    assert [entry.turbine_id for entry in farm.rows(LogbookEntry)] == [farm.turbine("B").id]
    assert client.patch("/api/v1/farms/north/logbook/1", json={"turbine": "A"}).json()["turbine"] == "A"


def test_saving_an_entry_keeps_the_seconds_that_its_form_does_not_show(farm, client):
    farm.load("turbine,component,timestamp,remarks\nA,GEARBOX,2024-03-02 10:00:42,Noise\n")
    client.post("/farms/1/logbook/2", data=ENTRY | {"logged_at": "2024-03-02T10:00"})
    assert {(entry.remarks, entry.logged_at.second) for entry in farm.rows(LogbookEntry)} == {
        ("New pump", 0),
        ("New pump", 42),
    }


def test_an_entry_keeps_its_kind_and_author_when_its_turbine_is_merged(farm, client):
    client.post("/farms/1/logbook/1", data=ENTRY | {"repair": "true"})
    [before] = farm.rows(LogbookEntry)
    with farm.open() as (session, found):
        merge_turbines(session, found, session.get(Turbine, 1), into=session.get(Turbine, 2))
    [after] = farm.rows(LogbookEntry)
    assert (after.turbine_id, after.repair, after.author) == (2, True, before.author) and before.author


def test_a_farm_is_made_without_a_file_and_leads_to_its_sources(site, settings):
    client = signed_in(application_for(site.database, settings), "admin")
    assert 'action="/farms"' in client.get("/upload").text
    assert client.post("/farms", data={"name": "west", "timezone": "Mars"}).status_code == 422
    made = client.post("/farms", data={"name": "west", "timezone": "Europe/Oslo"}, follow_redirects=True)
    assert "Add a source" in made.text
    assert [(farm.name, farm.timezone) for farm in site.rows(Farm)] == [("west", "Europe/Oslo")]


def test_a_revert_is_described_over_the_api_without_being_done(site, client):
    site.load(signals(x=[1]))
    answer = client.post("/api/v1/farms/north/imports/1/revert?dry_run=true").json()
    assert 'deletes farm "north"' in answer["consequences"][-1] and site.values() == {"x": [1]}


def test_a_latitude_without_a_longitude_is_said_to_be_no_place(farm, client):
    assert "no place on the map" in client.post("/turbines/1/settings", data={"latitude": "57"}).text
    assert "no place on the map" not in client.post("/turbines/1/settings", data={"longitude": "3"}).text


def test_a_corrected_unit_is_said_to_reach_the_alerts_without_training(farm, client):
    saved = client.post("/farms/1/settings/sensors", data={"unit:x": "bar"})
    assert "Alerts and production follow a new unit or role shortly." in saved.text
