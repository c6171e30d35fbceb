import json
import shutil
import subprocess
import sys
from importlib.util import find_spec

import jsonschema_rs
from playwright.sync_api import expect

from app.accounts import tokens
from app.vocabulary import UserRole
from tests.alerts.samples import add_alert
from tests.browsing import assert_accessible
from tests.conftest import application_for, unavailable

GENERATE = "import sys, openapi_generator_cli as cli; sys.exit(cli.run(sys.argv[1:]).returncode)"
PROGRAM = """
import sys
from openapi_client import AlertsApi, ApiClient, Closing, Configuration

api = AlertsApi(ApiClient(Configuration(host=sys.argv[1], access_token=sys.argv[2])))
page = api.list_alerts_api_v1_alerts_get(farm="North")
[alert] = page.items
print(alert.status.value, alert.causes[0].sensor)
print(api.acknowledge_alert_api_v1_alerts_alert_id_acknowledge_post(alert.id).status.value)
api.close_alert_api_v1_alerts_alert_id_close_post(alert.id, Closing(reason="confirmed_fault", note="Replaced"))
[alert] = api.list_alerts_api_v1_alerts_get(cursor=page.next_cursor).items
print(alert.status.value, alert.closing_reason.value)
"""


def operations(document):
    return {
        f"{method} {path}": each for path, own in document["paths"].items() for method, each in own.items()
    }


def undescribed(document):
    return [name for name, each in operations(document).items() if not each.get("description", "").strip()]


def test_every_operation_has_a_description_and_one_without_is_noticed(client):
    document = client.get("/openapi.json").json()
    assert undescribed(document) == []
    del document["paths"]["/api/v1/alerts"]["get"]["description"]
    assert undescribed(document) == ["get /api/v1/alerts"]


def test_every_operation_has_examples_that_fit_their_schemas(client):
    document, faults = client.get("/openapi.json").json(), []
    for name, operation in operations(document).items():
        answers = [each for status, each in operation["responses"].items() if status.startswith("2")]
        parts = [each for each in operation.get("parameters", ()) if each["required"]]
        for body in (operation.get("requestBody", {}), *answers):
            contents = list(body.get("content", {}).values())
            parts += [each for each in contents if "example" in each] or contents
        for part in parts:
            schema = part["schema"] | {"components": document["components"]}
            if "example" not in part or not jsonschema_rs.is_valid(schema, part["example"]):
                faults.append((name, part.get("example")))
    assert faults == []


def test_the_page_shows_each_operation_under_the_security_policy_without_another_host(page, serve, client):
    page.goto(f"{serve(client.app)}/docs")
    expect(page.locator(".api-method")).to_have_count(len(operations(client.get("/openapi.json").json())))
    page.get_by_text("/api/v1/alerts/{alert_id}/snooze", exact=True).click()
    entry = page.locator("details[open]")
    expect(entry).to_contain_text("curl -X PUT")
    entry.get_by_role("link", name="Snooze").click()
    expect(page.locator("#schema-Snooze")).to_be_visible()
    assert_accessible(page)


def test_a_generated_client_polls_acknowledges_and_closes_an_alert(
    database, settings, client, serve, tmp_path, monkeypatch
):
    if find_spec("openapi_generator_cli") is None or not shutil.which("java"):
        unavailable("Install Java, and the extra `dev`, for OpenAPI Generator.")
    with database.writing() as session:
        add_alert(session)
        token = tokens.create_token(session, name="cmms", role=UserRole.ANALYST).secret
    (document := tmp_path / "openapi.json").write_text(json.dumps(client.get("/openapi.json").json()))
    monkeypatch.setenv(
        "JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    )  # which halves its time
    only_code = "apiDocs=false,modelDocs=false,apiTests=false,modelTests=false"
    options = ["generate", "-g", "python", "-i", document, "-o", tmp_path, "--global-property", only_code]
    made = subprocess.run([sys.executable, "-c", GENERATE, *options], capture_output=True, text=True)
    assert made.returncode == 0, made.stderr
    site = serve(application_for(database, settings))
    ran = subprocess.run(
        [sys.executable, "-c", PROGRAM, site, token], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout.split() == [
        "new",
        "bearing_temperature",
        "acknowledged",
        "closed",
        "confirmed_fault",
    ], ran.stderr
