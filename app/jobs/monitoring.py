"""Training and scoring as jobs."""

from datetime import datetime

from app.jobs.kinds import Outcome, Task
from app.monitoring.renewal.growing import grow_as_proposed
from app.monitoring.renewal.schedule import renew_models
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.choosing import train_on_choice
from app.times import parse_time


def train(task: Task) -> Outcome:
    assert task.turbine_id is not None
    task.report(None, "Training the models")
    options = {name: task.arguments[name] for name in ("seed", "search_trials") if name in task.arguments}
    if task.arguments.get("grow"):
        version = grow_as_proposed(task.database, task.turbine_id)
    else:
        start, end = _time(task, "start"), _time(task, "end")
        version = train_on_choice(task.database, task.turbine_id, start=start, end=end, **options)
    message = f"Model version {version.number} is active, with {len(version.sensors)} sensors."
    return Outcome(message, {"version": version.number})


def score(task: Task) -> Outcome:
    assert task.turbine_id is not None
    task.report(None, "Scoring")
    rows = renew_models(task.database, [task.turbine_id], end=_time(task, "end"))[task.turbine_id]
    scored = score_turbine(task.database, task.turbine_id, start=_time(task, "start"), end=_time(task, "end"))
    rows += scored.rows
    return Outcome(f"Scored {rows:,} rows.", {"rows": rows})


def _time(task: Task, name: str) -> datetime | None:
    return parse_time(text) if (text := task.arguments.get(name)) else None
