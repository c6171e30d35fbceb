"""The comparison with peers as a job."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.peers.parameters import PARAMETERS
from app.database.connection import Database
from app.fleet.tables import Farm, Turbine
from app.ingest.messages import counted
from app.jobs.kinds import Outcome, Task
from app.jobs.requests import list_jobs, request_job
from app.jobs.tables import UNFINISHED, Job, JobState
from app.monitoring.peers.comparison import is_due, update_comparison
from app.monitoring.peers.groups import turbines_and_peers
from app.monitoring.tables import ModelVersion

_KIND = "peers"


def compare(task: Task) -> Outcome:
    assert task.farm_id is not None
    result = update_comparison(task.database, task.farm_id, report=task.report)
    return Outcome(
        f"Found {counted(len(result.findings), 'difference')}.", {"findings": len(result.findings)}
    )


def request_comparison(session: Session, farm: Farm, *, requested_by: str = "") -> Job:
    return request_job(session, _KIND, farm_id=farm.id, requested_by=requested_by)


def latest_comparison_job(session: Session, farm: Farm) -> Job | None:
    return next(iter(list_jobs(session, kind=_KIND, farm_id=farm.id, limit=1)), None)


def request_due_comparisons(database: Database) -> None:
    """For the farms that are being monitored. One whose last comparison failed waits for a person to ask."""
    monitored = select(Turbine.farm_id).join(ModelVersion).where(ModelVersion.active)
    with database.reading() as session:
        due = [
            farm
            for farm in session.scalars(select(Farm).where(Farm.id.in_(monitored))).all()
            if is_due(session, farm, at_once=False)
            and len(turbines_and_peers(session, farm)) >= PARAMETERS.least_turbines
            and not (
                (job := latest_comparison_job(session, farm)) and job.state in (*UNFINISHED, JobState.FAILED)
            )
        ]
    for farm in due:
        with database.writing() as session:
            request_comparison(session, farm)
