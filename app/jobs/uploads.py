"""Importing an upload as a job."""

from pydantic_core import to_jsonable_python

from app.imports.uploads import import_upload, load_upload
from app.jobs.kinds import Outcome, Task


def import_uploaded(task: Task) -> Outcome:
    upload = load_upload(task.settings, task.arguments["upload"])
    task.report(None, f"Reading {', '.join(file.name for file in upload.files[:3])}")
    report = import_upload(task.database, task.settings, upload, dry_run=task.arguments["dry_run"])
    return Outcome(report.summary, to_jsonable_python(report))
