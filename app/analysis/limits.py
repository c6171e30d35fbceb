"""How large a bias must be to raise an alert: clear of the sensor's normal wandering, and large enough to matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.analysis.arcana import Signatures, Solution
from app.analysis.preparation import Scaling
from app.analysis.signatures import window_means
from app.vocabulary import SensorRole, SensorTraits, Statistic

WANDERING_SPREADS = 3.5
STANDARD_ERRORS = 3.0
TEMPERATURE_RISE = {"°C": 2.5, "K": 2.5, "°F": 4.5}
# Two degrees mean much in oil that a thermostat holds, and nothing in a winding that swings by eighty.
RISE_SHARE_OF_SPREAD = 0.4
RISE_FACTORS = (0.8, 1.6)  # how far that may take a sensor from TEMPERATURE_RISE
COOLING_FACTOR = 2.0  # parts run hot before they fail; one that runs cool has usually been serviced
ANGLE_DEGREES = 1.0
SHARE_OF_READING = 0.08
SHARE_OF_POWER = 0.05
SHARE_OF_SPREAD = 0.03  # for readings near zero
UNHEARD_OF_SPREADS = 6.0
# Fans, pitch and vibration follow controllers and gusts, and have odd half-days that temperatures do not.
FICKLE_PACE = 0.25
THERMAL_PACE = 1.0


@dataclass(frozen=True)
class Limits:
    """Standardised, one entry per sensor."""

    high: np.ndarray
    low: np.ndarray
    share: np.ndarray  # of the reading, where an error grows with it
    zero: np.ndarray  # where the physical zero lies
    pace: np.ndarray  # how fast evidence builds up

    def at(self, solution: Solution) -> np.ndarray:
        """The limit on each bias of a solution, in the direction that the bias takes."""
        readings = np.abs(solution.repaired - self.zero).mean(axis=0)
        fixed = np.where(solution.bias < 0, self.low, self.high)
        return np.maximum(np.maximum(fixed, self.share * readings), STANDARD_ERRORS * solution.error)


def learn_limits(
    signatures: Signatures,
    residuals: np.ndarray,
    scaling: Scaling,
    traits: Sequence[SensorTraits],
    unforeseeable: np.ndarray,
) -> Limits:
    sensors = len(traits)
    white = (window_means(residuals) - signatures.whitening.centre) @ signatures.whitening.matrix
    biases = white @ signatures.white[:sensors].T / np.diag(signatures.gram)[:sensors]
    wandering = WANDERING_SPREADS * np.quantile(np.abs(biases), 0.9, axis=0) / 1.645
    high, low, share = np.array(
        [_physical_limits(*pair) for pair in zip(traits, scaling.spread, strict=True)]
    ).T
    least = np.maximum(wandering, SHARE_OF_SPREAD)
    # With nothing to hold a thermometer against, a warm summer would count as its fault.
    least[np.isin(np.arange(sensors), unforeseeable)] = UNHEARD_OF_SPREADS
    return Limits(
        high=np.maximum(least, high / scaling.spread),
        low=np.maximum(least, low / scaling.spread),
        share=share,
        zero=-scaling.centre / scaling.spread,
        pace=np.array([THERMAL_PACE if trait.unit in TEMPERATURE_RISE else FICKLE_PACE for trait in traits]),
    )


def _physical_limits(traits: SensorTraits, spread: float) -> tuple[float, float, float]:
    """The smallest rise and fall that matter, in the sensor's unit and as a share of its reading."""
    if rise := TEMPERATURE_RISE.get(traits.unit):
        if traits.role is SensorRole.AMBIENT_TEMPERATURE:  # no part of the turbine, and warmed by the sun
            return COOLING_FACTOR * rise, COOLING_FACTOR * rise, 0.0
        least, most = (factor * rise for factor in RISE_FACTORS)
        return min(max(RISE_SHARE_OF_SPREAD * spread, least), most), COOLING_FACTOR * rise, 0.0
    if traits.statistic is Statistic.STANDARD_DEVIATION:  # follows the turbulence of the day
        return 0.0, 0.0, 4 * SHARE_OF_READING
    angle = ANGLE_DEGREES if traits.unit == "°" else 0.0
    return angle, angle, SHARE_OF_POWER if traits.role is SensorRole.POWER else SHARE_OF_READING
