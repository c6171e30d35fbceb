"""The form that trains every turbine of a farm."""

from datetime import UTC, datetime

import pytest
from sqlalchemy import select

from app.fleet.tables import Turbine
from app.jobs.tables import Job, JobState
from tests.alerts.samples import add_alert


@pytest.fixture(autouse=True)
def data_of_march(database):
    with database.writing() as session:
        turbine = session.get(Turbine, add_alert(session).turbine_id)
        turbine.first_stamp = datetime(2024, 3, 1, tzinfo=UTC)
        turbine.last_stamp = datetime(2024, 3, 31, 23, 50, tzinfo=UTC)


@pytest.mark.parametrize(
    ("start", "end", "field"),
    [("2025-03-01T00:00", "2025-04-01T00:00", "start"), ("", "2023-04-01T00:00", "end")],
)
def test_a_period_outside_the_data_is_refused_beside_its_field(database, client, start, end, field):
    refusal = client.post("/farms/1/train", data={"start": start, "end": end}).json()
    assert refusal["errors"][0]["field"] == field
    assert "no data in this period" in refusal["detail"]
    with database.reading() as session:
        assert session.scalars(select(Job)).all() == []


def test_a_period_that_overlaps_the_data_is_accepted(client):
    period = {"start": "2023-01-01T00:00", "end": "2024-03-15T00:00"}
    assert "1 turbine to go" in client.post("/farms/1/train", data=period).text


def test_the_list_of_models_says_that_it_was_the_training_that_failed(database, client):
    client.post("/farms/1/train")
    with database.writing() as session:
        session.scalars(select(Job)).one().state = JobState.FAILED
    assert "Training failed" in client.get("/farms/1/models").text
