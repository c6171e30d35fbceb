"""What the comparison with peers gives. It is stored, and given to programs, under these names."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import pandas as pd
from pydantic import BaseModel, Field

from app.analysis.detection.findings import Figures

PEERS_SOURCE = "peers"


class PeerKind(StrEnum):
    HEAT = "heat"
    POWER_CURVE = "power_curve"
    YAW = "yaw"
    PITCH = "pitch"
    NORTH = "north"
    SENSOR_OFFSET = "sensor_offset"


@dataclass(frozen=True)
class OutlierFigures(Figures):
    peers: float = 0.0  # the number of turbines that it was compared with
    percent: float | None = None  # of a power curve


class PeerFinding(BaseModel):
    turbine: str
    kind: PeerKind
    sensor: str
    size: float = Field(description="The turbine minus its peers: heat at high load, power in percent.")
    unit: str
    since: datetime
    title: str
    until: datetime | None = Field(default=None, description="Null if it still holds.")
    deviation: float = Field(
        description="The size in the sensor's own unit. For a percentage, at a usual reading."
    )
    standing: bool = Field(description="It has been so since the data begins.")
    level: float = Field(description="Its size, in multiples of the least that is listed for this sensor.")
    grave: bool = Field(description="It raises an alert, if it is standing and still holds.")
    peers: int = Field(description="The number of turbines that it was compared with.")
    doubt: str = Field(default="", description="What else could explain it.")


class Quantity(BaseModel):
    """One sensor across a group of peers."""

    kind: PeerKind
    sensor: str
    unit: str
    component: str
    part: str
    limit: float = Field(description="The least difference that matters, whatever the peers' spread.")
    sizes: dict[str, float] = Field(description="By turbine: its difference from the median of its peers.")
    builds: list[list[str]] = Field(
        default=[], description="If the turbines fall into two groups: the lower first."
    )
    between_builds: float | None = None
    weeks: list[datetime] = Field(
        default=[], description="Of `weekly`, which is kept where there is a finding."
    )
    weekly: dict[str, list[float | None]] = Field(
        default={}, description="By turbine, against the group's median."
    )

    def against_peers(self, turbine: str) -> pd.Series:
        """By week, against the median of the others in its build."""
        weekly = pd.DataFrame(self.weekly, pd.DatetimeIndex(self.weeks), dtype=float)
        build = next((each for each in self.builds if turbine in each), list(self.weekly))
        return weekly[turbine] - weekly[build].drop(columns=turbine).median().median()


class Departure(BaseModel):
    """A stretch in which a sensor departs from the turbine's own past, and its peers do not."""

    turbine: str
    sensor: str
    start: datetime
    end: datetime
    size: float
    unit: str
    level: float
    is_harmful: bool
    reason: str


class NorthStep(BaseModel):
    turbine: str
    sensor: str
    since: datetime
    offset: float


class Comparison(BaseModel):
    start: datetime
    end: datetime
    findings: list[PeerFinding] = Field(description="Those that still hold come first, and then the gravest.")
    quantities: list[Quantity]
    groups: list[list[str]] = Field(description="The turbines that count as each other's peers.")
    not_compared: dict[str, str] = Field(description="By turbine: why it could not be compared.")
    departures: list[Departure] = []
    north: list[NorthStep] = Field(default=[], description="Each offset holds until the sensor's next one.")
