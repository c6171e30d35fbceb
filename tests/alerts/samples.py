"""Stored alerts for tests that need no scoring."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import select

from app.alerts.changes import record_change
from app.alerts.tables import Alert, AlertEventKind
from app.fleet.tables import Farm, Turbine
from app.vocabulary import AlertKind, AlertState, Severity

START = datetime(2024, 3, 1, tzinfo=UTC)


def add_turbine(session, *, farm="North", turbine="T01"):
    stored_farm = session.scalar(select(Farm).filter_by(name=farm)) or Farm(name=farm)
    session.add(stored_farm)
    session.flush()
    place = {"farm_id": stored_farm.id, "name": turbine}
    stored_turbine = session.scalar(select(Turbine).filter_by(**place)) or Turbine(**place)
    session.add(stored_turbine)
    session.flush()
    return stored_turbine


def add_alert(session, *, farm="North", turbine="T01", **fields):
    stored_turbine = add_turbine(session, farm=farm, turbine=turbine)
    usual = {
        "kind": AlertKind.BEHAVIOUR,
        "severity": Severity.WARNING,
        "state": AlertState.FIRING,
        "starts_at": START,
        "raised_at": START + timedelta(hours=8),
        "summary": "bearing_temperature is 9 °C above normal",
        "sensor": "bearing_temperature",
        "causes": [{"sensor": "bearing_temperature", "importance": 1.0, "deviation": 9.0, "unit": "°C"}],
    }
    alert = Alert(turbine_id=stored_turbine.id, **usual | fields)
    record_change(session, alert, AlertEventKind.RAISED)
    return alert
