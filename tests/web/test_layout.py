from datetime import UTC, datetime

import numpy as np
import pytest
from fastapi import Request
from jinja2 import ChoiceLoader, DictLoader
from playwright.sync_api import expect

from app.errors import InvalidInputError
from app.web import formats, rendering
from app.web.charts.figures import DIVERGING, plain
from app.web.charts.time_axes import local_times, time_axis
from tests.browsing import assert_accessible, wait_for_charts
from tests.conftest import application_for

MARKUP = '</script><b>%{x}</b><a href="/x">&amp;'
SAMPLE = """{% extends "layout/base.html" %}{% block title %}Sample{% endblock %}{% block content %}
{% call ui.card("Chart") %}{{ ui.chart("A chart", figure) }}{{ ui.chart("None", {"message": "No data"}) }}{% endcall %}
{% call ui.form("/sample") %}{{ ui.field("name", "Name", required=true) }}{{ ui.checkbox("live", "Live") }}
{{ ui.select("unit", "Unit", ["kW", ("w", "W")], "w") }}<button class="button primary">Save</button>{% endcall %}
{% for tone in ("critical", "warning", "info", "done") %}{{ ui.notice(ui.badge(tone, tone), tone) }}{% endfor %}
{% endblock %}"""


def test_a_time_is_shown_and_read_in_the_farms_zone():
    moment = datetime(2024, 7, 1, 22, 30, tzinfo=UTC)
    assert formats.when(moment, "Europe/Paris") == "2 Jul 2024, 00:30\u00a0CEST"
    assert formats.parse_local("2024-07-02T00:30", "Europe/Paris") == moment
    assert formats.parse_local("2024-07-01T22:30Z", "Europe/Paris") == moment
    with pytest.raises(InvalidInputError, match="not a time"):
        formats.parse_local("yesterday", "UTC")


@pytest.mark.parametrize(
    ("value", "shown"),
    [(12345.6, "12,346"), (9.1234, "9.12"), (-0.5, "−0.5"), (100, "100"), (-0.0, "0"), (float("nan"), "–")],
)
def test_numbers_are_rounded_for_reading(value, shown):
    assert formats.number(value) == shown


def test_the_parts_of_a_page_work_in_both_themes(page, serve, database, settings, monkeypatch):
    loader = ChoiceLoader([DictLoader({"sample.html": SAMPLE}), rendering.environment.loader])
    monkeypatch.setattr(rendering.environment, "loader", loader)
    times = local_times(["2024-07-01T10:00Z", "2024-07-01T11:00Z"], "Europe/Paris")
    heatmap = {"type": "heatmap", "x": times, "y": [plain(MARKUP)], "z": np.float32([[1, np.nan]])}
    figure = {"data": [heatmap | {"colorscale": DIVERGING}], "layout": {"xaxis": time_axis("Europe/Paris")}}
    application = application_for(database, settings, open_access=True)

    @application.get("/sample")
    def show(request: Request):
        return rendering.render(request, "sample.html", figure=figure)

    @application.post("/sample")
    def save():
        return rendering.redirect("/sample", "Saved ±")

    page.goto(serve(application) + "/sample")
    assert_accessible(page)
    expect(page.locator(".ytick text")).to_have_text(MARKUP)
    expect(page.locator(".xtick text").filter(has_text="13:00")).to_be_visible()
    expect(page.get_by_text("No data")).to_be_visible()
    page.get_by_label("Switch between light and dark").click()
    expect(page.locator(".ytick text")).to_have_css("fill", "rgb(162, 172, 186)")
    page.get_by_label("Name").fill("x")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Saved ±")).to_be_visible()
    assert_accessible(page)
    page.reload()
    wait_for_charts(page)
    expect(page.get_by_text("Saved ±")).to_have_count(0)
