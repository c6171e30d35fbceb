"""Applying a farm's rules, for the workers and for the command that scores."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from app.alerts.handling import wake_due_alerts
from app.alerts.rules.applying import apply_rules, due_turbines
from app.alerts.rules.definitions import list_rules
from app.database.connection import Database
from app.fleet.tables import Turbine
from app.monitoring.farm_runs import Outcome, score_turbines
from app.monitoring.repairs import follow_repairs


def apply_due_rules(
    database: Database, farm_id: int, *, only: Collection[int] | None = None
) -> dict[int, int]:
    """Return the number of new alerts of each turbine that was due. `only` limits it to some turbines."""
    with database.reading() as session:
        due = [each for each in due_turbines(session, farm_id) if only is None or each in only]
    raised = {turbine_id: apply_rules(database, turbine_id) for turbine_id in due}
    if raised:
        follow_repairs(database, raised)
    return raised


def score_with_rules(database: Database, turbines: Sequence[Turbine], **options: Any) -> Iterator[Outcome]:
    """Apply the rules, and then score. A turbine that has rules is done even if it has no model."""
    wake_due_alerts(database)
    notes: dict[str, str] = {}
    for farm_id in {turbine.farm_id for turbine in turbines}:
        own = {turbine.id: turbine.name for turbine in turbines if turbine.farm_id == farm_id}
        raised = apply_due_rules(database, farm_id, only=own)
        with database.reading() as session:
            ruled = {rule.turbine_id for rule in list_rules(session, farm_id)}
        notes |= {
            own[key]: f"new alerts from rules: {raised.get(key, 0)}" for key in own if ruled & {None, key}
        }
    for outcome in score_turbines(database, turbines, **options):
        if (note := notes.get(outcome.turbine)) is None:
            yield outcome
        elif outcome.done:
            yield replace(outcome, message=f"{outcome.message}; {note}")
        else:
            yield replace(outcome, done=True, message=f"{outcome.turbine}: {note}. {outcome.message}")
