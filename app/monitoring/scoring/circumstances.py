"""What came with a change: the status event that stopped the turbine, a new setting, an entry in the logbook."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy.orm import Session

from app.alerts.lost_energy import as_circumstance
from app.analysis.detection.facts import Circumstance
from app.analysis.detection.findings import Finding
from app.analysis.registry import kind_named
from app.fleet.status_log.notable_events import NotableEvent, notable_events
from app.fleet.store.signals import read_values
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import time_of
from app.ledger.alarms import read_first_alarm
from app.monitoring.training.models import LoadedModel
from app.vocabulary import STEP, STEPS_PER_DAY, STOPPING_MODES, OperatingMode, SensorRole

_BURST = timedelta(minutes=2)
_LOGGED_NEAR = timedelta(days=3)
_SETTING_NEAR = STEPS_PER_DAY  # the onset of a change is known to about a day
_SETTING_STOOD = 7 * STEPS_PER_DAY
_MOST = 3


def find_circumstances(
    session: Session, turbine: Turbine, loaded: LoadedModel, finding: Finding, entries: Sequence[LogbookEntry]
) -> list[Circumstance]:
    kind, start = kind_named(finding.kind), time_of(finding.starts)
    found = []
    if kind.stops:
        steps = range(finding.starts, finding.ends or finding.raised)
        if alarm := read_first_alarm(session, turbine, steps, or_from_log=True):
            found.append(as_circumstance(alarm))
    elif kind.alarm_lead and (event := _status_event(session, turbine, start, kind.alarm_lead)):
        found.append(Circumstance(kind="status_event", at=event.starts_at, text=event.message or event.code))
    if not kind.halts:
        found += _new_settings(session, turbine, loaded, finding)[:_MOST]
    near = [entry for entry in entries if abs(entry.logged_at - start) <= _LOGGED_NEAR][:_MOST]
    texts = (": ".join(filter(None, (entry.component, entry.remarks))) for entry in near)
    return found + [
        Circumstance(kind="logbook", at=entry.logged_at, text=text)
        for entry, text in zip(near, texts, strict=True)
    ]


def _status_event(
    session: Session, turbine: Turbine, start: datetime, lead: timedelta
) -> NotableEvent | None:
    """The first alarm of the burst that is nearest the start. A fault comes before what merely follows from it."""
    events = notable_events(session, turbine, start - lead, start + STEP)
    graver = [event for event in events if event.mode is OperatingMode.FAULT] or [
        each for each in events if each.mode in STOPPING_MODES
    ]
    events = graver or events
    return next((event for event in events if events[-1].starts_at - event.starts_at <= _BURST), None)


def _new_settings(
    session: Session, turbine: Turbine, loaded: LoadedModel, finding: Finding
) -> list[Circumstance]:
    """Settings that had stood for a week, and took another value around the start."""
    settings = {
        name: pair
        for name, pair in loaded.farm_sensors.items()
        if pair[1].role is SensorRole.SETTING and pair[0] in turbine.slots
    }
    if not settings:
        return []
    first, stop = (
        finding.starts - _SETTING_NEAR - _SETTING_STOOD,
        min(finding.starts + _SETTING_NEAR, finding.raised),
    )
    values = read_values(session, turbine.id, [slot for slot, _ in settings.values()], first, stop)
    found = []
    for (name, (_, traits)), readings in zip(settings.items(), values.T, strict=True):
        known = np.flatnonzero(np.isfinite(readings))
        changes = known[1:][np.diff(readings[known]) != 0]
        if (
            len(changes)
            and changes[0] >= _SETTING_STOOD
            and len(changes) <= 2
            and readings[known[-1]] != readings[known[0]]
        ):
            text = f"{name} went from {readings[known[0]]:g} to {readings[known[-1]]:g} {traits.unit}".strip()
            found.append(Circumstance(kind="setting", at=time_of(first + int(changes[0])), text=text))
    return found
