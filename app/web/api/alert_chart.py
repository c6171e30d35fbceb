"""The series that prove an alert."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.alerts.queries import get_alert
from app.analysis.detection.history import Proof
from app.fleet.store.signals import read_signals
from app.monitoring.views import alert_context
from app.monitoring.views.proof import prove
from app.web.dependencies import Reading

router = APIRouter(tags=["alerts"])


class ChartOut(BaseModel):
    title: str
    note: str
    unit: str
    timestamps: list[datetime]
    series: dict[str, list[float | None]] = Field(
        description="`wind` is in m/s and `load` in percent. In `unit` are `measured`, `expected`, their `difference`,"
        " its `daily` median, and the `peak` reading."
    )


@router.get("/alerts/{alert_id}/chart")
def read_alert_chart(alert_id: int, session: Reading) -> ChartOut:
    """The chart that the alert's kind gives as its proof, or else the readings of its first sensor."""
    found = get_alert(session, alert_id)
    farm, turbine, alert = found.farm, found.turbine, found.alert
    window = alert_context.surrounding_window(session, farm, alert)
    if (proof := prove(session, farm, turbine, alert, window)) is None:
        sensors = alert_context.sensors_to_show(session, turbine, alert)[:1]
        readings = read_signals(session, turbine, start=window[0], end=window[1], sensors=sensors)
        name, unit = (sensors[0].name, sensors[0].unit) if sensors else ("", "")
        proof = Proof("Measured", name, readings.rename(columns={name: "measured"}), unit, window)
    series = {name: values.astype(float).round(4).tolist() for name, values in proof.series.items()}
    return ChartOut(
        title=proof.title,
        note=proof.note,
        unit=proof.unit,
        timestamps=list(proof.series.index),
        series=series,
    )
