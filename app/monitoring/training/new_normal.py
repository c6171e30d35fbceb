"""The new normal: deviations that a user has accepted, until a model has learned them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import AcceptedDeviation
from app.analysis.normal_behaviour.inputs import AcceptedBias
from app.analysis.normal_behaviour.training import MIN_ROWS
from app.fleet.tables import Turbine
from app.grid import step_at
from app.monitoring.tables import ModelVersion, TurbineDay
from app.monitoring.training.models import active_version
from app.vocabulary import STEPS_PER_DAY, OperatingMode

ROWS_TO_RETRAIN = 3 * MIN_ROWS  # the least that training takes would see too little weather
BEGIN_SLACK = timedelta(days=2)  # users choose a reference period by the day


@dataclass(frozen=True)
class RetrainingOffer:
    since: datetime
    days: float  # of normal production since then
    enough: bool


def retraining_offer(session: Session, turbine: Turbine) -> RetrainingOffer | None:
    """While the active model is from before an accepted deviation."""
    version = active_version(session, turbine)
    pending = _unlearned(session, [version]) if version else []
    if not pending:
        return None
    since = max(each.began_at for each in pending)
    later = (TurbineDay.turbine_id == turbine.id) & (TurbineDay.day > since.date())
    # Not the assessed rows: a new model can learn from weather that the old one does not know.
    days = session.execute(select(TurbineDay.mode_rows, TurbineDay.rows_present).where(later))
    rows = sum(min(modes.get(OperatingMode.PRODUCING, 0), present) for modes, present in days)
    return RetrainingOffer(since, round(rows / STEPS_PER_DAY, 1), rows >= ROWS_TO_RETRAIN)


def accepted_biases_of(session: Session, versions: Sequence[ModelVersion]) -> dict[int, list[AcceptedBias]]:
    """By turbine."""
    biases: dict[int, list[AcceptedBias]] = {version.turbine_id: [] for version in versions}
    for each in _unlearned(session, versions):
        biases[each.turbine_id].append(AcceptedBias(each.sensor, each.deviation, step_at(each.accepted_at)))
    return biases


def _unlearned(session: Session, versions: Sequence[ModelVersion]) -> list[AcceptedDeviation]:
    """A model that saw the turbine before a deviation began does not take it for normal."""
    trained_from = {version.turbine_id: version.trained_from for version in versions}
    own = session.scalars(select(AcceptedDeviation).where(AcceptedDeviation.turbine_id.in_(trained_from)))
    return [each for each in own if trained_from[each.turbine_id] < each.began_at - BEGIN_SLACK]
