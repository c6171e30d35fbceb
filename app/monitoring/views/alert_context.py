"""What backs an alert, besides its explanation: its cost, its neighbours, and what happened around it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.queries import LISTED
from app.alerts.tables import Alert
from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.facts import CauseOut
from app.analysis.detection.findings import SHARED
from app.analysis.detection.heat_risk import HeatFigures
from app.analysis.forecast import Forecast, Outlook, forecast
from app.analysis.registry import kind_named, kinds
from app.errors import NotEnoughDataError
from app.fleet.farms import farm_now, list_turbines
from app.fleet.geography import weather_neighbours
from app.fleet.status_log.production import sensor_for
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm, Sensor, Turbine
from app.grid import index_of, step_at, steps_of
from app.monitoring.scoring.history import StoredHistory
from app.monitoring.views.explanations import WindowExplanation, explain_window
from app.vocabulary import STEP, SensorRole, Solver

LEAD_IN = timedelta(days=14)
LEAD_OUT = timedelta(days=3)
LONGEST_VIEW = timedelta(days=90)
MAX_SIMILAR = 8
_MAX_COMPARED = 5 * MAX_SIMILAR
MIN_SHARED_IMPORTANCE = 0.2
_EXPLAINED_ROWS = 1500  # three for each point of a chart


def alert_end(session: Session, farm: Farm, alert: Alert) -> datetime:
    return max(alert.ends_at or farm_now(session, farm) or alert.raised_at, alert.starts_at + STEP)


def whole_window(session: Session, farm: Farm, alert: Alert) -> tuple[datetime, datetime]:
    """The alert with some normal days around it."""
    end = alert_end(session, farm, alert)
    end = max(end, min(end + LEAD_OUT, farm_now(session, farm) or end))
    lead_in = min(LEAD_IN, max(end - alert.starts_at, LEAD_OUT))
    return alert.starts_at - lead_in, end


def surrounding_window(session: Session, farm: Farm, alert: Alert) -> tuple[datetime, datetime]:
    """The `whole_window`, or the last part of a very long one."""
    start, end = whole_window(session, farm, alert)
    return max(start, end - LONGEST_VIEW), end


def explain_surroundings(session: Session, farm: Farm, turbine: Turbine, alert: Alert) -> WindowExplanation:
    causes = [cause["sensor"] for cause in alert.causes]
    return explain_window(
        session,
        turbine,
        *surrounding_window(session, farm, alert),
        known_causes=causes,
        max_rows=_EXPLAINED_ROWS,
    )


def reconstruction_error(session: Session, turbine: Turbine, alert: Alert) -> list[CauseOut]:
    """On the very window that the alert's causes come from. Empty if none of it can be assessed."""
    if (
        alert.evidence_from is None
        or alert.evidence_until is None
        or alert.evidence_from >= alert.evidence_until
    ):
        return []
    start = max(alert.evidence_from, alert.evidence_until - LONGEST_VIEW)
    try:
        found = explain_window(
            session,
            turbine,
            start,
            alert.evidence_until,
            solver=Solver.RECONSTRUCTION,
            known_causes=[alert.sensor],
        )
    except NotEnoughDataError:
        return []
    return found.reconstruction


def has_trend(alert: Alert) -> bool:
    return kind_named(alert.kind).drifts and alert.ends_at is None


def forecast_to_limit(
    session: Session, turbine: Turbine, alert: Alert, explanation: WindowExplanation
) -> tuple[Forecast, str, float | None] | None:
    """Return the forecast, with the name and the value of its limit.

    That is the alert's own, or else the first of the maker's limits that has not been reached.
    """
    first = [each for each in sensors_to_show(session, turbine, alert) if each.name == alert.sensor]
    makers: Mapping[str, float | None] = first[0].limits if first and alert.limit is None else {}
    found, explanation = None, _as_on_first_chart(session, turbine, alert, explanation)
    for label, limit in (makers or {"Limit": alert.limit}).items():
        if (outcome := forecast_of(alert, explanation, limit)) is None:
            return None
        found = outcome, label, limit
        if outcome.outlook is not Outlook.REACHED:
            break
    return found


def _as_on_first_chart(
    session: Session, turbine: Turbine, alert: Alert, explanation: WindowExplanation
) -> WindowExplanation:
    """With the first cause's expected values from the residual that gives the alert its figures, if there is one."""
    if alert.sensor not in explanation.expected or explanation.assessed is None:
        return explanation
    residual = None
    with suppress(NotEnoughDataError):
        residual = StoredHistory(session, turbine).residual(
            alert.sensor, (explanation.start, explanation.end)
        )
    if residual is None:
        return explanation
    residual = residual.with_shared() if alert.detail == SHARED else residual
    measured = explanation.measured[alert.sensor][explanation.assessed].dropna()
    # One row stands for each three hours, so that a day's median is that of the chart.
    steps = steps_of(measured.index)
    firsts = np.unique(steps // BLOCK_STEPS, return_index=True)[1]
    expected = measured.iloc[firsts] - residual.at(steps[firsts])
    return replace(explanation, expected=explanation.expected.assign(**{alert.sensor: expected}))


def forecast_of(alert: Alert, explanation: WindowExplanation, limit: float | None = None) -> Forecast | None:
    """For the first cause of a behaviour alert that is still firing. By default, to the alert's own limit."""
    if not has_trend(alert) or alert.sensor not in explanation.expected:
        return None
    measured, expected = explanation.measured[alert.sensor], explanation.expected[alert.sensor]
    if (measured - expected).isna().all():
        return None
    limit = alert.limit if limit is None else limit
    found = forecast(
        measured, expected, since=pd.Timestamp(alert.starts_at), limit=limit, assessed=explanation.assessed
    )
    # The severity goes by the same reading.
    if limit is not None and (peak := HeatFigures.read(alert.figures).peak) is not None and peak >= limit:
        return replace(found, outlook=Outlook.REACHED, days=0.0, days_range=None)
    return found


def sensors_to_show(session: Session, turbine: Turbine, alert: Alert) -> list[Sensor]:
    """The alert's causes. A gap has none, and shows best in the power."""
    names = [cause["sensor"] for cause in alert.causes]
    found = session.scalars(select(Sensor).where(Sensor.farm_id == turbine.farm_id, Sensor.name.in_(names)))
    sensors = {sensor.name: sensor for sensor in found if sensor.slot in turbine.slots}
    named = [sensors.get(name) for name in names]
    return [sensor for sensor in named or [sensor_for(session, turbine, SensorRole.POWER)] if sensor]


def neighbours_readings(
    session: Session, farm: Farm, turbine: Turbine, sensor: Sensor, start: datetime, end: datetime
) -> pd.DataFrame:
    """A column for the turbine itself, then one for each of the nearest others, which share its weather."""
    having_it = [
        each for each in list_turbines(session, farm) if each.id == turbine.id or sensor.slot in each.slots
    ]
    first, stop = step_at(start), step_at(end)
    readings = {
        each.name: read_values(session, each.id, [sensor.slot], first, stop)[:, 0]
        for each in [turbine, *weather_neighbours(turbine, having_it)]
    }
    return pd.DataFrame(readings, index=index_of(np.arange(first, stop)))


def similar_alerts(session: Session, turbine: Turbine, alert: Alert) -> list[tuple[Turbine, Alert]]:
    """Earlier alerts of the farm that were led by one of this one's main causes, in the same direction.

    The turbine's own come first.
    """
    main = {cause["sensor"] for cause in alert.causes if cause["importance"] >= MIN_SHARED_IMPORTANCE}
    query = (
        select(Turbine, Alert)
        .join(Alert)
        .where(Turbine.farm_id == turbine.farm_id, Alert.sensor.in_(main | {alert.sensor}), LISTED)
        .where(Alert.raised_at <= alert.raised_at, Alert.id != alert.id)
        .order_by(Turbine.id != turbine.id, Alert.raised_at.desc())
    )
    if kind_named(alert.kind).is_users_own:
        own = session.execute(query.where(Alert.source == alert.source).limit(MAX_SIMILAR))
        return [(place, earlier) for place, earlier in own]
    # A standstill or a derating names the power too, and has nothing to do with a low curve.
    apart = [kind.name for kind in kinds() if kind.loses and not kind.acceptable]
    query = query.where(Alert.kind == alert.kind if alert.kind in apart else Alert.kind.not_in(apart))
    query = query.where(Alert.condition == "")  # a rule that fires often would crowd out the rest
    found = session.execute(query.limit(_MAX_COMPARED))
    return [(place, earlier) for place, earlier in found if _is_same_way(earlier, alert)][:MAX_SIMILAR]


def _is_same_way(earlier: Alert, alert: Alert) -> bool:
    """Whether the earlier alert's first sensor is too high in both, or too low in both. A defect has no direction."""
    if not earlier.causes or any(kind_named(each.kind).breaks_sensor for each in (earlier, alert)):
        return not any(kind_named(each.kind).is_standing for each in (earlier, alert))
    own = (cause["deviation"] for cause in alert.causes if cause["sensor"] == earlier.sensor)
    return all(deviation * earlier.causes[0]["deviation"] >= 0 for deviation in own)
