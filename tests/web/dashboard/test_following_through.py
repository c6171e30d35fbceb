"""From a rule, over a snooze, to the work order."""

import re
from datetime import timedelta

from playwright.sync_api import expect
from sqlalchemy import update

from app.alerts.tables import Alert
from app.analysis.detection.facts import EpisodeOut
from app.analysis.registry import kinds
from app.demo.simulation import simulate_turbine
from app.fleet.farms import get_farm, list_turbines
from app.fleet.tables import CodeEffect, EventOutcome, StatusCode, StatusEvent
from app.imports.importing import file_source, run_import
from app.imports.mending import delete_span
from app.ingest.results import ReadOptions
from app.monitoring.rule_runs import apply_due_rules
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from app.times import format_time, parse_time, wall_clock
from app.vocabulary import OperatingMode
from benchmarks.receiver import receiving
from tests.alerts.samples import add_alert
from tests.alerts.test_notifications import add_target, send_all
from tests.browsing import assert_accessible, wait_for_charts
from tests.web.dashboard.marked_up_farm import BEARING, FARM, HEATING, SPEC, TURBINE, firing_alert

API = f"/api/v1/farms/{FARM}"
PAPER_PIXELS = 688  # A4 between its margins


def test_a_rule_shows_when_it_would_have_fired_while_it_is_written_and_then_raises_that(
    page, site, client, database
):
    page.goto(f"{site}/farms/1/rules")
    page.get_by_label("Insert a sensor into the condition").select_option(f'"{BEARING}"')
    condition = page.get_by_role("textbox", name="Condition")
    condition.press_sequentially("> * 80")
    expect(page.locator("#preview mark")).to_have_text("*")
    condition.fill(f'"{BEARING}" > 65')
    expect(page.locator("#preview .sentence")).to_contain_text(re.compile(r"raised \d+ alert"))
    expected = int(re.search(r"\d+", page.locator("#preview .sentence").inner_text())[0])
    assert_accessible(page)
    page.get_by_label("It becomes the title").fill("<u>Hot</u>")
    page.get_by_role("button", name="Add the rule").click()
    expect(page.locator("#last-done")).to_contain_text("Added <u>Hot</u>")
    expect(page.locator("body :is(i, b, u)")).to_have_count(0)
    apply_due_rules(database, 1)
    assert len(client.get("/api/v1/alerts?kind=rule").json()["items"]) == expected


def test_an_alert_is_snoozed_gets_graver_comes_back_and_notifies(page, site, client, database, tmp_path):
    with database.writing() as session:  # back to when the hot bearing was not yet critical
        cut = session.get(Alert, firing_alert(client)["id"]).critical_from - timedelta(hours=24)
        farm = get_farm(session, FARM)
        delete_span(session, farm, list_turbines(session, farm), start=cut, end=None)
    score_turbine(database, 1)
    alert = firing_alert(client)
    assert alert["severity"] != "critical"
    page.goto(f"{site}/alerts/{alert['id']}")
    page.get_by_label("Put aside until").fill(str(wall_clock().date() + timedelta(days=60)))
    page.get_by_role("button", name="Snooze").click()
    expect(page.locator("#standing")).to_contain_text("Snoozed until")
    page.goto(f"{site}/farms/1")
    expect(page.locator("#attention")).to_contain_text("1 snoozed alert")
    page.goto(f"{site}/alerts")
    expect(link := page.get_by_role("link", name=alert["title"])).to_have_count(0)

    with receiving() as receiver:
        add_target(database, receiver.url)
        later = simulate_turbine(SPEC, 0).signals[cut:]
        later.rename(columns={HEATING.sensor: BEARING}).to_csv(path := tmp_path / "later.csv")
        run_import(database, [file_source(path, ReadOptions(turbine=TURBINE))], farm=FARM)
        score_turbine(database, 1)
        send_all(database)
    [sent] = [each.payload for each in receiver.received if each.payload["data"]["id"] == alert["id"]]
    assert (sent["type"], sent["data"]["severity"], sent["data"]["snoozed_until"]) == (
        "alert.escalated",
        "critical",
        None,
    )
    page.reload()
    link.click()
    expect(page.locator("#why")).to_contain_text("It had been snoozed, but has got worse.")


def test_the_work_order_of_each_kind_and_of_a_turbine_is_one_a4_page_whatever_its_texts(
    page, site, client, database
):
    def assert_one_page(path):
        page.goto(f"{site}{path}/work-order")
        wait_for_charts(page)
        assert page.locator(".sheet").evaluate("(sheet) => sheet.scrollHeight - sheet.clientHeight") <= 1, (
            path
        )
        pdf = page.pdf(prefer_css_page_size=True)
        [size] = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", pdf)
        assert [round(float(points) * 25.4 / 72) for points in size] == [210, 297], path

    real, long = firing_alert(client), "Wide words " * 60
    with database.writing() as session:
        model = session.get(Alert, real["id"])
        alike = {
            name: getattr(model, name) for name in ("causes", "sensor", "figures", "starts_at", "raised_at")
        }
        texts = {
            "title": long,
            "summary": long,
            "checks": [long] * 9,
            "reference": long[:100],
            "assignee": long[:100],
        }
        ids = [
            add_alert(
                session, farm=FARM, turbine=TURBINE, kind=kind.name, energy_lost_mwh=1234.5, **alike, **texts
            ).id
            for kind in (*kinds(), *kinds())
        ]
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PAPER_PIXELS, "height": 900})
    for alert_id in ids[: len(kinds())]:
        assert_one_page(f"/alerts/{alert_id}")
        expect(page.locator(".sheet .js-plotly-plot, .sheet .chart-message:visible")).to_have_count(1)
    assert_one_page("/turbines/1")
    expect(page.locator(".sheet")).to_contain_text(re.compile(r"And \d+ less urgent alerts"))


def test_the_trend_runs_to_the_makers_next_limit_unless_the_alert_has_its_own(client):
    alert = f"/alerts/{firing_alert(client)['id']}"
    client.patch(f"{API}/sensors/{BEARING}", json={"alarm_limit": 60, "trip_limit": 120})
    text = " ".join(client.get(f"{alert}/trend").text.split())
    assert re.search("alarm limit of 60 °C has been reached.* trip limit of 120 °C is reached in about", text)
    assert "Trip limit, 120" in client.get(f"{alert}/charts").text
    makers = client.get(f"/api/v1{alert}/evidence").json()["forecast"]
    client.patch(f"{API}/sensors/{BEARING}", json={"alarm_limit": 100})
    client.put(f"/api/v1{alert}/limit", json={"limit": 120})
    assert client.get(f"/api/v1{alert}/evidence").json()["forecast"] == makers


def test_a_logged_stop_of_its_component_is_named_by_the_alert_and_counts_in_the_backtest(
    client, database, tmp_path
):
    alert = firing_alert(client)
    raised, before = parse_time(alert["raised_at"]), client.get(f"{API}/backtest").json()
    events = [
        (-3, "9001", "Generator fan fault"),
        (2, "9002", "Yaw motor fault"),
        (4, "9003", "Generator bearing fault"),
    ]
    spans = [[format_time(raised + timedelta(days, hours=each)) for each in (0, 1)] for days, _, _ in events]
    lines = [
        ",".join([TURBINE, *span, *event[1:], "Fault"]) for span, event in zip(spans, events, strict=True)
    ]
    (path := tmp_path / "log.csv").write_text("\n".join(["turbine,start,end,code,message,category", *lines]))
    run_import(database, [file_source(path, ReadOptions())], farm=FARM)
    assert client.get(f"/api/v1/alerts/{alert['id']}").json()["following_stop"] is None  # the turbine ran on
    with database.writing() as session:
        session.execute(
            update(StatusEvent).where(StatusEvent.code > "9000").values(outcome=EventOutcome.STOPPED)
        )
        session.execute(update(StatusCode).where(StatusCode.code > "9000").values(effect=CodeEffect.STOPS))
    stop = client.get(f"/api/v1/alerts/{alert['id']}").json()["following_stop"]
    assert (stop["code"], stop["lead_days"]) == ("9003", 4)
    assert "4.0 days after the alert was raised" in client.get(f"/alerts/{alert['id']}").text
    after = client.get(f"{API}/backtest").json()
    leads = {each["remarks"]: each["lead_days"] for each in after["status_log"]["incidents"]}
    assert "Blades feathering" not in leads  # a notice that follows every trip
    assert [leads[text] for _, _, text in events] == [None, None, 4]
    assert after["status_log"]["warned"] == sum(
        each["alert_id"] is not None for each in after["status_log"]["incidents"]
    )
    assert after["incidents"] == before["incidents"]
    assert "Generator bearing fault" in client.get("/farms/1/backtest").text

    again = raised + timedelta(3)
    with database.writing() as session:
        spans = [(raised - timedelta(80), raised - timedelta(79)), (again, None)]
        stored = session.get(Alert, alert["id"])
        stored.raised_at = spans[0][0]
        stored.episodes = [
            EpisodeOut(starts_at=start, raised_at=start, ends_at=end).model_dump(mode="json")
            for start, end in spans
        ]
    text = client.get(f"/alerts/{alert['id']}").text
    assert f"1.0 days after the alert was raised again on {again.day} {again:%b %Y}" in text

    with database.writing() as session:  # technicians had stopped it, in too little wind to see that
        session.execute(update(StatusEvent).filter_by(code="9003").values(outcome=EventOutcome.CALM))
        session.execute(update(StatusCode).filter_by(code="9002").values(mode=OperatingMode.MAINTENANCE))
    assert client.get(f"/api/v1/alerts/{alert['id']}").json()["following_stop"]["code"] == "9003"
    with database.writing() as session:
        paused = raised + timedelta(4, minutes=-20)
        session.execute(update(StatusEvent).filter_by(code="9002").values(starts_at=paused, ends_at=None))
    assert client.get(f"/api/v1/alerts/{alert['id']}").json()["following_stop"] is None


def test_a_computed_signal_is_modelled_from_other_sensors_and_takes_no_blame_for_its_own(client, database):
    front = "generator_front_bearing_temperature"
    client.post(f"{API}/virtual-sensors", json={"name": "Mean", "formula": f'mean("{BEARING}", {front})'})
    train_turbine(database, 1, end=SPEC.train_until)
    score_turbine(database, 1)
    assert [cause["sensor"] for cause in firing_alert(client)["causes"]] == [BEARING]
    models = client.get(f"{API}/turbines/{TURBINE}/sensor-models").json()
    pairs = {(model["target"], each["sensor"]) for model in models for each in model["predictors"]}
    assert "Mean" in {target for target, _ in pairs} - {predictor for _, predictor in pairs}
    assert not pairs & {("Mean", BEARING), ("Mean", front)}
