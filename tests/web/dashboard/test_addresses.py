"""The address is the view: through Back, Forward, a reload, and whatever is typed on the way."""

import re

from playwright.sync_api import expect

from tests.browsing import wait_for_charts
from tests.web.dashboard.marked_up_farm import ZONE
from tests.web.dashboard.pointing import drag_across

APRIL = "start=2025-04-10T00:00&end=2025-04-20T00:00"


def double_click_in_the_middle(page, chart):
    wait_for_charts(page)
    area = page.locator(f"{chart} .nsewdrag").first.bounding_box()
    page.mouse.dblclick(area["x"] + area["width"] / 2, area["y"] + 30)


def test_back_and_forward_show_the_explanation_of_the_address(page, site):
    page.goto(f"{site}/turbines/1?{APRIL}")
    panel = page.locator("#explanation")
    drag_across(page, 0.15, 0.35)
    expect(panel).to_contain_text(re.compile("11 Apr.* to 13 Apr"))
    page.get_by_role("button", name="ARCANA bias").click()
    drag_across(page, 0.65, 0.85)
    expect(panel).to_contain_text(re.compile("16 Apr.* to 18 Apr"))
    page.go_back()
    expect(panel).to_contain_text(re.compile("11 Apr.* to 13 Apr"))
    expect(page.get_by_label("Explain from")).to_have_value(re.compile("2025-04-11"))
    page.evaluate("history.go(-2)")
    expect(panel).to_contain_text("Drag across the chart")
    page.go_forward()
    expect(panel).to_contain_text(re.compile("11 Apr.* to 13 Apr"))


def test_a_typed_range_counts_once_it_is_finished_and_in_order(page, site):
    page.goto(f"{site}/turbines/1?{APRIL}")
    wait_for_charts(page)
    start, end = page.get_by_label("Show from"), page.get_by_label("Show until")
    steps = page.evaluate("history.length")
    end.focus()
    page.keyboard.type("12252025", delay=40)  # past the end of the data
    page.keyboard.press("Enter")
    expect(end).to_have_value("2025-04-30T05:30")
    expect(start).to_have_value("2025-04-10T00:00")
    assert page.evaluate("history.length") == steps + 1

    address = page.url
    end.fill("2025-04-01T00:00")
    expect(end).to_have_accessible_description(re.compile("must be before the end"))
    page.get_by_text("Type the times instead").click()
    page.get_by_label("Explain from").fill("2025-04-15T00:00")
    page.get_by_label("Explain until").fill("2025-04-14T00:00")
    page.get_by_role("button", name="Explain", exact=True).click()
    expect(page.get_by_label("Explain until")).to_have_accessible_description(
        re.compile("15 Apr 2025, 00:00")
    )
    assert page.url == address
    page.get_by_role("button", name="Week").click()
    expect(end).to_have_value("2025-04-30T05:30")
    expect(page.locator("#timeline .plot")).to_be_visible()
    page.problems.clear()  # the two refusals


def test_a_double_click_in_the_chart_zooms_out_and_later_stops_at_the_end(page, site):
    page.goto(f"{site}/turbines/1?start=2025-04-23T00:00&end=2025-04-25T00:00")
    double_click_in_the_middle(page, "#timeline")
    expect(page.get_by_label("Show from")).to_have_value("2025-04-21T00:00")
    page.get_by_role("button", name="Later").click()
    expect(page.get_by_label("Show from")).to_have_value("2025-04-24T00:00")
    page.get_by_role("button", name="Later").click()
    expect(page.get_by_label("Show from")).to_have_value("2025-04-24T05:30")


def test_the_explorer_keeps_a_choice_that_was_made_before_its_script_had_come(page, site):
    held = []
    page.route("**/explorer.js", lambda route: held.append(route))
    with page.expect_request("**/explorer.js"):
        page.goto(f"{site}/farms/1/explorer?{APRIL}&sensor=rotor_speed", wait_until="commit")
    page.get_by_role("checkbox", name="WT02").check()
    held[0].continue_()
    expect(page).to_have_url(re.compile("turbine=WT02"))


def test_the_explorer_keeps_each_views_choices_and_goes_back_a_step_at_a_time(page, site):
    page.goto(f"{site}/farms/1/explorer?{APRIL}&sensor=rotor_speed&sensor=active_power")
    ticked, views = page.locator("#sensors :checked"), page.get_by_role("navigation", name="View")
    views.get_by_role("link", name="Scatter").click()
    page.wait_for_url(re.compile("view=scatter"))
    expect(page.locator("#figure .js-plotly-plot")).to_be_visible()  # so its scripts are listening
    page.get_by_label("Horizontal axis").select_option("ambient_temperature")
    page.get_by_label("Vertical axis").select_option("nacelle_temperature")
    views.get_by_role("link", name="Over time").click()
    expect(ticked).to_have_count(2)
    expect(page.locator("#figure .js-plotly-plot")).to_be_visible()  # so its scripts are listening
    page.get_by_role("checkbox", name="WT02").check()
    expect(page).to_have_url(re.compile("turbine=WT02"))
    drag_across(page, 0.15, 0.35, "#figure")
    expect(page.get_by_label("From")).to_have_value(re.compile("2025-04-11"))
    double_click_in_the_middle(page, "#figure")
    expect(page.get_by_label("From")).to_have_value("2025-04-10T00:00")
    expect(page.get_by_role("checkbox", name="WT02")).to_be_checked()
    page.go_back()
    expect(page.get_by_role("checkbox", name="WT02")).not_to_be_checked()

    page.get_by_label("Until").fill("2025-04-01T00:00")
    expect(page.get_by_label("Until")).to_have_accessible_description(re.compile("must be before the end"))
    page.problems.clear()
    views.get_by_role("link", name="Scatter").click()
    expect(page.get_by_label("Horizontal axis")).to_have_value("ambient_temperature")
    expect(page.get_by_label("Vertical axis")).to_have_value("nacelle_temperature")
    expect(page.get_by_label("Until")).to_have_value("2025-04-20T00:00")


def test_the_overviews_date_is_always_the_day_that_is_shown(page, site):
    page.goto(f"{site}/farms/1")
    field, shown = page.get_by_label(f"Date ({ZONE})"), page.locator("#as-of")
    field.fill("2025-04-12")
    expect(shown).to_contain_text("Replaying 12 Apr 2025")
    field.fill("2019-01-01")
    expect(shown).to_contain_text("Replaying 1 Mar 2025")
    expect(field).to_have_value("2025-03-01")
    page.go_back()
    expect(shown).to_contain_text("Replaying 12 Apr 2025")
    expect(field).to_have_value("2025-04-12")
    (latest := page.get_by_role("button", name="Latest")).press("Enter")
    expect(shown).to_contain_text("As of")
    expect(latest).to_be_focused()


def test_the_health_heatmap_is_read_and_opened_by_keyboard(page, site):
    page.goto(f"{site}/farms/1")
    wait_for_charts(page)
    page.get_by_role("link", name="1 year").focus()
    for key in ("Tab", "ArrowDown", "ArrowDown", "ArrowLeft", "PageUp"):
        page.keyboard.press(key)
    expect(page.locator("#history-cell")).to_have_text("WT03, 22 Apr 2025: Not assessed")
    page.keyboard.press("Enter")
    page.wait_for_url("**/turbines/3?around=2025-04-22")


def test_no_date_field_cuts_off_its_value_on_a_phone(page, site):
    page.set_viewport_size({"width": 360, "height": 800})
    too_narrow = """(fields) => fields.filter((field) => {
      for (let fold = field.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
      const width = field.offsetWidth;
      field.style.cssText = "position: fixed; width: auto; min-width: 0; max-width: none";
      return width && width < field.offsetWidth - 1;
    }).map((field) => field.name)"""
    of_farm = ("", "/alerts", "/production", "/explorer", "/logbook", "/models")
    of_turbine = ("", "/model", "/sensor-models", "/causal-graph")
    for path in [f"/farms/1{each}" for each in of_farm] + [f"/turbines/1{each}" for each in of_turbine]:
        page.goto(site + path)
        page.evaluate("document.fonts.ready")
        fields = page.locator('[type="date"], [type="datetime-local"], [type="month"]')
        assert fields.count(), path
        assert fields.evaluate_all(too_narrow) == [], path
