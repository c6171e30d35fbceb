"""One cause, from when it began until it was gone, in the standardised terms of the autoencoder."""

from dataclasses import dataclass

from app.analysis.detectors.behaviour.parameters import PARAMETERS
from app.analysis.detectors.boundary import Deviation, Finding, Setup
from app.vocabulary import AlertKind, Severity, Trend

Z_95 = 1.96
SOURCES = {
    AlertKind.BEHAVIOUR: "autoencoder",
    AlertKind.SENSOR_DEFECT: "sensor_checks",
    AlertKind.DATA_GAP: "data_link",
}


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


def as_finding(episode: Episode, setup: Setup) -> Finding:
    evidence = episode.evidence
    biases, figures = evidence.shifts if evidence else [], {}
    if episode.kind is AlertKind.BEHAVIOUR:
        total = sum(abs(bias.bias) for bias in biases)
        causes = [in_units(bias, abs(bias.bias) / total, setup) for bias in biases]
        if episode.worst is not None:
            figures["worst"] = in_units(episode.worst.shifts[0], 1, setup).size
    else:  # a sensor that reports nothing, or that no model estimates, has no deviation to give
        sizes = {bias.sensor: bias.bias * float(setup.model.scaling.spread[bias.sensor]) for bias in biases}
        share = 1 / max(len(episode.sensors), 1)
        causes = [Deviation(setup.columns[each], sizes.get(each, 0.0), share) for each in episode.sensors]
    return Finding(
        source=SOURCES[episode.kind],
        key=episode.name,
        kind=episode.kind,
        starts=episode.starts,
        raised=episode.raised,
        ends=episode.ends,
        causes=tuple(causes),
        detail=episode.detail,
        trend=evidence.trend if evidence else Trend.STEADY,
        evidence=(evidence.first, evidence.stop) if evidence else None,
        level=max(evidence.level, (episode.worst or evidence).level) if evidence else 1.0,
        figures=figures,
        milestones={} if episode.critical_from is None else {"very_large": episode.critical_from},
    )


def in_units(bias: SensorBias, importance: float, setup: Setup) -> Deviation:
    spread = float(setup.model.scaling.spread[bias.sensor])
    return Deviation(
        sensor=setup.columns[bias.sensor],
        size=bias.bias * spread,
        importance=importance,
        margin=Z_95 * bias.error * spread,
        explained=bias.explained,
        alternatives=tuple(setup.columns[sensor] for sensor in bias.rivals),
    )
