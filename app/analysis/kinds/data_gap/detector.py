"""Following the silences between a turbine's reports."""

from dataclasses import dataclass

import numpy as np

from app.analysis.autoencoder.episodes import Episode
from app.analysis.detection.detector import Detector, Progress
from app.analysis.detection.episodes import as_finding
from app.analysis.detection.findings import Finding
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.parameters import parameter
from app.vocabulary import AlertKind


@dataclass(frozen=True)
class Parameters:
    shortest: int = parameter(
        36, "steps", "six hours: shorter outages of a link are common, and fill themselves"
    )


PARAMETERS = Parameters()


@dataclass
class Gaps:
    next_expected: int
    repeating: bool = False  # the silence began with a repeated row

    def observe(self, first: int, reporting: np.ndarray, repeated: np.ndarray) -> list[Episode]:
        """Take in the rows from step `first` on, and return the gaps that they end."""
        reports = first + np.flatnonzero(reporting)
        silences = np.concatenate([[self.next_expected], reports + 1])
        ended = []
        for number in [*np.flatnonzero(reports - silences[:-1] >= PARAMETERS.shortest), len(reports)]:
            self.next_expected = int(silences[number])
            if self.next_expected >= first:
                self.repeating = bool(repeated[self.next_expected - first :][:1].any())
            if number < len(reports):
                ended.append(self._episode(ends=int(reports[number])))
        return ended

    def open_at(self, now: int) -> list[Episode]:
        return [self._episode(ends=None)] if now - self.next_expected >= PARAMETERS.shortest else []

    def _episode(self, *, ends: int | None) -> Episode:
        starts, detail = self.next_expected, "repeated" if self.repeating else "silent"
        return Episode(
            f"gap:{starts}", AlertKind.DATA_GAP, [], starts, starts + PARAMETERS.shortest, ends, detail
        )


class DataGaps(Detector[None, Gaps]):
    source = "data_link"
    parameters = PARAMETERS
    silence = PARAMETERS.shortest
    state_type = Gaps

    def start(self, learned: None, setup: Setup, first: int) -> Gaps:
        return Gaps(first)

    def advance(self, learned: None, state: Gaps, rows: Rows) -> Progress:
        ended = state.observe(rows.first, rows.judged.reporting, rows.judged.defects.frozen)
        return Progress([as_finding(episode, rows.setup) for episode in ended])

    def ongoing(self, learned: None, state: Gaps, setup: Setup, now: int) -> list[Finding]:
        return [as_finding(episode, setup) for episode in state.open_at(now)]
