"""Energy that a turbine did not produce, measured against its own power curve (the method of bins)."""

from dataclasses import dataclass

import numpy as np

from app.analysis.production.potential import binned_curve
from app.analysis.units import HOURS_PER_ROW, STANDARD_KELVIN
from app.errors import NotEnoughDataError
from app.vocabulary import MODE_NUMBERS, STEPS_PER_DAY, UNKNOWN_MODE, OperatingMode

MIN_REFERENCE_ROWS = 7 * STEPS_PER_DAY
_FREE = [UNKNOWN_MODE, MODE_NUMBERS[OperatingMode.PRODUCING]]
_DOWN = [UNKNOWN_MODE, *(MODE_NUMBERS[mode] for mode in (OperatingMode.FAULT, OperatingMode.MAINTENANCE))]


@dataclass(frozen=True)
class Production:
    wind: np.ndarray  # m/s
    power: np.ndarray
    celsius: np.ndarray  # of the air; NaN where unknown
    modes: np.ndarray


@dataclass(frozen=True)
class EnergyLoss:
    """Energies are in the power's unit times hours. Curtailment and grid outages are not the turbine's loss."""

    expected: float  # in the hours in which it ran
    while_running: float  # negative when it produced more than its curve
    while_stopped: float  # faults, maintenance, and stops that no log explains
    share: float  # `while_running` over `expected`
    usual_scatter: float  # twice the spread of that share over stretches of the reference period
    hours_running: float


def energy_loss(reference: Production, window: Production) -> EnergyLoss:
    learned = _running(reference)
    if learned.sum() < MIN_REFERENCE_ROWS:
        raise NotEnoughDataError(
            "The reference period has under a week of production to draw a power curve from."
        )
    # Cold air carries more power, by more than most faults take away. Use it only if both periods measured it.
    by_density = all(np.mean(_plausible(rows.celsius)) > 0.8 for rows in (reference, window))
    reference_wind, wind = (
        _equivalent_wind(rows) if by_density else rows.wind for rows in (reference, window)
    )
    speeds, powers = binned_curve(reference_wind[learned], reference.power[learned])
    offered = np.interp(wind, speeds, powers, left=0)
    running = _running(window) & (offered > 0)
    stopped = (window.power <= 0) & np.isin(window.modes, _DOWN) & (offered > 0.05 * powers.max())
    if not (running.any() or stopped.any()):
        raise NotEnoughDataError("There was no wind to produce from, or no reading of it, during this alert.")
    expected = float(offered[running].sum())
    lost = expected - float(window.power[running].sum())
    usual = np.interp(reference_wind[learned], speeds, powers)
    return EnergyLoss(
        expected=expected * HOURS_PER_ROW,
        while_running=lost * HOURS_PER_ROW,
        while_stopped=float(offered[stopped].sum()) * HOURS_PER_ROW,
        share=lost / expected if expected else 0.0,
        usual_scatter=_scatter(usual, reference.power[learned], int(running.sum())),
        hours_running=float(running.sum()) * HOURS_PER_ROW,
    )


def _running(rows: Production) -> np.ndarray:
    return (rows.power > 0) & np.isfinite(rows.wind) & np.isin(rows.modes, _FREE)


def _plausible(celsius: np.ndarray) -> np.ndarray:
    return np.abs(celsius) < 60


def _equivalent_wind(rows: Production) -> np.ndarray:
    """The speed that would carry the same power in standard air."""
    known = _plausible(rows.celsius)
    kelvin = np.where(known, rows.celsius, np.median(rows.celsius[known])) + 273.15
    return rows.wind * np.cbrt(STANDARD_KELVIN / kelvin)


def _scatter(expected: np.ndarray, power: np.ndarray, rows: int) -> float:
    """Over stretches as long as the window, as far as the reference holds eight of them."""
    starts = np.arange(0, len(power), np.clip(rows, 6, len(power) // 8))[:-1]
    shares = 1 - np.add.reduceat(power, starts) / np.add.reduceat(expected, starts)
    return float(2 * np.std(shares))
