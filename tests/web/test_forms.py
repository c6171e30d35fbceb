"""What the mechanism of forms does beyond what `dashboard/test_every_form.py` tries on each of them."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect
from sqlalchemy import func, select, text

from app.accounts import audit, sessions, tokens, users
from app.alerts import handling
from app.alerts.tables import Alert, AlertEvent
from app.fleet.tables import Farm
from app.vocabulary import ClosingReason, UserRole
from app.web.forms.staleness import fingerprint
from app.web.guards.access import SESSION_COOKIE
from tests.alerts.samples import add_alert
from tests.conftest import application_for
from tests.web.visitors import PASSWORD, signed_in, stranger


def application_with_an_alert(database, settings):
    with database.writing() as session:
        add_alert(session)
        session.get(Farm, 1).timezone = "Europe/Berlin"
    return application_for(database, settings)


@pytest.fixture
def site(database, settings, serve, page):
    """The browser is signed in as the administrator."""
    site = serve(application_with_an_alert(database, settings))
    with database.writing() as session:
        user = users.create_user(session, name="ada", role=UserRole.ADMIN, password=PASSWORD)
        page.context.add_cookies(
            [{"name": SESSION_COOKIE, "value": sessions.start_session(session, user), "url": site}]
        )
    return site


def comments(database):
    with database.reading() as session:
        return session.scalar(select(func.count()).where(AlertEvent.happening == "commented"))


def expect_refusal(page, words):
    expect(page.locator(".field-error")).to_contain_text(words)
    assert all("status of 4" in problem for problem in page.problems)
    page.problems.clear()


def test_the_retry_after_a_taken_name_makes_a_user_of_the_ticked_farm(page, site, database):
    page.goto(f"{site}/admin/users")
    page.get_by_label("Name", exact=True).fill("ada")
    page.get_by_role("checkbox", name="North").check()
    page.get_by_label("First password").fill(PASSWORD)
    page.get_by_role("button", name="Add user").click()
    expect_refusal(page, "already")
    expect(page.get_by_label("Name", exact=True)).to_be_focused()
    page.keyboard.type("m\n")
    expect(page.get_by_text("Added adam as viewer, with North.")).to_be_visible()
    with database.reading() as session:
        assert users.get_user(session, "adam").farm_ids == [1]


def test_a_reload_makes_no_second_token_and_a_double_click_no_second_comment(page, site, database):
    page.goto(f"{site}/admin/tokens")
    page.get_by_role("textbox").fill("cmms")
    page.get_by_role("button", name="Create token").click()
    expect(page.locator("#secret")).to_contain_text("rw_")
    page.reload()
    expect(page.locator("#secret")).to_have_count(0)
    with database.reading() as session:
        assert [(each.name, each.farm_ids) for each in tokens.list_tokens(session)] == [("cmms", [])]
    page.goto(f"{site}/alerts/1")
    page.get_by_label("Comment").fill("Oil sample taken")
    page.get_by_role("button", name="Add comment").dblclick()
    expect(page.get_by_text("The comment is saved.")).to_be_visible()
    assert comments(database) == 1


def test_a_stale_close_names_the_colleague_and_a_reload_keeps_what_was_typed(page, site, database):
    page.goto(f"{site}/alerts/1")
    with database.writing() as session:
        handling.close(session, session.get(Alert, 1), author="kim", reason=ClosingReason.CONFIRMED_FAULT)
    page.get_by_label("Comment").fill("Half a thought")
    page.get_by_role("radio", name="False alarm").check()
    page.get_by_role("button", name="Close alert").click()
    expect_refusal(page, "kim closed the alert as “Confirmed fault”")
    page.get_by_role("button", name="Reload, and keep what I typed").click()
    expect(page.get_by_role("button", name="Reopen")).to_be_visible()
    expect(page.locator("#standing")).to_contain_text("Closed: confirmed fault")
    expect(page.get_by_label("Comment")).to_have_value("Half a thought")


def test_input_carried_over_another_forms_saving_is_still_held_against_what_its_user_saw(
    page, site, database
):
    page.goto(f"{site}/alerts/1")
    page.get_by_label("Closing note").fill("Only the sun")
    page.get_by_role("radio", name="False alarm").check()
    page.get_by_label("Assigned to").fill("Lee")
    with database.writing() as session:
        handling.assign(session, session.get(Alert, 1), author="kim", assignee="Kim")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_text("The alert is acknowledged.")).to_be_visible()
    expect(page.get_by_label("Closing note")).to_have_value("Only the sun")
    expect(page.get_by_role("radio", name="False alarm")).to_be_checked()
    expect(page.get_by_label("Assigned to")).to_have_value("Lee")
    page.get_by_role("button", name="Assign").click()
    expect_refusal(page, "assigned to Kim")
    expect(page.get_by_text("The alert is acknowledged.")).to_have_count(0)


def test_a_repair_date_is_refused_in_the_farms_zone_and_a_hidden_half_date_blocks_nothing(page, site):
    page.goto(f"{site}/alerts/1")
    page.get_by_role("radio", name="Repaired").check()
    page.get_by_label("When it was done").fill("2024-02-01T00:00")
    page.get_by_role("button", name="Close alert").click()
    expect_refusal(page, "began, at 1 Mar 2024, 01:00 CET")
    page.get_by_label("When it was done").press("Backspace")
    assert page.get_by_label("When it was done").evaluate("field => field.validity.badInput")
    page.get_by_role("radio", name="False alarm").check()
    page.get_by_role("button", name="Close alert").click()
    expect(page.locator("#standing")).to_contain_text("Closed: false alarm")


def test_what_was_typed_outlasts_signing_in_again(page, site, database):
    page.goto(f"{site}/alerts/1")
    page.get_by_label("Comment").fill("A long story")
    page.context.clear_cookies()
    page.get_by_role("button", name="Add comment").click()
    expect_refusal(page, "signed out")
    page.get_by_role("button", name="Reload, and keep what I typed").click()
    page.get_by_label("Name").fill("ada")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_label("Comment")).to_have_value("A long story")
    page.problems[:] = [each for each in page.problems if "status of 401" not in each]


def test_a_form_that_is_sent_several_times_at_once_acts_once(each_database, each_settings):
    analyst = signed_in(application_with_an_alert(each_database, each_settings), "analyst")
    form = {"text": "Oil sample taken", "form_key": "one rendering"}
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: analyst.post("/alerts/1/comments", data=form), range(4)))
    assert [each.status_code for each in answers] == [303] * 4
    assert comments(each_database) == 1
    assert analyst.post("/alerts/1/comments", data=form).headers["location"] == "/alerts/1"
    analyst.post("/alerts/1/comments", data=form | {"form_key": "the next rendering"})
    assert comments(each_database) == 2


def test_of_colleagues_who_close_at_once_only_one_is_heard(each_database, each_settings):
    analyst = signed_in(application_with_an_alert(each_database, each_settings), "analyst")

    def close(reason):
        form = {"reason": reason, "form_key": reason, "seen": fingerprint([None])}
        return analyst.post("/alerts/1/close", data=form).status_code

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(close, ["false_alarm", "confirmed_fault", "sensor_defect"])) == [303, 409, 409]


def test_no_change_is_stored_without_its_audit_entry(each_database, each_settings):
    analyst = signed_in(application_with_an_alert(each_database, each_settings), "analyst")
    with each_database.writing() as session:
        session.execute(text("ALTER TABLE audit_entries RENAME TO elsewhere"))
    assert analyst.post("/api/v1/alerts/1/close", json={"reason": "false_alarm"}).status_code >= 500
    with each_database.reading() as session:
        assert session.get(Alert, 1).status == "new"


def test_a_limited_users_change_is_audited_and_not_repeated(database, settings):
    analyst = signed_in(application_with_an_alert(database, settings), "analyst")
    with database.writing() as session:
        users.get_user(session, "analyst").farm_ids = [1]
    for _ in range(2):
        analyst.post("/alerts/1/comments", data={"text": "Once", "form_key": "k"})
    with database.reading() as session:
        assert [(each.detail, each.led_to) for each in audit.list_entries(session)] == [
            ("text: Once", "/alerts/1")
        ]


def test_a_user_of_no_farm_is_not_told_to_bring_one(database, settings):
    analyst = signed_in(application_with_an_alert(database, settings), "analyst")
    with database.writing() as session:
        users.get_user(session, "analyst").farm_ids = []
    said = analyst.get("/farms").text
    assert "You have no farm to see" in said and "first farm" not in said


def test_without_the_script_a_refused_form_is_offered_again_less_its_secrets(database, settings):
    admin = signed_in(application := application_with_an_alert(database, settings), "admin")
    form = {"name": "admin", "role": "viewer", "farm": "1", "password": PASSWORD}
    answer = admin.post("/admin/users", data=form)
    assert answer.status_code == 409
    offered = dict(re.findall(r'<input type="(?:text|password)" name="(\w+)" value="([^"]*)"', answer.text))
    assert offered == form | {"password": ""}
    wrong = stranger(application, headers={"Accept": "text/html"}).post(
        "/sign-in", data={"name": "admin", "password": "x"}
    )
    assert wrong.status_code == 401 and 'name="name" value="admin"' in wrong.text
