"""A part that lastingly runs hotter than load and weather explain, whatever its other sensors do."""

from collections.abc import Sequence

import numpy as np

from app.analysis.detectors.blocks import BLOCK_STEPS
from app.analysis.detectors.boundary import Detector, Deviation, Finding, Progress, Record, Rows, Setup
from app.analysis.detectors.drifts import Drift, trend_of
from app.analysis.detectors.heat.excess import AIR, LOAD, Excess, cold_column_of, column_of, measure_excess
from app.analysis.detectors.heat.model import HeatModel, Warmth, learn_heat
from app.analysis.detectors.heat.parameters import PARAMETERS
from app.vocabulary import AlertKind


class LastingHeat(Detector[HeatModel, Warmth]):
    source = "heat_model"
    learned_type = HeatModel
    state_type = Warmth

    def learn(self, reference: Rows, normal: np.ndarray) -> HeatModel:
        return learn_heat(reference, normal)

    def start(self, learned: HeatModel, setup: Setup, first: int) -> Warmth:
        return learned.start()

    def advance(self, learned: HeatModel, state: Warmth, rows: Rows) -> Progress:
        heat = learned.follow(state, rows)
        residuals = rows.sound(learned.sensors) - heat.expected
        summaries: dict[str, np.ndarray] = {}
        for column, chosen in ((column_of, heat.steady), (cold_column_of, heat.cold)):
            values = np.where(chosen[:, None], residuals, np.nan)
            summaries |= dict(zip(map(column, learned.sensors), values.T, strict=True))
        return Progress(
            summaries=summaries | {LOAD: np.where(heat.steady, heat.load, np.nan), AIR: heat.air}, shared=heat
        )

    def compare(
        self, setup: Setup, own: Record[HeatModel], neighbours: Sequence[Record[HeatModel]]
    ) -> list[Finding]:
        excess: Excess = own.shared.get(self.source) or measure_excess(setup, own, neighbours)
        levels, cusum = excess.values / excess.limits, PARAMETERS.cusum
        breaks = {}
        for name in {each.sensor for each in setup.accepted}.intersection(own.learned.sensors):
            sensor, accepted = own.learned.sensors.index(name), setup.accepted_of(name, own.blocks)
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
