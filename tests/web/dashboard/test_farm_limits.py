"""A user of one farm finds nothing of another, and can change nothing of it."""

import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import func, select

from app.accounts import tokens, users
from app.alerts import handling
from app.backup import TABLES, restore_backup, write_backup
from app.database.connection import open_database
from app.database.farm_limit import SHARED_TABLES, limited_to
from app.errors import InvalidInputError
from app.fleet.farms import get_farm, get_turbine, list_farms
from app.fleet.tables import Import
from app.imports.uploads import load_upload, save_upload
from app.jobs.requests import get_job, request_training
from app.jobs.runner import Runner
from app.jobs.tables import Job, Stall
from app.ledger.decisions import move_stop
from app.monitoring.upkeep.merging import delete_turbine
from app.settings import Settings
from app.times import wall_clock
from app.vocabulary import STEP, LossCategory, UserRole
from tests.alerts.samples import add_alert
from tests.conftest import application_for
from tests.fleet.samples import Site, log, signals
from tests.web.dashboard.marked_up_farm import FARM, TURBINE
from tests.web.dashboard.route_table import least_body, requests_for
from tests.web.visitors import signed_in, with_token

CANARY = "quokka"  # in every name and text of the other farm
OTHER, ITS_TURBINE = "Quokka farm", "Quokka-1"
LISTS = {"status": "all", "search": "", "format": "csv", "updated_since": "2000-01-01", "cursor": "0-0"}


def add_other_farm(database, folder):
    site = Site(database, folder, OTHER)
    site.load(
        signals(ITS_TURBINE, quokka_power_kw=[1, 2, 3]), log((0, 10, CANARY, "Fault"), turbine=ITS_TURBINE)
    )
    with database.writing() as session:
        farm = get_farm(session, OTHER)
        turbine = get_turbine(session, farm, ITS_TURBINE)
        alert = add_alert(
            session, farm=OTHER, turbine=ITS_TURBINE, summary=CANARY, component=CANARY, group=CANARY
        )
        handling.comment(session, alert, author=CANARY, text=CANARY)
        add_alert(session, farm=OTHER, turbine="Quokka-2")
        delete_turbine(session, farm, get_turbine(session, farm, "Quokka-2"))
        span = {"start": turbine.first_stamp, "end": turbine.first_stamp + STEP}
        session.add(
            Stall(
                key="scoring:2",
                farm_id=farm.id,
                text=CANARY,
                since=wall_clock(),
                seen_at=wall_clock().replace(year=2100),
            )
        )
        return {
            "farm": OTHER,
            "farm_id": farm.id,
            "turbine_id": turbine.id,
            "alert_id": alert.id,
            "job_id": request_training(session, turbine, requested_by=CANARY).id,
            "import_id": session.scalar(select(func.max(Import.id))),
            "move_id": move_stop(
                session, turbine, **span, category=LossCategory.GRID, reason=CANARY, author=CANARY
            ).id,
        }


@pytest.fixture(params=["sqlite", "postgresql"])
def two_farms(request, database, settings, tmp_path):
    if request.param == "postgresql":
        write_backup(database, tmp_path / "backup")
        settings = Settings(home=settings.home, database_url=request.getfixturevalue("postgresql_url"))
    with closing(open_database(settings)) as both:
        if request.param == "postgresql":
            restore_backup(both, tmp_path / "backup")
        yield SimpleNamespace(
            database=both, application=application_for(both, settings), other=add_other_farm(both, tmp_path)
        )


def limit_everyone(database, farm_ids):
    with database.writing() as session:
        for holder in (*users.list_users(session), *tokens.list_tokens(session)):
            holder.farm_ids = farm_ids


def rows_of(database, farm_id):
    with limited_to([farm_id]), database.reading() as session:
        tables = (table for table in TABLES if table.name not in SHARED_TABLES)
        return {table.name: sorted(session.execute(select(table)).all(), key=repr) for table in tables}


def test_every_route_keeps_another_farm_from_a_user_of_one(two_farms):
    application, database, other = two_farms.application, two_farms.database, two_farms.other
    own = {"farm": FARM, "turbine": TURBINE}
    values = {name: [own.get(name, 1), other.get(name, ITS_TURBINE)] for name in {*other, *own}}
    program, browser = with_token(application, "analyst"), signed_in(application, "analyst")
    for path in ("/farms", "/alerts?format=csv", "/jobs", "/metrics", "/stalls", "/api/v1/alerts?cursor=0-0"):
        assert CANARY in browser.get(path).text.lower(), path  # so there is something to find
    limit_everyone(database, [1])
    before, answered = rows_of(database, other["farm_id"]), 0
    assert before["signal_tiles"] and before["alert_events"]

    for method, route, path, given in requests_for(application, values):
        visitor = program if path.startswith("/api/") else browser
        is_foreign = any(value == values[name][1] for name, value in given.items() if name in values)
        if method == "GET":
            queries = (
                [{}] if given else [{}, *({name: value} for name, value in LISTS.items()), {"farm": OTHER}]
            )
            answers = [visitor.get(path, params=query) for query in queries]
            answered += answers[0].status_code == 200
        elif is_foreign:
            answers = [visitor.request(method, path, json=least_body(application, method, route))]
        else:
            continue
        for answer in answers:
            assert answer.status_code in range(400 if is_foreign else 200, 500), (method, path)
            # What the user has typed is echoed, as it would be for a farm that does not exist.
            typed = [
                name
                for name in (OTHER, ITS_TURBINE)
                if name.replace(" ", "%20") in str(answer.url).replace("+", "%20")
            ]
            text = answer.text.replace("+", " ").replace("%20", " ")
            for name in typed:
                text = text.replace(name, "")
            leaks = [line for line in text.lower().splitlines() if CANARY in line]
            assert leaks == [], (method, answer.url)
    assert answered > 70
    assert rows_of(database, other["farm_id"]) == before


@pytest.mark.parametrize("two_farms", ["postgresql"], indirect=True)
def test_a_limited_analyst_works_on_their_farm_but_can_neither_add_nor_name_one(two_farms):
    program = with_token(two_farms.application, "analyst")
    limit_everyone(two_farms.database, [1])
    assert program.post("/api/v1/alerts/1/acknowledge").json()["status"] == "acknowledged"
    assert program.post(f"/api/v1/farms/{FARM}/training").status_code == 202
    rows = [{"turbine": "T9", "timestamp": "2024-03-01T00:00Z", "power": 1}]
    refusals = [
        program.post(f"/api/v1/farms/{name}/rows", json=rows) for name in (OTHER, OTHER.upper(), "New")
    ]
    refusals.append(
        program.post(f"/api/v1/farms/{OTHER}/imports?background=true", content=signals(power=[1]))
    )
    refusals.append(program.patch(f"/api/v1/farms/{FARM}", json={"name": OTHER.upper()}))
    assert [each.status_code for each in refusals] == [403] * 5
    with two_farms.database.reading() as session:
        assert {farm.name for farm in list_farms(session)} == {FARM, OTHER}


def test_a_job_is_held_to_the_farms_of_whoever_asked_for_it(database, settings, tmp_path):
    other_id = add_other_farm(database, tmp_path)["farm_id"]
    program = with_token(application_for(database, settings), "analyst")
    limit_everyone(database, [1])
    job_id = program.post(f"/api/v1/farms/{FARM}/imports?background=true", content=signals(power=[1])).json()[
        "id"
    ]
    assert program.get(f"/api/v1/jobs/{job_id}").json()["state"] == "waiting"
    with database.reading() as session:
        upload = load_upload(settings, session.get(Job, job_id).arguments["upload"])
    redirected = {"farm": OTHER, "farm_id": other_id}  # as the preview's form can, meanwhile
    save_upload(settings, upload.model_copy(update=redirected))
    before, runner = rows_of(database, other_id), Runner(database, settings, "worker", threading.Event())
    runner.run(job_id)
    runner.rest_if_idle(0)
    with database.reading() as session:
        assert (job := get_job(session, job_id)).state == "failed" and "upload" in job.message
    assert rows_of(database, other_id) == before


def test_an_administrator_sets_the_farms_of_others_and_cannot_be_limited(database, settings):
    application = application_for(database, settings)
    admin, viewer = signed_in(application, "admin"), signed_in(application, "viewer")
    with database.writing() as session:
        add_alert(session, farm=OTHER)
    assert admin.post("/admin/users/2/farms", data={"farm": [2]}).status_code == 303
    assert [viewer.get(f"/farms/{number}").status_code for number in (1, 2)] == [404, 200]
    assert admin.post("/admin/users/2/role", data={"role": "admin"}).status_code == 422
    assert admin.post("/admin/users/1/farms", data={"farm": [2]}).status_code == 422
    assert admin.post("/admin/users/2/farms", data={"farm": [2], "all_farms": True}).status_code == 422
    admin.post("/admin/users/2/farms")
    assert [viewer.get(f"/farms/{number}").status_code for number in (1, 2)] == [404, 404]
    admin.post("/admin/users/2/farms", data={"all_farms": True})
    assert [viewer.get(f"/farms/{number}").status_code for number in (1, 2)] == [200, 200]
    with pytest.raises(InvalidInputError, match="cannot be limited"), database.writing() as session:
        tokens.create_token(session, name="x", role=UserRole.ADMIN, farm_ids=[1])
