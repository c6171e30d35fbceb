"""How much of a turbine's recent production its model has assessed, and whether it needs more."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.normal_behaviour.operation import PRODUCING, is_among
from app.analysis.renewing import unfamiliar_share
from app.fleet.tables import Farm, Turbine
from app.grid import day_of, first_step_of, step_at
from app.monitoring.scoring.days import unpack_rows
from app.monitoring.tables import TurbineDay
from app.monitoring.training.models import ALL_SEASONS, active_version
from app.vocabulary import STEPS_PER_DAY, Assessment

_MONTH = timedelta(days=30)
_NEEDS_MORE = 0.25  # of the month's production in unfamiliar weather


@dataclass(frozen=True)
class Reach:
    """Of the last 30 scored days. The shares are of the rows in which the turbine produced freely."""

    until: datetime
    producing_rows: int
    assessed: float
    starting: float  # while it warmed up after a stop
    unfamiliar_weather: float
    without_model: float
    needs_more: bool  # and nothing is going to renew it unasked
    may_grow: bool  # it needs more or is young, and a person may have it grow


def assessments_before(session: Session, turbine_id: int, until: datetime, length: timedelta) -> np.ndarray:
    """The `Assessment` of each scored row in that time."""
    first, stop = step_at(until - length), step_at(until)
    days = select(TurbineDay.day, TurbineDay.rows).where(
        TurbineDay.turbine_id == turbine_id, TurbineDay.day.between(day_of(first), day_of(stop))
    )
    pieces = [
        unpack_rows(rows)["assessment"][
            slice(*np.clip(np.array([first, stop]) - first_step_of(day), 0, STEPS_PER_DAY))
        ]
        for day, rows in session.execute(days.execution_options(blobs=True))
    ]
    return np.concatenate([np.empty(0, np.uint8), *pieces])


def reach_of(session: Session, turbine: Turbine) -> Reach | None:
    """None if the turbine has not produced in that time."""
    mark, version = session.get(ScoringMark, turbine.id), active_version(session, turbine)
    if mark is None or version is None:
        return None
    rows = assessments_before(session, turbine.id, mark.scored_until, _MONTH)
    if not len(rows := rows[is_among(rows, PRODUCING)]):
        return None
    kinds = Assessment.ASSESSED, Assessment.STARTING, Assessment.UNFAMILIAR_WEATHER, Assessment.NOT_LEARNED
    assessed, starting, unfamiliar, without_model = (float(np.mean(rows == each)) for each in kinds)
    # Only what this version has scored speaks against it.
    own = assessments_before(
        session, turbine.id, mark.scored_until, min(_MONTH, mark.scored_until - mark.scored_from)
    )
    is_short = (
        np.count_nonzero(own == Assessment.UNFAMILIAR_WEATHER) >= STEPS_PER_DAY
        and unfamiliar_share(own) >= _NEEDS_MORE
    )
    is_short |= not version.has_autoencoder
    is_left_alone = mark.model_id == version.id and not (
        session.get_one(Farm, turbine.farm_id).adapts and version.renews_at
    )
    needs_more = bool(is_short and is_left_alone)
    may_grow = needs_more or (is_left_alone and version.trained_until - version.trained_from < ALL_SEASONS)
    return Reach(
        mark.scored_until, len(rows), assessed, starting, unfamiliar, without_model, needs_more, may_grow
    )
