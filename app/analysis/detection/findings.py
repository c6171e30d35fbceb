"""What detectors find, as data. Times are steps of the ten-minute grid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Annotated, Self

from pydantic import ConfigDict, Field, TypeAdapter

from app.vocabulary import STEPS_PER_DAY, AlertKind, Severity, Trend

# One of ours, or the name of a kind that another package has added.
KindName = Annotated[AlertKind | str, Field(union_mode="left_to_right")]
Span = tuple[int, int, int | None]  # starts, raised and ends
SHARED = "shared"  # the detail of a change that most of the farm shows
_NEVER = 10**12


@dataclass(frozen=True)
class Deviation:
    """A sensor, and its measured minus its expected value at its worst, in its own unit."""

    sensor: str
    size: float
    importance: float = 1.0
    margin: float = 0.0  # half the width of the size's 95 % interval
    explained: float | None = None
    alternatives: tuple[str, ...] = ()  # sensors that the data cannot tell from this one
    typical: float | None = None  # the median over the time in which the turbine produced


@dataclass(frozen=True)
class Finding:
    """What one detector has seen. It has no severity and no sentence."""

    source: str
    key: str  # the same whenever these rows are scored again, and unlike any other source's
    kind: KindName
    starts: int
    raised: int  # when it could first be known
    ends: int | None = None
    causes: tuple[Deviation, ...] = ()  # the most important first
    detail: str = ""  # the variety within the kind, such as "stuck" or "ice"
    trend: Trend = Trend.STEADY
    evidence: tuple[int, int] | None = None  # the steps on which the causes were measured
    level: float = 1.0  # its size, in multiples of the smallest that makes a finding
    figures: dict[str, float] = field(default_factory=dict)  # its kind's `Figures`
    milestones: dict[str, int] = field(default_factory=dict)  # when something first came true, by name
    energy_lost_mwh: float | None = None  # an estimate, which stands until the ledger has the time
    episodes: tuple[Span, ...] = ()  # if it has come and gone

    @property
    def sensors(self) -> list[str]:
        return [cause.sensor for cause in self.causes]

    @property
    def until(self) -> int:
        """Its end, or a step later than any other while it lasts."""
        return _NEVER if self.ends is None else self.ends

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.episodes or ((self.starts, self.raised, self.ends),)

    @property
    def sign(self) -> int:
        """The direction of its first cause."""
        return 1 if self.causes[0].size > 0 else -1

    def ended(self, step: int | None) -> "Finding":
        """With that end to its last episode."""
        starts, raised, _ = self.spans[-1]
        ends = None if step is None else max(step, raised)
        episodes = (*self.episodes[:-1], (starts, raised, ends)) if self.episodes else ()
        return replace(self, ends=ends, episodes=episodes)

    def episode_at(self, step: int) -> int:
        """The place among `spans` of the last one that had begun by this step, or else of the first."""
        return sum(starts < step for starts, _, _ in self.spans[1:])

    def overlaps(self, other: "Finding", slack: int = 0) -> bool:
        return max(self.starts, other.starts) <= min(self.until, other.until) + slack

    def begins_with(self, cause: "Finding", lead: int) -> bool:
        """Whether it began while the cause lasted, or at most `lead` steps before it."""
        return cause.starts - lead <= self.starts and self.overlaps(cause, STEPS_PER_DAY)


def checked(findings: Iterable[Finding]) -> list[Finding]:
    """As they come back from storage, so that a detector's slip shows at once. Numpy's numbers become plain ones."""
    return [from_json(to_json(each)) for each in findings]


def to_json(finding: Finding) -> str:
    return _adapter().dump_json((finding,), warnings=False, fallback=lambda number: number.item()).decode()


def from_json(text: str) -> Finding:
    return _adapter().validate_json(text)[0]


@cache
def _adapter() -> TypeAdapter[tuple[Finding]]:
    return TypeAdapter(tuple[Finding], config=ConfigDict(ser_json_inf_nan="constants"))


@dataclass(frozen=True)
class Figures:
    """Base of a kind's own figures. They are stored, and given to programs, under their fields' names."""

    def named(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @classmethod
    def read(cls, named: Mapping[str, float]) -> Self:
        return cls(**{each.name: named[each.name] for each in fields(cls) if each.name in named})


@dataclass(frozen=True)
class Problem:
    """What an alert says."""

    finding: Finding  # all of its findings as one
    severity: Severity
    sources: tuple[str, ...]
    critical_from: int | None = None  # in its last critical episode
    critical_steps: tuple[int, ...] = ()  # the same for each such episode, if it has several episodes


@dataclass(frozen=True)
class Limit:
    """A reading that a user does not want a sensor to reach, in the problems that last beyond a step."""

    sensor: str
    reading: float
    step: int = 0


@dataclass(frozen=True)
class Repair:
    """A logbook entry. A logged failure has been repaired too, if the turbine runs."""

    step: int
    component: str
    sensor: str = ""  # of the alert that it closed, if any

    def is_of(self, component: str, sensor: str) -> bool:
        """Whether it bears on that sensor of that component."""
        return self.component.casefold() == component.casefold() or self.sensor == sensor
