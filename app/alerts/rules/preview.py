"""When a rule would have fired, without storing anything."""

from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from app.alerts.rules.applying import slots_of
from app.alerts.rules.definitions import RuleSettings, draft_rule, rows_needed
from app.analysis.breaches import follow
from app.analysis.formulas import parse
from app.errors import NotEnoughDataError
from app.fleet.farms import list_turbines, sensor_rows
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.tables import Farm
from app.grid import time_of
from app.vocabulary import STEPS_PER_DAY

_MOST_TURBINE_DAYS = 4000  # so that it keeps up with someone who types
_MOST_VALUES = 10_000_000  # of all of the condition's terms
_MOST_FIRINGS = 2000


class Firing(BaseModel):
    turbine: str
    starts_at: datetime
    raised_at: datetime
    ends_at: datetime | None


class Preview(BaseModel):
    start: datetime = Field(description="Of the rows that were tried. A large farm's history is cut short.")
    end: datetime
    is_whole_history: bool
    alerts: int
    turbines: list[str] = Field(description="Those that were tried.")
    without_values: list[str] = Field(description="Turbines on which the condition could never be told.")
    firings: list[Firing] = Field(description=f"The newest first, and at most {_MOST_FIRINGS:,}.")


def preview_rule(session: Session, farm: Farm, settings: RuleSettings) -> Preview:
    rule = draft_rule(session, farm, settings)
    turbines = [
        each
        for each in list_turbines(session, farm)
        if each.last_stamp and rule.turbine_id in (None, each.id)
    ]
    if not turbines:
        raise NotEnoughDataError("There are no signals to try it on yet.")
    condition, spans = parse(rule.condition), [stored_steps(each, None, None) for each in turbines]
    names = condition.sensors
    slots = slots_of(names, sensor_rows(session, farm.id))
    rows = min(_MOST_TURBINE_DAYS * STEPS_PER_DAY, _MOST_VALUES // len(list(condition.walk()))) // len(
        turbines
    )
    earliest, stop = min(each.start for each in spans), max(each.stop for each in spans)
    first, firings, without_values = max(earliest, stop - rows), [], []
    for turbine in turbines:
        steps = stored_steps(turbine, time_of(first), None)
        values = read_values(session, turbine.id, slots, steps.start, steps.stop)
        readings = dict(zip(names, values.T, strict=True))
        if np.isnan(condition.evaluate(readings, len(steps))).all():
            without_values.append(turbine.name)
            continue
        ended, current = follow(condition, rows_needed(rule), None, steps.start, readings)
        firings += [
            Firing(
                turbine=turbine.name,
                starts_at=time_of(each.starts),
                raised_at=time_of(each.raised),
                ends_at=None if each.ends is None else time_of(each.ends),
            )
            for each in (*ended, current)
            if each is not None and each.raised is not None
        ]
    return Preview(
        start=time_of(first),
        end=time_of(stop),
        is_whole_history=first == earliest,
        alerts=len(firings),
        turbines=[each.name for each in turbines],
        without_values=without_values,
        firings=sorted(firings, key=lambda each: each.raised_at, reverse=True)[:_MOST_FIRINGS],
    )
