"""Taking a farm through the times at which its young models may be renewed, the earliest first.

Scoring waits at each such time, and the decision uses only the rows before it. So the versions, and the alerts,
are the same however the rows were batched.
"""

import logging
from collections import Counter
from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.heat.baselines import Outcome
from app.analysis.normal_behaviour.operation import PRODUCING, is_among
from app.analysis.renewing import NEEDS_MORE, unfamiliar_share
from app.database.connection import Database
from app.database.outages import is_outage
from app.errors import NotEnoughDataError
from app.fleet.tables import Farm, Turbine
from app.monitoring.renewal.covering import cover_turbine, new_turbines
from app.monitoring.renewal.growing import SETTLING, grow_model, is_settled
from app.monitoring.renewal.reach import assessments_before
from app.monitoring.scoring.score import finish_scoring, score_ahead, score_rows_of
from app.monitoring.tables import ModelVersion, Origin, StoredBaseline
from app.monitoring.training.models import ALL_SEASONS, FarmSensors, next_look

_YOUNG = timedelta(days=90)  # of history, with which scoring covers a turbine that has no model
_DAY, _LAST_HOURS = timedelta(days=1), timedelta(hours=3)

_log = logging.getLogger(__name__)


def renew_models(
    database: Database, turbine_ids: Collection[int], *, end: datetime | None = None
) -> Counter[int]:
    """Cover those of the turbines that are new, and renew their farms' young models as far as the data goes.

    Returns the rows that were scored on the way, by turbine.
    """
    with database.reading() as session:
        farm_ids = set(session.scalars(select(Turbine.farm_id).where(Turbine.id.in_(turbine_ids))))
    rows, uncovered = Counter[int](), set(turbine_ids)
    while True:
        version = _next_due(database, farm_ids, end)
        # A turbine that joins later is covered when its peers' models have come that far.
        if (turbine_id := _next_new(database, uncovered, version.renews_at if version else None)) is not None:
            uncovered.remove(turbine_id)
            cover_turbine(database, turbine_id)
        elif version is not None:
            rows[version.turbine_id] += score_rows_of(database, version.turbine_id)
            _look_at(database, version)
        else:
            return rows


def _next_new(database: Database, turbine_ids: Collection[int], until: datetime | None) -> int | None:
    """The new turbine that began first, if that was by then."""
    with database.reading() as session:
        new = new_turbines(session, younger_than=_YOUNG, among=turbine_ids)
    firsts = {
        each.id: each.first_stamp
        for each in new
        if each.first_stamp and each.first_stamp <= (until or each.first_stamp)
    }
    return min(firsts, key=firsts.__getitem__, default=None)


def _next_due(database: Database, farm_ids: Collection[int], end: datetime | None) -> ModelVersion | None:
    """Its own rows must have passed the time, however far its neighbours' have come."""
    due = (
        select(ModelVersion)
        .join(Turbine)
        .join(Farm)
        .where(
            Farm.id.in_(farm_ids),
            Farm.adapts,
            ModelVersion.active,
            ModelVersion.renews_at <= Turbine.last_stamp,
        )
    )
    due = due if end is None else due.where(ModelVersion.renews_at < end)
    with database.reading() as session:
        return session.scalar(due.order_by(ModelVersion.renews_at, Turbine.id).limit(1))


def _look_at(database: Database, version: ModelVersion) -> None:
    """Renew a version that is scored up to its `renews_at`, or set the time of the next look at it."""
    turbine_id, at, held_back = version.turbine_id, version.renews_at, ""
    assert at is not None
    with database.reading() as session:
        farm_id = session.get_one(Turbine, turbine_id).farm_id
        why, is_changed = _why(session, version, at), _has_other_sensors(session, farm_id, version)
        # A new version starts without memory, so it must not take over during a stop that is being counted.
        is_running = is_among(assessments_before(session, turbine_id, at, _LAST_HOURS), PRODUCING).any()
        scored = select(Turbine.id).join(ModelVersion).where(Turbine.farm_id == farm_id, ModelVersion.active)
        farm = session.scalars(scored).all()
    later: datetime | None = next_look(at, is_settled=is_settled(version))
    if why and (is_running or is_changed):
        score_ahead(database, farm, until=at)
    if why and (not (is_running or is_changed) or _is_learning(database, version)):
        later, held_back = at + _DAY, version.held_back
    elif why:
        held_back = _renew(database, turbine_id, at, why)
        if held_back and is_changed:
            cover_turbine(database, turbine_id, since=at)
        if version.has_autoencoder and at - version.trained_from > 2 * ALL_SEASONS:
            later = None
    with database.writing() as session:
        waiting = update(ModelVersion).filter_by(id=version.id, renews_at=at)
        session.execute(waiting.values(renews_at=later, held_back=held_back))


def _renew(database: Database, turbine_id: int, at: datetime, why: str) -> str:
    """Returns the reason if no new version takes over."""
    try:
        finish_scoring(database, turbine_id, 0)
        grow_model(database, turbine_id, at, why)
    except NotEnoughDataError as error:
        return str(error)
    except Exception as error:  # scoring must not wait for ever
        if is_outage(error):
            raise
        _log.exception("Renewing the model of turbine %d has failed", turbine_id)
        return "Training a new version has failed. The server's log has the cause."
    return ""


def _is_learning(database: Database, version: ModelVersion) -> bool:
    """A baseline, which the next version would never hear of."""
    own = select(StoredBaseline.id).filter_by(model_id=version.id, outcome=Outcome.LEARNING, undone=False)
    with database.reading() as session:
        return session.scalar(own.limit(1)) is not None


def _why(session: Session, version: ModelVersion, at: datetime) -> str:
    """The reason for a new version, or an empty text if there is none."""
    age = at - version.trained_from
    if not version.has_autoencoder or (not is_settled(version) and age >= SETTLING):
        return f"It had {age.days} days of its own data."
    if not is_settled(version):
        return ""
    if age >= ALL_SEASONS:
        return "It had a year of its own data."
    share = unfamiliar_share(assessments_before(session, version.turbine_id, at, 14 * _DAY))
    if share >= NEEDS_MORE:
        return f"{share:.0%} of the last two weeks' production was in weather that its model had not seen."
    if version.origin is not Origin.ADAPTED and age >= 2 * (version.trained_until - version.trained_from):
        return "It had twice the data that its model had learned from."
    return ""


def _has_other_sensors(session: Session, farm_id: int, version: ModelVersion) -> bool:
    """Whether a cover was made before the turbine's sensors were all known."""
    if version.has_autoencoder:
        return False
    sensors, turbine = FarmSensors.read(session, farm_id), session.get_one(Turbine, version.turbine_id)
    return bool(sensors.corrected_since(version)) or len(turbine.slots) > len(version.traits)
