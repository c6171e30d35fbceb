"""A corrected unit, role, rated power, place or parameter reaches the alerts, or the page says that it has not."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from fastapi.testclient import TestClient

from app.analysis.kinds.behaviour.kind import BehaviourKind
from app.analysis.kinds.derating.detector import DeratingDetector, PowerLimit
from app.analysis.kinds.standstill.detector import StandstillDetector
from app.errors import NotEnoughDataError
from app.fleet.configuration import set_layout
from app.fleet.farms import get_farm, get_sensor
from app.fleet.sensors import SensorChange, correct_sensor
from app.imports.mending import delete_span
from app.monitoring.scoring.due import due_in, due_turbines
from app.monitoring.scoring.history import StoredHistory
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training import models, train
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from app.vocabulary import SensorRole
from tests.conftest import application_for
from tests.monitoring.small_farm import BEARING, alerts, day, feed, findings, rows, score_due, turbine_named


@pytest.fixture
def client(farm, tmp_path):
    return TestClient(
        application_for(farm, Settings(home=tmp_path), open_access=True), base_url="http://localhost"
    )


def correct(database, sensor, **change):
    with database.writing() as session:
        farm = get_farm(session, "sim")
        correct_sensor(session, farm, get_sensor(session, farm, sensor), SensorChange(**change))


def lay_out(database, **fields):
    with database.writing() as session:
        set_layout(session, get_farm(session, "sim"), turbine_named(session, "WT01"), fields)


def due(database):
    with database.reading() as session:
        return due_turbines(session)


def scored_rows(database):
    with database.reading() as session:
        return StoredHistory(session, turbine_named(session, "WT01")).rows((day(10), day(20)))


def test_a_corrected_wind_unit_leaves_the_potential_as_it_was_before_and_after_the_next_scoring(farm):
    before = scored_rows(farm).output
    correct(farm, "wind_speed", unit="mph")
    np.testing.assert_array_equal(scored_rows(farm).output.offered, before.offered)
    assert due(farm) == [1, 2]

    score_due(farm)
    after = scored_rows(farm).output
    np.testing.assert_allclose(after.wind, before.wind * 0.44704, rtol=1e-4)
    assert np.nanmean(after.offered) == pytest.approx(np.nanmean(before.offered), rel=0.02)


def test_a_corrected_rated_power_is_used_without_training(farm):
    lay_out(farm, rated_power_kw=2400)
    score_due(farm)
    assert scored_rows(farm).setup.model.power.curve.rated_kw == 2400


def test_an_alerts_page_shows_one_unit_and_says_so_until_a_corrected_one_has_reached_it(farm, client):
    def units_and_notice():
        text = "".join(
            client.get(alert.url + part).text
            for part in ("", "/charts", "/charts/proof", "/charts/neighbours")
        )
        text = re.sub(r'(?s)<ol class="history".*?</ol>', "", text)  # which keeps what was said at the time
        return [
            unit for unit in "CF" if f"°{unit}" in text or f"\\u00b0{unit}" in text
        ], "may be out of date" in text

    (alert,) = alerts(farm, "behaviour")
    assert units_and_notice() == (["C"], False)
    correct(farm, BEARING, component="Gearbox")
    for sensor in rows("WT01", 0, 1).filter(like="temperature"):
        correct(farm, sensor, unit="°F")
    assert units_and_notice() == (["C"], True)
    score_due(farm)
    assert units_and_notice() == (["F"], False)
    (again,) = alerts(farm, "behaviour")
    assert (again.id, again.component, again.title) == (
        alert.id,
        "Gearbox",
        "Gearbox rear bearing is running hot",
    )


def test_a_corrected_role_marks_the_model_as_out_of_date_until_it_is_trained_again(farm, client):
    def pages():
        return [
            "has been corrected since" in client.get(path).text
            for path in ("/turbines/1/model", "/turbines/2/model", "/farms/1/models")
        ]

    assert pages() == [False, False, False]
    correct(farm, "pitch_angle", role=SensorRole.MEASUREMENT)
    assert pages() == [True, True, True]
    train_turbine(farm, 1, end=day(0))
    assert pages() == [False, True, True]


def test_a_sensor_that_is_new_to_the_farm_has_nothing_scored_again(farm, tmp_path):
    feed(farm, tmp_path, "WT02", rows("WT02", 19, 19.1).shift(freq="1D").assign(new_temperature=20.0))
    assert score_turbine(farm, 2).rows < 144


def test_new_coordinates_have_all_turbines_compared_again(farm):
    lay_out(farm, latitude=54.0, longitude=9.0)
    score_turbine(farm, 1)
    assert due(farm) == [2]


@pytest.mark.parametrize(
    ("owner", "change", "scores_again"),
    [(StandstillDetector, {"long_hours": 30}, True), (BehaviourKind, {"patience": 200}, False)],
)
def test_a_changed_parameter_makes_due_what_rests_on_it(farm, monkeypatch, owner, change, scores_again):
    assert due(farm) == []
    monkeypatch.setattr(owner, "parameters", replace(owner.parameters, **change))
    with farm.reading() as session:
        assert [each.backlog is None for each in due_in(session, None)] == [scores_again] * 2
    score_due(farm)
    assert due(farm) == []


@dataclass
class WithDefaults(PowerLimit):
    count: int = 0
    recent: np.ndarray = field(default_factory=lambda: np.zeros(3))


@dataclass(kw_only=True)
class WithoutDefault(PowerLimit):
    count: int


@pytest.mark.parametrize(("state", "resumes"), [(WithDefaults(), True), (WithoutDefault(count=0), False)])
def test_a_field_that_a_detectors_state_has_gained_does_not_stop_scoring(
    farm, tmp_path, monkeypatch, state, resumes
):
    before = [each["kind"] for each in findings(farm)]
    monkeypatch.setattr(DeratingDetector, "state_type", type(state))
    monkeypatch.setattr(DeratingDetector, "start", lambda *_: state)
    feed(farm, tmp_path, "WT01", rows("WT01", 19, 19.1, hot=(5, 20)).shift(freq="1D"))
    assert (score_turbine(farm, 1).rows < 144) == resumes
    assert [each["kind"] for each in findings(farm)] == before


def test_a_model_whose_rows_were_deleted_while_it_learned_is_not_used(farm, monkeypatch):
    def learn_and_delete(*arguments, **options):
        with farm.writing() as session:
            turbines = [turbine_named(session, "WT01")]
            delete_span(session, get_farm(session, "sim"), turbines, start=day(-10), end=day(-9))
        return learn(*arguments, **options)

    learn = train.learn_model
    monkeypatch.setattr(train, "learn_model", learn_and_delete)
    with pytest.raises(NotEnoughDataError, match="were deleted"):
        train_turbine(farm, 1, start=day(-30), end=day(0))
    with farm.reading() as session:
        assert [each.number for each in models.list_versions(session, turbine_named(session, "WT01"))] == [1]
