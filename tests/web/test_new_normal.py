"""From closing an alert as the new normal to a model that has learned it."""

from datetime import timedelta

from sqlalchemy import select

from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.jobs.tables import Job
from app.monitoring.training.train import train_turbine
from tests.monitoring.small_farm import BEARING, alerts, feed, score_due

SPEC = FarmSpec(turbines=1, days=140, training_days=60)


def test_a_new_normal_is_learned_once_there_is_enough_of_it_and_a_further_change_is_caught(
    client, database, tmp_path
):
    signals = simulate_turbine(SPEC, 0).signals

    def live_through(first, last, *, warmer):
        days = (signals.index - SPEC.start) / timedelta(days=1)
        rows = signals[(days >= first) & (days < last)]
        feed(database, tmp_path, "WT01", rows.assign(**{BEARING: rows[BEARING] + warmer}))
        score_due(database)

    def firing():
        return [alert for alert in alerts(database) if alert.state == "firing"]

    live_through(0, 60, warmer=0)
    train_turbine(database, 1)
    live_through(60, 65, warmer=0)
    live_through(65, 72, warmer=8)
    (shift,) = firing()
    client.post(f"/alerts/{shift.id}/close", data={"reason": "new_normal"})
    assert "Retrain on the new normal" not in client.get("/turbines/1/model").text

    live_through(72, 125, warmer=8)
    assert "Retrain on the new normal" in client.get("/turbines/1/model").text
    assert "Training on the new normal was asked for" in client.post("/turbines/1/learn-new-normal").text
    with database.reading() as session:
        job = session.scalars(select(Job).filter_by(kind="train")).one()
    version = train_turbine(database, job.turbine_id, **job.arguments)
    assert (version.number, version.trained_from) == (2, shift.starts_at)
    assert version.trained_until == SPEC.start + timedelta(days=125)

    live_through(125, 133, warmer=8)
    assert firing() == []
    assert "new normal" not in client.get("/turbines/1/model").text
    live_through(133, 140, warmer=16)
    (further,) = firing()
    assert (further.id != shift.id, further.causes[0].sensor) == (True, BEARING)
    assert 6 < further.causes[0].deviation < 10
