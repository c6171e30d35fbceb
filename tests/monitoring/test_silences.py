"""Which silences are data gaps, through pushes and as far as the notifications."""

import json
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select, update

from app.alerts.notifications.tables import Delivery
from app.fleet import farms, silence
from app.fleet.tables import Farm
from app.ledger.glance import glance_at
from app.monitoring.scoring.due import due_turbines
from app.monitoring.views.health import Doubt, farm_health, fleet_health
from app.settings import Settings
from tests.alerts.test_notifications import add_target
from tests.conftest import application_for
from tests.monitoring.small_farm import alerts, day, rows, score_due

HOUR = timedelta(hours=1)


class Feed:
    """Hours are counted from the end of the farm's twenty scored days."""

    def __init__(self, database, home):
        application = application_for(database, Settings(home=home), open_access=True)
        self.database, self.client = database, TestClient(application, base_url="http://localhost")
        add_target(database, "http://127.0.0.1/")

    def push(self, turbine, first, last):
        signals = rows(turbine, 20, 30)[day(20) + first * HOUR : day(20) + last * HOUR - HOUR / 60]
        table = signals.assign(turbine=turbine).rename_axis("timestamp").reset_index()
        body = json.loads(table.to_json(orient="records", date_format="iso"))
        self.client.post("/api/v1/farms/sim/rows", json=body).raise_for_status()
        score_due(self.database)

    def stale(self):
        """The turbines that the farm's map shows without data. The portfolio must agree."""
        with self.database.reading() as session:
            fleet = farms.turbines_by_farm(session)
            healths = farm_health(session, next(iter(fleet))), *fleet_health(session, fleet)
        on_map, in_portfolio = (
            [each.turbine.name for each in health.turbines if each.doubt is Doubt.NO_DATA]
            for health in healths
        )
        assert on_map == in_portfolio
        return on_map

    def told_of_gaps(self):
        with self.database.reading() as session:
            told = session.scalars(select(Delivery).order_by(Delivery.id))
            return [(each.alert["turbine"], each.event) for each in told if each.alert["kind"] == "data_gap"]


@pytest.fixture
def feed(farm, tmp_path):
    return Feed(farm, tmp_path)


def test_batches_of_six_hours_in_turn_are_no_gap_but_a_missed_batch_is(feed):
    for hour, turbines in ((0, ["WT01", "WT02"]), (6, ["WT02", "WT01"]), (12, ["WT01"])):
        for turbine in turbines:
            feed.push(turbine, hour, hour + 6)
    feed.push("WT01", 12, 18)  # as a gateway that missed the answer does
    assert feed.told_of_gaps() == []
    feed.push("WT01", 18, 24)
    assert feed.told_of_gaps() == [("WT02", "alert.raised")]
    assert [each.starts_at for each in alerts(feed.database, "data_gap")] == [day(20) + 12 * HOUR]


def test_a_stamp_20_hours_ahead_is_no_gap_elsewhere_and_hides_none(feed):
    feed.push("WT01", 20, 20.1)
    assert feed.stale() == []
    with feed.database.reading() as session:
        assert glance_at(session, farms.get_farm(session, "sim")).reporting == 2
    for hour in range(5):
        feed.push("WT01", hour, hour + 1)
    assert feed.told_of_gaps() == []
    feed.push("WT01", 5, 6)
    assert feed.stale() == ["WT02"]
    assert feed.told_of_gaps() == [("WT02", "alert.raised")]


def test_a_live_farm_goes_by_the_clock_and_waits_for_a_turbines_usual_batch(feed, monkeypatch):
    def at(hour):
        for module in (farms, silence):
            monkeypatch.setattr(module, "wall_clock", lambda: day(20) + hour * HOUR)
        score_due(feed.database)
        return feed.told_of_gaps()

    feed.push("WT01", 0, 6)
    feed.push("WT02", 0, 6)
    with feed.database.writing() as session:
        session.execute(update(Farm).values(live=True))
    assert at(12.5) == []
    feed.push("WT01", 6, 12)
    feed.push("WT01", 32, 32.1)
    assert at(16.5) == []
    assert at(17) == [("WT02", "alert.raised")]


def test_on_a_live_farm_a_row_from_tomorrow_ends_no_gap_and_moves_no_clock(feed, monkeypatch):
    with feed.database.writing() as session:
        session.execute(update(Farm).values(live=True))
    for hour in range(10):
        for module in (farms, silence):
            monkeypatch.setattr(module, "wall_clock", lambda hour=hour: day(20) + (hour + 1) * HOUR)
        feed.push("WT01", hour, hour + 1)
    for turbine in ("WT01", "WT02"):
        feed.push(turbine, 30, 30.1)
    assert feed.told_of_gaps() == [("WT02", "alert.raised")]
    assert [each.ends_at for each in alerts(feed.database, "data_gap")] == [None]
    with feed.database.reading() as session:
        assert farms.farm_now(session, farms.get_farm(session, "sim")) == day(20) + 10 * HOUR
        assert due_turbines(session) == []
