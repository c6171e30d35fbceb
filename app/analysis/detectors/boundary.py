"""What every detector takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from app.analysis.detectors.blocks import BLOCK_STEPS, Blocks
from app.vocabulary import AlertKind, SensorTraits, Trend

T = TypeVar("T")
Learned = TypeVar("Learned")
State = TypeVar("State")


def parameter(value: T, unit: str, origin: str) -> T:
    """A field of a parameter object, with its unit and the reason for its value."""
    return field(default=value, metadata={"unit": unit, "origin": origin})


@dataclass(frozen=True)
class Deviation:
    """A sensor, and its measured minus its expected value, in its own unit."""

    sensor: str
    size: float
    importance: float = 1.0
    margin: float = 0.0  # half the width of the size's 95 % interval
    explained: float | None = None
    alternatives: tuple[str, ...] = ()  # sensors that the data cannot tell from this one


@dataclass(frozen=True)
class Finding:
    """What one detector has seen. It has no severity and no sentence."""

    source: str
    key: str  # the same whenever these rows are scored again, and unlike any other source's
    kind: AlertKind
    starts: int
    raised: int  # when it could first be known
    ends: int | None = None
    causes: tuple[Deviation, ...] = ()  # the most important first
    detail: str = ""  # the variety within the kind, such as "stuck" or "ice"
    trend: Trend = Trend.STEADY
    evidence: tuple[int, int] | None = None  # the steps on which the causes were measured
    level: float = 1.0  # its size, in multiples of the smallest that makes a finding
    figures: dict[str, float] = field(default_factory=dict)  # whatever else was measured, by name
    milestones: dict[str, int] = field(default_factory=dict)  # when something first came true, by name
    energy_lost_mwh: float | None = None

    @property
    def sensors(self) -> list[str]:
        return [cause.sensor for cause in self.causes]


@dataclass(frozen=True)
class AcceptedBias:
    """From `step` on, a user takes a sensor's deviation up to this size for normal."""

    sensor: str
    size: float
    step: int


@dataclass(frozen=True)
class Setup:
    """What is known of a turbine besides its rows."""

    model: Any  # `TurbineModel`, which is itself made of detectors' parts
    columns: Sequence[str]  # the model's
    traits: Mapping[str, SensorTraits]  # of all its sensors
    rated_power_kw: float | None = None
    sensitivity: float = 1.0
    standstill_hours: float = 6.0
    accepted: Sequence[AcceptedBias] = ()

    def accepted_of(self, sensor: str, blocks: Blocks) -> dict[int, float]:
        """The sensor's accepted deviations, by the place among the blocks from which each holds."""
        own = (each for each in self.accepted if each.sensor == sensor)
        return {max(each.step // BLOCK_STEPS - blocks.first, 0): each.size for each in own}

    def traits_of(self, sensor: str) -> SensorTraits:
        return self.traits.get(sensor) or SensorTraits()


@dataclass(frozen=True)
class Rows:
    """Rows of the full grid, in time order. Only those of a reference period may jump in time."""

    setup: Setup
    steps: np.ndarray
    sensors: Sequence[str]  # the model's columns, then those that detectors have asked for
    values: np.ndarray  # rows by sensors
    modes: np.ndarray
    judged: Any  # `JudgedRows`
    shared: dict[str, Any] = field(default_factory=dict)  # from the detectors before, by source

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def first(self) -> int:
        return int(self.steps[0])

    def readings(self, sensors: Sequence[str]) -> np.ndarray:
        """Rows by sensors. NaN where the link is dead, or where there is no such sensor."""
        return self._readings[:, [self._places.get(name, -1) for name in sensors]]

    def sound(self, sensors: Sequence[str]) -> np.ndarray:
        """The same, and NaN too where a sensor is known to be broken."""
        places = [self._places.get(name, -1) for name in sensors]
        return np.where(self._broken[:, places], np.nan, self._readings[:, places])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.sensors)}

    @cached_property
    def _readings(self) -> np.ndarray:
        """With a last column that stands for any unknown sensor."""
        readings = np.full((len(self.sensors) + 1, len(self)), np.nan).T
        np.copyto(
            readings[:, :-1], self.values, where=np.isfinite(self.values) & self.judged.reporting[:, None]
        )
        return readings

    @cached_property
    def _broken(self) -> np.ndarray:
        broken = np.zeros_like(self._readings, bool)
        broken[:, : len(self.setup.columns)] = self.judged.broken
        return broken


@dataclass(frozen=True)
class Progress:
    ended: list[Finding] = field(default_factory=list)
    summaries: dict[str, np.ndarray] = field(default_factory=dict)  # a value per row, to be kept by the block
    shared: Any = None  # for the detectors after this one


@dataclass(frozen=True)
class Record(Generic[Learned]):
    """What a turbine brings to the comparison with its neighbours."""

    learned: Learned
    blocks: Blocks
    shared: Mapping[str, Any] = field(default_factory=dict)  # what has been worked out already, by source


class Detector(Generic[Learned, State]):
    """Override what applies. What is learned and the state are dataclasses of arrays and plain values."""

    source: ClassVar[str]
    learned_type: ClassVar[type | None] = None
    state_type: ClassVar[type | None] = None

    def learn(self, reference: Rows, normal: np.ndarray) -> Learned:
        """`normal` marks the rows without a known fault. Raise `NotEnoughDataError` to say why it cannot work."""
        return cast(Learned, None)

    def sensors(self, learned: Learned) -> Sequence[str]:
        """Those it reads that may not be among the model's columns."""
        return ()

    def start(self, learned: Learned, setup: Setup, first: int) -> State:
        return cast(State, None)

    def advance(self, learned: Learned, state: State, rows: Rows) -> Progress:
        """Take in the next rows, at least one, and move the state along."""
        return Progress()

    def ongoing(self, learned: Learned, state: State, setup: Setup, now: int) -> list[Finding]:
        """Findings that have not ended. `now` may lie past the rows, when other turbines have reported since."""
        return []

    def compare(
        self, setup: Setup, own: Record[Learned], neighbours: Sequence[Record[Learned]]
    ) -> list[Finding]:
        """All findings that rest on the summaries. The neighbours' blocks cover the same time as the own."""
        return []
