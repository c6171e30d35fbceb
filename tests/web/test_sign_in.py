from datetime import timedelta

import pytest
from playwright.sync_api import expect
from sqlalchemy import update

from app.accounts import users
from app.accounts.tables import SignInAttempt, UserSession
from app.jobs.requests import request_job
from app.times import wall_clock
from tests.alerts.samples import add_alert
from tests.browsing import assert_accessible
from tests.conftest import application_for, run_command
from tests.web.visitors import PASSWORD, signed_in, stranger


@pytest.fixture
def application(database, settings):
    return application_for(database, settings)


def sign_in(browser, name="viewer", password=PASSWORD, **fields):
    return browser.post("/sign-in", data={"name": name, "password": password, **fields})


def test_the_set_up_link_creates_one_administrator_once(application, database):
    with database.writing() as session:
        key = users.issue_setup_key(session)
    form = {"name": "Ada", "password": PASSWORD, "repeated_password": PASSWORD}
    browser = stranger(application)
    assert browser.post("/setup", data=form | {"key": "guess"}).status_code == 403
    assert browser.post("/setup", data=form | {"key": key, "repeated_password": "typo"}).status_code == 422
    assert browser.post("/setup", data=form | {"key": key}).status_code == 303
    assert browser.get("/admin/users").status_code == 200
    assert stranger(application).post("/setup", data=form | {"key": key, "name": "Eve"}).status_code == 403
    with database.writing() as session:
        assert users.issue_setup_key(session) is None


def test_the_cookie_is_hidden_from_scripts_and_secure_over_https(application):
    signed_in(application, "viewer")
    plain = sign_in(stranger(application), " Viewer ").headers["set-cookie"]
    assert "HttpOnly" in plain and "SameSite=lax" in plain and "Secure" not in plain
    assert "Secure" in sign_in(stranger(application, base_url="https://testserver")).headers["set-cookie"]


def test_signing_in_leads_back_only_to_this_site(application):
    signed_in(application, "viewer")
    for asked, given in [
        ("/jobs?state=failed", "/jobs?state=failed"),
        ("//example.com", "/"),
        ("/\\example.com", "/"),
    ]:
        assert sign_in(stranger(application), next=asked).headers["location"] == given


def test_five_wrong_passwords_pause_that_name_at_that_address(application, database):
    signed_in(application, "viewer")
    guesser = stranger(application, client=("192.0.2.7", 1))
    assert [sign_in(guesser, password="wrong").status_code for _ in range(6)] == [401] * 5 + [429]
    assert sign_in(guesser).status_code == 429
    assert sign_in(stranger(application)).status_code == 303
    with database.writing() as session:
        session.execute(update(SignInAttempt).values(made_at=wall_clock() - timedelta(minutes=16)))
    assert sign_in(guesser).status_code == 303


def test_a_session_ends_by_signing_out_or_by_age(application, database):
    leaving, staying = signed_in(application, "viewer"), signed_in(application, "analyst")
    copied = stranger(application, cookies=dict(leaving.cookies))
    assert copied.get("/api/v1/alerts").status_code == 200
    leaving.post("/sign-out")
    assert (copied.get("/api/v1/alerts").status_code, staying.get("/api/v1/alerts").status_code) == (401, 200)
    with database.writing() as session:
        session.execute(update(UserSession).values(expires_at=wall_clock()))
    assert staying.get("/api/v1/alerts").status_code == 401


def test_changing_a_password_needs_the_old_one_and_signs_out_other_browsers(application):
    here, there = signed_in(application, "viewer"), stranger(application)
    sign_in(there)
    form = {"password": "another long phrase", "repeated_password": "another long phrase"}
    assert here.post("/account/password", data=form | {"current_password": "wrong"}).status_code == 422
    assert here.post("/account/password", data=form | {"current_password": PASSWORD}).status_code == 303
    assert (here.get("/api/v1/alerts").status_code, there.get("/api/v1/alerts").status_code) == (200, 401)


def test_the_last_administrator_cannot_be_removed_or_demoted(application):
    admin = signed_in(application, "admin")
    assert admin.post("/admin/users/1/remove").status_code == 409
    assert admin.post("/admin/users/1/role", data={"role": "viewer"}).status_code == 409


def test_commands_reset_a_lost_password_and_make_and_revoke_a_token(application, settings):
    signed_in(application, "admin")
    run_command(settings, "user", "password", "admin", input="found it again at last\n")
    assert sign_in(stranger(application), "admin").status_code == 401
    assert sign_in(stranger(application), "admin", "found it again at last").status_code == 303
    (secret,) = run_command(settings, "token", "create", "cmms", "--role", "viewer").stdout.splitlines()
    program = stranger(application, headers={"Authorization": f"Bearer {secret}"})
    assert program.get("/api/v1/alerts").status_code == 200
    assert all(secret.encode() not in file.read_bytes() for file in settings.home.glob("*.sqlite3*"))
    run_command(settings, "token", "revoke", "cmms")
    assert program.get("/api/v1/alerts").status_code == 401


def test_an_administrator_sets_everything_up_in_a_browser(application, database, serve, page):
    with database.writing() as session:
        key = users.issue_setup_key(session)
        request_job(session, "train", turbine_id=add_alert(session, turbine="<b>T01").turbine_id)
    url = serve(application)
    page.goto(f"{url}/sign-in")
    assert_accessible(page)
    page.goto(f"{url}/setup?key={key}")
    page.get_by_label("Name").fill("ada")
    page.get_by_label("New password").fill(PASSWORD)
    page.get_by_label("The same again").fill(PASSWORD)
    page.get_by_role("button", name="Create and sign in").click()

    page.get_by_role("link", name="Admin", exact=True).click()
    page.get_by_label("Name", exact=True).fill("kim")
    page.get_by_label("First password").fill(PASSWORD)
    page.get_by_role("button", name="Add user").click()
    expect(page.get_by_text("Added kim as viewer, with no farm.")).to_be_visible()
    assert_accessible(page)

    page.get_by_role("link", name="API tokens").click()
    page.get_by_role("textbox").fill("cmms")
    page.get_by_role("button", name="Create token").click()
    expect(page.locator("#secret")).to_contain_text("rw_")
    assert_accessible(page)

    page.get_by_role("link", name="Notifications").click()
    page.get_by_label("Name", exact=True).fill("control room")
    page.locator("[name=url]").fill(f"{url}/hook/private")  # no worker runs, so nothing is sent
    page.get_by_role("button", name="Add target").click()
    expect(page.locator("#secret")).to_contain_text("whsec_")
    page.get_by_role("button", name="Send a test").click()
    expect(page.locator("#deliveries")).to_contain_text("Pending")
    assert "private" not in page.content()
    assert_accessible(page)

    page.get_by_role("link", name="Audit record").click()
    expect(page.get_by_role("row").nth(1)).to_contain_text("Send test notification")
    assert_accessible(page)

    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("row").nth(1)).to_contain_text("North · <b>T01")
    assert_accessible(page)
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Retry").click()
    expect(page.locator("#job")).to_contain_text("Waiting")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
