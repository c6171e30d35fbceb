import re
from html.parser import HTMLParser
from urllib.parse import urlsplit

import pytest

from app.errors import InvalidInputError
from app.resources import resource_folder
from app.settings import Settings
from app.web.application import create_app
from tests.browsing import wait_for_charts
from tests.web.dashboard.marked_up_farm import FARM, TURBINE
from tests.web.dashboard.route_table import requests_for
from tests.web.visitors import PASSWORD, signed_in, stranger

PREFIX = "/tools/wind"


@pytest.fixture
def prefixed(settings):
    return Settings(home=settings.home, database_url=None, public_url=f"http://testserver{PREFIX}/")


def paths_in(page):
    """In any attribute but a field's value, which comes back through a redirect."""
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda _tag, attributes: found.extend(
        value for name, value in attributes if name != "value" and (value or "").startswith("/")
    )
    parser.feed(page)
    return found


def test_every_address_on_every_page_lies_under_the_prefix(database, prefixed):
    application = create_app(database, prefixed)
    admin, seen = signed_in(application, "admin"), set()
    for method, _, path, _ in requests_for(application, {"farm": [FARM], "turbine": [TURBINE]}):
        if method == "GET" and not path.startswith("/api/"):
            answer = admin.get(PREFIX + path)
            assert answer.status_code < 500 and "nothing at this address" not in answer.text, path
            addresses = paths_in(answer.text) if "html" in answer.headers.get("content-type", "") else []
            addresses += answer.headers.get_list("location")
            assert [each for each in addresses if not re.match(f"{PREFIX}/(?!tools)", each)] == [], path
            seen.update(addresses)
    assert len(seen) > 80
    assert (
        admin.get(f"{PREFIX}/api/v1/alerts")
        .json()["items"][0]["url"]
        .startswith(f"http://testserver{PREFIX}/alerts/")
    )
    assert admin.get(f"{PREFIX}/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_no_script_or_style_names_a_path_of_its_own():
    for file in (resource_folder("frontend") / "static").glob("[cj]*/*.*s"):
        assert not re.findall(r"""(?<!ownAddress\()(?:["'`]|url\()/[a-z]+""", file.read_text("utf-8")), file


@pytest.mark.parametrize("passed_on", [PREFIX, ""])
def test_signing_in_leads_back_whether_or_not_the_proxy_takes_the_prefix_off(database, prefixed, passed_on):
    application = create_app(database, prefixed)
    signed_in(application, "viewer")
    visitor = stranger(application, headers={"Accept": "text/html"})
    assert visitor.get(f"{passed_on}/alerts").headers["location"] == f"{PREFIX}/sign-in?next=%2Falerts"
    form = {"name": "viewer", "password": PASSWORD, "next": "/alerts"}
    answer = visitor.post(f"{passed_on}/sign-in", data=form, headers={"Origin": "http://testserver"})
    assert answer.headers["location"] == f"{PREFIX}/alerts"
    assert f"Path={PREFIX};" in answer.headers["set-cookie"]


def test_a_browser_asks_for_nothing_outside_the_prefix(page, serve, database, prefixed):
    site, asked = serve(create_app(database, prefixed, open_access=True)), []
    page.on("request", lambda request: asked.append(urlsplit(request.url).path))
    page.goto(site + PREFIX)
    wait_for_charts(page)
    page.locator("#history .nsewdrag").click(force=True)
    page.wait_for_url(f"**{PREFIX}/turbines/**")
    wait_for_charts(page)
    assert (
        len(asked) > 20
        and [path for path in asked if path.startswith("/") and not path.startswith(PREFIX)] == []
    )


def test_a_prefix_that_could_be_a_page_is_refused(database, settings):
    with pytest.raises(InvalidInputError, match="/farms"):
        create_app(database, settings.model_copy(update={"public_url": "https://example.com/farms"}))
