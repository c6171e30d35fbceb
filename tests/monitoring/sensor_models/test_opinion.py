from datetime import timedelta

import pytest
from sqlalchemy import select

from app.alerts.tables import Alert, ScoringMark
from app.fleet.tables import Turbine
from app.monitoring.scoring.score import score_turbine
from app.monitoring.sensor_models.catalogue import open_catalogue
from app.monitoring.sensor_models.opinion import second_opinion
from app.monitoring.sensor_models.tables import DiscardedSensorModel
from tests.monitoring.sensor_models.farm import BEARING, MODELS, SPEC, STUCK, firing_alerts


def test_with_two_percent_of_the_sensors_broken_both_methods_name_the_bearing_in_one_alert(client):
    alerts = firing_alerts(client)
    assert {alerts[sensor]["kind"] for sensor in STUCK} == {"sensor_defect"}
    assert alerts[BEARING]["kind"] == "behaviour"
    opinion = alerts[BEARING]["second_opinion"]
    assert (opinion["agreement"], opinion["unit"]) == ("agree", "°C")
    assert opinion["deviation"] == pytest.approx(12, rel=0.2)
    assert opinion["hint_count"] >= 3


def test_the_models_confirm_a_stuck_sensor(client):
    assert firing_alerts(client)["generator_winding_1_temperature"]["second_opinion"]["agreement"] == "agree"


def test_they_cannot_say_of_a_sensor_that_nothing_predicts_or_of_heat_that_its_component_shares(database):
    assert opinion_on(database, "yaw_error", 9).summary.startswith("No sensor model covers yaw_error")
    assert opinion_on(database, "gearbox_oil_temperature", 5, source="heat_model").agreement == "no_opinion"


def opinion_on(database, sensor, deviation, **fields):
    with database.reading() as session:
        true = session.scalars(select(Alert).where(Alert.sensor == BEARING)).one()
        times = {
            name: getattr(true, name)
            for name in ("starts_at", "raised_at", "evidence_from", "evidence_until")
        }
        other = Alert(kind=true.kind, sensor=sensor, causes=[{"deviation": deviation}], **times, **fields)
        return second_opinion(session, open_catalogue(session, session.get(Turbine, 1)), other)


@pytest.mark.parametrize(("sensor", "deviation"), [("gearbox_oil_temperature", 5), (BEARING, -5)])
def test_they_disagree_with_an_alert_on_the_wrong_sensor_or_in_the_wrong_direction(
    database, sensor, deviation
):
    opinion = opinion_on(database, sensor, deviation)
    assert opinion.agreement == "disagree"
    assert BEARING in opinion.summary


def test_discarding_every_model_of_a_sensor_changes_the_opinion_and_not_the_alert(database, client):
    before = firing_alerts(client)[BEARING]
    *most, last = [
        {"target": model["target"], "lead": model["lead"]}
        for model in client.get(MODELS).json()
        if BEARING in (model["target"], *(predictor["sensor"] for predictor in model["predictors"]))
    ]
    with database.writing() as session:
        session.add_all(DiscardedSensorModel(turbine_id=1, **model) for model in most)
    assert client.patch(MODELS, json=last).status_code == 204
    after = firing_alerts(client)[BEARING]
    assert after["second_opinion"]["agreement"] == "no_opinion"
    assert (after["id"], after["severity"], after["causes"]) == (
        before["id"],
        before["severity"],
        before["causes"],
    )


def test_scoring_a_few_hours_at_a_time_gives_the_same_opinions(database, client):
    at_once = {sensor: alert["second_opinion"] for sensor, alert in firing_alerts(client).items()}
    with database.writing() as session:
        session.delete(session.get(ScoringMark, 1))
    for hours in (17, 9, 4, 1, 0):
        score_turbine(database, 1, end=SPEC.end - timedelta(hours=hours))
    assert {sensor: alert["second_opinion"] for sensor, alert in firing_alerts(client).items()} == at_once
