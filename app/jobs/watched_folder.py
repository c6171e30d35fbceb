"""Importing the watched folder, as a job whenever it has something new."""

from datetime import timedelta
from pathlib import Path

from app.database.connection import Database
from app.errors import InvalidInputError, RotorwatchError
from app.imports.report import counted
from app.imports.watching import import_watched, ready_files
from app.jobs.kinds import Outcome, Task
from app.jobs.requests import list_jobs, request_job
from app.jobs.tables import UNFINISHED, JobState
from app.times import wall_clock

KIND = "watch"
PAUSE_AFTER_FAILURE = timedelta(minutes=1)  # a file that cannot be opened stays ready


def look_into(database: Database, folder: Path) -> None:
    if not ready_files(database, folder):
        return
    with database.writing() as session:
        for job in list_jobs(session, kind=KIND, limit=1):
            failed_just_now = (
                job.state is not JobState.DONE
                and job.finished_at
                and job.finished_at > wall_clock() - PAUSE_AFTER_FAILURE
            )
            if job.state in UNFINISHED or failed_just_now:
                return
        request_job(session, KIND, arguments={"folder": str(folder)})


def import_folder(task: Task) -> Outcome:
    if not (folder := Path(task.arguments["folder"])).is_dir():
        raise InvalidInputError(f"This worker cannot see {folder}. Every worker needs the watched folder.")
    task.report(None, "Importing new files")
    if not (files := import_watched(task.database, folder)):
        raise RotorwatchError(
            "The new files are still changing or cannot be opened. They will be tried again."
        )
    refusals = [file.error for file in files if file.error]
    message = f"Imported {len(files) - len(refusals)} of {counted(len(files), 'file')}."
    if len(refusals) == len(files):
        raise InvalidInputError(" ".join([message, *refusals[:3]]))
    return Outcome(" ".join([message, *refusals[:3]]))
