"""One cause, from when it began until it was gone, in the standardised terms of the autoencoder."""

from dataclasses import dataclass

from app.analysis.autoencoder.parameters import PARAMETERS
from app.vocabulary import AlertKind, Severity, Trend


@dataclass(frozen=True)
class SensorBias:
    """A sensor's bias and its standard error, both standardised."""

    sensor: int
    bias: float
    error: float
    explained: float | None = None
    rivals: tuple[int, ...] = ()  # sensors that the data cannot tell from this one


@dataclass(frozen=True)
class Evidence:
    """What a behaviour episode amounts to over the steps from `first` up to `stop`."""

    shifts: list[SensorBias]  # the largest first
    level: float  # the largest bias, in multiples of the smallest that raises an alert
    weight: float  # its levels summed over three days, by which the worst stretch is chosen
    trend: Trend
    first: int
    stop: int

    @property
    def severity(self) -> Severity:
        urgency = self.level * (PARAMETERS.rising_weight if self.trend is Trend.RISING else 1)
        if urgency >= PARAMETERS.critical_level:
            return Severity.CRITICAL
        return Severity.WARNING if urgency >= PARAMETERS.warning_level else Severity.INFO


@dataclass
class Episode:
    name: str  # the same whenever these rows are scored again
    kind: AlertKind
    sensors: list[int]
    starts: int
    raised: int
    ends: int | None = None
    detail: str = ""  # the kind of defect or gap
    latest: Evidence | None = None
    worst: Evidence | None = None
    last_seen: int = 0
    critical_from: int | None = None
    quiet_since: int | None = None  # it seems over, but may yet come back

    @property
    def evidence(self) -> Evidence | None:
        """How it stands while it lasts, and how bad it got once it is over."""
        return self.latest if self.ends is None else self.worst
