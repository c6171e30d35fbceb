"""The estimate of what a turbine lost during an alert, from the reference period of its model."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy.orm import Session

from app._compat.energy_loss import EnergyLoss, Production, energy_loss
from app.alerts.tables import Alert
from app.analysis.units import KILOWATTS
from app.errors import NotEnoughDataError
from app.fleet.status_log.modes import read_modes
from app.fleet.status_log.production import sensor_for
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm, Sensor, Turbine
from app.grid import step_at
from app.monitoring.training.models import active_version
from app.monitoring.views.alert_context import alert_end
from app.times import parse_time
from app.vocabulary import AlertKind, SensorRole


@dataclass(frozen=True)
class LostEnergy:
    loss: EnergyLoss
    in_kwh: bool  # False when the power's unit is unknown, so that only shares mean something


def lost_energy(session: Session, farm: Farm, turbine: Turbine, alert: Alert) -> LostEnergy:
    """Raises `NotEnoughDataError` with the reason when the figure would be a guess."""
    roles = (SensorRole.WIND_SPEED, SensorRole.POWER, SensorRole.AMBIENT_TEMPERATURE)
    wind, power, air = (sensor_for(session, turbine, role) for role in roles)
    if alert.kind is AlertKind.DATA_GAP:
        raise NotEnoughDataError("Without data there is nothing to measure it by.")
    if wind is None or power is None:
        raise NotEnoughDataError(
            "It takes a wind-speed and a power sensor. Their roles are in the farm's settings."
        )
    if alert.sensor == wind.name or (alert.sensor == power.name and alert.kind is AlertKind.SENSOR_DEFECT):
        raise NotEnoughDataError(f"The power curve rests on {alert.sensor}, which is itself in doubt.")
    if (version := active_version(session, turbine)) is None:
        raise NotEnoughDataError("The turbine has no model, and so no reference period.")
    if air is not None and (air.unit != "°C" or air.name == alert.sensor):
        air = None
    periods = [(parse_time(period["start"]), parse_time(period["end"])) for period in version.periods]
    reference = _production(session, turbine, wind, power, air, periods)
    window = _production(
        session, turbine, wind, power, air, [(alert.starts_at, alert_end(session, farm, alert))]
    )
    return LostEnergy(energy_loss(reference, window), in_kwh=power.unit in ("kW", *KILOWATTS))


def _production(
    session: Session,
    turbine: Turbine,
    wind: Sensor,
    power: Sensor,
    air: Sensor | None,
    periods: list[tuple[datetime, datetime]],
) -> Production:
    steps = [(step_at(start), step_at(end)) for start, end in periods]
    slots = [sensor.slot for sensor in (wind, power, air or wind)]
    values = np.concatenate([read_values(session, turbine.id, slots, *span) for span in steps])
    modes = np.concatenate([read_modes(session, turbine, *span) for span in steps])
    celsius = values[:, 2] if air else np.full(len(values), np.nan)
    return Production(values[:, 0], values[:, 1] * KILOWATTS.get(power.unit, 1.0), celsius, modes)
