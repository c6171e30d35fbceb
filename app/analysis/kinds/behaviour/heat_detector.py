"""A part that lastingly runs hotter than load and weather explain, whatever its other sensors do."""

from collections.abc import Sequence

import numpy as np

from app.analysis.detection.detector import Detector, Record
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.drifts import Drift
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.vocabulary import AlertKind


class HeatDetector(Detector[None, None]):
    source = HEAT_SOURCE

    def learn(self, reference: Rows, normal: np.ndarray) -> None:
        reference.setup.model.require_heat()

    def compare(self, setup: Setup, own: Record[None], neighbours: Sequence[Record[None]]) -> list[Finding]:
        if (excess := own.excess) is None:
            return []
        levels, cusum = excess.beyond(setup).values / excess.limits, PARAMETERS.cusum
        accepted = [list(setup.accepted_of(name, own.blocks)) for name in excess.model.sensors]
        most_evidence = np.fmax(np.minimum(levels, cusum.cap) - cusum.reference_value, 0).sum(axis=0)
        may_drift = np.minimum((levels > 1).sum(axis=0), most_evidence) >= cusum.decision_limit
        return [
            self._finding(excess, sensor, drift)
            for sensor in np.flatnonzero(may_drift).tolist()
            for drift in excess.drifts(
                levels[:, sensor],
                cusum,
                breaks=accepted[sensor],
            )
        ]

    def _finding(self, excess: Excess, sensor: int, drift: Drift) -> Finding:
        starts, raised, ends = drift.times(excess.first)
        levels = (excess.values[:, sensor] / excess.limits[:, sensor])[drift.blocks]
        span = min(3 * PARAMETERS.size_blocks, len(levels))
        running = np.convolve(levels, np.ones(span) / span, "valid")
        worst = int(running.argmax()) + span
        size = excess.at_full_load(sensor, drift.blocks[:worst][-PARAMETERS.trend_blocks :])
        cause = Deviation(excess.model.sensors[sensor], max(size, float(excess.limits[drift.alarm, sensor])))
        key, level = f"heat:{starts}:{sensor}", float(running.max())
        return Finding(self.source, key, AlertKind.BEHAVIOUR, starts, raised, ends, (cause,), level=level)
