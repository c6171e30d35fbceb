"""Importing an upload as a job."""

from pydantic_core import to_jsonable_python
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.errors import ConflictError
from app.imports.uploads import Upload, import_upload, open_upload
from app.jobs.kinds import Outcome, Task
from app.jobs.tables import Job


def latest_job(session: Session, upload: Upload) -> Job | None:
    """The job of the upload's latest try, or the newest retry of that job."""
    if upload.job_id is None:
        return None
    own = select(Job).where(
        Job.id >= upload.job_id, Job.kind == "import", Job.arguments["upload"].as_string() == upload.token
    )
    jobs = session.scalars(own.order_by(Job.id.desc()))
    return next((job for job in jobs if job.arguments.get("revision", 0) == upload.revision), None)


def import_uploaded(task: Task) -> Outcome:
    with task.database.reading() as session:
        upload = open_upload(session, task.settings, task.arguments["upload"])
    if upload.revision != task.arguments.get("revision", 0):
        raise ConflictError("The upload has been changed since this job was asked for. Go on from its page.")
    task.report(None, f"Reading {', '.join(file.name for file in upload.files[:3])}")
    report = import_upload(task.database, task.settings, upload, dry_run=task.arguments["dry_run"])
    return Outcome(report.summary, to_jsonable_python(report))
