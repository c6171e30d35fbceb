"""An alert's sentences, one by one. Today its kind writes them."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime

from sqlalchemy.orm import Session

from app.alerts.parts import located
from app.alerts.sentences import facts_of, reword_alerts, write_sentences
from app.alerts.tables import Alert
from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.registry import kinds
from app.fleet.tables import Farm, Turbine
from app.vocabulary import AlertKind, SensorRole, SensorTraits, Trend

ACCEPTABLE = tuple(kind.name for kind in kinds() if kind.acceptable)
OF_SENSORS = {kind.name for kind in kinds() if kind.is_of_sensors}
_ROLES = {
    "Power": SensorRole.POWER,
    "Wind speed": SensorRole.WIND_SPEED,
    "Outdoor": SensorRole.AMBIENT_TEMPERATURE,
    "Blade pitch": SensorRole.PITCH,
}


def part_of(sensor: str, traits: SensorTraits) -> str:
    return located(_cause(sensor), traits).part


def title_of(facts: Facts) -> str:
    return write_sentences(_with_subcomponents(facts), "UTC")["title"]


def checks_of(facts: Facts) -> list[str]:
    return write_sentences(_with_subcomponents(facts), "UTC")["checks"]


def summary(facts: Facts, zone: str) -> str:
    return write_sentences(facts, zone)["summary"]


def summary_of(alert: Alert, end: datetime | None, zone: str) -> str:
    return summary(replace(facts_of(alert), end=end), zone)


def behaviour_sentence(
    causes: Sequence[CauseOut], trend: Trend, start: datetime, end: datetime | None, zone: str
) -> str:
    return summary(Facts(AlertKind.BEHAVIOUR, "", causes, trend, {}, start, end), zone)


def defect_sentence(
    sensors: Sequence[str], defect: str, start: datetime, end: datetime | None, zone: str
) -> str:
    causes = list(map(_cause, sensors))
    return summary(Facts(AlertKind.SENSOR_DEFECT, defect, causes, Trend.STEADY, {}, start, end), zone)


def gap_sentence(gap: str, start: datetime, end: datetime | None, zone: str) -> str:
    return summary(Facts(AlertKind.DATA_GAP, gap, [], Trend.STEADY, {}, start, end), zone)


def add_titles(session: Session, turbine_ids: Collection[int]) -> None:
    for turbine in (session.get_one(Turbine, each) for each in turbine_ids):
        reword_alerts(session, session.get_one(Farm, turbine.farm_id), turbine)


def _cause(sensor: str) -> CauseOut:
    return CauseOut(sensor=sensor, importance=1, deviation=0, unit="")


def _with_subcomponents(facts: Facts) -> Facts:
    """Earlier callers' causes have only a `part`, or not even that."""
    causes = []
    for cause in facts.causes:
        role = _ROLES.get(cause.part, SensorRole.MEASUREMENT)
        found = located(
            cause, SensorTraits(cause.unit, component=cause.component, role=role, description=cause.part)
        )
        known = {"part": cause.part or found.part, "subcomponent": cause.subcomponent or found.subcomponent}
        causes.append(cause.model_copy(update=known))
    return replace(facts, causes=causes)
