"""The series that prove an alert, as the detector that raised it sees them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, ScoringMark
from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Record, Rows
from app.analysis.detectors.heat.detector import LastingHeat
from app.analysis.detectors.running import Knowledge, judged_rows, records_of
from app.analysis.detectors.standstill.detector import Standstill
from app.analysis.detectors.underperformance.comparison import own_loss, unexplained
from app.analysis.detectors.underperformance.detector import Underperformance
from app.analysis.rows import RowMemory
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm, Turbine
from app.grid import index_of, step_at
from app.monitoring import knowledge, models
from app.monitoring.review import neighbours_of, read_excess
from app.monitoring.summaries import read_blocks
from app.monitoring.tables import ModelVersion
from app.vocabulary import STEPS_PER_DAY, AlertKind

_WARM_UP = 2 * STEPS_PER_DAY  # for the heat model's memory
_AROUND_SPIKES = timedelta(days=1)
_LONGEST_SPIKES = timedelta(days=14)  # every row is drawn, since means would hide a spike
Window = tuple[datetime, datetime]


@dataclass(frozen=True)
class Proof:
    """`series` has `measured` and `expected`, or else `difference`. Power comes with `wind`."""

    title: str
    note: str
    series: pd.DataFrame
    unit: str
    window: Window
    highest: float | None = None


def prove(session: Session, farm: Farm, turbine: Turbine, alert: Alert, window: Window) -> Proof | None:
    """None where the autoencoder's own chart is all there is to show."""
    mark = session.get(ScoringMark, turbine.id)
    if mark is None or not alert.causes or (known := knowledge.load(session, mark.model_id)) is None:
        return None
    first, stop = (step_at(moment) // BLOCK_STEPS for moment in window)
    unit, stamps = alert.causes[0]["unit"], index_of(np.arange(first, stop) * BLOCK_STEPS)
    if alert.kind in (AlertKind.STANDSTILL, AlertKind.DERATING):
        if (curve := known.learned.get(Standstill.source)) is None:
            return None
        output = curve.output(rows := _rows(session, farm, turbine, mark, window))
        columns = {
            "measured": output.load * curve.rated,
            "expected": output.offered * curve.rated,
            "wind": output.wind,
        }
        note = "Expected is what this turbine's own power curve gives for its wind."
        return Proof(
            "Power against the wind",
            note,
            pd.DataFrame(columns, index_of(rows.steps))[window[0] :],
            unit,
            window,
        )
    if alert.kind is AlertKind.OVERHEATING:
        return _spikes(session, farm, turbine, alert, mark, known, window[1])
    if alert.kind is AlertKind.MISALIGNMENT:
        angles = read_blocks(session, turbine.id, first, stop).column("yaw error")
        note = "While it produces, less the angle that it held in the reference period."
        return Proof(
            "Angle between wind and nacelle", note, pd.DataFrame({"difference": angles}, stamps), "°", window
        )
    if alert.source == Underperformance.source:
        own = Record(known, read_blocks(session, turbine.id, first, stop))
        if not (
            records := records_of(
                Underperformance.source, own, neighbours_of(session, farm, turbine, first, stop)
            )
        ):
            return None
        alone = alert.detail in ("alone", "ice")
        loss = (
            own_loss(own.blocks)
            if alone
            else unexplained(own_loss, [(each.learned.reference, each.blocks) for each in records]).scored
        )
        title = "Power against its own curve" + ("" if alone else " and its neighbours'")
        note = "Below rated wind, corrected for the air's density" + (
            "." if alone else " and the wind's direction."
        )
        return Proof(title, note, pd.DataFrame({"difference": -100 * loss}, stamps), "%", window)
    excess = read_excess(session, turbine, first, stop) if alert.kind is AlertKind.BEHAVIOUR else None
    if excess is None or alert.sensor not in excess.model.sensors:
        return None
    series = pd.DataFrame(
        {"difference": excess.values[:, excess.model.sensors.index(alert.sensor)], "load": 100 * excess.load},
        stamps,
    )
    note = "Modelled from power, speed, wind and the outdoor air alone, less what the neighbours share."
    return Proof("Heat that load and weather do not explain", note, series, unit, window)


def _spikes(
    session: Session,
    farm: Farm,
    turbine: Turbine,
    alert: Alert,
    mark: ScoringMark,
    known: Knowledge,
    latest: datetime,
) -> Proof | None:
    model = known.learned.get(LastingHeat.source)
    if model is None or alert.sensor not in model.sensors:
        return None
    end = min((alert.evidence_until or latest) + _AROUND_SPIKES, latest)
    window = max(alert.starts_at - _AROUND_SPIKES, end - _LONGEST_SPIKES), end
    heat, sensor = (
        model.follow(model.start(), rows := _rows(session, farm, turbine, mark, window)),
        model.sensors.index(alert.sensor),
    )
    series = pd.DataFrame(
        {"measured": heat.measured[:, sensor], "expected": heat.expected[:, sensor]}, index_of(rows.steps)
    )
    note = "Expected is what power, speed, wind and the outdoor air explain."
    return Proof(
        "Temperature against load and weather",
        note,
        series[window[0] :],
        alert.causes[0]["unit"],
        window,
        float(model.highest[sensor]),
    )


def _rows(session: Session, farm: Farm, turbine: Turbine, mark: ScoringMark, window: Window) -> Rows:
    loaded = models.load_model(session, turbine, session.get_one(ModelVersion, mark.model_id))
    first, stop = step_at(window[0]) - _WARM_UP, step_at(window[1])
    values = read_values(session, turbine.id, loaded.slots, first, stop)
    setup, modes = (
        knowledge.setup_of(session, farm, turbine, loaded),
        read_modes(session, turbine, first, stop),
    )
    return judged_rows(
        setup, np.arange(first, stop), loaded.columns, values, modes, RowMemory.initial(loaded.model)
    )
