"""What the status log says about each row, in the categories of the ledger."""

import re
import zlib
from collections.abc import Iterable

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production.losses import Loss
from app.analysis.stoppages import LAG_ROWS, Alarm
from app.fleet.status_log.modes import read_modes_with_codes
from app.fleet.tables import StatusCode, Turbine
from app.grid import step_of
from app.ingest.lexicon.words import plain_words
from app.vocabulary import MODE_NUMBERS, OperatingMode

_LOSS_OF_MODE = {
    OperatingMode.READY: Loss.STANDBY,
    OperatingMode.CURTAILED: Loss.CURTAILMENT,
    OperatingMode.MAINTENANCE: Loss.MAINTENANCE,
    OperatingMode.FAULT: Loss.FORCED_OUTAGE,
    OperatingMode.GRID_OUTAGE: Loss.GRID,
}
# A turbine that is ready but does not run waits for the weather, was told to stop, or is busy with itself.
_WHY_WAITING = (
    (
        Loss.CURTAILMENT,
        re.compile(r"\b(requested|shadow|bats?\b|birds?\b|noise|park (control|master)|remote)"),
    ),
    (
        Loss.WEATHER,
        re.compile(r"\b(wind\b|windspeed|calm|storm|gust|ice\b|icing|ambient|environment|weather)"),
    ),
)


def code_number(code: str) -> int:
    """What stands for a status code in arrays. 0 is none."""
    return zlib.crc32(code.encode()) or 1


def read_logged_causes(session: Session, turbine: Turbine, steps: range) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `Loss`, and the `code_number` of the event that claims it."""
    modes, places, codes = read_modes_with_codes(session, turbine, steps.start, steps.stop)
    logged = np.zeros(len(steps), np.uint8)
    for mode, loss in _LOSS_OF_MODE.items():
        logged[modes == MODE_NUMBERS[mode]] = loss
    for place in np.unique(places[(logged == Loss.STANDBY) & (places >= 0)]):
        known = session.get(StatusCode, (turbine.farm_id, codes[place]))
        words = plain_words(f"{codes[place]} {known.message if known else ''}")
        reason = next((loss for loss, pattern in _WHY_WAITING if pattern.search(words)), Loss.STANDBY)
        logged[(logged == Loss.STANDBY) & (places == place)] = reason
    numbers = np.array([*map(code_number, codes), 0], np.uint32)
    return logged, np.where(logged != Loss.NONE, numbers[places], 0).astype(np.uint32)


def rows_after_alarms(alarms: Iterable[Alarm], steps: range) -> np.ndarray:
    """Return for each step the `Loss` of an alarm that began in it or just before. A short stop may show that late."""
    losses = np.zeros(len(steps), np.uint8)
    for alarm in sorted(alarms, key=lambda each: (each.starts_at, each.code), reverse=True):
        if alarm.mode in _LOSS_OF_MODE and (row := step_of(alarm.starts_at) - steps.start) >= 0:
            losses[row : row + LAG_ROWS + 1] = _LOSS_OF_MODE[alarm.mode]
    return losses
