"""The kinds of job. To add one, write a function that takes a `Task` and returns an `Outcome`, and list it here.

A job runs again if its worker dies, so the function must be idempotent. It opens its own transactions. The
message of a `RotorwatchError` that it raises is shown to the user.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from enum import StrEnum
from typing import Any

from app.database.connection import Database
from app.settings import Settings


class Lane(StrEnum):
    """A worker runs the jobs of each lane in processes of their own, so no lane holds up another."""

    TRAINING = "training"
    SCORING = "scoring"
    IMPORTS = "imports"
    INSIGHTS = "insights"
    PRODUCTION = "production"


@dataclass(frozen=True)
class JobKind:
    title: str
    function: str  # "module:name", imported only by the process that runs it
    lane: Lane
    time_limit: timedelta = timedelta(hours=6)


@dataclass(frozen=True)
class Task:
    database: Database
    settings: Settings
    job_id: int
    farm_id: int | None
    turbine_id: int | None
    arguments: dict[str, Any]
    requested_by: str
    report: Callable[[float | None, str], None]  # the share done, and a few words; never blocks


@dataclass(frozen=True)
class Outcome:
    message: str
    result: dict[str, Any] = field(default_factory=dict)  # kept as JSON


KINDS = {
    "train": JobKind("Training", "app.jobs.monitoring:train", Lane.TRAINING),
    "score": JobKind("Scoring", "app.jobs.monitoring:score", Lane.SCORING),
    "peers": JobKind("Comparison with peers", "app.jobs.peers:compare", Lane.INSIGHTS),
    "sequences": JobKind("Alarm sequences", "app.jobs.insights:sequences", Lane.INSIGHTS),
    "diagnosis": JobKind("Fault diagnosis", "app.jobs.insights:diagnosis", Lane.INSIGHTS),
    "causal": JobKind("Causal graphs", "app.jobs.insights:causal", Lane.INSIGHTS),
    "production": JobKind("Production account", "app.jobs.production:account", Lane.PRODUCTION),
    "import": JobKind("Import", "app.jobs.uploads:import_uploaded", Lane.IMPORTS),
    "watch": JobKind("Watched folder", "app.jobs.watched_folder:import_folder", Lane.IMPORTS),
}
