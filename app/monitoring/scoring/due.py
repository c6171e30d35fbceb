"""Which turbines are to be scored or reviewed. It follows from what is stored, so no job can lose it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any

import numpy as np
from sqlalchemy import Row, bindparam, literal_column, select, union
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.judging.problems import judging_fingerprint
from app.analysis.registry import detectors
from app.fingerprints import fingerprint, fingerprint_number
from app.fleet.farms import now_among
from app.fleet.silence import BATCH_COLUMNS, silence_times
from app.fleet.tables import Farm, Turbine
from app.monitoring.tables import ModelVersion
from app.monitoring.training.models import FarmSensors
from app.vocabulary import STEP

_IS_ACTIVE = (ModelVersion.turbine_id == Turbine.id) & ModelVersion.active
# Each half is read from an index that holds only such rows.
_CHANGED = union(
    select(Turbine.farm_id).where(
        Turbine.changed_from.is_not(None), select(ModelVersion.id).where(_IS_ACTIVE).exists()
    ),
    select(select(Turbine.farm_id).filter_by(id=ScoringMark.turbine_id).scalar_subquery()).where(
        ScoringMark.review_due.is_(literal_column("TRUE"))
    ),
)
_STATES = (
    select(
        *(Turbine.id, Turbine.farm_id, Turbine.changed_from, *BATCH_COLUMNS),
        *(Farm.live, Farm.adapts, Farm.standstill_hours, Farm.sensitivity.label("farm_sensitivity")),
        *(Turbine.name, Turbine.latitude, Turbine.longitude, Turbine.rated_power_kw),
        *(ModelVersion.id.label("active_id"), ModelVersion.farm_slots, ModelVersion.renews_at),
        *(column for column in ScoringMark.__table__.columns if not column.name.endswith("_failures")),
    )
    .join(Farm, Farm.id == Turbine.farm_id)
    .outerjoin(ModelVersion, _IS_ACTIVE)
    .outerjoin(ScoringMark, ScoringMark.turbine_id == Turbine.id)
    .order_by(Turbine.farm_id, Turbine.id)
)
_STATES_IN = _STATES.where(Turbine.farm_id.in_(bindparam("farm_ids", expanding=True)))


@dataclass(frozen=True)
class Due:
    turbine_id: int
    farm_id: int
    backlog: timedelta | None  # of data; None where its whole history is to be scored, or its model renewed
    only_to_compare: bool = False  # with its neighbours


def scoring_fingerprint(fit_fingerprint: str, standstill_hours: float) -> str:
    """History that was scored under another one is scored again."""
    return fingerprint(fit_fingerprint, float(standstill_hours))


def review_fingerprint(turbines: Iterable[Any]) -> int:
    """Of what a farm's turbines are compared with. Each has its mark's `summaries_revision`, None if it has none."""
    scored = [each for each in turbines if each.summaries_revision is not None]
    inputs = sorted(
        (each.id, each.name, each.latitude, each.longitude, each.summaries_revision) for each in scored
    )
    return fingerprint_number(judging_fingerprint(), inputs)


def read_marks(session: Session, turbine_ids: Collection[int]) -> list[tuple[Any, int]]:
    """What says whether each scored turbine's review and baselines are due, with its farm's `review_fingerprint`."""
    placed = (Turbine.id, Turbine.farm_id, Turbine.name, Turbine.latitude, Turbine.longitude)
    states = (
        ScoringMark.summaries_revision,
        ScoringMark.review_due,
        ScoringMark.compared_with,
        ScoringMark.rebased_with,
    )
    farm_ids = select(Turbine.farm_id).where(Turbine.id.in_(turbine_ids))
    rows = session.execute(
        select(*placed, *states).join(ScoringMark).where(Turbine.farm_id.in_(farm_ids))
    ).all()
    farms = {
        farm_id: review_fingerprint(row for row in rows if row.farm_id == farm_id)
        for farm_id in {row.farm_id for row in rows}
    }
    return [(row, farms[row.farm_id]) for row in rows if row.id in turbine_ids]


def due_turbines(session: Session, farm: Farm | None = None) -> list[int]:
    """Turbines with a model and new or changed data, or that have been silent while the farm's time went on.

    Also those to be compared with their neighbours again, once no turbine of the farm has rows to be scored.
    """
    return [each.turbine_id for each in due_in(session, [farm.id] if farm else None)]


def changed_farms(session: Session) -> set[int]:
    """Those with a change that waits. Where there is none, this costs the same for any number of turbines.

    What falls due by the clock, by a corrected setting or with a new release shows only in `due_in`.
    """
    return set(session.connection().scalars(_CHANGED))


def due_in(session: Session, farm_ids: Collection[int] | None) -> list[Due]:
    """None stands for all farms."""
    query, given = (_STATES, {}) if farm_ids is None else (_STATES_IN, {"farm_ids": list(farm_ids)})
    session.flush()
    rows = session.connection().execute(query, given).all()
    return [
        due for _, own in groupby(rows, lambda row: row.farm_id) for due in _due_in_farm(session, list(own))
    ]


def _due_in_farm(session: Session, rows: list[Any]) -> list[Due]:
    times, trained = silence_times(rows, live=rows[0].live), [row for row in rows if row.active_id]
    if not trained or (now := now_among(rows[0], rows)) is None:
        return []
    sensors, due = FarmSensors.read(session, rows[0].farm_id), []
    silences = {int(steps) * STEP for each in detectors() for steps in np.ravel(each.silence or ())}
    for row in trained:
        fit_fingerprint = sensors.fit_fingerprint(row.farm_slots, row.rated_power_kw)
        current = (
            row.active_id,
            row.farm_sensitivity,
            scoring_fingerprint(fit_fingerprint, row.standstill_hours),
        )
        may_be_renewed = row.adapts and row.renews_at and row.last_stamp and row.renews_at <= row.last_stamp
        if may_be_renewed or (row.model_id, row.sensitivity, row.conditions) != current:
            due.append(Due(row.id, row.farm_id, None))
        elif (
            row.changed_from is not None
            or row.review_due
            or (row.last_stamp is not None and row.scored_until <= row.last_stamp and row.scored_until < now)
            or (row.id in times and _silence_is_due(row, min(times[row.id], now), silences))
        ):
            since = min(row.scored_until, row.changed_from or row.scored_until)
            due.append(Due(row.id, row.farm_id, row.last_stamp and row.last_stamp - since))
    compared = review_fingerprint(rows)
    return due or [
        Due(row.id, row.farm_id, timedelta(), True) for row in trained if row.compared_with != compared
    ]


def _silence_is_due(mark: Row[Any], now: datetime, silences: Iterable[timedelta]) -> bool:
    if now < mark.silent_until:  # the farm's newest data has been taken back
        return True
    return any(mark.silent_until < mark.last_report + silence <= now for silence in silences)
