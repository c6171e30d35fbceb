"""What a kind may read about a stored alert, to prove it and to judge its repair."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any, Protocol

import numpy as np
import pandas as pd

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.detector import Detector, Learned, Record
from app.analysis.detection.facts import Facts
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Rows
from app.analysis.normal_behaviour.residuals import Residual
from app.grid import index_of

Window = tuple[datetime, datetime]


class History(Protocol):
    """A turbine's stored past, as the models that it was last scored with see it."""

    def rows(self, window: Window) -> Rows:
        """Those of the window, and two days before it."""

    def readings(self, sensors: Sequence[str], window: Window) -> pd.DataFrame:
        """The stored values of these sensors, with NaN where there is none. It needs no model."""

    def blocks(self, window: Window) -> Blocks:
        """The three-hour means of all detectors' summaries."""

    def records(self, detector: type[Detector[Learned, Any]], window: Window) -> list[Record[Learned]]:
        """The turbine's, then its neighbours'. Empty if the detector cannot work on the turbine."""

    def excess(self, window: Window) -> Excess | None: ...

    def against_peers(self, sensor: str) -> pd.Series | None:
        """By week, the sensor's difference from the turbine's peers. None if that is not kept."""

    def residual(self, sensor: str, window: Window) -> Residual | None:
        """None for a sensor that no model estimates."""


@dataclass(frozen=True)
class Proof:
    """The chart that proves an alert.

    `series` has the columns `measured` and `expected`, or else `difference`, all in `unit`. It may also have `wind`
    in m/s and `load` in percent. Beside `difference` it may have that one's `daily` median, and the `peak` reading.
    """

    title: str
    note: str
    series: pd.DataFrame
    unit: str
    window: Window
    highest: float | None = None  # drawn as a line
    label: str = ""  # of the axis. By default, the first cause's sensor
    typical: float | None = None  # of `difference`, drawn as a line
    expected_label: str = "Expected"
    keeps_peaks: bool = False  # every row is drawn, since a mean would hide what counts


class Outcome(StrEnum):
    WORKED = "worked"
    DID_NOT_WORK = "did_not_work"
    TOO_EARLY = "too_early"


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    reason: str  # a clause, such as "the alert is over"
    deviation: float | None = None  # of the first cause since the repair
    is_final: bool = False  # of `TOO_EARLY`: further rows will not tell either
    was_mended: bool = False  # the deviation did go, so judging the alert again may end it at the repair


def by_row(rows: Rows, window: Window, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns, index_of(rows.steps))[window[0] :]


def by_block(blocks: Blocks, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns, index_of(np.arange(blocks.first, blocks.stop) * BLOCK_STEPS))


def power_against_wind(facts: Facts, history: History, window: Window) -> Proof:
    rows = history.rows(window)
    output, curve = rows.output, rows.setup.model.require_power().curve
    series = by_row(
        rows,
        window,
        measured=rows.readings([curve.power])[:, 0],
        expected=output.offered * curve.rated,
        wind=output.wind,
    )
    whose = "this turbine's own" if rows.setup.model.has_autoencoder else "a peer's"
    note = f"Expected is what {whose} power curve gives for its wind."
    if not curve.is_learned:
        series, note = series.drop(columns="expected"), "The turbine had no power curve yet."
    return Proof("Power against the wind", note, series, facts.causes[0].unit, window)
