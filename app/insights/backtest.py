"""Would it have caught our failures? A farm's alerts against its logbook and its status log."""

from collections import defaultdict
from datetime import datetime, timedelta
from itertools import chain
from typing import NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, ScoringMark
from app.analysis.backtest import HORIZON_DAYS, Failure, Forewarning, warned_by_chance, warns_of
from app.analysis.registry import kind_named, kinds
from app.errors import NotEnoughDataError
from app.fleet.farms import list_turbines
from app.fleet.logbook import component_of
from app.fleet.status_log.faults import read_faults
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.grid import first_step_of, time_of
from app.monitoring.tables import ModelVersion, TurbineDay
from app.times import wall_clock
from app.vocabulary import Severity

_ONE_INCIDENT = timedelta(days=3)
_Periods = dict[int, tuple[float, float]]  # by turbine, in days


class _Logged(NamedTuple):
    """A failure of the logbook, or a fault of the status log."""

    turbine_id: int
    logged_at: datetime
    at: datetime  # by the clock of the signals
    part: str  # as sensors' components are named
    component: str  # as it was logged
    remarks: str


class Incident(BaseModel):
    turbine: str
    logged_at: datetime
    component: str
    remarks: str
    lead_days: float | None = Field(
        description="From the earliest warning to the entry. Null if there was none."
    )
    alert_id: int | None
    alert_title: str | None


class IdleAlert(BaseModel):
    id: int
    turbine: str
    title: str
    severity: Severity
    raised_at: datetime
    firing: bool = Field(description="A failure may yet follow.")
    stop_followed: bool = Field(default=False, description="The status log has a fault that it warned of.")


class LoggedStops(BaseModel):
    """The same test against the status log's faults. `remarks` holds each one's message."""

    incidents: list[Incident]
    warned: int
    by_chance: float
    chance_of_as_many: float


class FollowingStop(BaseModel):
    starts_at: datetime
    code: str
    message: str
    warned_at: datetime = Field(description="When the alert was raised, or the episode of it that warned.")
    lead_days: float = Field(description="From `warned_at`.")


class Backtest(BaseModel):
    """It counts the warnings and critical alerts about a part: behaviour, overheating and misalignment."""

    incidents: list[Incident]
    warned: int
    by_chance: float = Field(description="Incidents that the same alerts would warn of, placed at random.")
    chance_of_as_many: float = Field(
        description="The share of random placings that warn of at least as many."
    )
    alerts: int
    turbine_years: float
    alerts_per_turbine_year: float
    led_to_nothing: list[IdleAlert]
    not_scored: int = Field(
        description="Logged failures that fall outside the scored time, and are left out."
    )
    status_log: LoggedStops | None = Field(
        default=None, description="Null if the status log has no fault of a component in the scored time."
    )


def run_backtest(session: Session, farm: Farm, *, turbine: Turbine | None = None) -> Backtest:
    names = {each.id: each.name for each in ([turbine] if turbine else list_turbines(session, farm))}
    if not (periods := _scored_periods(session, list(names))):
        raise NotEnoughDataError(
            f'Nothing of farm "{farm.name}" has been scored without hindsight. '
            "Train on a period before its failures, and score."
        )
    logged = select(LogbookEntry).where(LogbookEntry.turbine_id.in_(names), ~LogbookEntry.repair)
    entries = session.scalars(logged.order_by(LogbookEntry.logged_at)).all()
    failures = _scored(
        [
            _Logged(
                each.turbine_id,
                each.logged_at,
                each.logged_at,
                component_of(each),
                each.component,
                each.remarks,
            )
            for each in entries
        ],
        periods,
    )
    faults = [
        _Logged(
            each.turbine_id,
            each.starts_at,
            each.at,
            each.component,
            each.component,
            each.message or each.code,
        )
        for each in read_faults(session, farm.id, periods)
    ]
    counted = select(Alert).where(
        Alert.turbine_id.in_(periods),
        Alert.kind.in_([kind.name for kind in kinds() if kind.forewarns]),
        Alert.severity != Severity.INFO,
        ~Alert.withdrawn,
    )
    # Each episode counts from its own start, or a problem that comes and goes would forewarn of everything.
    alerts = {
        alert: [
            Forewarning(
                alert.turbine_id,
                alert.component.casefold() or "?",
                _days(raised),
                _days(ends) if ends else periods[alert.turbine_id][1] + 1,
            )
            for _, raised, ends in alert.spans
            if not alert.hindsight or _days(raised) >= periods[alert.turbine_id][0] > _days(alert.raised_at)
        ]
        for alert in session.scalars(counted.order_by(Alert.raised_at, Alert.id))
    }
    alerts = {alert: spans for alert, spans in alerts.items() if spans}
    logbook, useful = _hold_against(alerts, failures, periods, names)
    stops, before_stops = _hold_against(alerts, _scored(faults, periods), periods, names)
    years = sum(last - first for first, last in periods.values()) / 365.25
    return Backtest(
        **dict(logbook),
        status_log=stops if stops.incidents else None,
        alerts=len(alerts),
        turbine_years=round(years, 2),
        alerts_per_turbine_year=round(len(alerts) / years, 2),
        led_to_nothing=[
            IdleAlert(
                id=alert.id,
                turbine=names[alert.turbine_id],
                title=alert.title or alert.summary,
                severity=alert.severity,
                raised_at=alert.raised_at,
                firing=alert.ends_at is None,
                stop_followed=alert in before_stops,
            )
            for alert in alerts
            if alert not in useful
        ],
        not_scored=len(entries) - len(failures),
    )


def following_stop(session: Session, turbine: Turbine, alert: Alert) -> FollowingStop | None:
    """Return the first logged stop of the alert's component that it warned of, as the backtest counts."""
    if not alert.component or alert.withdrawn or kind_named(alert.kind).halts:
        return None
    spans = [(raised, ends or max(wall_clock(), raised)) for _, raised, ends in alert.spans]
    reach = alert.raised_at, spans[-1][1] + timedelta(days=HORIZON_DAYS)
    for fault in read_faults(
        session, turbine.farm_id, [turbine.id], component=alert.component, between=reach
    ):
        failure = Failure(turbine.id, "", _days(fault.at))
        for raised, ends in spans:
            if warns_of(Forewarning(turbine.id, "", _days(raised), _days(ends)), failure):
                lead = round(failure.at - _days(raised), 2)
                return FollowingStop(
                    starts_at=fault.starts_at,
                    code=fault.code,
                    message=fault.message,
                    warned_at=raised,
                    lead_days=lead,
                )
    return None


def _scored(logged: list[_Logged], periods: _Periods) -> list[_Logged]:
    return [
        each
        for each in logged
        if each.turbine_id in periods
        and periods[each.turbine_id][0] <= _days(each.at) <= periods[each.turbine_id][1] + 1
    ]


def _hold_against(
    alerts: dict[Alert, list[Forewarning]], logged: list[_Logged], periods: _Periods, names: dict[int, str]
) -> tuple[LoggedStops, set[Alert]]:
    """Return how the alerts fare against what was logged, and those that warned of any of it."""
    incidents, by_part = _incidents(logged), defaultdict(list)
    for alert, spans in alerts.items():
        by_part[spans[0].turbine, spans[0].component].append(alert)
    warnings = {
        entry: {
            alert: min(raised)
            for alert in by_part[failure.turbine, failure.component]
            if (raised := [span.raised for span in alerts[alert] if warns_of(span, failure)])
        }
        for entry, failure in incidents.items()
    }
    warned = sum(map(bool, warnings.values()))
    draws = warned_by_chance(list(chain(*alerts.values())), list(incidents.values()), periods)
    result = LoggedStops(
        incidents=[_describe(entry, names[entry.turbine_id], found) for entry, found in warnings.items()],
        warned=warned,
        by_chance=round(float(draws.mean()), 2),
        chance_of_as_many=round(float((draws >= warned).mean()), 3),
    )
    return result, {alert for found in warnings.values() for alert in found}


def _scored_periods(session: Session, turbine_ids: list[int]) -> _Periods:
    """With whatever model, from where that had no later data in hand. In days."""
    versions = select(ModelVersion).where(
        ModelVersion.id.in_(select(TurbineDay.model_id).where(TurbineDay.turbine_id.in_(turbine_ids)))
    )
    firsts: dict[int, list[datetime]] = defaultdict(list)
    for version in session.scalars(versions):
        since = version.hindsight_until
        days = select(func.min(TurbineDay.day)).where(
            TurbineDay.model_id == version.id, TurbineDay.day >= since.date()
        )
        if day := session.scalar(days):
            firsts[version.turbine_id].append(max(time_of(first_step_of(day)), since))
    marks = session.scalars(
        select(ScoringMark).where(ScoringMark.turbine_id.in_(firsts)).order_by(ScoringMark.turbine_id)
    )
    periods = {
        each.turbine_id: (_days(min(firsts[each.turbine_id])), _days(each.scored_until)) for each in marks
    }
    return {turbine_id: span for turbine_id, span in periods.items() if span[1] > span[0]}


def _incidents(entries: list[_Logged]) -> dict[_Logged, Failure]:
    """Entries on one component within three days are one incident, dated by the first."""
    incidents: dict[_Logged, Failure] = {}
    latest: dict[tuple[int, str], datetime] = {}
    for entry in entries:
        part = entry.turbine_id, entry.part.casefold()
        if part not in latest or entry.logged_at - latest[part] > _ONE_INCIDENT:
            incidents[entry], latest[part] = Failure(*part, _days(entry.at)), entry.logged_at
    return incidents


def _describe(entry: _Logged, turbine: str, warnings: dict[Alert, float]) -> Incident:
    alert = min(warnings, key=warnings.__getitem__, default=None)
    return Incident(
        turbine=turbine,
        logged_at=entry.logged_at,
        component=entry.component,
        remarks=entry.remarks,
        lead_days=round(_days(entry.at) - warnings[alert], 2) if alert else None,
        alert_id=alert.id if alert else None,
        alert_title=(alert.title or alert.summary) if alert else None,
    )


def _days(moment: datetime) -> float:
    return moment.timestamp() / 86_400
