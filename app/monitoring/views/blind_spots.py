"""What a farm's turbines are not checked for, and why. Silence is only worth something beside this."""

from collections import defaultdict
from collections.abc import Collection

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.detection.words import listed
from app.analysis.registry import failed_packages, kinds
from app.fleet.tables import Farm, Turbine
from app.monitoring.peers.comparison import read_comparison
from app.monitoring.renewal.reach import reach_of
from app.monitoring.tables import DetectorModel, ModelVersion, TurbineDay
from app.monitoring.training.models import ALL_SEASONS, FarmSensors

_ALONE = (
    "No other turbine of the farm has a model. So a loss of power shows only from about 12 %, it cannot be told "
    "from an anemometer's drift, and the season is not taken out of the temperatures."
)
_NO_MODEL = "It has no model. Train one: that takes 14 days of production."
_NEW = "It has no model of its own yet, so at most standstills, data gaps, broken sensors and runaway heat are watched."
_NEEDS_MORE = (
    "Its model has not seen the weather of much of the last month. Its Model page offers to let it grow."
)
_NOT_SCORED = (
    "No row has been assessed yet. Score it, or train it without dates to have its whole history reviewed."
)


class BlindSpot(BaseModel):
    source: str
    name: str
    reason: str
    turbines: list[str]


def source_label(source: str) -> str:
    return source.replace("_", " ").capitalize()


def blind_spots(session: Session, farm: Farm) -> list[BlindSpot]:
    """Detectors that cannot work or have failed, models that are out of date, and turbines that were not assessed."""
    rows = session.execute(
        select(Turbine, ModelVersion, DetectorModel.refusals, ScoringMark)
        .join(ModelVersion, (ModelVersion.turbine_id == Turbine.id) & ModelVersion.active)
        .join(DetectorModel, DetectorModel.model_id == ModelVersion.id)
        .outerjoin(ScoringMark, ScoringMark.model_id == ModelVersion.id)
        .where(Turbine.farm_id == farm.id)
        .order_by(Turbine.name)
    ).all()
    sensors, affected = FarmSensors.read(session, farm.id), defaultdict(list)
    for turbine, version, refusals, mark in rows:
        reasons = {"neighbours": _ALONE} if len(rows) == 1 else {}
        reasons |= (
            failed_packages() | refusals | (mark.scoring_failures | mark.review_failures if mark else {})
        )
        if not version.has_autoencoder:
            waiting = {"neighbours", *_left_to_own_model(refusals)}
            reasons = {name: why for name, why in reasons.items() if name not in waiting} | {
                "slow_changes": _NEW
            }
        elif (
            version.trained_until - version.trained_from < ALL_SEASONS
            and (reach := reach_of(session, turbine))
            and reach.needs_more
        ):
            reasons["unfamiliar_weather"] = _NEEDS_MORE
        if advice := retraining_advice(sensors, version):
            reasons["out_of_date"] = advice
        for reason in reasons.items():
            affected[reason].append(turbine.name)
    assessed = select(TurbineDay.day).where(TurbineDay.turbine_id == Turbine.id, TurbineDay.rows_assessed > 0)
    unassessed = select(Turbine.name).where(
        Turbine.farm_id == farm.id, Turbine.last_stamp.is_not(None), ~assessed.exists()
    )
    trained = {turbine.name: version.has_autoencoder for turbine, version, *_ in rows}
    for name in session.scalars(unassessed.order_by(Turbine.name)):
        if trained.get(name, True):
            affected["everything", _NOT_SCORED if name in trained else _NO_MODEL].append(name)
    comparison = read_comparison(session, farm.id)
    for name, why in comparison.not_compared.items() if comparison else ():
        affected["peers", why].append(name)
    return [
        BlindSpot(source=source, name=source_label(source), reason=reason, turbines=turbines)
        for (source, reason), turbines in affected.items()
    ]


def _left_to_own_model(refusals: Collection[str]) -> list[str]:
    """The detectors that need training, and those for whose kind another stands in meanwhile."""
    return [
        each.source
        for kind in kinds()
        for each in kind.detectors
        if each.needs_training
        or any(other.source not in refusals for other in kind.detectors if other is not each)
    ]


def has_assessed(session: Session, farm: Farm, turbine: Turbine | None = None) -> bool:
    """Whether any row has been assessed, of the farm or else of that turbine."""
    days = (
        select(TurbineDay.day).join(Turbine).where(Turbine.farm_id == farm.id, TurbineDay.rows_assessed > 0)
    )
    return bool(session.scalar(select((days.where(Turbine.id == turbine.id) if turbine else days).exists())))


def retraining_advice(sensors: FarmSensors, version: ModelVersion) -> str:
    """Empty unless the version's autoencoder rests on something that has been corrected since."""
    if not (corrected := sensors.corrected_since(version)):
        return ""
    return (
        f"The unit, role or component of {listed(corrected)} has been corrected since the model was trained. "
        "The autoencoder keeps to the old one until the model is trained again."
    )
