"""Reading a turbine's reference periods, with what is known of their faults."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.analysis.normal_behaviour.training import Reference
from app.analysis.registry import kinds
from app.errors import LimitExceededError, NotEnoughDataError
from app.fleet.farms import turbine_sensors
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_signals
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import step_at
from app.ingest.lexicon.traits import primary_sensor
from app.monitoring.training.reference import Period, excluded_sensors, list_periods
from app.times import format_time
from app.vocabulary import STEP, ClosingReason, SensorRole, SensorTraits

BEFORE_FAILURE = timedelta(days=30)
AFTER_FAILURE = timedelta(days=2)
DEFAULT_HISTORY = timedelta(days=730)
MAX_HISTORY = timedelta(days=5 * 366)
OPERATING_ROLES = (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.PITCH, SensorRole.AMBIENT_TEMPERATURE)


def training_periods(
    session: Session, turbine: Turbine, start: datetime | None, end: datetime | None
) -> list[Period]:
    """The periods to learn from, cut to the turbine's history."""
    if turbine.first_stamp is None or turbine.last_stamp is None:
        raise NotEnoughDataError(f"{turbine.name} has no signals. Import some first.")
    first, stop = turbine.first_stamp, turbine.last_stamp + STEP
    chosen = [(period.starts_at, period.ends_at) for period in list_periods(session, turbine)]
    if start is not None or end is not None or not chosen:
        chosen = [(start or min(end or stop, stop) - DEFAULT_HISTORY, end or stop)]
    periods = [(max(begin, first), min(until, stop)) for begin, until in chosen]
    periods = [(begin, until) for begin, until in periods if step_at(begin) < step_at(until)]
    if not periods:
        raise NotEnoughDataError(
            f"{turbine.name} has no data in the reference period. "
            f"Its signals run from {format_time(first)} to {format_time(stop)}."
        )
    if sum((until - begin for begin, until in periods), timedelta()) > MAX_HISTORY:
        raise LimitExceededError("A model can learn from at most five years. Choose a shorter period.")
    return periods


def latest(periods: list[Period], length: timedelta = DEFAULT_HISTORY) -> list[Period]:
    """The last of them, up to a length in all. Older ones add little, and the machine has aged."""
    kept, left = list[Period](), length
    for start, end in reversed(periods):
        if left >= STEP:
            kept.insert(0, (max(start, end - left), end))
            left -= end - start
    return kept


def read_reference(
    session: Session, turbine: Turbine, periods: list[Period], *, keep_failures: bool = False
) -> Reference:
    sensors = turbine_sensors(session, turbine)
    signals = pd.concat(
        read_signals(session, turbine, start=start, end=end, sensors=sensors) for start, end in periods
    )
    modes = np.concatenate(
        [read_modes(session, turbine, step_at(start), step_at(end)) for start, end in periods]
    )
    doubtful, faulty = np.zeros((2, len(signals)), bool)
    for start, failure, end in [] if keep_failures else _known_faults(session, turbine, until=periods[-1][1]):
        doubtful |= (signals.index >= start) & (signals.index < end)
        faulty |= (signals.index >= start) & (signals.index < failure)
    traits = {sensor.name: sensor.traits for sensor in sensors}
    excluded = {*excluded_sensors(session, turbine), *(sensor.name for sensor in sensors if sensor.excluded)}
    return Reference(signals, traits, primary_sensors(signals, traits), modes, ~doubtful, faulty, excluded)


def primary_sensors(signals: pd.DataFrame, traits: Mapping[str, SensorTraits]) -> dict[SensorRole, str]:
    present = signals.notna().sum()
    candidates = {name: trait for name, trait in traits.items() if present[name] > present.max() / 2}
    return {role: name for role in OPERATING_ROLES if (name := primary_sensor(candidates, role))}


def _known_faults(
    session: Session, turbine: Turbine, *, until: datetime
) -> list[tuple[datetime, datetime, datetime]]:
    """When each began to show, came to a head and was over: logged failures, and alerts that people confirmed.

    Failures after the reference period are left alone. A model that knew of them would have seen the future.
    """
    failures = session.scalars(
        select(LogbookEntry.logged_at).where(
            LogbookEntry.turbine_id == turbine.id, LogbookEntry.logged_at < until
        )
    )
    confirmed = session.scalars(
        select(Alert).where(
            Alert.turbine_id == turbine.id,
            Alert.kind.not_in([kind.name for kind in kinds() if kind.silences or kind.is_standing]),
            Alert.closing_reason.in_(
                [ClosingReason.CONFIRMED_FAULT, ClosingReason.SENSOR_DEFECT, ClosingReason.REPAIRED]
            ),
        )
    )
    return [
        *((failure - BEFORE_FAILURE, failure, failure + AFTER_FAILURE) for failure in failures),
        *((start, end or until, end or until) for alert in confirmed for start, _, end in alert.spans),
    ]
