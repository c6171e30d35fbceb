"""Jobs that misbehave, and the entry point of a job process that knows them."""

import os
import time
from datetime import timedelta
from pathlib import Path

from sqlalchemy.exc import OperationalError

from app.jobs import job_process
from app.jobs.kinds import KINDS, JobKind, Lane, Outcome


def behave(task):
    match task.arguments["how"]:
        case "crash":
            os._exit(1)
        case "bug":
            raise KeyError("private detail")
        case "outage" if not (task.settings.home / "once").exists():
            (task.settings.home / "once").touch()
            raise OperationalError("SELECT 1", None, ConnectionError("server closed the connection"))
        case "stdin":
            return Outcome(str(os.path.samestat(os.fstat(0), Path(os.devnull).stat())))
        case "hang":
            task.report(0.5, "Half way")
            time.sleep(600)
    print("noise from a library")
    return Outcome("Fine.", {"value": float("nan")})


SAMPLE_KINDS = {
    "sample": JobKind("Sample", f"{__name__}:behave", Lane.INSIGHTS),
    "hurried": JobKind("Sample", f"{__name__}:behave", Lane.INSIGHTS, time_limit=timedelta(seconds=0.1)),
}


def run_jobs(settings):
    KINDS.update(SAMPLE_KINDS)
    job_process.run_jobs(settings)
