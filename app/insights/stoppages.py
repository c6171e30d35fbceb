"""A farm's stoppages, from its status log and its turbines' power."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.analysis.energy_loss import binned_curve
from app.analysis.stoppages import (
    Alarm,
    FirstAlarm,
    PowerRecord,
    Recurrence,
    Stoppage,
    by_cost,
    find_recurrences,
    find_stoppages,
    first_alarms,
)
from app.errors import NotEnoughDataError
from app.fleet.farms import list_turbines
from app.fleet.status_log.production import ASSUMED_RATED_KW, read_load, read_wind, sensor_for
from app.fleet.store.signals import stored_steps
from app.fleet.tables import CodeEffect, EventOutcome, StatusCode, StatusEvent, Turbine
from app.grid import step_of
from app.insights.status_log import known_codes, require_log
from app.insights.store import Scope
from app.vocabulary import STEPS_PER_DAY, OperatingMode, SensorRole

_STOPS = (OperatingMode.FAULT, OperatingMode.MAINTENANCE, OperatingMode.GRID_OUTAGE)
_CURVE_STEPS = 180 * STEPS_PER_DAY
_LONGEST_TAIL = 30 * STEPS_PER_DAY  # that a stop is followed past the log's last event
_LOG_MARGIN = timedelta(days=1)  # the log's last stop always ends after it begins


@dataclass(frozen=True)
class Stoppages:
    """Each the costliest first."""

    stoppages: tuple[Stoppage, ...] = ()
    first_alarms: tuple[FirstAlarm, ...] = ()
    recurrences: tuple[Recurrence, ...] = ()


def read_stoppages(session: Session, scope: Scope) -> Stoppages:
    """A turbine's are worked out with the whole farm's, whose neighbours fill its gaps and set its yardstick."""
    require_log(session, scope)
    turbines, codes = list_turbines(session, scope.farm), known_codes(session, scope.farm)
    of_farm = StatusEvent.turbine_id.in_([turbine.id for turbine in turbines])
    spans = select(StatusEvent.turbine_id, func.min(StatusEvent.starts_at), func.max(StatusEvent.starts_at))
    logged = {
        key: (first, last)
        for key, first, last in session.execute(spans.where(of_farm).group_by(StatusEvent.turbine_id))
    }
    usage = select(StatusEvent.code, func.count()).where(of_farm).group_by(StatusEvent.code)
    counts = {code: count for code, count in session.execute(usage)}  # noqa: C416
    alarms = {turbine: _alarms(session, turbine, codes, counts) for turbine in turbines}
    moments = [
        moment
        for own in alarms.values()
        for each in own
        for moment in (each.starts_at, each.ends_at)
        if moment
    ]
    if not moments:
        return Stoppages()
    records = _power_records(
        session, turbines, range(step_of(min(moments)), step_of(max(moments)) + _LONGEST_TAIL)
    )
    log_ends_at = max(last for _, last in logged.values()) + _LOG_MARGIN
    found = [
        replace(each, outlasts_log=each.ends_at > log_ends_at)
        for turbine, own in alarms.items()
        for each in find_stoppages(turbine.name, own, records[turbine])
    ]
    days = {
        each.name: (logged[each.id][1] - logged[each.id][0]) / timedelta(days=1) + 1
        for each in turbines
        if each.id in logged
    }
    wanted = {scope.turbine.name} if scope.turbine else set(days)
    own = sorted((each for each in found if each.turbine in wanted), key=by_cost)
    recurrences = tuple(each for each in find_recurrences(found, days) if each.turbine in wanted)
    return Stoppages(tuple(own), tuple(first_alarms(own)), recurrences)


def _alarms(
    session: Session, turbine: Turbine, codes: dict[str, StatusCode], counts: dict[str, int]
) -> list[Alarm]:
    """Waiting for wind is no stoppage, but a pause in wind is."""
    shown = {code: known for code, known in codes.items() if not known.hidden and not known.is_routine}
    fields = (StatusEvent.starts_at, StatusEvent.ends_at, StatusEvent.code, StatusEvent.message)
    alarms = []
    for start, end, code, message, outcome in session.execute(
        select(*fields, StatusEvent.outcome).filter_by(turbine_id=turbine.id)
    ):
        if (known := shown.get(code)) is None:
            continue
        is_pause = known.mode is OperatingMode.READY and outcome in (EventOutcome.STOPPED, EventOutcome.STOOD)
        is_stopping_notice = known.mode is None and known.effect is CodeEffect.STOPS and not known.corrected
        if known.mode in _STOPS or is_pause or is_stopping_notice:
            alarms.append(Alarm(start, end, code, message, known.mode, counts.get(code, 1)))
    return alarms


def _power_records(session: Session, turbines: list[Turbine], steps: range) -> dict[Turbine, PowerRecord]:
    """The potential is that of a turbine's own curve, and where it has none the median of the others'."""
    read = [_power_and_potential(session, turbine, steps) for turbine in turbines]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # rows that no turbine has
        usual = np.nanmedian([potential for _, potential in read], axis=0)
    records = {}
    for turbine, (power, own) in zip(turbines, read, strict=True):
        potential = np.where(np.isnan(own), usual, own)
        rated = turbine.rated_power_kw or float(np.nan_to_num(np.fmax.reduce(potential))) or ASSUMED_RATED_KW
        records[turbine] = PowerRecord(steps.start, power, potential, rated)
    return records


def _power_and_potential(session: Session, turbine: Turbine, steps: range) -> tuple[np.ndarray, np.ndarray]:
    unknown = np.full(len(steps), np.nan, np.float32)
    if (sensor := sensor_for(session, turbine, SensorRole.POWER)) is None:
        return unknown, unknown
    history = stored_steps(turbine, None, None)
    first = min(steps.start, max(history.start, min(steps.stop, history.stop) - _CURVE_STEPS))
    power = read_load(session, turbine, sensor, first, steps.stop) * (
        turbine.rated_power_kw or ASSUMED_RATED_KW
    )
    wind, potential = read_wind(session, turbine, first, steps.stop), unknown
    if sensor.unit not in ("p.u.", "%") or turbine.rated_power_kw:
        with suppress(NotEnoughDataError):
            speeds, powers = binned_curve(wind[free := (power > 0) & np.isfinite(wind)], power[free])
            potential = np.interp(wind[-len(steps) :], speeds, powers, left=0).astype(np.float32)
    return power[-len(steps) :].astype(np.float32), potential
