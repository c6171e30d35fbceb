"""Keeping and finding results. A farm has one of each kind, and so may each of its turbines."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from app.errors import NotFoundError
from app.fingerprints import fingerprint_number
from app.fleet.farms import farm_sensors, get_farm, get_turbine
from app.fleet.tables import Farm, Turbine
from app.insights.results import CausalResult, DiagnosisResult, SequenceResult
from app.insights.tables import Insight, InsightKind
from app.ledger import months
from app.ledger.alarms import read_codes
from app.ledger.tables import FarmMonth

Result = TypeVar("Result", SequenceResult, DiagnosisResult, CausalResult)

_METHOD = 2  # raise it when an analysis changes, so that stored results say that they are out of date
_KINDS: dict[type, InsightKind] = {
    SequenceResult: InsightKind.SEQUENCES,
    DiagnosisResult: InsightKind.DIAGNOSIS,
    CausalResult: InsightKind.CAUSAL,
}
_ADAPTERS: dict[type, TypeAdapter[Any]] = {shape: TypeAdapter(shape) for shape in _KINDS}
_ADVICE = {
    InsightKind.SEQUENCES: "has no alarm sequences yet. Count them first",
    InsightKind.DIAGNOSIS: "has no fault diagnosis yet. Train one first",
    InsightKind.CAUSAL: "has no causal graph yet. Compute one first",
}


@dataclass(frozen=True)
class Scope:
    """A whole farm, or one of its turbines."""

    farm: Farm
    turbine: Turbine | None = None

    @property
    def ids(self) -> dict[str, Any]:
        return {"farm_id": self.farm.id, "turbine_id": self.turbine.id if self.turbine else None}

    @property
    def turbines(self) -> ColumnElement[bool]:
        return Turbine.id == self.turbine.id if self.turbine else Turbine.farm_id == self.farm.id

    @property
    def title(self) -> str:
        return f'Turbine "{self.turbine.name}"' if self.turbine else f'Farm "{self.farm.name}"'


@dataclass(frozen=True)
class Stored(Generic[Result]):
    id: int
    result: Result
    outdated: bool  # its `data_revision` has changed since


def find_scope(session: Session, farm_name: str, turbine_name: str | None) -> Scope:
    farm = get_farm(session, farm_name)
    return Scope(farm, None if turbine_name is None else get_turbine(session, farm, turbine_name))


def data_revision(session: Session, scope: Scope) -> int:
    """Return the fingerprint of what a result rests on: data, names, settings, parameters and method."""
    turbines = select(Turbine.id, Turbine.name, Turbine.revision, Turbine.rated_power_kw).where(
        scope.turbines
    )
    sensors = [(each.name, each.traits, each.excluded) for each in farm_sensors(session, scope.farm.id)]
    codes = [
        (each.code, each.message, each.mode, each.is_notable, each.is_alarm, each.hidden)
        for _, each in sorted(read_codes(session, scope.farm.id).items())
    ]
    by_month = select(FarmMonth.detected).filter_by(farm_id=scope.farm.id).order_by(FarmMonth.month)
    detected = list(filter(None, session.scalars(by_month)))  # they bear on the power curves
    data = list(map(tuple, session.execute(turbines.order_by(Turbine.id))))
    return fingerprint_number(
        _METHOD, months.METHOD, months.PARAMETERS, scope.farm.timezone, data, sensors, codes, detected
    )


def save_result(
    session: Session, scope: Scope, result: Result, *, revision: int, model: bytes | None = None
) -> None:
    """Replaces the scope's earlier result. `revision` is the `data_revision` when the data was read."""
    kind, document = _KINDS[type(result)], _ADAPTERS[type(result)].dump_python(result, mode="json")
    session.execute(delete(Insight).filter_by(kind=kind, **scope.ids))
    session.add(Insight(kind=kind, **scope.ids, revision=revision, result=document, model=model))


def find_result(session: Session, scope: Scope, shape: type[Result]) -> Stored[Result] | None:
    newest = select(Insight).filter_by(kind=_KINDS[shape], **scope.ids).order_by(Insight.id.desc()).limit(1)
    if (insight := session.scalar(newest)) is None:
        return None
    result = _ADAPTERS[shape].validate_python(insight.result)
    return Stored(insight.id, result, insight.revision != data_revision(session, scope))


def get_result(session: Session, scope: Scope, shape: type[Result]) -> Stored[Result]:
    if (stored := find_result(session, scope, shape)) is None:
        raise NotFoundError(f"{scope.title} {_ADVICE[_KINDS[shape]]}.")
    return stored


def read_model(session: Session, stored: Stored[DiagnosisResult]) -> bytes:
    if (model := session.scalar(select(Insight.model).filter_by(id=stored.id))) is None:
        raise NotFoundError("The diagnosis has just been replaced by a newer one. Try again.")
    return model
