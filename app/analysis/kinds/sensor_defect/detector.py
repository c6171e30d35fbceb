"""Findings from the defects that the model of the sensors' health has marked in the rows."""

import numpy as np

from app.analysis.autoencoder.episodes import Episode, Evidence, SensorBias
from app.analysis.detection.detector import Detector, Progress
from app.analysis.detection.episodes import as_finding
from app.analysis.detection.findings import Finding
from app.analysis.kinds.sensor_defect.episodes import BrokenSensors
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.rows import JudgedRows
from app.analysis.normal_behaviour.sensor_health.detection import DefectKind
from app.analysis.normal_behaviour.windows import Reconstruction
from app.vocabulary import Trend


class DefectDetector(Detector[None, BrokenSensors]):
    """The sensors' baselines are a part of the turbine's model, since every detector must know what is broken."""

    source = "sensor_checks"
    version = 2
    needs_training = False
    state_type = BrokenSensors

    def start(self, learned: None, setup: Setup, first: int) -> BrokenSensors:
        return BrokenSensors()

    def advance(self, learned: None, state: BrokenSensors, rows: Rows) -> Progress:
        assert rows.reconstruction is not None
        ended = follow_defects(state, rows.first, rows.judged, rows.reconstruction)
        return Progress([as_finding(episode, rows.setup) for episode in ended])

    def ongoing(self, learned: None, state: BrokenSensors, setup: Setup, now: int) -> list[Finding]:
        return [as_finding(episode, setup) for episode in state.episodes]


def follow_defects(
    state: BrokenSensors, first: int, judged: JudgedRows, found: Reconstruction
) -> list[Episode]:
    """Returns the episodes that these rows end."""
    ended = []
    for row in sorted({*judged.defect_changes, *found.errors}):
        ended += state.expire(first + row)
        for sensor in judged.defect_changes.get(row, ()):
            if code := judged.defects.codes[row, sensor]:
                since, taken_for = judged.broken_since(row, sensor), found.mistaken.get((row, sensor))
                state.broke(sensor, DefectKind(code), since=since, now=first + row + 1, taken_for=taken_for)
            else:
                state.recovered(sensor, first + row + 1)
        for episode in state.episodes if row in found.errors else ():
            if episode.quiet_since is None:
                _measure(episode, *found.errors[row])
    return ended + state.expire(first + len(judged.assessment))


def _measure(episode: Episode, steps: np.ndarray, errors: np.ndarray) -> None:
    """How far the broken sensors' readings are from what the others imply."""
    errors = errors[steps >= episode.starts]
    biases = []
    for sensor in (sensor for sensor in episode.sensors if sensor < errors.shape[1]):
        known = errors[np.isfinite(errors[:, sensor]), sensor]
        biases.append(SensorBias(sensor, float(known.mean()) if len(known) else 0.0, 0.0))
    episode.latest = episode.worst = Evidence(
        biases, 0.0, 0.0, Trend.STEADY, episode.starts, int(steps[-1]) + 1
    )
