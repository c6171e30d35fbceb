"""ARCANA: the sparse bias whose removal makes a window of rows normal (Roelofs et al. 2021).

The published objective shrinks the bias to nothing when it is run to convergence. This solver instead whitens the
window's mean residual, picks the few shifts that explain it, and fits their sizes without a penalty. Everything
here is in standardised units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.analysis.autoencoder.network import Autoencoder
from app.analysis.autoencoder.scores import Whitening

WINDOW_ROWS = 72  # twelve producing hours
MAX_SHIFTS = 8
MIN_GAIN = 9.0  # of the squared whitened residual: a shift must stand three standard errors out
LARGE_BIAS = 0.4  # from here on the network's response to a bias is not linear enough to ignore
PLAUSIBLE = 6.0
REPAIR_ROUNDS = 3
IMPUTATION_ROUNDS = 8  # a missing value starts from the mean, which can be far off
MAX_MISSING_SHARE = 0.25
_ROWS_AT_ONCE = 256  # few enough to stay in the processor's cache


@dataclass(frozen=True)
class Signatures:
    """How each possible shift shows in a window's mean residual."""

    response: np.ndarray  # (sensors, sensors): row j is the mean residual that a unit bias on sensor j causes
    shifts: np.ndarray  # (shifts, sensors): each sensor alone, then each family of like sensors together
    whitening: Whitening  # of normal windows' mean residuals

    @cached_property
    def white(self) -> np.ndarray:
        return self.shifts @ self.response @ self.whitening.matrix

    @cached_property
    def gram(self) -> np.ndarray:
        gram = self.white @ self.white.T
        return gram + 1e-9 * np.diag(np.diag(gram) + 1)


@dataclass(frozen=True)
class Solution:
    chosen: tuple[int, ...]  # rows of `Signatures.shifts`, the unknown sensors first
    sizes: np.ndarray
    covariance: np.ndarray  # of the sizes
    bias: np.ndarray  # per sensor
    error: np.ndarray  # its standard error; zero for a sensor without a bias
    unknown: np.ndarray  # sensors that were too often missing to be judged
    white: np.ndarray  # the whitened mean residual that was to be explained
    repaired: np.ndarray  # the rows, with estimates in place of missing and heavily biased values
    residuals: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # of the repaired rows


def repair(network: Autoencoder, rows: np.ndarray, doubted: np.ndarray) -> np.ndarray:
    """Replace the doubted values by what the other sensors imply."""
    if not doubted.any():
        return rows
    gappy, rows = np.isnan(rows).any(axis=1), rows.copy()
    for rounds, kind in ((IMPUTATION_ROUNDS, gappy), (REPAIR_ROUNDS, ~gappy)):
        places = np.flatnonzero(kind & doubted.any(axis=1))
        for begin in range(0, len(places), _ROWS_AT_ONCE):
            some = places[begin : begin + _ROWS_AT_ONCE]
            part, columns = rows[some], np.flatnonzero(doubted[some].any(axis=0))
            cells, reconstruct = np.ix_(some, columns), network.reconstructor(part, columns)
            given, is_doubted = part[:, columns], doubted[cells]
            values = np.where(is_doubted, np.clip(np.nan_to_num(given), -PLAUSIBLE, PLAUSIBLE), given)
            for _ in range(rounds):
                values = np.where(is_doubted, reconstruct(values), given)
            rows[cells] = values
    return rows


class Repairs:
    """Rows with some sensors replaced by their estimates, and their residuals. Each choice is worked out once."""

    def __init__(self, network: Autoencoder, rows: np.ndarray) -> None:
        self._network, self._rows = network, rows
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def replacing(self, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Missing values are replaced too."""
        if (key := sensors.tobytes()) not in self._known:
            repaired = repair(self._network, self._rows, np.isnan(self._rows) | sensors)
            self._known[key] = repaired, self._network.residuals(repaired)
        return self._known[key]


def solve(
    network: Autoencoder,
    signatures: Signatures,
    rows: np.ndarray,
    *,
    suspects: Sequence[int] = (),
    forced: Sequence[int] = (),
    favoured: Sequence[int] = (),
    repairs: Repairs | None = None,
) -> Solution:
    """Explain rows, in which NaN is a missing value.

    `suspects` are replaced by their estimates from the start. They and the `favoured` win where sensors cannot be
    told apart. `forced` sensors get a bias whatever the evidence. Solutions for the same rows can share `repairs`.
    """
    repairs = repairs or Repairs(network, rows)
    missing = np.isnan(rows)
    unknown = missing.mean(axis=0) > MAX_MISSING_SHARE
    replaced = unknown | (np.abs(rows) > 2 * PLAUSIBLE).any(axis=0)
    replaced[[*suspects, *forced]] = True
    fixed = list(dict.fromkeys([*np.flatnonzero(unknown).tolist(), *forced]))
    for _ in range(3):
        repaired, residuals = repairs.replacing(replaced)
        removed = np.where(missing, 0, rows - repaired).mean(axis=0, dtype=np.float64) * ~unknown
        residual = residuals.mean(axis=0, dtype=np.float64) + removed @ signatures.response
        white = (residual - signatures.whitening.centre) @ signatures.whitening.matrix
        matches = signatures.white @ white
        chosen = _select(signatures.gram, matches, fixed, [*suspects, *favoured])
        covariance = np.linalg.inv(signatures.gram[np.ix_(chosen, chosen)])
        sizes = covariance @ matches[chosen]
        shifts = signatures.shifts[chosen]
        bias = sizes @ shifts * ~unknown
        # The largest first: its spill-over onto other sensors is gone once it has been repaired.
        large = ~replaced & (np.abs(bias) > max(LARGE_BIAS, 0.5 * np.abs(bias[~replaced]).max(initial=0)))
        if not large.any():
            break
        replaced |= large
    error = np.sqrt(np.maximum((covariance @ shifts * shifts).sum(axis=0), 0)) * ~unknown
    return Solution(tuple(chosen), sizes, covariance, bias, error, unknown, white, repaired, residuals)


def explained_shares(signatures: Signatures, solution: Solution) -> np.ndarray:
    """For each sensor, the share of the squared whitened residual that its bias accounts for."""
    parts = solution.bias * (signatures.white[: len(solution.bias)] @ solution.white)
    return np.clip(parts / max(float(solution.white @ solution.white), 1e-12), 0, 1)


def alternatives(signatures: Signatures, solution: Solution, sensor: int) -> list[int]:
    """Sensors whose bias, in this one's place, would explain the window nearly as well."""
    if sensor not in solution.chosen:
        return []
    others = [shift for shift in solution.chosen if shift != sensor]
    gains = _gains(signatures.gram, signatures.white @ solution.white, others)[: len(solution.bias)]
    rivals = gains > max(gains[sensor] - max(9.0, 0.05 * gains[sensor]), MIN_GAIN / 2)
    return [int(rival) for rival in np.argsort(-gains) if rivals[rival] and rival != sensor][:3]


def _select(gram: np.ndarray, matches: np.ndarray, fixed: list[int], favoured: Sequence[int]) -> list[int]:
    """Add the shift that explains most, and take back any that it makes needless, until none is worth adding."""
    chosen = list(fixed)
    favour = np.ones(len(matches))
    favour[list(favoured)] = 1.3
    for _ in range(2 * MAX_SHIFTS):
        gains = _gains(gram, matches, chosen) * favour
        best = int(gains.argmax())
        if gains[best] < MIN_GAIN or len(chosen) - len(fixed) >= MAX_SHIFTS:
            break
        chosen.append(best)
        if len(chosen) - len(fixed) > 2:
            covariance = np.linalg.inv(gram[chosen][:, chosen])
            losses = (covariance @ matches[chosen]) ** 2 / np.diag(covariance) * favour[chosen]
            weakest = len(fixed) + int(losses[len(fixed) :].argmin())
            if losses[weakest] < MIN_GAIN:
                del chosen[weakest]
    return chosen


def _gains(gram: np.ndarray, matches: np.ndarray, chosen: list[int]) -> np.ndarray:
    """How much of the squared residual each shift would explain on top of the chosen ones."""
    lengths = np.diagonal(gram)
    if not chosen:
        return matches**2 / lengths
    overlaps = gram[chosen]
    weights = np.linalg.solve(overlaps[:, chosen], overlaps)
    remaining = lengths - (overlaps * weights).sum(axis=0)
    independent = remaining > 1e-6 * lengths
    return independent * (matches - matches[chosen] @ weights) ** 2 / np.where(independent, remaining, 1)
