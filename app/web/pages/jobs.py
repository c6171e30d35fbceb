"""What the workers are doing, and what has failed."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy.orm import Session

from app.fleet.farms import list_farms
from app.jobs import requests
from app.jobs.heartbeat import living_workers
from app.jobs.kinds import KINDS
from app.jobs.tables import JobState
from app.web.api.jobs import describe_job, describe_jobs
from app.web.dependencies import Reading, Writing
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id
from app.web.rendering import redirect, render

PAGE_SIZE = 100

router = APIRouter(prefix="/jobs")


@router.get("")
def show_jobs(
    request: Request,
    session: Reading,
    state: JobState | None = None,
    before: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
) -> Response:
    jobs = requests.list_jobs(session, states=[state] if state else (), before=before, limit=PAGE_SIZE + 1)
    return render(
        request,
        "jobs/list.html",
        jobs=describe_jobs(session, jobs[:PAGE_SIZE]),
        more=len(jobs) > PAGE_SIZE,
        state=state,
        counts=requests.count_jobs(session),
        workers=living_workers(session),
        kinds=KINDS,
        zones=_zones(session),
    )


@router.get("/{job_id}")
def show_job(request: Request, job_id: Id, session: Reading) -> Response:
    job = describe_job(session, requests.get_job(session, job_id))
    return render(request, "jobs/job.html", job=job, kinds=KINDS, zones=_zones(session))


@router.post("/{job_id}/cancel")
def cancel_job(job_id: Id, session: Writing, principal: CurrentPrincipal) -> Response:
    requests.cancel_job(session, requests.get_job(session, job_id), by=principal.name)
    return redirect("/jobs", f"Job {job_id} is cancelled.")


@router.post("/{job_id}/retry")
def retry_job(job_id: Id, session: Writing, principal: CurrentPrincipal) -> Response:
    job = requests.retry_job(session, requests.get_job(session, job_id), requested_by=principal.name)
    return redirect(f"/jobs/{job.id}")


def _zones(session: Session) -> dict[str, str]:
    return {farm.name: farm.timezone for farm in list_farms(session)}
