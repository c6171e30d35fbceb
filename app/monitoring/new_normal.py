"""The new normal: deviations that a user has accepted, until a model has learned them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import AcceptedDeviation
from app.analysis.tracking.tracker import Acceptance
from app.analysis.training import MIN_ROWS
from app.fleet.tables import Turbine
from app.grid import step_at
from app.monitoring.models import LoadedModel, active_version
from app.monitoring.tables import TurbineDay
from app.vocabulary import STEPS_PER_DAY, OperatingMode

ROWS_TO_RETRAIN = 3 * MIN_ROWS  # the least that training takes would see too little weather
BEGIN_SLACK = timedelta(days=2)  # users choose a reference period by the day


@dataclass(frozen=True)
class RetrainingOffer:
    since: datetime
    days: float  # of normal production since then
    enough: bool


def retraining_offer(session: Session, turbine: Turbine) -> RetrainingOffer | None:
    """While the active model is from before an accepted shift."""
    version = active_version(session, turbine)
    pending = _unlearned(session, turbine, version.trained_from) if version else []
    if not pending:
        return None
    since = max(shift.began_at for shift in pending)
    later = (TurbineDay.turbine_id == turbine.id) & (TurbineDay.day > since.date())
    # Not the assessed rows: a new model can learn from weather that the old one does not know.
    days = session.execute(select(TurbineDay.mode_rows, TurbineDay.rows_present).where(later))
    rows = sum(min(modes.get(OperatingMode.PRODUCING, 0), present) for modes, present in days)
    return RetrainingOffer(since, round(rows / STEPS_PER_DAY, 1), rows >= ROWS_TO_RETRAIN)


def acceptances(session: Session, turbine: Turbine, loaded: LoadedModel) -> list[Acceptance]:
    inputs = {name: number for number, name in enumerate(loaded.version.sensors)}
    spread = loaded.model.scaling.spread
    return [
        Acceptance(sensor, shift.deviation / spread[sensor], step_at(shift.accepted_at))
        for shift in _unlearned(session, turbine, loaded.version.trained_from)
        if (sensor := inputs.get(shift.sensor)) is not None
    ]


def _unlearned(session: Session, turbine: Turbine, trained_from: datetime) -> list[AcceptedDeviation]:
    """A model that saw the turbine before a shift began does not take the shift for normal."""
    own = select(AcceptedDeviation).where(AcceptedDeviation.turbine_id == turbine.id)
    return [shift for shift in session.scalars(own) if trained_from < shift.began_at - BEGIN_SLACK]
