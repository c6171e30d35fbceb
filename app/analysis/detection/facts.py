"""The fields of an alert that its sentences and charts are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.vocabulary import Trend


class CauseOut(BaseModel):
    sensor: str
    importance: float = Field(description="This cause's share of the bias. An explanation's shares sum to 1.")
    deviation: float = Field(description="Measured minus expected at its worst, in the sensor's unit.")
    unit: str
    typical: float | None = Field(
        default=None,
        description="The median of measured minus expected over the alert's producing time, where it has any."
        " For lost power it is the mean, weighted by the energy.",
    )
    component: str = ""
    part: str = Field(default="", description="Where it measures, in plain words.")
    subcomponent: str = Field(
        default="", description='Such as "bearing" or "oil". For a key sensor, its role.'
    )
    interval: tuple[float, float] | None = Field(default=None, description="95 % interval of the deviation.")
    explained: float | None = Field(
        default=None, description="The share of the anomaly that this cause accounts for."
    )
    alternatives: list[str] = Field(
        default=[], description="Sensors that would explain the data about as well."
    )


class EpisodeOut(BaseModel):
    """One of the times in which a problem has shown."""

    starts_at: datetime
    raised_at: datetime
    ends_at: datetime | None
    critical_from: datetime | None = Field(default=None, description="When it became critical, if it did.")


class Circumstance(BaseModel):
    """Something that came with the change."""

    kind: Literal["status_event", "setting", "logbook"]
    at: datetime
    text: str


@dataclass(frozen=True)
class Facts:
    kind: str
    detail: str
    causes: Sequence[CauseOut]
    trend: Trend
    figures: Mapping[str, float]
    start: datetime
    end: datetime | None
    circumstances: Sequence[Circumstance] = ()
    source: str = ""
    evidence_until: datetime | None = None  # the end of the time on which the causes were measured
    condition: str = ""  # of the rule that raised it
    withdrawn: bool = False  # scoring no longer finds it, so its end need not be that of anything real
    episodes: Sequence[EpisodeOut] = ()  # if it has come and gone

    def tense(self, present: str, past: str) -> str:
        return present if self.end is None else past
