"""Asking for jobs and looking at them. A request is a row, committed with whatever made it necessary."""

import hashlib
import json
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from app.database.farm_limit import current_limit
from app.errors import ConflictError, NotFoundError
from app.fleet.tables import Turbine
from app.jobs.kinds import KINDS
from app.jobs.tables import UNFINISHED, Job, JobState
from app.times import require_order, wall_clock


def request_job(
    session: Session,
    kind: str,
    *,
    farm_id: int | None = None,
    turbine_id: int | None = None,
    arguments: Mapping[str, Any] | None = None,
    requested_by: str = "",
) -> Job:
    """If the same job is waiting already, that one is returned. Times in `arguments` become ISO 8601 text."""
    if kind not in KINDS:
        raise NotFoundError(f'There is no kind of job called "{kind}".')
    if farm_id is None and turbine_id is not None:
        farm_id = session.get_one(Turbine, turbine_id).farm_id
    request = {
        "kind": kind,
        "farm_id": farm_id,
        "turbine_id": turbine_id,
        "arguments": to_jsonable_python(dict(arguments or {})),
    }
    if (farm_limit := current_limit()) is not None:
        request["farm_limit"] = farm_limit
    key = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()
    dialect = sqlite if session.get_bind().dialect.name == "sqlite" else postgresql
    add_or_find = (
        dialect.insert(Job)
        .values(**request, request_key=key, requested_by=requested_by)
        .on_conflict_do_update(index_elements=["request_key"], set_={"request_key": key})
        .returning(Job.id)
    )
    return session.get_one(Job, session.execute(add_or_find).scalar_one())


def request_training(
    session: Session,
    turbine: Turbine,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    requested_by: str = "",
) -> Job:
    """Without a range, training uses the turbine's reference periods. Scoring follows by itself."""
    require_order(start, end)
    arguments = {"start": start, "end": end}
    return request_job(
        session, "train", turbine_id=turbine.id, arguments=arguments, requested_by=requested_by
    )


def request_growth(session: Session, turbine: Turbine, *, requested_by: str = "") -> Job:
    """Have the time since its reference period added to the turbine's model."""
    return request_job(
        session, "train", turbine_id=turbine.id, arguments={"grow": True}, requested_by=requested_by
    )


def get_job(session: Session, job_id: int) -> Job:
    if (job := session.get(Job, job_id) if 0 < job_id < 2**31 else None) is None:
        raise NotFoundError(f"There is no job {job_id}.")
    return job


def list_jobs(
    session: Session,
    *,
    kind: str | None = None,
    farm_id: int | None = None,
    turbine_id: int | None = None,
    states: Collection[JobState] = (),
    before: int | None = None,
    limit: int = 100,
) -> list[Job]:
    """The newest first. `before` is the id of the last job of the page before."""
    wanted = {"kind": kind, "farm_id": farm_id, "turbine_id": turbine_id}
    query = select(Job).filter_by(**{name: value for name, value in wanted.items() if value is not None})
    if states:
        query = query.where(Job.state.in_(states))
    if before is not None:
        query = query.where(Job.id < before)
    return list(session.scalars(query.order_by(Job.id.desc()).limit(limit)))


def count_jobs(session: Session) -> dict[JobState, int]:
    counted = session.execute(select(Job.state, func.count()).group_by(Job.state))
    return dict.fromkeys(JobState, 0) | {state: count for state, count in counted}  # noqa: C416


def cancel_job(session: Session, job: Job, *, by: str) -> None:
    """A running job stops within seconds. What it has committed stays."""
    session.refresh(job, with_for_update=True)
    if job.state in UNFINISHED:
        end_job(job, JobState.CANCELLED, f"Cancelled by {by}.")
    elif job.state is not JobState.CANCELLED:
        raise ConflictError(f"Job {job.id} has ended already.")


def retry_job(session: Session, job: Job, *, requested_by: str) -> Job:
    if job.state not in (JobState.FAILED, JobState.CANCELLED):
        raise ConflictError(f"Job {job.id} is {job.state}. Only a failed or cancelled job can be retried.")
    return request_job(
        session,
        job.kind,
        farm_id=job.farm_id,
        turbine_id=job.turbine_id,
        arguments=job.arguments,
        requested_by=requested_by,
    )


def end_job(job: Job, state: JobState, message: str) -> None:
    job.state, job.message, job.finished_at, job.request_key = state, message, wall_clock(), None
    if state is JobState.DONE:
        job.progress = 1.0
