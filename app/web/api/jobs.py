"""Background work for programs: asking for it and following it."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.fleet.farms import get_farm, select_turbines
from app.fleet.tables import Farm, Turbine
from app.jobs import requests
from app.jobs.heartbeat import living_workers
from app.jobs.tables import Job, JobState
from app.times import as_utc
from app.web.dependencies import Reading, Writing
from app.web.guards.access import CurrentPrincipal
from app.web.stalls import stalls_for

router = APIRouter(tags=["jobs"])


class JobOut(BaseModel):
    id: int
    kind: str
    farm: str | None
    turbine: str | None
    state: JobState
    progress: float | None = Field(description="From 0 to 1, or null if the job cannot tell.")
    message: str = Field(description="What it is doing, what it did, or why it failed.")
    result: dict[str, Any]
    attempts: int
    worker: str | None
    requested_by: str
    requested_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class JobPage(BaseModel):
    items: list[JobOut]
    next_cursor: str | None = None


class WorkerOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    name: str
    started_at: datetime
    seen_at: datetime


class StallOut(BaseModel):
    kind: str = Field(description="worker, scoring, source or disk.")
    text: str


class TrainingRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    turbine: str | None = Field(None, description="Only this turbine.")
    start: datetime | None = None
    end: datetime | None = Field(None, description="Exclusive.")


def describe_job(session: Session, job: Job) -> JobOut:
    return describe_jobs(session, [job])[0]


def describe_jobs(session: Session, jobs: list[Job]) -> list[JobOut]:
    def names(table: type[Farm | Turbine], ids: set[int | None]) -> dict[int | None, str]:
        return dict(session.execute(select(table.id, table.name).where(table.id.in_(ids - {None}))).all())

    farms = names(Farm, {job.farm_id for job in jobs})
    turbines = names(Turbine, {job.turbine_id for job in jobs})
    stored = JobOut.model_fields.keys() - {"farm", "turbine"}
    return [
        JobOut(
            farm=farms.get(job.farm_id),
            turbine=turbines.get(job.turbine_id),
            **{name: getattr(job, name) for name in stored},
        )
        for job in jobs
    ]


@router.get("/jobs")
def list_jobs(
    session: Reading,
    farm: str | None = None,
    kind: str | None = None,
    state: Annotated[list[JobState] | None, Query()] = None,
    cursor: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> JobPage:
    """The jobs. The newest first."""
    farm_id = get_farm(session, farm).id if farm else None
    jobs = requests.list_jobs(
        session, kind=kind, farm_id=farm_id, states=state or (), before=cursor, limit=limit + 1
    )
    items = describe_jobs(session, jobs[:limit])
    return JobPage(items=items, next_cursor=str(items[-1].id) if len(jobs) > limit else None)


@router.get("/jobs/{job_id}")
def read_job(job_id: int, session: Reading) -> JobOut:
    """A job's state, progress and result."""
    return describe_job(session, requests.get_job(session, job_id))


@router.post("/jobs/{job_id}/cancel")
def cancel_job(job_id: int, session: Writing, principal: CurrentPrincipal) -> JobOut:
    """Stop a job that is waiting or running."""
    job = requests.get_job(session, job_id)
    requests.cancel_job(session, job, by=principal.name)
    return describe_job(session, job)


@router.post("/jobs/{job_id}/retry", status_code=202)
def retry_job(job_id: int, session: Writing, principal: CurrentPrincipal) -> JobOut:
    """Start a job again that has failed or was cancelled."""
    job = requests.retry_job(session, requests.get_job(session, job_id), requested_by=principal.name)
    return describe_job(session, job)


@router.get("/workers")
def list_workers(session: Reading) -> list[WorkerOut]:
    """The workers, and when each was last heard from."""
    return [WorkerOut.model_validate(worker) for worker in living_workers(session)]


@router.get("/stalls")
def list_stalls(request: Request) -> list[StallOut]:
    """What keeps the monitor itself from working. Empty while all is well."""
    return [StallOut(kind=problem.kind, text=problem.text) for problem in stalls_for(request)]


@router.post("/farms/{farm}/training", status_code=202)
def train_farm(
    farm: str, session: Writing, principal: CurrentPrincipal, body: TrainingRequest | None = None
) -> JobPage:
    """Start training. One job for each turbine. Scoring follows by itself."""
    wanted = body or TrainingRequest.model_validate({})
    start, end = (as_utc(moment) if moment else None for moment in (wanted.start, wanted.end))
    jobs = [
        requests.request_training(session, turbine, start=start, end=end, requested_by=principal.name)
        for turbine in select_turbines(session, get_farm(session, farm), wanted.turbine)
    ]
    return JobPage(items=[describe_job(session, job) for job in jobs])


@router.post("/farms/{farm}/turbines/{turbine}/growth", status_code=202)
def grow_model(farm: str, turbine: str, session: Writing, principal: CurrentPrincipal) -> JobOut:
    """Add the time since its reference period to a turbine's model, and let it grow by itself from then on."""
    (found,) = select_turbines(session, get_farm(session, farm), turbine)
    return describe_job(session, requests.request_growth(session, found, requested_by=principal.name))
