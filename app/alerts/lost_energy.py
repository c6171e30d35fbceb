"""What each alert's problem cost, according to the ledger.

The ledger books the spans of the alerts about a loss while running, and lets an alert about a part explain a stop.
An alert then gets the ledger's losses of its
own type, and a standstill also the ledger's first alarm. Until then it keeps its detector's estimate.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.changes import next_change, record_change
from app.alerts.notifications.outbox import refresh_unsent
from app.alerts.notifications.tables import Delivery, DeliveryState
from app.alerts.sentences import sentences_of
from app.alerts.tables import Alert, graded_spans
from app.analysis.detection.facts import Circumstance
from app.analysis.production.categories import Basis
from app.analysis.production.ledger import MWH_PER_KW, LossType, are_of_type, spells_of
from app.analysis.registry import kind_named, loss_types
from app.analysis.stoppages import Alarm
from app.analysis.units import HOURS_PER_ROW
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fingerprints import fingerprint
from app.fleet.farms import lock_turbines
from app.fleet.store.signals import stored_steps
from app.fleet.tables import Farm, Sensor, Turbine
from app.grid import step_at, step_of
from app.ledger.account import read_rows
from app.ledger.accounting import account_for, book_spans, existing_farm, unbooked_spans
from app.ledger.alarms import read_first_alarm
from app.ledger.months import FAULT, MARGIN, DetectedSpan, Ledger, open_ledger, with_margins
from app.vocabulary import STEP, AlertKind, ClosingReason, SensorRole, Severity

FAULT_KINDS = (AlertKind.BEHAVIOUR, AlertKind.OVERHEATING)  # the alerts about a part
_NEW_WARNING = timedelta(days=7)  # an older one has fired through too many stops to explain any
_TRUE_FAULTS = (ClosingReason.CONFIRMED_FAULT, ClosingReason.REPAIRED)


@dataclass(frozen=True)
class AlertLoss:
    mwh: float
    is_stop: bool
    hours: float  # in which the turbine stood, or else ran with the problem
    share: float  # of the potential energy in those hours
    first_alarm: Alarm | None


@dataclass(frozen=True)
class _CostlyAlert:
    """An alert that loses energy."""

    id: int
    turbine_id: int
    loss_type: LossType
    starts_at: datetime
    ends_at: datetime | None
    fingerprint: str

    @cached_property
    def span(self) -> DetectedSpan:
        stop = sys.maxsize if self.ends_at is None else step_at(self.ends_at)
        return DetectedSpan(self.turbine_id, step_of(self.starts_at), stop, self.loss_type.value)


def update_lost_energy(
    database: Database,
    farm_id: int,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    report: Callable[[float, str], None] = lambda _share, _message: None,
) -> int:
    """Bring a farm's ledger up to date for a period, and then its alerts. Return the number of months accounted."""
    with database.reading() as session:
        ledger, costly = _open(session, farm_id)
        spans = _spans(session, farm_id, costly)
    if unbooked_spans(ledger, spans):
        with database.writing() as session:
            lock_turbines(session, existing_farm(session, farm_id))
            ledger, costly = _open(session, farm_id)
            book_spans(session, ledger, _spans(session, farm_id, costly))
            ledger = open_ledger(session, ledger.farm)
    months = account_for(database, ledger, start, end, report)
    with database.reading() as session:
        ledger, costly = _open(session, farm_id)
        due = _due(session, ledger, costly, start, end)
        losses = {entry: _measure(session, entry, costly) for entry in due}
    if due:
        with database.writing() as session:
            lock_turbines(session, existing_farm(session, farm_id))
            ledger, costly = _open(session, farm_id)
            for entry, basis in _due(session, ledger, costly, start, end).items():
                if due.get(entry) == basis:  # else it has changed meanwhile, and is due again
                    _store(session, ledger.farm, entry, losses[entry], basis)
    return months


def account_for_messages(database: Database, target_id: int) -> None:
    """Bring the lost energy up to date in the messages that wait for their first attempt to reach a target."""
    query = (
        select(Turbine.farm_id, func.min(Alert.starts_at))
        .join(Alert, Alert.turbine_id == Turbine.id)
        .join(Delivery, Delivery.alert_id == Alert.id)
        .where(Delivery.target_id == target_id, Delivery.state == DeliveryState.PENDING)
        .where(Delivery.attempted_at.is_(None), Alert.kind.in_(loss_types()), ~Alert.withdrawn)
        .group_by(Turbine.farm_id)
    )
    with database.reading() as session:
        waiting = session.execute(query).all()
    for farm_id, start in waiting:
        update_lost_energy(database, farm_id, start=start)


def is_due(
    session: Session, ledger: Ledger, start: datetime | None = None, end: datetime | None = None
) -> bool:
    """Whether `update_lost_energy` has anything to do for this period."""
    if ledger.out_of_date(start, end):
        return True
    costly = _costly_alerts(session, ledger.farm.id)
    spans = _spans(session, ledger.farm.id, costly)
    return bool(unbooked_spans(ledger, spans) or _due(session, ledger, costly, start, end))


def read_alert_loss(session: Session, turbine: Turbine, alert: Alert) -> AlertLoss:
    """Return the ledger's figures for an alert, or raise `NotEnoughDataError` with the reason why it has none."""
    if kind_named(alert.kind).loses is None:
        raise NotEnoughDataError(
            "This problem takes no power by itself. If it stops the turbine, the stop has the loss."
        )
    costly = _costly_alerts(session, turbine.farm_id)
    if (entry := next((each for each in costly if each.id == alert.id), None)) is None:
        in_doubt = f"The power curve rests on {alert.sensor}, which is itself in doubt."
        raise NotEnoughDataError("The alert has been withdrawn." if alert.withdrawn else in_doubt)
    if not entry.fingerprint:
        raise NotEnoughDataError(
            "The ledger has not accounted for this time yet. Until then, the alert has its detector's estimate."
        )
    if (loss := _measure(session, entry, costly)) is None:
        raise NotEnoughDataError(
            "It takes readings of power, and a power curve or a neighbour to compare them with."
        )
    return loss


def fault_spans(session: Session, farm_id: int) -> dict[int, list[DetectedSpan]]:
    """Return, by id, when each alert about a part explains a stop: while an episode is critical, or new."""
    query = (
        select(Alert.id, Alert.turbine_id, Alert.starts_at, Alert.raised_at, Alert.ends_at)
        .add_columns(Alert.severity, Alert.critical_from, Alert.episodes)
        .join(Turbine)
        .where(Turbine.farm_id == farm_id, Alert.kind.in_(FAULT_KINDS))
        .where(Alert.severity != Severity.INFO, ~Alert.withdrawn)
        .where(Alert.closing_reason.is_(None) | Alert.closing_reason.in_(_TRUE_FAULTS))
    )
    spans: dict[int, list[DetectedSpan]] = defaultdict(list)
    for alert in session.execute(query):
        for starts_at, _, ends_at, critical_from in graded_spans(alert):
            stop = sys.maxsize if ends_at is None else step_at(ends_at) + 1
            if critical_from is None:
                stop = min(stop, step_at(starts_at + _NEW_WARNING))
            spans[alert.id].append(DetectedSpan(alert.turbine_id, step_of(starts_at), stop, FAULT))
    return spans


def keep_ledgers_fields(alert: Alert, values: dict[str, Any], zone: str) -> dict[str, Any]:
    """Return the `values` that a review found for an alert, without undoing what the ledger has given it."""
    if not alert.energy_fingerprint or values["kind"] != alert.kind:
        return values | {"energy_fingerprint": ""}
    values = values | {"energy_lost_mwh": alert.energy_lost_mwh}
    if kind_named(alert.kind).stops:
        stored = [each for each in alert.circumstances if each["kind"] == "status_event"]
        if (circumstances := _with_cause(values["circumstances"], stored)) != values["circumstances"]:
            values["circumstances"] = circumstances
            values["summary"] = _summary(Alert(**values), zone)
    return values


def as_circumstance(alarm: Alarm) -> Circumstance:
    return Circumstance(kind="status_event", at=alarm.starts_at, text=alarm.message or alarm.code)


def _open(session: Session, farm_id: int) -> tuple[Ledger, list[_CostlyAlert]]:
    return open_ledger(session, existing_farm(session, farm_id)), _costly_alerts(session, farm_id)


def _costly_alerts(session: Session, farm_id: int) -> list[_CostlyAlert]:
    """Return the farm's alerts that lose energy, in the order of their starts."""
    types = loss_types()
    # A power curve cannot measure what its own sensor is blamed for.
    anemometers = select(Sensor.name).filter_by(farm_id=farm_id, role=SensorRole.WIND_SPEED)
    query = (
        select(
            Alert.id, Alert.turbine_id, Alert.kind, Alert.starts_at, Alert.ends_at, Alert.energy_fingerprint
        )
        .join(Turbine)
        .where(Turbine.farm_id == farm_id, Alert.kind.in_(types), ~Alert.withdrawn)
        .where(Alert.sensor.not_in(anemometers))
        .order_by(Alert.starts_at, Alert.id)
    )
    return [
        _CostlyAlert(key, turbine_id, types[kind], starts_at, ends_at, basis)
        for key, turbine_id, kind, starts_at, ends_at, basis in session.execute(query)
    ]


def _spans(session: Session, farm_id: int, costly: Sequence[_CostlyAlert]) -> list[DetectedSpan]:
    losses = [each.span for each in costly if each.loss_type is not LossType.STOP]
    return [*losses, *chain.from_iterable(fault_spans(session, farm_id).values())]


def _due(
    session: Session,
    ledger: Ledger,
    costly: Sequence[_CostlyAlert],
    start: datetime | None,
    end: datetime | None,
) -> dict[_CostlyAlert, str]:
    """Return the new fingerprint of each alert whose figure is out of date and whose months are accounted.

    A live farm's latest month is behind again at once, so one that has just been accounted counts too.
    """
    if not costly:
        return {}
    unbooked = unbooked_spans(ledger, _spans(session, ledger.farm.id, costly))
    rivals, due = defaultdict(list), {}
    behind = [
        month
        for month in ledger.months
        if month.first_day in unbooked
        or not (month.is_current or (month.accounted == month.fingerprint and month.overlaps(start, end)))
    ]
    for entry in costly:
        rivals[entry.turbine_id, entry.loss_type].append(entry.span)
    for entry in costly:
        is_covered = entry.turbine_id in ledger.sensors or entry.fingerprint
        if is_covered and not any(month.overlaps(entry.starts_at, entry.ends_at) for month in behind):
            span, margin = entry.span, MARGIN // STEP
            months = [month.accounted for month in ledger.months_near(span.first, span.stop)]
            near = [
                each
                for each in rivals[entry.turbine_id, entry.loss_type]
                if each.first - margin < span.stop and span.first - margin < each.stop
            ]
            if (basis := fingerprint(span, near, months)) != entry.fingerprint:
                due[entry] = basis
    return due


def _measure(session: Session, entry: _CostlyAlert, costly: Sequence[_CostlyAlert]) -> AlertLoss | None:
    """Add up the spells of the alert's type that overlap it, whole. None where the ledger knows no potential."""
    turbine = session.get_one(Turbine, entry.turbine_id)
    stored = stored_steps(turbine, entry.starts_at, entry.ends_at)
    window = with_margins(stored)
    rows = read_rows(session, turbine.id, window)
    spells = spells_of(rows, turbine=turbine.id, first=window.start)
    rivals = [each for each in costly if (each.turbine_id, each.loss_type) == (turbine.id, entry.loss_type)]
    owners = _owners(spells[are_of_type(spells, entry.loss_type)], rivals, window)
    measured = ~np.isin(rows["basis"], (Basis.NO_DATA, Basis.NONE))
    if not measured[stored.start - window.start : stored.stop - window.start].any():
        return None
    taken, is_stop = rows[(owners == entry.id) & measured], entry.loss_type is LossType.STOP
    lost, produced = float(taken["lost"].sum(dtype=float)), float(taken["power"].clip(min=0).sum())
    return AlertLoss(
        mwh=lost * MWH_PER_KW,
        is_stop=is_stop,
        hours=np.count_nonzero(taken["stopped"] if is_stop else taken["power"] > 0) * HOURS_PER_ROW,
        share=lost / (lost + produced) if lost else 0.0,
        first_alarm=read_first_alarm(session, turbine, stored) if is_stop else None,
    )


def _owners(spells: np.ndarray, costly: Sequence[_CostlyAlert], window: range) -> np.ndarray:
    """Return the id of the one alert that has each step's loss, or 0.

    A spell belongs to the first alert that overlaps it. A further alert takes over from its own start, and hands
    back at its own end if an earlier one is still firing then.
    """
    owners, spans = np.zeros(len(window), int), [(each.id, each.span) for each in costly]
    for first, stop in spells[["first", "stop"]].tolist():
        reached = 0
        for key, span in spans:
            if span.first < stop and span.stop > first:
                low = max(span.first, first) if reached else first
                high = min(span.stop, stop) if span.stop < reached else stop
                owners[low - window.start : high - window.start] = key
                reached = max(reached, span.stop)
    return owners


def _store(session: Session, farm: Farm, entry: _CostlyAlert, loss: AlertLoss | None, basis: str) -> None:
    """Only a figure or a cause that differs counts as a change to the alert, and none is announced."""
    alert = session.get_one(Alert, entry.id)
    energy, circumstances = None if loss is None else round(loss.mwh, 1), alert.circumstances
    if loss is not None and loss.is_stop:
        cause = [as_circumstance(loss.first_alarm).model_dump(mode="json")] if loss.first_alarm else []
        circumstances = _with_cause(circumstances, cause)
    next_change(session)
    alert.energy_fingerprint = basis
    if (energy, circumstances) != (alert.energy_lost_mwh, alert.circumstances):
        is_reworded = circumstances != alert.circumstances
        alert.energy_lost_mwh, alert.circumstances = energy, circumstances
        if is_reworded:
            alert.summary = _summary(alert, farm.timezone)
        record_change(session, alert)
        refresh_unsent(session, farm, alert)


def _summary(alert: Alert, zone: str) -> str:
    return sentences_of(alert, alert.ends_at, zone).get("summary", alert.summary)


def _with_cause(circumstances: list[dict[str, Any]], cause: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return cause + [each for each in circumstances if each["kind"] != "status_event"]
