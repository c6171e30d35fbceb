"""All that a new detector takes, besides its line in the registry."""

from dataclasses import dataclass

import numpy as np

from app.analysis.detection.detector import Detector, Progress
from app.analysis.detection.findings import Deviation, Finding
from app.vocabulary import AlertKind

SENSOR = "energy_counter"  # which no model reads


@dataclass(frozen=True)
class Reading:
    highest: float


@dataclass
class FirstDrop:
    step: int | None = None
    size: float = 0.0


class CounterRunsBackwards(Detector[Reading, FirstDrop]):
    source = "toy"
    learned_type = Reading
    state_type = FirstDrop

    def learn(self, reference, normal):
        return Reading(float(np.nanmax(reference.readings([SENSOR]))))

    def sensors(self, learned):
        return [SENSOR]

    def start(self, learned, setup, first):
        return FirstDrop()

    def advance(self, learned, state, rows):
        drops = rows.readings([SENSOR])[:, 0] - learned.highest
        if state.step is None and len(found := np.flatnonzero(drops < 0)):
            state.step, state.size = int(rows.steps[found[0]]), float(drops[found[0]])
        return Progress()

    def ongoing(self, learned, state, setup, now):
        if state.step is None:
            return []
        causes = (Deviation(SENSOR, state.size),)
        return [
            Finding(self.source, "toy", AlertKind.SENSOR_DEFECT, state.step, state.step + 1, causes=causes)
        ]
