"""What is observed of a turbine's rows, and the categories into which the ledger puts them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Loss(IntEnum):
    """Why a row produced less than it could. These numbers are stored, so they never change."""

    NONE = 0
    FORCED_OUTAGE = 1
    MAINTENANCE = 2
    CURTAILMENT = 3
    GRID = 4
    WEATHER = 5
    STANDBY = 6
    UNEXPLAINED = 7
    DERATING = 8
    UNDERPERFORMANCE = 9
    CORRECTIVE_ACTION = 10
    SUSPENDED = 11
    FORCE_MAJEURE = 12
    ICING = 13


class Basis(IntEnum):
    """Where a row's potential comes from. These numbers are stored, so they never change."""

    NO_DATA = 0
    NEIGHBOURS = 1
    OWN_CURVE = 2
    NEIGHBOURS_AND_WIND = 3
    NONE = 4  # the power is known, but neither a neighbour nor the wind
    CONTROLLER = 5  # its own signal of possible power


@dataclass(frozen=True)
class Observed:
    """Arrays by row. One that is None is not known."""

    power: np.ndarray  # kW; NaN without data, and where a dead link repeats a row
    wind: np.ndarray  # m/s
    logged: np.ndarray  # the `Loss` that the status log claims, or a limit that the controller reports
    codes: np.ndarray  # a number for the status code that claims it, or 0
    after_alarm: np.ndarray | None = None  # the `Loss` of an alarm so recent that its stop may only now show
    trips: np.ndarray | None = None  # a logged fault that no service or grid outage brought about
    noted: np.ndarray | None = None  # the `Loss` that a logbook entry of that row tells of
    alerted: np.ndarray | None = None  # an alert about a part would explain a stop that begins here
    air: np.ndarray | None = None  # °C
    possible: np.ndarray | None = None  # kW, as the controller reckons it
    earlier: "Observed | None" = None  # the rows before these, if a long stop began in them
