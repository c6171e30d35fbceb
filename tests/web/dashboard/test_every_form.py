"""Every form of every page, found by following links, is sent with each bad value in turn and then twice."""

import shutil
import sqlite3
import time
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

from fastapi.responses import FileResponse, Response

from app.database.connection import SQLITE_FILE
from app.resources import resource_folder
from app.web.guards.access import PUBLIC_PATHS, SESSION_COOKIE
from tests.conftest import application_for
from tests.fleet.samples import signals
from tests.web.dashboard.form_finding import find_forms, routes_of
from tests.web.dashboard.furnished_farm import SETUP_KEY, allow_setup, furnish
from tests.web.visitors import PASSWORD, signed_in, stranger

FOR_PROGRAMS = {"/turbines/{turbine_id}/excluded-sensors"}  # of an earlier release; no page has its form

NO_CHARTS = "const skip = () => {}; export { skip as discardCharts, skip as drawCharts, skip as loadChart };"
LASTING = {"Cache-Control": "max-age=3600"}


class Recorder:
    """Keeps the forms that reach the server, so that they can be sent again byte for byte.

    It also spares the browser what no form depends on: charts, asking for static files again,
    and, while it `skips_scripts`, whatever a page's scripts ask for.
    """

    def __init__(self, application):
        self.application, self.posts = application, []
        self.skips_scripts, self.unanswered = False, 0

    async def __call__(self, scope, receive, send):
        if scope["type"] != "http":
            return await self.application(scope, receive, send)
        if scope["path"] == "/static/js/charts.js":
            return await Response(NO_CHARTS, 200, LASTING, "text/javascript")(scope, receive, send)
        if scope["path"].startswith("/static/"):
            file = resource_folder("frontend") / scope["path"][1:]
            return await FileResponse(file, headers=LASTING)(scope, receive, send)
        if self.skips_scripts and (b"x-requested-with", b"script") in scope["headers"]:
            return await Response()(scope, receive, send)
        body = bytearray()
        if scope["method"] == "POST":
            self.posts.append((f"{scope['path']}?{scope['query_string'].decode()}", scope["headers"], body))

        async def keep():
            message = await receive()
            body.extend(message.get("body", b""))
            return message

        self.unanswered += 1
        try:
            await self.application(scope, keep, send)
        finally:
            self.unanswered -= 1

    def come_to_rest(self):
        """From now on the open page's own requests store nothing."""
        self.skips_scripts = True
        while self.unanswered:
            time.sleep(0.005)


class Home:
    """The database and the waiting uploads."""

    def __init__(self, folder, copy):
        self.folder, self.copy = folder, copy
        shutil.copytree(folder / "uploads", copy / "uploads")
        self._copy_database(folder, copy)

    def restore(self):
        shutil.rmtree(self.folder / "uploads")
        shutil.copytree(self.copy / "uploads", self.folder / "uploads")
        self._copy_database(self.copy, self.folder)

    def changes_by(self, action):
        """What `action` returns, and the names of what it changed."""

        def versions():
            files = {str(path): path.stat().st_mtime_ns for path in (self.folder / "uploads").rglob("*")}
            return files | {"the database": database.execute("PRAGMA data_version").fetchone()}

        with closing(sqlite3.connect(self.folder / SQLITE_FILE)) as database:
            before, result = versions(), action()
            return result, sorted({name for name, _ in versions().items() ^ before.items()})

    @staticmethod
    def _copy_database(source, target):
        with (
            closing(sqlite3.connect(source / SQLITE_FILE)) as old,
            closing(sqlite3.connect(target / SQLITE_FILE)) as new,
        ):
            old.backup(new)


class Trial:
    def __init__(self, page, site, recorder, home, key, good_values, file):
        self.page, self.site, self.recorder, self.home = page, site, recorder, home
        self.key, self.good_values, self.file = key, good_values, file

    def faults_of(self, found):
        refusals = 0
        for place in self.open(found):
            outcome = self.ask("submitSpoiled", place)
            spoiled = outcome["spoiled"]
            if outcome.get("isErrorPage"):
                yield f"a bad {spoiled} leads to an error page"
            if outcome.get("left"):
                if outcome["isGone"]:
                    self.open(found)
                else:
                    self.restore()
                continue
            refusals += bool(outcome["errors"])
            if outcome["errors"] and outcome["values"] != outcome["typed"]:
                yield f"a bad {spoiled} loses input"
            tells_which = place >= 0 and found.route != "/sign-in"  # which must not say what names exist
            if outcome["errors"] and tells_which and spoiled not in outcome["blamed"]:
                yield f"the error for a bad {spoiled} is not beside it: {outcome['errors']}"
        if found.method == "POST":
            if not refusals:
                yield "no bad value is refused"
            yield from self.faults_when_sent_twice(found)

    def faults_when_sent_twice(self, found):
        self.recorder.posts.clear()
        outcome = self.ask("submit", 2)
        if not outcome.get("left") or outcome["isErrorPage"]:
            yield f"good values are refused, so add some to `good_values`: {outcome.get('errors')}"
            return
        if len(self.recorder.posts) != 1:
            yield f"two clicks send it {len(self.recorder.posts)} times"
        if found.route in PUBLIC_PATHS:  # a browser that signs in again needs a session again
            return
        self.recorder.come_to_rest()
        address, headers, body = self.recorder.posts[0]
        answer, changed = self.home.changes_by(
            lambda: stranger(self.recorder.application).post(address, headers=headers, content=bytes(body))
        )
        if changed:
            yield f"sent again, it changes {changed}"
        if answer.status_code not in (200, 401):  # 401 after signing out
            yield f"sent again, it is answered with {answer.status_code}"

    def open(self, found):
        """Returns the places of the fields to spoil."""
        self.restore()
        self.recorder.skips_scripts = not found.loads_later
        self.page.goto(self.site + found.page)
        good_values = self.good_values[None] | self.good_values.get(found.route, {})
        return self.page.evaluate(
            "(given) => filling.take(...given)", [found.selector, good_values, self.file.read_text()]
        )

    def restore(self):
        self.recorder.come_to_rest()
        if self.recorder.posts:
            self.recorder.posts.clear()
            self.home.restore()
        self.page.context.clear_cookies()
        self.page.context.add_cookies([{"name": SESSION_COOKIE, "value": self.key, "url": self.site}])

    def ask(self, action, argument):
        self.recorder.skips_scripts = False
        return self.page.evaluate(f"(argument) => filling.{action}(argument)", argument)


def test_no_form_loses_input_gives_an_error_page_or_acts_twice(database, settings, page, serve, tmp_path):
    source_address = furnish(database, settings, tmp_path)
    admin = signed_in(application := application_for(database, settings), "admin")
    allow_setup(database)
    (file := tmp_path / "more.csv").write_text(signals(first=700, power=[5, 6], vibration=[1, 2]))
    preview = admin.post("/upload", data={"farm": "South"}, files={"files": ("more.csv", file.read_bytes())})
    with admin:  # one event loop for all requests
        forms = find_forms(
            application, admin, ["/", "/sign-in", f"/setup?key={SETUP_KEY}", preview.headers["location"]]
        )
    posted = {route.path for route in routes_of(application, "POST") if not route.path.startswith("/api/")}
    assert {found.route for found in forms if found.method == "POST"} == posted - FOR_PROGRAMS

    site = serve(recorder := Recorder(application))
    good_values = {  # by route, where an empty field needs more than any word
        None: {"password": PASSWORD},
        "/sign-in": {"name": "ada"},
        "/turbines/{turbine_id}/sensor-models/virtual-sensors": {"parts": "temperature"},
        "/turbines/{turbine_id}/settings/merge": {"force": True},
        "/alerts/{alert_id}/snooze": {"until": str(date.today() + timedelta(days=30))},
        "/farms/{farm_id}/rules": {"when": "wind_speed > 20"},
        "/farms/{farm_id}/rules/signals": {"formula": "wind_speed + 1"},
        "/admin/notifications": {"url": f"{site}/hook"},
        "/admin/notifications/{target_id}/url": {"url": f"{site}/hook"},
        "/farms/{farm_id}/settings/delete-span": {"start": "2025-04-01T00:00"},
        "/farms/{farm_id}/settings/sources": {
            "url": source_address,
            "query": "signals",
            "time_column": "stamp",
        },
    }
    page.add_init_script(path=Path(__file__).with_name("form_filling.js"))
    page.set_viewport_size({"width": 1360, "height": 100})  # less to paint
    page.on("dialog", lambda dialog: dialog.accept())
    home = Home(settings.home, tmp_path / "copy")
    trial = Trial(page, site, recorder, home, admin.cookies[SESSION_COOKIE], good_values, file)
    faults = [
        f"{found.method} {found.route} on {found.page}: {fault}"
        for found in forms
        for fault in trial.faults_of(found)
    ]
    page.problems[:] = [problem for problem in page.problems if "status of 4" not in problem]
    assert not faults, "\n".join(faults)
