"""A turbine is watched from its first row, and its model grows, with nobody training."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select, update

from app.alerts.lost_energy import update_lost_energy
from app.alerts.tables import Alert
from app.database.connection import open_database
from app.demo.simulation import simulate_turbine
from app.fleet.farms import list_turbines
from app.fleet.tables import Farm
from app.imports.mending import delete_span
from app.jobs.live_scoring import cover_new_turbines
from app.ledger.account import read_account
from app.ledger.months import open_ledger
from app.monitoring.farm_runs import score_turbines
from app.monitoring.renewal import lenders
from app.monitoring.renewal.changes import list_changes, set_adapts, undo_change
from app.monitoring.renewal.growing import grow_as_proposed
from app.monitoring.renewal.reach import reach_of
from app.monitoring.renewal.schedule import renew_models
from app.monitoring.scoring.contexts import read_contexts
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.history import StoredHistory
from app.monitoring.tables import DetectorModel
from app.monitoring.training.models import list_versions
from app.monitoring.training.train import train_turbine
from app.monitoring.views.blind_spots import blind_spots
from app.monitoring.views.proof import prove
from app.settings import Settings
from tests.conftest import application_for, run_command
from tests.monitoring.small_farm import BEARING, SPEC, alerts, day, feed, rows, turbine_named

_OIL = "gearbox_oil_temperature"


@cache
def _newcomer():
    """It is built otherwise than its peers, stands for two days, has a runaway bearing, and later hot oil."""
    signals = simulate_turbine(replace(SPEC, turbines=3), 2).signals[day(0) :].iloc[:-1]
    signals[signals.filter(like="winding").columns] += 14
    stop = (signals.index >= day(2)) & (signals.index < day(4))
    signals.loc[stop, signals.columns.drop(["wind_speed", "ambient_temperature"])] = (
        signals.loc[signals["active_power"].idxmin()].drop(["wind_speed", "ambient_temperature"]).to_numpy()
    )
    warm = signals.filter(like="temperature").columns  # it takes an hour to warm up again
    restart = (signals.index >= day(4)) & (signals.index < day(4.3))
    signals.loc[restart, warm] = signals[warm].ewm(halflife=3).mean()[restart].round(1)
    runs = (signals["active_power"] > 100).rolling(60).min().shift(-18)[day(5) :].idxmax()
    hours = (signals.index - runs).total_seconds().to_numpy() / 3600
    signals[BEARING] += np.where((hours > 0) & (hours < 4), np.minimum(hours, 3) * 20, 0)
    signals.loc[day(32) :, _OIL] += 9
    return signals, runs


def newcomer(first, last):
    signals = _newcomer()[0]
    return signals[(signals.index >= day(first)) & (signals.index < day(last))]


def score(database):
    with database.reading() as session:
        turbines = list_turbines(session, session.scalar(select(Farm)))
    return list(score_turbines(database, turbines))


def join(database, folder, *batches):
    """The peers' rows are all there before."""
    for name in ("WT01", "WT02"):
        feed(database, folder, name, rows(name, batches[0], batches[-1]))
    for first, last in pairwise(batches):
        feed(database, folder, "WT03", newcomer(first, last))
        score(database)


def own_alerts(database):
    return [
        each
        for each in alerts(database)
        if each.turbine == "WT03"
        and each.kind != "outlier"
        and not (each.kind == "data_gap" and each.withdrawn)
    ]


def origins(database, name="WT03"):
    with database.reading() as session:
        return [
            (each.origin, each.scores_from) for each in list_versions(session, turbine_named(session, name))
        ][::-1]


@pytest.fixture(scope="module")
def joined_home(trained_home, tmp_path_factory):
    home = shutil.copytree(trained_home, tmp_path_factory.mktemp("joined"), dirs_exist_ok=True)
    with closing(open_database(Settings(home=home, database_url=None))) as database:
        join(database, home, 0, 39)
    return home


def test_a_new_turbine_borrows_adapts_and_finds_its_faults_however_the_rows_came(
    open_copy, joined_home, tmp_path
):
    database = open_copy(joined_home)

    assert [origin for origin, _ in origins(database)] == ["borrowed", "adapted", "adapted"]
    assert origins(database)[0][1] == day(0)
    stop, runaway, oil = own_alerts(database)
    assert (stop.kind, runaway.kind, oil.kind) == ("standstill", "overheating", "behaviour")
    assert stop.starts_at >= day(2) and 0 < (runaway.raised_at - _newcomer()[1]).total_seconds() <= 3 * 3600
    assert oil.causes[0].sensor == _OIL and oil.causes[0].typical == pytest.approx(9, abs=2)

    assert "spikes" not in runaway.summary
    with database.reading() as session:
        stored, window = session.get(Alert, runaway.id), (day(4), day(8))
        proof = prove(session, session.scalar(select(Farm)), turbine_named(session, "WT03"), stored, window)
    assert proof.series["difference"].max() == pytest.approx(runaway.causes[0].deviation, abs=0.1)

    join(batched := open_copy(), tmp_path, 0, 0.01, 2.5, 7.2, 30, 39)
    told = [
        [(each.kind, each.starts_at, each.raised_at, each.ends_at, each.summary) for each in own_alerts(one)]
        for one in (database, batched)
    ]
    assert origins(batched) == origins(database) and told[0] == told[1]


def test_an_adapted_model_is_fitted_again_on_the_same_rows(open_copy, joined_home):
    database = open_copy(joined_home)
    digests = select(DetectorModel.digest).order_by(DetectorModel.model_id)
    with database.writing() as session:
        before = session.scalars(digests).all()
        session.execute(
            update(DetectorModel).where(DetectorModel.model_id > 2).values(roll_call="of an earlier release")
        )
    score(database)
    with database.reading() as session:
        (context,) = read_contexts(session, [3])
        assert context.fit.fingerprint == context.fit_fingerprint and session.scalars(digests).all() == before


def test_time_before_a_turbine_was_built_is_not_missing_data(open_copy, joined_home):
    update_lost_energy(database := open_copy(joined_home), 1)
    with database.reading() as session:
        account = read_account(session, open_ledger(session, session.scalar(select(Farm))), day(-60), day(39))
    assert account.by_turbine[3].data_availability > 0.99 and account.total.data_availability > 0.99
    assert not alerts(database, "data_gap")


def test_undoing_versions_goes_back_and_stays_there(open_copy, joined_home):
    database = open_copy(joined_home)
    client = TestClient(
        application_for(database, Settings(database_url=None), open_access=True), base_url="http://localhost"
    )
    page = client.get("/turbines/3/model").text
    assert (
        "The last 30 days" in page and "It had 28 days of its own data" in page and page.count("/undo") == 3
    )

    assert client.post("/api/v1/farms/sim/turbines/WT03/model-changes/version-2/undo").json()["undone"]
    score(database)
    listed = client.get("/api/v1/farms/sim/turbines/WT03/model-changes").json()
    assert [each["undone"] for each in listed["items"]] == [True, True, False] and listed["last_month"][
        "assessed"
    ] == 0
    assert len(origins(database)) == 3
    # The oil's warning still fires, and only the data or a person ends that.
    assert [each.state for each in own_alerts(database)] == ["resolved", "resolved", "firing"]
    for path in (
        "/turbines/3/model",
        "/turbines/3",
        "/farms/1/models",
        "/farms/1",
        *(f"/alerts/{each.id}" for each in own_alerts(database)),
    ):
        assert client.get(path).status_code == 200
    assert "This turbine is new" in client.get("/turbines/3").text

    with database.writing() as session:
        undo_change(session, turbine_named(session, "WT03"), "version-1")
    assert [each.done for each in score(database)] == [True, True, False]
    assert (
        all(each.withdrawn for each in own_alerts(database))
        and client.get("/turbines/3/model").status_code == 200
    )
    assert client.post("/api/v1/farms/sim/turbines/WT03/model-changes/version-9/undo").status_code == 404


def test_versions_that_learned_deleted_rows_are_given_up_and_stay_marked(open_copy, joined_home):
    database = open_copy(joined_home)
    with database.writing() as session:
        turbine = turbine_named(session, "WT03")
        delete_span(session, session.scalar(select(Farm)), [turbine], start=day(20), end=day(22))
    score(database)
    with database.reading() as session:
        changes = {each.id: (each.at, each.undone) for each in list_changes(session, turbine)}
    assert [changes[f"version-{number}"] for number in (2, 3, 4)] == [
        (day(7), False),
        (day(28), True),
        (day(28), False),
    ]


def test_a_broken_sensor_in_the_first_week_does_not_set_the_turbines_level(open_copy, tmp_path):
    signals, sensor = rows("WT02", 0, 12).copy(), "main_bearing_temperature"
    signals.loc[day(1) : day(5), sensor] += 90
    feed(database := open_copy(), tmp_path, "WT03", signals)
    renew_models(database, [3])

    assert [origin for origin, _ in origins(database)] == ["borrowed", "adapted"]
    with database.reading() as session:
        heat = read_contexts(session, [3])[0].setup.model.heat
    assert heat.highest[heat.sensors.index(sensor)] < rows("WT02", -60, 12)[sensor].max() + 5


def test_the_worker_covers_a_new_turbine_unless_the_farm_has_switched_that_off(open_copy, tmp_path):
    feed(database := open_copy(), tmp_path, "WT03", newcomer(0, 1))
    for adapts, expected in ((False, []), (True, [("borrowed", day(0))])):
        with database.writing() as session:
            set_adapts(session, session.scalar(select(Farm)), adapts)
        cover_new_turbines(database)
        assert origins(database) == expected
    with database.reading() as session:
        assert 3 in due_turbines(session)


def test_a_turbine_that_joins_later_in_the_same_import_borrows_what_its_peer_has_learned_by_then(
    database, settings, monkeypatch
):
    monkeypatch.setattr(lenders, "HEAD_START", timedelta(days=14))
    feed(database, settings.home, "WT01", rows("WT01", -30, 2))
    feed(database, settings.home, "WT03", newcomer(0, 2))
    renew_models(database, [1, 2])

    assert [origin for origin, _ in origins(database, "WT01")] == ["plain", "own"]
    assert origins(database) == [("borrowed", day(0))]


def test_a_turbine_without_peers_or_a_model_is_held_against_plain_limits(settings, tmp_path):
    signals = newcomer(0, 10).copy()
    signals.loc[day(8) : day(8.1), "main_bearing_temperature"] = 114
    signals.loc[day(9) : day(9.2), "nacelle_temperature"] = 850
    signals.drop(signals[day(6.2) : day(6.7)].index).to_csv(file := tmp_path / "WT03.csv")

    result = run_command(settings, "run", file, "--farm", "alone", "--json")

    found = {
        (each["kind"], each["causes"][0]["sensor"] if each["causes"] else ""): each
        for each in json.loads(result.stdout)
    }
    assert set(found) == {
        ("standstill", "active_power"),
        ("overheating", BEARING),
        ("overheating", "main_bearing_temperature"),
        ("sensor_defect", "nacelle_temperature"),
        ("data_gap", ""),
    }
    hottest = found["overheating", "main_bearing_temperature"]
    assert (
        hottest["severity"] == "critical"
        and "114 °C" in hottest["summary"]
        and "14 °C more than" in hottest["summary"]
    )
    assert "Too little data" in result.stderr


def test_a_chosen_period_is_not_replaced_unasked_and_grows_without_learning_a_slow_fault(database, settings):
    signals = rows("WT01", -60, 40)  # from March to June
    days = np.maximum((signals.index - day(-30)).total_seconds().to_numpy() / 86400, 0)
    signals["main_bearing_temperature"] += (4 * days / 70).round(1)
    feed(database, settings.home, "WT01", signals)
    train_turbine(database, 1, end=day(-30))
    score(database)
    with database.reading() as session:
        reach, farm = reach_of(session, turbine_named(session, "WT01")), session.scalar(select(Farm))
        assert reach.needs_more and reach.assessed < 0.6 and len(origins(database, "WT01")) == 1
        assert "unfamiliar_weather" in {each.source for each in blind_spots(session, farm)}

    grown = grow_as_proposed(database, 1)
    score(database)

    assert grown.origin == "own" and grown.renews_at == day(54)
    with database.reading() as session:
        turbine = turbine_named(session, "WT01")
        assert [each.reason for each in list_changes(session, turbine)] == ["A person asked for it to grow."]
        last = StoredHistory(session, turbine).rows((day(35), day(40)))
    heat, sensor = last.heat, last.setup.model.heat.sensors.index("main_bearing_temperature")
    assert last.judged.assessed.sum() > 0.7 * heat.steady.sum()
    assert np.median((heat.measured - heat.expected)[heat.steady, sensor]) == pytest.approx(4, abs=1)
