"""Ice on a running rotor, by the ice loss method of IEA Wind Task 19. The rotor is its own ice detector."""

from dataclasses import dataclass

import numpy as np

from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.potential import BIN_WIDTH
from app.analysis.production.runs import lasting, previous, run_sums


@dataclass(frozen=True)
class IceFreeCurve:
    """The power in air too warm for ice, by bin of wind speed."""

    speeds: np.ndarray  # m/s in standard air
    medians: np.ndarray  # kW
    lows: np.ndarray  # kW: the 10th percentile


def learn_ice_free_curve(power: np.ndarray, wind: np.ndarray, air: np.ndarray | None) -> IceFreeCurve | None:
    """Bin the rows of free running in warm air. None if too few bins are filled."""
    if air is None:
        return None
    warm = (air > P.ice_free_celsius) & (power > 0) & np.isfinite(wind)
    power, wind = power[warm], wind[warm]
    bins = np.round(wind / BIN_WIDTH)
    numbers, counts = np.unique(bins, return_counts=True)
    filled = [bins == number for number in numbers[counts >= P.ice_bin_rows]]
    if len(filled) < 6:
        return None
    speeds = np.array([np.median(wind[rows]) for rows in filled])
    medians, lows = np.array([np.quantile(power[rows], [0.5, 0.1]) for rows in filled]).T
    return IceFreeCurve(speeds, np.maximum.accumulate(medians), np.maximum.accumulate(lows))


def find_icing(
    power: np.ndarray, wind: np.ndarray, air: np.ndarray | None, curve: IceFreeCurve | None, rated: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of icing events, and the power in kW that a clean rotor would give.

    `power` is NaN where something else holds the turbine back. An event begins with three rows in a row under
    the 10th percentile in frost, and ends with three above it, or when the air is too warm for ice.
    """
    iced = np.zeros(len(power), bool)
    if curve is None or air is None:
        return iced, np.full(len(power), np.nan)
    clean = np.interp(wind, curve.speeds, curve.medians, left=0)
    judged = np.flatnonzero((power > 0) & (clean > P.faint_stop_load * rated) & np.isfinite(air))
    if not (air[judged] < P.icing_celsius).any():
        return iced, clean
    power, air, expected = power[judged], air[judged], clean[judged]
    low = power < np.interp(wind[judged], curve.speeds, curve.lows)
    begins = lasting(low & (air < P.icing_celsius), P.ice_rows)
    ends = lasting(~low, P.ice_rows) | (air > P.ice_free_celsius)
    ends |= np.diff(judged, prepend=judged[0]) > P.ice_gap_rows
    event = previous(begins) > previous(ends & ~begins)
    # A clean rotor is under the 10th percentile for a tenth of its time too, but only by a little.
    iced[judged] = event & (run_sums(event, power) < (1 - P.least_ice_loss) * run_sums(event, expected))
    return iced, clean
