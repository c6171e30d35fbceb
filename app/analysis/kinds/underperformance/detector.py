"""Each turbine is held against its own power curve, and that result against its neighbours'."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis import blocks
from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.detector import Detector, Progress, Record
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.power_loss import LossFigures
from app.analysis.drifts import Drift, find_drifts, trend_of
from app.analysis.kinds.underperformance.comparison import (
    COMPASS,
    SECOND_COMPASS,
    Spans,
    anemometer_odds,
    by_better_compass,
    lasting_losses,
    log_wind,
    own_loss,
    turned,
    unexplained,
)
from app.analysis.kinds.underperformance.parameters import PARAMETERS
from app.analysis.normal_behaviour.directions import find_compasses, north_offsets
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.operation import FREE_MODES, is_among
from app.analysis.units import METRES_PER_SECOND
from app.vocabulary import AlertKind, Assessment

ANEMOMETER_CLEARED = "anemometer cleared"  # a milestone


@dataclass(frozen=True)
class Yardstick:
    direction: str  # the sensor that says where the wind comes from, or an empty name
    reference: Blocks  # the summaries of the reference period
    is_lent: bool = False  # mostly a peer's, so it does not tell how this turbine stands with its neighbours
    second_direction: str = ""  # another compass, such as the nacelle's, or an empty name


class UnderperformanceDetector(Detector[Yardstick, None]):
    source = "power_curve"
    parameters = PARAMETERS
    learned_type = Yardstick

    def learn(self, reference: Rows, normal: np.ndarray) -> Yardstick:
        first, second, *_ = *_compasses(reference), "", ""
        return Yardstick(
            first,
            blocks.average(reference.steps, _summarise(first, second, reference, ~normal)),
            reference.setup.has_lent_rows,
            second,
        )

    def sensors(self, learned: Yardstick) -> Sequence[str]:
        return [name for name in (learned.direction, learned.second_direction) if name]

    def advance(self, learned: Yardstick, state: None, rows: Rows) -> Progress:
        return Progress(summaries=_summarise(learned.direction, learned.second_direction, rows, rows.held))

    def compare(
        self, setup: Setup, own: Record[Yardstick], neighbours: Sequence[Record[Yardstick]]
    ) -> list[Finding]:
        if not np.isfinite(own.blocks.column("offered")).any():
            return []
        loss, excused, findings = own_loss(own.blocks), np.zeros(len(own.blocks)), []
        icing = np.where(own.blocks.column("air") < PARAMETERS.freezing, loss, np.minimum(loss, 0))
        for drift in find_drifts(icing / PARAMETERS.ice_loss * setup.sensitivity, PARAMETERS.ice_cusum):
            findings.append(self._finding(setup, own, drift, loss, "ice"))
            excused[drift.blocks] = np.nan
        accepted = setup.accepted_of(setup.model.require_power().curve.power, own.blocks)
        for since, size in accepted.items():
            excused[since:] -= min(size, 0) / _usual_power(setup, own.learned)
        turbines = compared_spans([own, *(each for each in neighbours if not each.learned.is_lent)])
        among = unexplained(own_loss, turbines)
        for drift, loss, compared in lasting_losses(
            own.blocks, among, excused, setup.sensitivity, list(accepted)
        ):
            finding = self._finding(setup, own, drift, loss, "" if compared else "alone")
            findings.append(_weigh_anemometer(finding, setup, own, drift, turbines))
        return findings

    def _finding(
        self, setup: Setup, own: Record[Yardstick], drift: Drift, loss: np.ndarray, detail: str
    ) -> Finding:
        curve, (starts, raised, ends) = setup.model.require_power().curve, drift.times(own.blocks.first)
        loss = loss[drift.blocks].astype(np.float64)
        offered = own.blocks.columns(["offered", "part load"])[drift.blocks].prod(axis=1, dtype=np.float64)
        shown = slice(-PARAMETERS.size_blocks if ends is None else 0, None)
        share = float(np.average(loss[shown], weights=offered[shown]))
        typical, usual = float(np.average(loss, weights=offered)), _usual_power(setup, own.learned)
        first, last = (own.blocks.first + drift.blocks[shown][[0, -1]]).tolist()
        return Finding(
            source=self.source,
            key=f"{'ice' if detail == 'ice' else 'loss'}:{starts}",
            kind=AlertKind.UNDERPERFORMANCE,
            starts=starts,
            raised=raised,
            ends=ends,
            causes=(Deviation(curve.power, -max(share, typical) * usual, typical=-typical * usual),),
            detail=detail,
            trend=trend_of(loss[-3 * PARAMETERS.size_blocks :], least=PARAMETERS.size_blocks // 2),
            evidence=(first * BLOCK_STEPS, (last + 1) * BLOCK_STEPS),
            level=share / PARAMETERS.loss,
            figures=LossFigures(share).named(),
            energy_lost_mwh=curve.megawatt_hours(float(loss @ offered) * BLOCK_STEPS),
        )


def compared_spans(records: Sequence[Record[Yardstick]]) -> Spans:
    """Each turbine's summaries, with the first turbine's wind direction from the compass that fits its wakes."""
    return by_better_compass(list(map(facing_north, records)))


def facing_north(record: Record[Yardstick]) -> tuple[Blocks, Blocks]:
    """The summaries of its reference period and of its scored time, with their directions corrected."""
    learned, spans = record.learned, []
    for span in (learned.reference, record.blocks):
        for sensor, columns in ((learned.direction, COMPASS), (learned.second_direction, SECOND_COMPASS)):
            if (offsets := record.north.get(sensor)) and columns[0] in span.names:
                steps = np.arange(span.first, span.stop) * BLOCK_STEPS
                span = turned(span, -np.radians(north_offsets(steps, offsets)), columns)
        spans.append(span)
    return spans[0], spans[1]


def _usual_power(setup: Setup, learned: Yardstick) -> float:
    """At part load, in the power sensor's unit."""
    return (
        float(np.nan_to_num(blocks.median_across(learned.reference.column("offered")), nan=0.4))
        * setup.model.require_power().curve.rated
    )


def _weigh_anemometer(
    finding: Finding, setup: Setup, own: Record[Yardstick], drift: Drift, turbines: Spans
) -> Finding:
    """An anemometer that reads high looks like lost power, but the neighbours' wind gives it away."""
    curve, share = setup.model.require_power().curve, LossFigures.read(finding.figures).loss_share
    shown = drift.blocks[-PARAMETERS.size_blocks if drift.end is None else 0 :]
    wind, gains = own.blocks.column("wind")[shown], np.linspace(0, 1, 201)
    offered = np.interp(wind / (1 + gains[:, None]), curve.speeds, curve.loads, left=0).sum(axis=1)
    gain = float(np.interp(share, 1 - offered / offered[0], gains))
    odds = anemometer_odds(
        unexplained(log_wind, turbines), shown, gain, own=turbines[0], onset=int(drift.blocks[0])
    )
    if odds < PARAMETERS.odds:
        cleared = odds < -PARAMETERS.clearing_odds
        return replace(finding, milestones={ANEMOMETER_CLEARED: finding.raised} if cleared else {})
    size = (
        float(wind.mean()) * gain / (1 + gain) / METRES_PER_SECOND.get(setup.traits_of(curve.wind).unit, 1.0)
    )
    as_defect = replace(finding, kind=AlertKind.SENSOR_DEFECT, detail="reads_high", energy_lost_mwh=None)
    return replace(as_defect, causes=(Deviation(curve.wind, size),), figures={"gain": gain})


def _summarise(direction: str, second: str, rows: Rows, left_out: np.ndarray) -> dict[str, np.ndarray]:
    """Rows are chosen by the wind, since choosing them by the power would hide a loss."""
    output, (low, high) = rows.output, PARAMETERS.part_load
    power = rows.sound([rows.setup.model.require_power().curve.power])[:, 0]
    free = is_among(rows.modes, FREE_MODES) & ~np.isnan(power) & ~left_out
    free &= ~is_among(rows.judged.assessment, [Assessment.CURTAILED, Assessment.STOPPED, Assessment.NO_DATA])
    chosen = (
        free
        & (output.offered > low)
        & (output.offered < high)
        & (output.load > PARAMETERS.least_share * output.offered)
    )
    angles = np.radians(rows.readings([direction, second]))
    columns = {"offered": output.offered, "given": output.load, "air": output.air, "wind": output.wind}
    summaries = {name: np.where(chosen, values, np.nan) for name, values in columns.items()}
    summaries["free wind"] = np.where(free & (output.load > 0), output.wind, np.nan)
    summaries["part load"] = chosen
    for (north, east), angle in zip((COMPASS, SECOND_COMPASS)[: 1 + bool(second)], angles.T, strict=False):
        summaries |= {north: np.cos(angle), east: np.sin(angle)}
    return summaries


def _compasses(reference: Rows) -> list[str]:
    """The directions that go round the compass, the most complete first. A nacelle's does as well as the wind's."""
    return find_compasses(reference.setup.traits, lambda name: reference.readings([name])[:, 0])
