"""Turn a column of operating states among the signals into status events."""

import numpy as np
import pandas as pd

from app.ingest.assembly.spool import Values
from app.ingest.lexicon.numbers import looks_like_number
from app.ingest.lexicon.zones import Times
from app.ingest.parsing.status_codes import StatusCodes
from app.ingest.results import StatusEvents


def utc_index(times: Times) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times.view("datetime64[us]"), tz="UTC", name="timestamp")


class StatusRuns:
    """Makes one event of each unbroken run of a state."""

    def __init__(self, turbine: str, codes: StatusCodes, interval: int) -> None:
        self._turbine = turbine
        self._codes = codes
        self._interval = interval
        self._runs: list[np.ndarray] = []

    def add(self, times: Times, states: Values) -> None:
        known = ~np.isnan(states)
        runs = np.column_stack([times[known], times[known] + self._interval, states[known].astype(np.int64)])
        if len(runs):
            self._runs.append(self._joined(runs))

    def events(self) -> StatusEvents | None:
        if not self._runs:
            return None
        starts, ends, states = self._joined(np.concatenate(self._runs)).T.copy()
        codes = [self._codes.codes[state] for state in states]
        meanings = [self._codes.meanings.get(code, "") for code in codes]
        messages = [
            meaning or ("" if looks_like_number(code) else code)
            for code, meaning in zip(codes, meanings, strict=True)
        ]
        texts = {
            "turbine": self._turbine,
            "code": codes,
            "message": messages,
            "category": meanings,
            "event_type": "",
        }
        return StatusEvents(
            pd.DataFrame(texts | {"starts_at": utc_index(starts), "ends_at": utc_index(ends)})
        )

    @staticmethod
    def _joined(runs: np.ndarray) -> np.ndarray:
        """Each row is a start, an end and a state."""
        # Fifteen-minute rows land on the grid 10 and 20 minutes apart.
        breaks = (runs[1:, 2] != runs[:-1, 2]) | (runs[1:, 0] - runs[:-1, 1] > 5 * 60_000_000)
        joined = runs[np.append(True, breaks)]
        joined[:, 1] = runs[np.append(breaks, True), 1]
        return joined
