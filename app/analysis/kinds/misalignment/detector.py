"""The mean angle between wind and nacelle, which the yaw drive should keep where it was."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, Blocks, shared_part
from app.analysis.detection.detector import Detector, Progress, Record
from app.analysis.detection.findings import SHARED, Deviation, Finding
from app.analysis.detection.power_loss import LossFigures
from app.analysis.drifts import Cusum, Drift, find_drifts
from app.analysis.normal_behaviour.directions import find_vane, wrapped
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.normal_behaviour.residuals import Residual
from app.analysis.parameters import parameter
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY, AlertKind


@dataclass(frozen=True)
class Parameters:
    angle: float = parameter(7.0, "°", "healthy three-day means stay within 6°, and 7° costs 1.5 %")
    cusum: Cusum = parameter(
        Cusum(1.0, 10.0, 2.5, 0.6, 6.0), "levels", "15° shows in about a day of production"
    )
    running_load: float = parameter(0.04, "of rated power", "in less wind the nacelle does not follow it")
    tracking: float = parameter(30.0, "°", "most of a vane's readings lie this near zero, unlike a compass's")
    exponent: float = parameter(2.0, "", "power falls with the cosine to a power of about two")
    size_blocks: int = parameter(24, "blocks", "three days of production, over which the angle is the median")


PARAMETERS = Parameters()
YAW_ERROR = "yaw error"  # its column among the three-hour summaries


@dataclass(frozen=True)
class Vane:
    sensor: str
    usual: float  # ° that the controller holds on purpose, against the rotor's swirl


class MisalignmentDetector(Detector[Vane, None]):
    source = "wind_vane"
    parameters = PARAMETERS
    learned_type = Vane

    def learn(self, reference: Rows, normal: np.ndarray) -> Vane:
        running = normal & (reference.output.load > PARAMETERS.running_load)

        def angles(name: str) -> np.ndarray:
            return wrapped(reference.readings([name])[running, 0])

        if not (
            vane := find_vane(
                reference.setup.traits, angles, least_rows=3 * STEPS_PER_DAY, tracking=PARAMETERS.tracking
            )
        ):
            raise NotEnoughDataError("No sensor gives the wind's direction relative to the nacelle.")
        return Vane(vane, float(np.nanmedian(angles(vane))))

    def sensors(self, learned: Vane) -> Sequence[str]:
        return [learned.sensor]

    def advance(self, learned: Vane, state: None, rows: Rows) -> Progress:
        angle = np.clip(wrapped(rows.readings([learned.sensor])[:, 0] - learned.usual), -60, 60)
        running = rows.output.load > PARAMETERS.running_load
        return Progress(summaries={YAW_ERROR: np.where(running, angle, np.nan)})

    def compare(self, setup: Setup, own: Record[Vane], neighbours: Sequence[Record[Vane]]) -> list[Finding]:
        angles = own.blocks.column(YAW_ERROR)
        accepted = setup.accepted_of(own.learned.sensor, own.blocks)
        for since, size in accepted.items():
            angles[since:] -= np.clip(angles[since:], min(size, 0), max(size, 0))
        levels = angles / PARAMETERS.angle * setup.sensitivity
        shared = shared_part(
            np.reshape([each.blocks.column(YAW_ERROR) for each in neighbours], (len(neighbours), len(angles)))
        )
        return [
            self._finding(setup, own, drift, shared)
            for sign in (1, -1)
            for drift in find_drifts(sign * levels, PARAMETERS.cusum, breaks=list(accepted))
        ]

    def _finding(self, setup: Setup, own: Record[Vane], drift: Drift, shared: np.ndarray) -> Finding:
        starts, raised, ends = drift.times(own.blocks.first)
        typical = float(np.median(own.blocks.column(YAW_ERROR)[drift.blocks]))
        finding = Finding(
            source=self.source,
            key=f"yaw:{starts}",
            kind=AlertKind.MISALIGNMENT,
            starts=starts,
            raised=raised,
            ends=ends,
            causes=(Deviation(own.learned.sensor, typical),),
            detail=SHARED if np.median(shared[drift.blocks]) * typical > typical**2 / 2 else "",
        )
        return with_angle(finding, setup, own.blocks, drift.blocks)


def with_angle(finding: Finding, setup: Setup, own: Blocks, blocks: np.ndarray) -> Finding:
    """The finding with the size and the cost of the yaw error in these blocks, of which there is at least one."""
    shown, angles = blocks[-PARAMETERS.size_blocks if finding.ends is None else 0 :], own.column(YAW_ERROR)
    angle, typical = float(np.median(angles[shown])), float(np.median(angles[blocks]))
    share = 1 - np.cos(np.radians(angle)) ** PARAMETERS.exponent
    load = own.column(LOAD)[blocks]
    below_rated = float(load[load < 0.9].sum(dtype=np.float64)) * BLOCK_STEPS
    return replace(
        finding,
        causes=(Deviation(finding.sensors[0], angle, typical=typical),),
        evidence=((own.first + int(shown[0])) * BLOCK_STEPS, (own.first + int(shown[-1]) + 1) * BLOCK_STEPS),
        level=abs(angle) / PARAMETERS.angle,
        figures=LossFigures(float(share)).named(),
        energy_lost_mwh=setup.model.require_power().curve.megawatt_hours(below_rated * share / (1 - share)),
    )


def yaw_residual(own: Blocks) -> Residual:
    """The vane's angle in degrees, less the one that it held in the reference period. All loads count as one."""
    ones = np.ones(len(own))
    return Residual(own.first, own.column(YAW_ERROR), 0 * ones, ones, PARAMETERS.angle * ones, np.nan * ones)
