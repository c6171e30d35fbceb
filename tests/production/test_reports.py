import io
import json
import re
from datetime import datetime

import openpyxl
import pytest
from playwright.sync_api import expect

from app.accounts import audit
from app.alerts.notifications.tables import TargetKind
from app.fleet.farms import get_farm, get_turbine
from app.fleet.tables import LogbookEntry
from app.jobs import production
from app.jobs.kinds import Task
from app.jobs.requests import list_jobs
from app.ledger.decisions import move_stop
from app.reports import mailing
from app.vocabulary import AlertKind, LossCategory
from benchmarks.mail_server import receiving_mail
from benchmarks.production.added_losses import DATA_SETS, FAULTS, import_data_set, trials
from tests.alerts.samples import add_alert
from tests.alerts.test_notifications import add_target, send_all
from tests.browsing import assert_accessible
from tests.conftest import application_for, run_command
from tests.production.windy_farm import FARM, at, healthy, load, stop

HOSTILE = ("=1+1<script>alert(1)</script>", "<r><t>=A1</t></r>", "{=SUM(1)}", "http://example.com/")
API = f"/api/v1/farms/{FARM}"


@pytest.fixture
def removed(database, tmp_path):
    frames = healthy(turbines=["=A<i>", "B"])
    energy = stop(frames["=A<i>"], "2024-03-05", "2024-03-07")
    load(database, tmp_path, frames)
    load(database, tmp_path, log=f"=A<i>,2024-03-05T00:00Z,2024-03-07T00:00Z,7,{HOSTILE[0]} fault")
    with database.writing() as session:
        get_farm(session, FARM).timezone = "Europe/Berlin"
        add_alert(
            session,
            farm=FARM,
            turbine="=A<i>",
            kind=AlertKind.STANDSTILL,
            summary=HOSTILE[0],
            starts_at=at("2024-03-05"),
        )
        session.add_all(
            LogbookEntry(turbine_id=1, component="", remarks=text, logged_at=at("2024-03-07"))
            for text in HOSTILE
        )
    return energy


def test_the_command_and_the_route_give_the_same_report(removed, settings, client, tmp_path):
    client.put(f"{API}/price", json={"price_per_mwh": 80, "currency": "EUR"})
    period = ("--farm", FARM, "--start", "2024-03-01", "--end", "2024-04-01")
    printed = json.loads(
        run_command(settings, "report", *period, "--json", "--output", tmp_path / "r.html").stdout
    )
    served = client.get(f"{API}/report?start=2024-03-01&end=2024-04-01").json()
    assert (printed["total"], printed["turbines"]) == (served["total"], served["turbines"])
    assert printed["total"]["lost_mwh"]["forced_outage"] == pytest.approx(removed, rel=0.03)
    assert printed["total"]["lost_money"] == pytest.approx(80 * removed, rel=0.03)
    assert "Production report" in (tmp_path / "r.html").read_text("utf-8")


def test_bad_input_is_refused_with_its_cause(client):
    client.post("/api/v1/farms", json={"name": FARM})
    for answer, words in (
        (client.get(f"{API}/report?month=2024-13"), "not a month"),
        (client.get(f"{API}/report?start=2024-04-01&end=2024-03-01"), "must be before"),
        (client.put(f"{API}/price", json={"price_per_mwh": -1, "currency": "EUR"}), "above 0"),
        (client.put(f"{API}/price", json={"price_per_mwh": 1}), "currency"),
    ):
        assert answer.status_code == 422 and words in answer.json()["detail"]


def test_users_text_stays_text_in_the_page_and_the_workbook(removed, client):
    page = client.get(f"{API}/report?month=2024-03&format=html").text
    assert "=1+1&lt;script&gt;" in page and not re.search(
        r"<script|<i>|src=|href=|url\(", page.replace('href="data:,"', "")
    )
    book = openpyxl.load_workbook(io.BytesIO(client.get(f"{API}/report?month=2024-03&format=xlsx").content))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {"=A<i>", *HOSTILE} <= {cell.value.strip() for cell in cells if cell.data_type == "s"}
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    stop_row = dict(zip(*list(book["Stops"].values)[:2], strict=True))
    assert (stop_row["From"], stop_row["Lost (MWh)"]) == (
        datetime(2024, 3, 5, 1),
        pytest.approx(removed, rel=0.03),
    )


def test_an_analyst_goes_from_the_farm_to_a_loss_moves_it_and_reaches_its_alert(
    removed, database, settings, page, serve
):
    site = serve(application_for(database, settings, open_access=True))
    page.goto(f"{site}/farms/1/production?month=2024-03")
    assert_accessible(page)
    page.locator(".waterfall").get_by_role("link", name="Forced outage").click()
    page.get_by_text("Move", exact=True).click()
    page.get_by_role("combobox", name="To", exact=True).select_option("grid")
    page.get_by_label("Reason").fill("Substation <b>work")
    page.get_by_role("button", name="Move the stop").click()
    expect(page.get_by_role("status").filter(has_text="now counts as grid")).to_be_visible()
    page.goto(f"{site}/farms/1/production/stops?month=2024-03&category=grid")
    expect(page.locator("#stops")).to_contain_text("Moved here by demo: Substation <b>work")
    assert page.get_by_role("link", name="Alert: =1+1").get_attribute("href") == "/alerts/1"
    with database.reading() as session:
        assert audit.list_entries(session)[0].detail.endswith("to grid: Substation <b>work")


def test_the_worker_accounts_unasked_and_mails_a_month_once(removed, database, settings, client, monkeypatch):
    monkeypatch.setattr(mailing, "wall_clock", lambda: at("2024-04-01 03:00"))
    assert "is not yet accounted for" in client.get("/farms/1").text
    with receiving_mail() as mail:
        add_target(database, mail.url("owner@example.com"), TargetKind.APPRISE, monthly_report=True)
        add_target(database, mail.url("ops@example.com"), TargetKind.APPRISE, name="ops")
        for _ in range(2):
            production.LedgerPoller(database).look()
            with database.reading() as session:
                (job,) = list_jobs(session)
            production.account(Task(database, settings, job.id, job.farm_id, None, {}, "", lambda *_: None))
            send_all(database)
    ((recipient, letter),) = mail.received
    assert (recipient, letter["subject"]) == ("owner@example.com", "north: production in March 2024")
    page, book = letter.iter_attachments()
    assert (page.get_filename(), book.get_filename()) == ("north-2024-03-01.html", "north-2024-03-01.xlsx")
    assert "Turbines" in openpyxl.load_workbook(io.BytesIO(book.get_content())).sheetnames
    assert "2 of 2</strong> running" in client.get("/farms").text


def test_on_real_signals_a_real_and_an_added_standstill_are_told(database, real_data, client):
    import_data_set(database, real_data, DATA_SETS[0])
    greatest = client.get("/api/v1/farms/EDP/report?month=2017-08").json()["stops"][0]
    # EDP's logbook has this generator's failure at 06:08.
    assert (greatest["turbine"], greatest["starts_at"], greatest["ends_at"][:10]) == (
        "T07",
        "2017-08-20T06:10:00Z",
        "2017-08-28",
    )
    assert abs(next(trials(database, DATA_SETS[0], FAULTS[0], seed=0)).error) < 0.1


def test_a_report_of_one_turbine_is_headed_and_named_as_that_turbines(removed, client):
    def fetched(kind, **query):
        period = {"start": "2024-03-01", "end": "2024-04-01", "format": kind}
        return client.get(f"{API}/report", params=period | query)

    assert f"<h1>{FARM}</h1>" in fetched("html").text
    assert f"<h1>{FARM}, turbine =A&lt;i&gt;</h1>" in fetched("html", turbine="=A<i>").text
    workbook = fetched("xlsx", turbine="B")
    assert f"{FARM}-B-2024-03-01.xlsx" in workbook.headers["content-disposition"]
    assert ("Turbine", "B") in openpyxl.load_workbook(io.BytesIO(workbook.content))["Summary"].values


def test_persian_a_reversing_character_and_a_long_name_leave_the_report_readable(
    database, client, page, tmp_path
):
    name, reason = "W" * 100, "قطع\u200cشدن شبکه"
    frames = healthy(days=20, turbines=[name, "B"])
    stop(frames[name], "2024-03-05", "2024-03-07")
    load(database, tmp_path, frames)
    load(database, tmp_path, log=f"{name},2024-03-05T00:00Z,2024-03-07T00:00Z,7,Pitch \u202efault")
    with database.writing() as session:
        turbine = get_turbine(session, get_farm(session, FARM), name)
        span = {"start": at("2024-03-05"), "end": at("2024-03-07")}
        move_stop(session, turbine, **span, category=LossCategory.GRID, reason=reason, author="kim")
    page.set_content(client.get(f"{API}/report?start=2024-03-01&end=2024-03-20&format=html").text)
    text = page.inner_text("main")
    assert reason in text and "Pitch fault" in text and "\u202e" not in text
    assert page.evaluate("document.body.scrollWidth <= document.body.clientWidth")
