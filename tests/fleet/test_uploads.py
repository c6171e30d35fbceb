"""An upload's page: who may use it, and that it says what is so."""

import html
import re

import pytest
from playwright.sync_api import expect

from app.accounts.tables import User
from app.errors import ConflictError
from app.fleet.tables import Farm, Sensor
from app.jobs.kinds import Task
from app.jobs.requests import end_job, retry_job
from app.jobs.tables import Job, JobState
from app.jobs.uploads import import_uploaded
from tests.conftest import application_for
from tests.fleet.samples import log, signals
from tests.web.visitors import signed_in


def send(browser, farm, text):
    """The address of the preview."""
    answer = browser.post(
        "/upload", data={"farm": farm}, files={"files": ("a.csv", text)}, follow_redirects=False
    )
    return answer.headers["location"]


def run_job(site, settings, job):
    import_uploaded(
        Task(site.database, settings, job.id, job.farm_id, None, job.arguments, "", lambda *_: None)
    )
    with site.database.writing() as session:
        end_job(session.get(Job, job.id), JobState.DONE, "")


@pytest.fixture
def by_worker(monkeypatch):
    monkeypatch.setattr("app.web.pages.upload.WAITABLE_BYTES", 0)


@pytest.fixture
def visitors(site, settings):
    """An admin, and an analyst who is limited to the second farm."""
    site.load(signals(x=[1]))
    site.other("south").load(signals(x=[1]))
    application = application_for(site.database, settings)
    both = signed_in(application, "admin"), signed_in(application, "analyst")
    with site.database.writing() as session:
        session.get(User, 2).farm_ids = [2]
    return both


@pytest.mark.parametrize("farm", ["north", "not made yet"])
def test_another_farms_upload_can_be_neither_seen_nor_redirected_nor_stored_nor_discarded(visitors, farm):
    admin, limited = visitors
    path = send(admin, farm, signals(secret=[4711]))
    forms = [{"action": "discard"}, {"action": "store"}, {"action": "preview", "farm": "south"}]
    answers = [limited.get(path), *(limited.post(path, data=form) for form in forms)]
    assert [answer.status_code for answer in answers] == [404] * 4
    assert "4711" in admin.get(path).text


def test_a_limited_user_uploads_only_to_their_own_farms(visitors, settings):
    _, limited = visitors
    for farm in ("north", "not made yet"):
        file = {"files": ("a.csv", signals(x=[2]))}
        assert limited.post("/upload", data={"farm": farm}, files=file).status_code == 403
        assert limited.post(f"/api/v1/farms/{farm}/imports?background=true", files=file).status_code == 403
    assert not list(settings.home.glob("uploads/*"))
    path = send(limited, "south", signals(x=[2]))
    assert limited.post(path, data={"farm": "north"}).status_code == 403
    assert "Stored in farm" in limited.post(path, data={"action": "store"}, follow_redirects=True).text


def test_an_upload_stays_with_its_farm_when_another_takes_its_name(visitors):
    admin, limited = visitors
    path = send(admin, "north", signals(secret=[4711]))
    admin.patch("/api/v1/farms/north", json={"name": "far north"})
    admin.patch("/api/v1/farms/south", json={"name": "north"})
    assert limited.get(path).status_code == 404
    assert "for farm “far north”" in admin.get(path).text


def test_the_job_of_an_upload_that_has_gone_to_another_farm_does_nothing(visitors, site, settings, by_worker):
    admin, _ = visitors
    path = send(admin, "south", signals(secret=[4711]))
    admin.post("/jobs/1/cancel")
    admin.post(path, data={"farm": "north"})
    with pytest.raises(ConflictError, match="has been changed"):
        run_job(site, settings, next(job for job in site.rows(Job) if job.farm_id == 2))


def test_a_stored_upload_is_not_said_to_be_discarded_nor_a_reverted_one_to_be_stored(client, site):
    path = send(client, "north", signals(x=[1]))
    assert "Stored in farm" in client.post(path, data={"action": "store"}).text
    assert "had been stored already" in client.post(path, data={"action": "discard"}).text
    site.revert()
    text = client.get(path).text
    assert ("Stored in farm" in text, "no longer stored" in text) == (False, True)


def test_a_demotion_that_the_preview_has_not_shown_is_shown_before_it_is_stored(client, site):
    site.load(signals(grid_active_power=[500, 600]))
    path = send(client, "north", signals(first=2, channel=[1, 2]))
    text = client.post(path, data={"action": "store", "role:channel": "power"}).text
    assert (
        "channel replaces grid_active_power as the power sensor" in text and "Nothing is stored yet" in text
    )
    assert len(site.rows(Sensor)) == 1
    assert "Stored in farm" in client.post(path, data={"action": "store"}).text
    assert [sensor.role for sensor in site.rows(Sensor)] == ["power", "power"]


def test_a_preview_that_a_colleague_has_corrected_is_not_stored_from_the_older_page(client, site):
    path = send(client, "north", signals(x=[1]))
    seen = re.search(r'name="seen" value="(\w+)"', client.get(path).text)[1]
    client.post(path, data={"action": "preview", "unit:x": "bar", "seen": seen})
    assert client.post(path, data={"action": "store", "seen": seen}).status_code == 409
    assert site.rows(Farm) == []


def test_the_zone_of_a_new_farms_first_preview_is_kept_and_goes_with_a_revert(client, site):
    def store(farm, text, **form):
        client.post(path := send(client, farm, text), data=form)
        return client.post(path, data=form | {"action": "store"}).text

    store("north", "turbine,time,x\nA,2024-07-01 12:00,1\n", timezone="Europe/Berlin")
    text = store("north", "turbine,time,x\nA,2024-07-01 12:00,2\n")
    assert site.export() == "timestamp,x\n2024-07-01T10:00:00Z,2\n"
    assert "x at 1 Jul 2024, 12:00" in text
    store("north", "turbine,time,x\nA,2024-07-02 12:00,2\n", timezone="UTC")
    assert [farm.timezone for farm in site.rows(Farm)] == ["Europe/Berlin"]
    for _ in range(3):
        site.revert()
    assert site.rows(Farm) == []


def test_the_preview_of_a_log_and_of_a_logbook_shows_rows_and_dates(client):
    events = html.unescape(
        client.get(send(client, "north", log((0, 90, 7, "Fault"), (1440, None, 8, "")))).text
    )
    assert "from 1 Mar 2024, 00:00\xa0UTC to 2 Mar 2024, 00:00" in events and "1 Mar 2024, 01:30" in events
    path = send(client, "north", "turbine,component,timestamp,remarks\nA,GEARBOX,03/04/2024 10:00,New pump\n")
    entries = client.post(path, data={"day_first": "False"}).text
    assert "4 Mar 2024, 10:00" in entries and "New pump" in entries


def test_the_page_follows_a_job_that_is_retried(page, serve, client, site, settings, by_worker):
    path = send(client, "north", signals(x=[1]))
    client.post("/jobs/1/cancel")
    page.goto(serve(application_for(site.database, settings, open_access=True)) + path)
    expect(page.get_by_role("alert")).to_contain_text("Cancelled")
    with site.database.writing() as session:
        retry = retry_job(session, session.get(Job, 1), requested_by="ana")
    expect(page.get_by_role("link", name="Job 2")).to_be_visible()
    run_job(site, settings, retry)
    expect(page.get_by_text("would get 1 new value")).to_be_visible()
