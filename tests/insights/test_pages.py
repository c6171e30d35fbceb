import re
from dataclasses import replace
from urllib.parse import quote_plus

import pytest
from playwright.sync_api import expect

from app.analysis.diagnosis.report import MAX_CODES, TreeNode
from app.imports.importing import import_files
from app.ingest.results import ReadOptions
from app.insights.results import DiagnosisResult
from app.insights.store import data_revision, find_result, find_scope, save_result
from app.vocabulary import AlertKind
from tests.alerts.samples import add_alert
from tests.browsing import assert_accessible
from tests.conftest import application_for
from tests.insights.conftest import HOT_ROWS, OIL, RANDOM_ROWS, STAMPS, run_waiting_jobs


def alert_over(database, row, *, sensor=OIL, **fields):
    period = {"starts_at": STAMPS[row - 10].to_pydatetime(), "ends_at": STAMPS[row + 10].to_pydatetime()}
    causes = [{"sensor": sensor, "importance": 1.0, "deviation": 15.0, "unit": ""}]
    with database.writing() as session:
        return add_alert(session, sensor=sensor, causes=causes, **period, **fields).id


def test_an_alert_shows_the_reliable_fault_that_rests_on_its_cause(client, database):
    text = client.get(f"/alerts/{alert_over(database, HOT_ROWS[1])}/diagnosis").text
    assert "<strong>7 Oil &lt;i&gt;hot&lt;/i&gt;</strong>" in text
    assert re.search("For [3-6]0 minutes of this alert", text)  # the fault fills 60 of its 200
    assert "separate matter" not in text


def test_a_fault_on_other_sensors_is_not_passed_off_as_the_alerts_diagnosis(client, database):
    text = client.get(f"/alerts/{alert_over(database, HOT_ROWS[1], sensor='flow')}/diagnosis").text
    assert "No known fault matches" in text
    assert "separate matter" in text


@pytest.mark.parametrize(
    ("row", "kind"), [(RANDOM_ROWS[1], AlertKind.BEHAVIOUR), (HOT_ROWS[1], AlertKind.SENSOR_DEFECT)]
)
def test_an_unreliable_fault_or_a_broken_sensor_gives_an_alert_no_diagnosis(client, database, row, kind):
    assert client.get(f"/alerts/{alert_over(database, row, kind=kind)}/diagnosis").text.strip() == ""


def test_an_alert_links_to_the_neighbourhood_of_its_causes(client, database):
    link = f"/turbines/1/causal-graph?sensor={quote_plus(OIL)}"
    assert link in client.get(f"/alerts/{alert_over(database, HOT_ROWS[1])}/analysis").text
    assert "20 min" in client.get(link).text
    assert "20 min" not in client.get("/turbines/1/causal-graph?sensor=flow").text


def test_new_data_marks_results_as_outdated_and_a_new_farm_says_what_to_do(client, database, tmp_path):
    assert "is out of date" not in client.get("/farms/1/diagnosis").text
    more = tmp_path / "more.csv"
    more.write_text("timestamp,turbine,load\n2024-04-01T00:00Z,T01,5\n2024-04-01T00:10Z,T01,6\n")
    with database.writing() as session:
        import_files(session, [more], farm="North", options=ReadOptions())
        import_files(session, [more], farm="South", options=ReadOptions())
    assert "is out of date" in client.get("/farms/1/diagnosis").text
    assert "No status log yet" in client.get("/farms/2/sequences").text
    assert "No status log yet" in client.get("/farms/2/diagnosis").text
    assert "No causal graph yet" in client.get("/turbines/2/causal-graph").text


def test_the_pages_work_on_a_phone_and_show_markup_as_text(page, serve, database, settings):
    site = serve(application_for(database, settings, open_access=True))
    page.set_viewport_size({"width": 390, "height": 800})
    for path in ("/turbines/1/causal-graph", "/farms/1/diagnosis", "/farms/1/sequences"):
        page.goto(site + path)
        assert_accessible(page)
        expect(page.locator("main")).to_contain_text("Oil <i>hot</i>")
        expect(page.locator("main i, main b")).to_have_count(0)

    page.goto(f"{site}/turbines/1/causal-graph")
    page.locator(".scatterlayer .trace").last.locator(".point").first.click(force=True)
    expect(page.locator("main")).to_contain_text("Leads around load")

    page.goto(f"{site}/farms/1/sequences")
    page.get_by_label("Hide 1").check()
    page.get_by_role("button", name="Save and count again").click()
    expect(page.locator("#job")).to_contain_text("Waiting for a worker")
    run_waiting_jobs(database, settings)
    expect(page.locator("main")).to_contain_text("0 different sequences")


@pytest.mark.parametrize(
    ("address", "button"),
    [
        ("/farms/1/sequences?rank_by=lift&measure=downtime", "Count again"),
        ("/farms/1/sequences?turbine=T01", "Save and count again"),
        ("/farms/1/diagnosis?code=7", "Train"),
        ("/turbines/1/causal-graph?sensor=load&min_strength=0.3", "Compute"),
    ],
)
def test_a_form_leads_back_to_the_view_that_it_was_sent_from(page, serve, client, address, button):
    page.goto(address := serve(client.app) + address)
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#job")).to_contain_text("Waiting for a worker")
    assert page.url == address


def test_a_page_from_before_a_colleague_hid_a_code_does_not_show_it_again(client):
    form = client.get("/farms/1/sequences").text.partition("/hidden-codes")[2]
    seen = re.search('name="seen" value="(.*?)"', form)[1]
    client.post("/farms/1/hidden-codes", data={"code": ["1"], "seen": seen})
    refused = client.post("/farms/1/hidden-codes", data={"code": ["9"], "seen": seen})
    assert (refused.status_code, 'Hidden now: "1"' in refused.json()["detail"]) == (409, True)


def test_the_largest_confusion_matrix_and_rule_tree_fit_a_laptop(page, serve, client, database):
    def full_tree(depth):
        below = {"at_most": full_tree(depth - 1), "above": full_tree(depth - 1)} if depth else None
        question = below and below | {"sensor": "generator_rear_bearing_temperature", "threshold": 104.25}
        return TreeNode(rows=123_456, share=0.4, **question or {})

    with database.writing() as session:
        scope = find_scope(session, "North", None)
        result = find_result(session, scope, DiagnosisResult).result
        fault = replace(next(each for each in result.classes if each.reliable), tree=full_tree(3))
        classes = tuple(replace(fault, code=f"No communication with the hub {n}") for n in range(MAX_CODES))
        confusion = ((123_456,) * (MAX_CODES + 1),) * (MAX_CODES + 1)
        largest = replace(result, classes=classes, confusion=confusion)
        save_result(session, scope, largest, revision=data_revision(session, scope))
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(f"{serve(client.app)}/farms/1/diagnosis")
    for name in ("Decision tree", "Confusion matrix"):
        assert page.get_by_role("group", name=name).evaluate("(box) => box.scrollWidth <= box.clientWidth"), (
            name
        )
