"""Using the stored diagnosis on a row or an alert. Only reliable faults ever come out of here."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import safetensors.numpy
from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.analysis.diagnosis.explanation import explain_row
from app.analysis.diagnosis.models import Diagnoser
from app.analysis.diagnosis.report import FaultClass
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError, NotFoundError
from app.fleet.store.signals import read_signals
from app.fleet.tables import Farm, Turbine
from app.grid import step_of, time_of
from app.insights.results import DiagnosisResult, RowDiagnosis
from app.insights.status_log import hidden_codes
from app.insights.store import Scope, find_result, read_model
from app.times import format_time
from app.vocabulary import STEP

_ALERT_HISTORY = timedelta(days=30)
_MIN_ALERT_ROWS = 3  # a long alert holds enough rows for a stray one to be mistaken


@dataclass(frozen=True)
class Sighting:
    """A reliable fault that the diagnosis recognises in some rows. `at` is the clearest of them."""

    fault: FaultClass
    rows: int
    at: datetime


@dataclass(frozen=True)
class AlertDiagnosis:
    """`diagnosis` is a fault that is recognised by one of the alert's causes; `others` only fall in its period."""

    diagnosis: RowDiagnosis | None
    others: tuple[Sighting, ...]
    seen_for: timedelta = timedelta(0)  # a short trip need not be the whole story of a long alert


@dataclass(frozen=True)
class _Recogniser:
    diagnoser: Diagnoser
    lead_minutes: int
    offered: dict[int, FaultClass]  # by the model's number for the class

    def sightings(self, rows: pd.DataFrame) -> list[Sighting]:
        scores = self.diagnoser.model.scores(rows.to_numpy())
        found, diagnosed = [], self.diagnoser.decide(scores)
        for label, fault in self.offered.items():
            if (recognised := diagnosed == label).any():
                clearest = rows.index[np.argmax(scores[:, label] * recognised)]
                found.append(Sighting(fault, int(recognised.sum()), clearest.to_pydatetime()))
        return sorted(found, key=lambda sighting: -sighting.rows)

    def explain(self, turbine: Turbine, rows: pd.DataFrame, sighting: Sighting) -> RowDiagnosis:
        fault, at = sighting.fault, sighting.at
        explanation = explain_row(self.diagnoser, rows.loc[at].to_numpy(), code=fault.code)
        return RowDiagnosis(
            turbine.name, at, self.lead_minutes, fault.code, fault.message, fault.f1, explanation
        )


def pack_diagnoser(diagnoser: Diagnoser) -> bytes:
    names = json.dumps({"codes": diagnoser.codes, "sensors": diagnoser.sensors, "units": diagnoser.units})
    return safetensors.numpy.save(diagnoser.arrays() | {"names": np.frombuffer(names.encode(), np.uint8)})


def diagnose_row(session: Session, farm: Farm, turbine: Turbine, *, at: datetime) -> RowDiagnosis:
    """Diagnose and explain the ten minutes that hold `at`."""
    if (recogniser := _load(session, farm, turbine)) is None:
        raise NotFoundError(f'Farm "{farm.name}" has no fault diagnosis yet. Train one first.')
    at = time_of(step_of(at))
    rows = recogniser.diagnoser.prepare(read_signals(session, turbine, start=at, end=at + STEP))
    if rows.empty:
        raise NotEnoughDataError(
            f"{turbine.name} has too few readings at {format_time(at)}. Pick another time."
        )
    if sightings := recogniser.sightings(rows):
        return recogniser.explain(turbine, rows, sightings[0])
    return RowDiagnosis(turbine.name, at, recogniser.lead_minutes)


def diagnose_alert(session: Session, farm: Farm, turbine: Turbine, alert: Alert) -> AlertDiagnosis:
    """Look for reliable faults in the alert's last 30 days. A broken sensor's readings prove no fault."""
    nothing = AlertDiagnosis(None, ())
    if not kind_named(alert.kind).drifts or turbine.last_stamp is None:
        return nothing
    if (recogniser := _load(session, farm, turbine)) is None:
        return nothing
    end = alert.ends_at or turbine.last_stamp + STEP
    signals = read_signals(session, turbine, start=max(alert.starts_at, end - _ALERT_HISTORY), end=end)
    rows = recogniser.diagnoser.prepare(signals)
    if rows.empty:
        return nothing
    sightings = [seen for seen in recogniser.sightings(rows) if seen.rows >= min(_MIN_ALERT_ROWS, len(rows))]
    causes = {cause["sensor"] for cause in alert.causes}
    related = next((seen for seen in sightings if seen.fault.importances[0].sensor in causes), None)
    return AlertDiagnosis(
        diagnosis=recogniser.explain(turbine, rows, related) if related else None,
        others=tuple(seen for seen in sightings if seen is not related),
        seen_for=STEP * (related.rows if related else 0),
    )


def _load(session: Session, farm: Farm, turbine: Turbine) -> _Recogniser | None:
    """The farm's diagnosis or the turbine's own, whichever is newer."""
    found = (find_result(session, scope, DiagnosisResult) for scope in (Scope(farm), Scope(farm, turbine)))
    if (stored := max(filter(None, found), key=lambda stored: stored.id, default=None)) is None:
        return None
    arrays = safetensors.numpy.load(read_model(session, stored))
    diagnoser = Diagnoser.from_arrays(arrays, **json.loads(arrays["names"].tobytes()))
    hidden, classes = hidden_codes(session, farm), enumerate(stored.result.classes, start=1)
    offered = {label: fault for label, fault in classes if fault.reliable and fault.code not in hidden}
    return _Recogniser(diagnoser, stored.result.settings.lead_minutes, offered)
