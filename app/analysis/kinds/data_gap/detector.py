"""Following the silences between a turbine's reports."""

from bisect import bisect
from dataclasses import dataclass, replace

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
    idle_load: float = parameter(0.005, "of rated power", "an export of producing rows alone has none so low")
    idle_rows: int = parameter(
        12, "rows", "show that the export holds idle rows; one may slip through a filter"
    )
    idle_within: int = parameter(4320, "steps", "30 days, in which every turbine idles now and then")
    longest_calm: int = parameter(432, "steps", "three days")
    windy_load: float = parameter(0.25, "of rated power", "so much on the neighbours that it is no calm")
    windy_blocks: int = parameter(4, "blocks", "twelve hours")


PARAMETERS = Parameters()
NOT_PRODUCING = "not_producing"  # the detail of a gap in an export that leaves out idle rows


@dataclass(frozen=True)
class _Export:
    idle: list[int]  # the steps of the reference period's last idle rows


@dataclass
class Gaps:
    next_expected: int
    repeating: bool = False  # the silence began with a repeated row
    idle: list[int] | None = None  # the steps of the last idle rows. None if they cannot be told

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


class DataGaps(Detector[_Export, Gaps]):
    source = "data_link"
    parameters = PARAMETERS
    silence = (PARAMETERS.shortest, PARAMETERS.longest_calm)
    needs_training = False
    learned_type = _Export
    state_type = Gaps

    def learn(self, reference: Rows, normal: np.ndarray) -> _Export:
        return _Export(_idle_steps(reference)[-PARAMETERS.idle_rows :])

    def start(self, learned: _Export | None, setup: Setup, first: int) -> Gaps:
        if learned is None or setup.model.power is None:
            return Gaps(first)
        # What held in the reference period is taken to hold on, however long ago that was.
        holds_idle_rows = len(learned.idle) == PARAMETERS.idle_rows and learned.idle[-1] < first
        return Gaps(first, idle=[first - 1] * PARAMETERS.idle_rows * holds_idle_rows)

    def advance(self, learned: _Export | None, state: Gaps, rows: Rows) -> Progress:
        ended = state.observe(rows.first, rows.judged.reporting, rows.judged.defects.frozen)
        idle = None if state.idle is None else [*state.idle, *_idle_steps(rows)]
        state.idle = idle and idle[-PARAMETERS.idle_rows :]
        return Progress(_findings(ended, idle, rows.setup, rows.first))

    def ongoing(self, learned: _Export | None, state: Gaps, setup: Setup, now: int) -> list[Finding]:
        return _findings(state.open_at(now), state.idle, setup, now)


def _idle_steps(rows: Rows) -> list[int]:
    return rows.steps[rows.output.load < PARAMETERS.idle_load].tolist() if rows.setup.model.power else []


def _findings(episodes: list[Episode], idle: list[int] | None, setup: Setup, now: int) -> list[Finding]:
    """In an export without idle rows a calm is a gap too, so that is raised only at its end or after days."""
    findings = []
    for finding in (as_finding(episode, setup) for episode in episodes):
        since = finding.starts - PARAMETERS.idle_within
        holds_idle_rows = (
            idle is None or bisect(idle, finding.starts) - bisect(idle, since) >= PARAMETERS.idle_rows
        )
        if holds_idle_rows or finding.detail == "repeated":
            findings.append(finding)
        elif (raised := min(finding.starts + PARAMETERS.longest_calm, finding.until)) <= (
            finding.ends or now
        ):
            findings.append(replace(finding, detail=NOT_PRODUCING, raised=raised))
    return findings
