"""The peers whose models or rows a turbine can borrow."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.fleet.farms import turbine_sensors
from app.fleet.geography import weather_neighbours
from app.fleet.tables import Farm, Turbine
from app.monitoring.peers.groups import ELSEWHERE, may_be_peers, turbines_and_peers
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.tables import COVERS, ModelVersion
from app.monitoring.training.models import learned_periods
from app.monitoring.training.reading import latest
from app.monitoring.training.reference import Period

HEAD_START = timedelta(days=60)  # of learned time before the borrower's, for a peer to have something to lend
_LENT = timedelta(days=365)
_SHARED_SENSORS = 0.8  # of the peer's model
_TRIED = 4


@dataclass(frozen=True)
class Lender:
    context: ScoringContext
    periods: list[Period]
    name: str  # as the borrower's users may know it


def lenders_to(session: Session, turbine: Turbine, before: datetime) -> list[Lender]:
    """The nearest few whose models have learned from well before a time, each with its last year of that."""
    peers = turbines_and_peers(session, session.get_one(Farm, turbine.farm_id))
    older = select(ModelVersion.turbine_id).where(
        ModelVersion.active,
        ModelVersion.origin.not_in(COVERS),
        ModelVersion.trained_from <= before - HEAD_START,
        ModelVersion.turbine_id.in_(
            [each.id for each in peers if each is not turbine and may_be_peers(turbine, each)]
        ),
    )
    if not (ids := set(session.scalars(older))):
        return []
    nearest = weather_neighbours(turbine, [each for each in peers if each.id in ids or each is turbine])
    contexts = {each.turbine.id: each for each in read_contexts(session, [each.id for each in nearest])}
    own, lenders = {sensor.name for sensor in turbine_sensors(session, turbine)}, []
    for context in (contexts[each.id] for each in nearest if each.id in contexts):
        learned = [
            (start, min(end, before))
            for start, end in learned_periods(context.loaded.version)
            if start < before
        ]
        columns = context.loaded.columns
        if (
            context.fit is not None
            and sum((end - start for start, end in learned), timedelta()) >= HEAD_START
            and len(own.intersection(columns)) >= _SHARED_SENSORS * len(columns)
        ):
            name = context.turbine.name if context.farm.id == turbine.farm_id else f"a peer{ELSEWHERE}"
            lenders.append(Lender(context, latest(learned, _LENT), name))
    return lenders[:_TRIED]
