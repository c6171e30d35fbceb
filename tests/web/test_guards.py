import re

import pytest
from fastapi import APIRouter
from fastapi.routing import iter_route_contexts
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import select, text

from app.accounts import audit, tokens
from app.schema import metadata
from app.web.application import create_app
from app.web.guards.bodies import MAX_PARSED_BYTES
from tests.alerts.samples import add_alert
from tests.conftest import application_for
from tests.web.visitors import signed_in, stranger, with_token

# Sign-in, health and static files. The API's description is the same file in every installation.
OPEN = {"/sign-in", "/setup", "/healthz", "/readyz", "/openapi.json"}
FOR_ADMINS = (
    "/admin/",
    "/api/v1/audit",
    "/api/v1/lifetimes",
    "/api/v1/notification-targets",
    "/api/v1/deliveries",
    "/api/v1/farms/1/sources",
    "/farms/1/settings/sources",
)


@pytest.fixture
def application(database, settings):
    with database.writing() as session:
        add_alert(session, farm="1", turbine="1")  # so that "1" in any place of a path names something
    return application_for(database, settings)


def guarded_routes(application):
    routes = [
        (method, re.sub(r"\{.*?\}", "1", route.path))
        for route in iter_route_contexts(application.routes)
        if route.path not in OPEN and not route.path.startswith("/static")
        for method in route.methods
    ]
    assert {("GET", "/api/v1/alerts"), ("POST", "/admin/users"), ("GET", "/metrics")} <= set(routes)
    return routes


def everything_stored(database):
    with database.reading() as session:
        return {table.name: session.execute(select(table)).all() for table in metadata.sorted_tables}


def test_every_route_refuses_a_stranger(application, database):
    before = everything_stored(database)
    program = stranger(application)
    guesser = stranger(
        application, headers={"Authorization": "Bearer rw_x", "Cookie": "rotorwatch_session=x"}
    )
    browser = stranger(application, headers={"Accept": "text/html"})
    for method, path in guarded_routes(application):
        assert program.request(method, path).status_code == 401, (method, path)
        assert guesser.request(method, path).status_code == 401, (method, path)
        answer = browser.request(method, path)
        if path.startswith("/api/"):
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer"), (method, path)
        else:
            assert answer.headers["location"].startswith("/sign-in?next="), (method, path)
    assert everything_stored(database) == before


def test_a_viewer_can_change_nothing(application, database):
    viewers = [with_token(application, "viewer"), signed_in(application, "viewer")]
    before = everything_stored(database)
    for method, path in guarded_routes(application):
        for viewer in viewers:
            if method == "GET":
                status = viewer.get(path).status_code
                assert status < 500 and (status == 403) == path.startswith(FOR_ADMINS), path
            elif path not in ("/sign-out", "/account/password"):
                assert viewer.request(method, path).status_code == 403, (method, path)
    assert everything_stored(database) == before


def test_an_analyst_and_a_visitor_of_the_demo_cannot_administer(application, client):
    analyst = with_token(application, "analyst")
    for method, path in guarded_routes(application):
        if path.startswith(FOR_ADMINS):
            assert analyst.request(method, path).status_code == 403, (method, path)
            assert client.request(method, path).status_code == 403, (method, path)


def test_a_new_route_is_guarded_without_asking(application):
    router = APIRouter()
    router.post("/new")(lambda: "changed")
    application.include_router(router)
    browser = signed_in(application, "analyst")
    token = browser.headers.pop("X-CSRF-Token")
    assert stranger(application).post("/new").status_code == 401
    assert browser.post("/new").status_code == 403
    assert browser.post("/new", data={"csrf_token": "é" * 64}).status_code == 403
    assert browser.post("/new", data={"csrf_token": token}).status_code == 200
    assert browser.post("/new", data={"csrf_token": token}, files={"file": b"1"}).status_code == 200
    assert browser.post("/new", headers={"X-CSRF-Token": token}).status_code == 200


def test_a_revoked_token_stops_working_at_once(application, database):
    program = with_token(application, "viewer")
    assert program.get("/api/v1/alerts").status_code == 200
    with database.writing() as session:
        tokens.revoke_token(session, 1)
    assert program.get("/api/v1/alerts").status_code == 401


def test_the_demo_refuses_other_hosts_other_machines_and_other_sites(client):
    assert client.get("/api/v1/alerts").status_code == 200
    for host in ("example.com", "localhost.example.com", "127.0.0.1.example.com:8000"):
        assert client.get("/api/v1/alerts", headers={"Host": host}).status_code == 400
    remote = stranger(client.app, base_url="http://localhost", client=("192.0.2.7", 1))
    assert remote.get("/api/v1/alerts").status_code == 400
    for headers in ({"Origin": "http://example.com"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert client.post("/api/v1/alerts/1/acknowledge", headers=headers).status_code == 403
    assert (
        client.post("/api/v1/alerts/1/acknowledge", headers={"Origin": "http://localhost"}).status_code == 404
    )


def test_changes_are_audited_without_their_secrets(application, database):
    admin = signed_in(application, "admin")
    admin.post("/admin/users", data={"name": "kim", "role": "viewer", "password": "a long secret phrase"})
    admin.post("/api/v1/alerts/1/close", json={"reason": "false_alarm"})
    admin.post("/api/v1/alerts/7/close", json={"reason": "false_alarm"})
    with database.reading() as session:
        assert [
            (each.actor, each.action, each.subject, each.detail) for each in audit.list_entries(session)
        ] == [
            ("admin", "close alert", "/api/v1/alerts/1/close", "reason: false_alarm"),
            ("admin", "create user", "/admin/users", "name: kim, role: viewer, farms: no farm"),
        ]
    assert "a long secret phrase" not in str(everything_stored(database))


def test_an_oversized_body_is_refused(application):
    assert stranger(application).post("/sign-in", data={"name": "x" * 20_000}).status_code == 413
    headers = {"Content-Type": "application/json", "Content-Length": str(MAX_PARSED_BYTES + 1)}
    answer = with_token(application, "analyst").post(
        "/api/v1/alerts/1/comments", content="{}", headers=headers
    )
    assert answer.status_code == 413


def test_a_fault_gives_a_problem_or_a_page_that_reveals_nothing(client, caplog):
    client.app.get("/broken")(lambda: {}["hidden"])
    problem, page = client.get("/broken"), client.get("/broken", headers={"Accept": "text/html"})
    assert (problem.json()["status"], page.status_code) == (500, 500)
    assert "Something went wrong" in page.text and "KeyError" not in problem.text + page.text
    assert "script-src 'self';" in page.headers["content-security-policy"]
    assert "KeyError: 'hidden'" in caplog.text


def test_readiness_follows_the_database_while_health_does_not(application, database):
    probe = stranger(application)
    assert probe.get("/readyz").status_code == 200
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert (probe.get("/healthz").status_code, probe.get("/readyz").status_code) == (200, 503)


def test_metrics_count_firing_alerts_and_requests(each_database, each_settings):
    with each_database.writing() as session:
        add_alert(session, farm='North "A"')
    scraper = with_token(create_app(each_database, each_settings), "viewer")
    scraper.get("/api/v1/alerts")
    families = text_string_to_metric_families(scraper.get("/metrics").text)
    samples = [(sample.name, sample.labels, sample.value) for family in families for sample in family.samples]
    assert (
        "rotorwatch_alerts_firing",
        {"farm": 'North "A"', "severity": "warning", "status": "new"},
        1,
    ) in samples
    assert (
        "rotorwatch_request_seconds_count",
        {"method": "GET", "route": "list_alerts", "status": "200"},
        1,
    ) in samples
    assert ("rotorwatch_workers", {}, 0) in samples
