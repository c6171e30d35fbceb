from datetime import timedelta

import pytest
from sqlalchemy import select

from app.fleet.tables import Farm
from app.jobs import production
from app.jobs.requests import list_jobs, request_job
from app.jobs.tables import Job, JobState
from app.times import wall_clock
from tests.production.windy_farm import healthy, load


def farms_asked_for(database):
    with database.reading() as session:
        names = dict(session.execute(select(Farm.id, Farm.name)).all())
        return sorted(names[job.farm_id] for job in list_jobs(session, kind=production.KIND))


def test_every_farm_with_new_rows_is_asked_for_at_once_and_none_twice(database, tmp_path):
    for day, farm in enumerate("CBA", start=1):
        load(database, tmp_path, healthy(f"2024-03-0{day}", days=1, turbines="A"), farm=farm)
    poller = production.LedgerPoller(database)
    for _ in range(2):
        poller.look()
        assert farms_asked_for(database) == ["A", "B", "C"]


def test_the_account_gives_way_to_scoring_for_five_minutes(database, tmp_path, monkeypatch):
    load(database, tmp_path, healthy(days=1, turbines="A"))
    monkeypatch.setattr(production, "changed_farms", lambda session: {1})
    poller, began = production.LedgerPoller(database), wall_clock()
    for minutes, expected in ((4, []), (6, ["north"])):
        monkeypatch.setattr(production, "wall_clock", lambda later=minutes: began + timedelta(minutes=later))
        poller.look()
        assert farms_asked_for(database) == expected


@pytest.mark.parametrize(("live", "is_asked"), [(False, True), (True, False)])
def test_after_a_long_account_only_a_live_farm_rests_for_minutes(database, tmp_path, live, is_asked):
    load(database, tmp_path, healthy(days=1, turbines="A"))
    with database.writing() as session:
        (farm := session.scalars(select(Farm)).one()).live = live
        request_job(session, production.KIND, farm_id=farm.id)
        job = session.scalars(select(Job)).one()
        job.state, job.finished_at = JobState.DONE, wall_clock() - timedelta(seconds=6)
        job.started_at = job.finished_at - timedelta(minutes=1)
    production.LedgerPoller(database).look()
    with database.reading() as session:
        assert bool(list_jobs(session, kind=production.KIND, states=[JobState.WAITING])) is is_asked
