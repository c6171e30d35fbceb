"""What the data says a turbine's alerts should be, and the time for which it says so."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from app.analysis.detection.facts import CauseOut, Circumstance, EpisodeOut
from app.analysis.registry import kind_named
from app.vocabulary import Severity, Trend


@dataclass(frozen=True)
class AlertDraft:
    """What the data says an alert should be."""

    episode: str
    kind: str
    severity: Severity
    starts_at: datetime
    ends_at: datetime | None
    raised_at: datetime
    critical_from: datetime | None
    summary: str
    causes: list[CauseOut]
    trend: Trend
    evidence_from: datetime | None
    evidence_until: datetime | None
    source: str = ""
    sources: list[str] = field(default_factory=list)
    detail: str = ""
    figures: dict[str, float] = field(default_factory=dict)
    energy_lost_mwh: float | None = None  # an estimate, which stands until the ledger has the figure
    title: str = ""
    checks: list[str] = field(default_factory=list)
    circumstances: list[Circumstance] = field(default_factory=list)
    episodes: list[EpisodeOut] = field(default_factory=list)
    alert_id: int | None = None  # of the stored alert that it carries on
    hindsight: bool = False
    condition: str = ""

    @property
    def component(self) -> str:
        """That of its kind, or else that of its first cause."""
        component = kind_named(self.kind).component
        return component if component is not None else self.causes[0].component if self.causes else ""


@dataclass(frozen=True)
class Span:
    """The findings are complete from `start` on, and include all that was open then."""

    start: datetime
    model_from: datetime  # where scoring with this model begins
    afresh: bool  # begun without memory, so nothing counts as open at the start
    # Models that were given up for this earlier one: how their episodes begin, and from when they scored.
    abandoned: Mapping[str, datetime] = field(default_factory=dict, hash=False)
    basis: str = ""  # the model and the methods
    settled_before: datetime | None = (
        None  # alerts that were over by then have no finding, and stay as they are
    )
    is_partial: bool = False  # the findings only bring some alerts' figures up to date
