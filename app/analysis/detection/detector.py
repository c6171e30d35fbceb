"""What every detector takes and gives.

Nothing looks ahead, and nothing depends on where one batch of rows ends and the next begins.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

from app.analysis.blocks import Blocks
from app.analysis.detection.findings import Finding
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Rows, Setup

Learned = TypeVar("Learned")
State = TypeVar("State")


@dataclass(frozen=True)
class Progress:
    ended: list[Finding] = field(default_factory=list)
    summaries: dict[str, np.ndarray] = field(default_factory=dict)  # a value per row, to be kept by the block


@dataclass(frozen=True)
class Record(Generic[Learned]):
    """What a turbine brings to the comparison with its neighbours."""

    learned: Learned
    blocks: Blocks
    excess: Excess | None = None  # of heat, for the turbine in question
    north: Mapping[str, Sequence[tuple[int, float]]] = field(default_factory=dict)  # its offsets, by sensor


class Detector(Generic[Learned, State]):
    """Override what applies. What is learned and the state are dataclasses of arrays and plain values."""

    source: ClassVar[str]  # stored with its findings, so it never changes
    parameters: ClassVar[object] = None  # a frozen dataclass. When it changes, the history is scored again
    version: ClassVar[int] = 1  # raise it for the same effect when the method changes
    silence: ClassVar[int | Sequence[int]] = ()  # steps without data, after which `ongoing` has news
    needs_training: ClassVar[bool] = (
        True  # if not, it covers a new turbine with a peer's models or plain ones
    )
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
