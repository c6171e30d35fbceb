"""Finding a cap on the power: a flat top under what the wind offers, and the time around it in which it holds."""

import numpy as np

from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import following, lasting, or_zero, previous, run_sums


def flat_tops(power: np.ndarray, rated: float) -> np.ndarray:
    """Rows in which the power stays level between idling and rated power."""
    between = (power > 0.05 * rated) & (power < P.highest_cap * rated)
    level = between[1:] & between[:-1] & (np.abs(np.diff(power)) < P.flat_load * rated)
    level = lasting(level, P.flat_rows - 1)
    return (np.append(level, False) | np.append(False, level))[: len(power)]


def find_caps(power: np.ndarray, expected: np.ndarray, rated: float) -> np.ndarray:
    """The cap in kW for each row that lies under one, and NaN for the others.

    Steady wind also gives level rows, but the power then soon rises above them with the wind. A cap is a ceiling.
    """
    flat = flat_tops(power, rated)
    sure = flat & (run_sums(flat, or_zero(expected - power) - P.cap_shortfall * rated) > 0)
    caps, places = np.full(len(power), np.nan), np.arange(len(power))
    if not sure.any():
        return caps
    for nearest in (previous(sure), following(sure)):
        cap, anchor = np.append(power, np.nan)[nearest], np.clip(nearest, 0, len(power) - 1)
        breaches = np.cumsum(above := power > cap + P.cap_band * rated)
        holds = (breaches == breaches[anchor]) & ~above & (np.abs(places - nearest) <= P.cap_reach_rows)
        caps = np.fmax(caps, np.where(holds, cap, np.nan))
    # A weak turbine in steady wind is level too, but neither as still as a controller holds it, nor as often.
    levels = np.cumsum(~(np.abs(np.diff(caps, prepend=np.nan)) < P.cap_band * rated))
    within = sure & np.append(False, sure[:-1])
    movement = run_sums(levels, np.where(within, np.abs(np.diff(power, prepend=0)), 0))
    is_still = movement < P.still_load * rated * run_sums(levels, within)
    return np.where(run_sums(levels, sure) >= np.where(is_still, *P.cap_rows), caps, np.nan)


def may_be_held(power: np.ndarray, expected: np.ndarray, caps: np.ndarray, rated: float) -> np.ndarray:
    """Mark the rows at or near a cap. Only the weak rows stay just under one, so they would bias an estimate."""
    return np.fmax(power + P.cap_band * rated, expected + P.cap_shadow * rated) > caps
