"""Findings from the lasting biases that ARCANA finds in the autoencoder's errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from app.analysis.autoencoder.episodes import Episode
from app.analysis.detection.detector import Detector, Progress, Record
from app.analysis.detection.episodes import AUTOENCODER_SOURCE, as_finding
from app.analysis.detection.findings import Finding
from app.analysis.kinds.behaviour.further_rises import further_rises
from app.analysis.normal_behaviour.inputs import Rows, Setup


@dataclass
class _Biases:
    ongoing: list[Episode] = field(default_factory=list)


class BiasDetector(Detector[None, _Biases]):
    source = AUTOENCODER_SOURCE
    state_type = _Biases

    def start(self, learned: None, setup: Setup, first: int) -> _Biases:
        return _Biases()

    def advance(self, learned: None, state: _Biases, rows: Rows) -> Progress:
        assert rows.reconstruction is not None
        state.ongoing = rows.reconstruction.ongoing
        return Progress([as_finding(episode, rows.setup) for episode in rows.reconstruction.ended])

    def ongoing(self, learned: None, state: _Biases, setup: Setup, now: int) -> list[Finding]:
        return [as_finding(episode, setup) for episode in state.ongoing]

    def compare(self, setup: Setup, own: Record[None], neighbours: Sequence[Record[None]]) -> list[Finding]:
        return further_rises(setup, own.blocks)
