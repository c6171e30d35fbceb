"""What each analysis stores, and what commands, the API and pages give back."""

from dataclasses import dataclass
from datetime import datetime

from app.analysis.causal.graph import CausalGraph, CausalSettings
from app.analysis.diagnosis.report import DiagnosisReport, DiagnosisSettings, Explanation
from app.analysis.sequences import AlarmSequence, CodeTotal
from app.analysis.stoppages import FirstAlarm, Recurrence, Stoppage


@dataclass(frozen=True)
class SequenceResult:
    """`alarms` and `sequences` are without the hidden and the routine codes; `totals` has them too.

    `with_routine` and `stoppages` hold only the commonest and the costliest.
    """

    computed_at: datetime
    window_minutes: float
    hidden_codes: tuple[str, ...]
    alarms: int
    sequences: tuple[AlarmSequence, ...]
    totals: tuple[CodeTotal, ...]
    routine_codes: tuple[str, ...] = ()
    with_routine: tuple[AlarmSequence, ...] = ()
    stoppages: tuple[Stoppage, ...] = ()
    first_alarms: tuple[FirstAlarm, ...] = ()
    recurrences: tuple[Recurrence, ...] = ()

    def shown(self, *, routine: bool) -> tuple[AlarmSequence, ...]:
        return self.with_routine if routine and self.routine_codes else self.sequences


@dataclass(frozen=True)
class DiagnosisResult(DiagnosisReport):
    """`confusion[true][diagnosed]` counts held-out rows: first all others, then `classes` in order."""

    settings: DiagnosisSettings
    computed_at: datetime


@dataclass(frozen=True)
class RowDiagnosis:
    """`code` is null unless a reliable fault is recognised. With a lead time it is a prediction."""

    turbine: str
    at: datetime
    lead_minutes: int
    code: str | None = None
    message: str = ""
    f1: float | None = None
    explanation: Explanation | None = None


@dataclass(frozen=True)
class FaultGroupGraph:
    """The graph of the hours around one group's faults, or the `problem` that kept it from being drawn."""

    name: str
    codes: tuple[str, ...]
    events: int
    graph: CausalGraph | None
    problem: str | None


@dataclass(frozen=True)
class CausalResult(CausalGraph):
    """The graph of normal operation from `start` to `end`, and those of the commonest fault groups."""

    fault_groups: tuple[FaultGroupGraph, ...]
    settings: CausalSettings
    start: datetime
    end: datetime
    computed_at: datetime
