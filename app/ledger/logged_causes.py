"""What the status log and the logbook say about each row, in the categories of the ledger."""

import re
import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.production.categories import Loss
from app.analysis.stoppages import LAG_ROWS, Alarm
from app.fleet.status_log.mode_words import propose_mode
from app.fleet.status_log.modes import Claim
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import step_of, time_of
from app.ingest.lexicon.words import any_of, plain_words
from app.vocabulary import MODE_NUMBERS, OperatingMode

_LOSS_OF_MODE = {
    OperatingMode.READY: Loss.STANDBY,
    OperatingMode.CURTAILED: Loss.CURTAILMENT,
    OperatingMode.MAINTENANCE: Loss.MAINTENANCE,
    OperatingMode.FAULT: Loss.FORCED_OUTAGE,
    OperatingMode.GRID_OUTAGE: Loss.GRID,
}
# Of events that overlap, the last of these counts. It is the order of IEC 61400-26-1, but for the grid:
# an outage of the grid sets off the turbine's own alarms.
_PRIORITIES = (
    Loss.NONE,
    Loss.STANDBY,
    Loss.WEATHER,
    Loss.CURTAILMENT,
    Loss.MAINTENANCE,
    Loss.CORRECTIVE_ACTION,
    Loss.FORCED_OUTAGE,
    Loss.GRID,
    Loss.SUSPENDED,
    Loss.FORCE_MAJEURE,
)
_IEC_CATEGORIES = {
    "technical stand ?by": Loss.STANDBY,
    "out of environmental": Loss.WEATHER,
    "requested shut ?down": Loss.CURTAILMENT,
    "out of electrical": Loss.GRID,
    "scheduled maintenance": Loss.MAINTENANCE,
    "planned corrective": Loss.CORRECTIVE_ACTION,
    "forced outage": Loss.FORCED_OUTAGE,
    "suspended": Loss.SUSPENDED,
    "force majeure": Loss.FORCE_MAJEURE,
}
# What the words of an event add to its mode. The first match counts.
_REASONS = {
    # A turbine that is ready but does not run waits for the weather, was told to stop, or is busy with itself.
    OperatingMode.READY: {
        r"requested|shadow|bats?\b|birds?\b|noise|park (control|master)|remote": Loss.CURTAILMENT,
        r"wind\b|windspeed|calm|storm|gust|ice\b|icing|ambient|environment|weather": Loss.WEATHER,
    },
    OperatingMode.MAINTENANCE: {
        "force majeure": Loss.FORCE_MAJEURE,
        "suspended": Loss.SUSPENDED,
        "unscheduled|unplanned": Loss.FORCED_OUTAGE,
        "repair|corrective|replac|exchang|retrofit|reparatur": Loss.CORRECTIVE_ACTION,
    },
}
# People write these in a logbook, beside the words for a fault that controllers use.
_DAMAGE = any_of(
    "damage~ broke~ crack~ leak~ burnt burned seized defect~ ~schaden beschadigt endommag~ danad~ danificad~"
)
_NOTHING_FOUND = re.compile(
    rf"\b(no|without|keine?|ohne)( (or|and|{_DAMAGE.pattern}|(fault|error|failure)s?|fehler)\b)+"
)


class LoggedCauses(NamedTuple):
    """The fields of the same names in `Observed`."""

    logged: np.ndarray
    codes: np.ndarray
    trips: np.ndarray


def code_number(code: str) -> int:
    """What stands for a status code in arrays. 0 is none."""
    return zlib.crc32(code.encode()) or 1


def status_causes(claims: Iterable[Claim], steps: range) -> LoggedCauses:
    """Return each row's `Loss` by the status log, the `code_number` that claims it, and the rows of trips."""
    ranks, codes = np.zeros(len(steps), np.uint8), np.zeros(len(steps), np.uint32)
    faults, work_ends = [], time_of(steps.start)
    for event, first, modes in claims:
        if event.mode is OperatingMode.PRODUCING:
            continue
        rows = first - steps.start + np.flatnonzero(modes == MODE_NUMBERS[event.mode])
        if not len(rows):
            continue
        loss = _loss_of(event.mode, event.code, event.message, "" if event.corrected else event.category)
        graver = rows[ranks[rows] < _PRIORITIES.index(loss)]
        ranks[graver], codes[graver] = _PRIORITIES.index(loss), code_number(event.code)
        if loss in (Loss.MAINTENANCE, Loss.CORRECTIVE_ACTION):
            covered = time_of(steps[rows[-1]] + 1)
            work_ends = max(work_ends, min(covered, event.ends_at or covered))
        elif loss is Loss.FORCED_OUTAGE and max(event.starts_at, time_of(steps.start)) >= work_ends:
            faults.append(rows)  # as against an alarm that the technicians set off
    logged, trips = np.array(_PRIORITIES, np.uint8)[ranks], np.zeros(len(steps), bool)
    for rows in faults:
        trips[rows] |= logged[rows[0]] != Loss.GRID
    return LoggedCauses(logged, codes, trips)


def read_noted_causes(session: Session, turbines: Sequence[Turbine], steps: range) -> dict[int, np.ndarray]:
    """Return by turbine id, for each step, the `Loss` that a logbook entry tells of. A failure comes first."""
    noted = {turbine.id: np.zeros(len(steps), np.uint8) for turbine in turbines}
    entries = select(LogbookEntry).where(
        LogbookEntry.turbine_id.in_(noted),
        LogbookEntry.logged_at >= time_of(steps.start),
        LogbookEntry.logged_at < time_of(steps.stop),
    )
    for entry in session.scalars(entries):
        own, row = noted[entry.turbine_id], step_of(entry.logged_at) - steps.start
        loss = loss_of_entry(f"{entry.component} {entry.remarks}", entry.repair)
        own[row] = max(Loss(own[row]), loss, key=_PRIORITIES.index)
    return noted


def loss_of_entry(text: str, is_repair: bool) -> Loss:
    """Return what a logbook entry makes of a stop. A service that is called for damage is no scheduled one."""
    words = _NOTHING_FOUND.sub("", plain_words(text))
    mode = propose_mode("", words, "", "")
    if mode in (OperatingMode.MAINTENANCE, OperatingMode.GRID_OUTAGE):
        loss = _loss_of(mode, "", words, "")
        if loss is not Loss.MAINTENANCE or not _DAMAGE.search(words):
            return loss
    return Loss.CORRECTIVE_ACTION if is_repair else Loss.FORCED_OUTAGE


@lru_cache(maxsize=4096)
def _loss_of(mode: OperatingMode, code: str, message: str, category: str) -> Loss:
    """Return the category of IEC 61400-26-1 that the log gives, or else that of the mode and the words."""
    for patterns, text in (
        (_IEC_CATEGORIES, category),
        (_REASONS.get(mode, {}), f"{code} {message} {category}"),
    ):
        for pattern, loss in patterns.items():
            if re.search(rf"\b({pattern})", plain_words(text)):
                return loss
    return _LOSS_OF_MODE[mode]


def rows_after_alarms(alarms: Iterable[Alarm], steps: range) -> np.ndarray:
    """Return for each step the `Loss` of an alarm that began in it or just before. A short stop may show that late."""
    losses = np.zeros(len(steps), np.uint8)
    for alarm in sorted(alarms, key=lambda each: (each.starts_at, each.code), reverse=True):
        if alarm.mode in _LOSS_OF_MODE and (row := step_of(alarm.starts_at) - steps.start) >= 0:
            losses[row : row + LAG_ROWS + 1] = _LOSS_OF_MODE[alarm.mode]
    return losses
