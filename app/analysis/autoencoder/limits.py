"""How large a bias must be to raise an alert: clear of the sensor's normal wandering, and large enough to matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.analysis.autoencoder.arcana import Signatures, Solution
from app.analysis.autoencoder.parameters import PARAMETERS
from app.analysis.autoencoder.preparation import Scaling
from app.analysis.autoencoder.signatures import window_means
from app.vocabulary import SensorRole, SensorTraits, Statistic

TEMPERATURE_RISE = {"°C": 2.5, "K": 2.5, "°F": 4.5}


@dataclass(frozen=True)
class Limits:
    """Standardised, one entry per sensor."""

    high: np.ndarray
    low: np.ndarray
    share: np.ndarray  # of the reading, where an error grows with it
    zero: np.ndarray  # where the physical zero lies
    pace: np.ndarray  # the weight of a window in the CUSUM

    def at(self, solution: Solution) -> np.ndarray:
        """The limit on each bias of a solution, in the direction that the bias takes."""
        readings = np.abs(solution.repaired - self.zero).mean(axis=0)
        fixed = np.where(solution.bias < 0, self.low, self.high)
        return np.maximum(
            np.maximum(fixed, self.share * readings), PARAMETERS.standard_errors * solution.error
        )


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
    wandering = PARAMETERS.wandering * np.quantile(np.abs(biases), 0.9, axis=0) / 1.645
    high, low, share = np.array(
        [_physical_limits(*pair) for pair in zip(traits, scaling.spread, strict=True)]
    ).T
    least = np.maximum(wandering, PARAMETERS.share_of_spread)
    # With nothing to hold a thermometer against, a warm summer would count as its fault.
    least[np.isin(np.arange(sensors), unforeseeable)] = PARAMETERS.unforeseeable_limit
    return Limits(
        high=np.maximum(least, high / scaling.spread),
        low=np.maximum(least, low / scaling.spread),
        share=share,
        zero=-scaling.centre / scaling.spread,
        pace=np.array(
            [
                PARAMETERS.thermal_weight if trait.unit in TEMPERATURE_RISE else PARAMETERS.other_weight
                for trait in traits
            ]
        ),
    )


def _physical_limits(traits: SensorTraits, spread: float) -> tuple[float, float, float]:
    """The smallest rise and fall that matter, in the sensor's unit and as a share of its reading."""
    if rise := TEMPERATURE_RISE.get(traits.unit):
        if traits.role is SensorRole.AMBIENT_TEMPERATURE:  # no part of the turbine, and warmed by the sun
            return PARAMETERS.cooling_factor * rise, PARAMETERS.cooling_factor * rise, 0.0
        least, most = (factor * rise for factor in PARAMETERS.rise_factors)
        return min(max(PARAMETERS.rise_share * spread, least), most), PARAMETERS.cooling_factor * rise, 0.0
    if traits.statistic is Statistic.STANDARD_DEVIATION:  # follows the turbulence of the day
        return 0.0, 0.0, 4 * PARAMETERS.share_of_reading
    angle = PARAMETERS.angle if traits.unit == "°" else 0.0
    return (
        angle,
        angle,
        PARAMETERS.share_of_power if traits.role is SensorRole.POWER else PARAMETERS.share_of_reading,
    )
