"""A part that lastingly runs hotter than load and weather explain, whatever its other sensors do."""

from collections.abc import Sequence

import numpy as np

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.detector import Detector, Record
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.drifts import Drift, trend_of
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
        levels, cusum = excess.values / excess.limits, PARAMETERS.cusum
        breaks = {}
        for name in {each.sensor for each in setup.accepted}.intersection(excess.model.sensors):
            sensor, accepted = excess.model.sensors.index(name), setup.accepted_of(name, own.blocks)
            breaks[sensor] = list(accepted)
            for since, size in accepted.items():
                levels[since:, sensor] = (excess.values[since:, sensor] - max(size, 0)) / excess.limits[
                    since:, sensor
                ]
        most_evidence = np.fmax(np.minimum(levels, cusum.cap) - cusum.reference_value, 0).sum(axis=0)
        may_drift = np.minimum((levels > 1).sum(axis=0), most_evidence) >= cusum.decision_limit
        return [
            self._finding(excess, sensor, drift)
            for sensor in np.flatnonzero(may_drift).tolist()
            for drift in excess.drifts(levels[:, sensor], cusum, breaks=breaks.get(sensor, ()))
        ]

    def _finding(self, excess: Excess, sensor: int, drift: Drift) -> Finding:
        starts, raised, ends = drift.times(excess.first)
        levels = (excess.values[:, sensor] / excess.limits[:, sensor])[drift.blocks]
        span = min(3 * PARAMETERS.size_blocks, len(levels))
        running = np.convolve(levels, np.ones(span) / span, "valid")
        worst = int(running.argmax()) + span
        until = len(levels) if ends is None else worst  # once over, how bad it got
        shown = drift.blocks[:until][-PARAMETERS.trend_blocks :]
        return Finding(
            source=self.source,
            key=f"heat:{starts}:{sensor}",
            kind=AlertKind.BEHAVIOUR,
            starts=starts,
            raised=raised,
            ends=ends,
            causes=(Deviation(excess.model.sensors[sensor], excess.at_full_load(sensor, shown)),),
            trend=trend_of(levels[:until][-PARAMETERS.trend_blocks :], least=PARAMETERS.size_blocks),
            evidence=(
                (excess.first + int(shown[-span:][0])) * BLOCK_STEPS,
                (excess.first + int(shown[-1]) + 1) * BLOCK_STEPS,
            ),
            level=float(running.max()),
            figures={"worst": excess.at_full_load(sensor, drift.blocks[:worst][-PARAMETERS.trend_blocks :])},
        )
