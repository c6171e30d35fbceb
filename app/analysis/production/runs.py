"""Runs of consecutive rows."""

import numpy as np


def run_numbers(labels: np.ndarray) -> np.ndarray:
    """For each row, the number of its run of equal labels."""
    return np.cumsum(np.append(False, labels[1:] != labels[:-1]))[: len(labels)]


def run_sums(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the sum of the values over its run."""
    is_edge = np.ones(len(labels) + 1, bool)
    is_edge[1:-1] = labels[1:] != labels[:-1]
    edges = is_edge.nonzero()[0]
    return np.add.reduceat(values, edges[:-1], dtype=float).repeat(edges[1:] - edges[:-1])


def lasting(mask: np.ndarray, rows: int) -> np.ndarray:
    return mask & (run_sums(mask, mask) >= rows)


def previous(mask: np.ndarray) -> np.ndarray:
    """The index of the nearest marked row at or before each row, or -1."""
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask)), -1))


def following(mask: np.ndarray) -> np.ndarray:
    """The index of the nearest marked row at or after each row, or the number of rows."""
    return len(mask) - 1 - previous(mask[::-1])[::-1]


def centred_sums(values: np.ndarray, rows: int) -> np.ndarray:
    """Over an odd number of rows around each one."""
    half = rows // 2
    sums = np.concatenate([np.zeros(half + 1), values, np.zeros(half)]).cumsum()
    return sums[2 * half + 1 :] - sums[: len(values)]


def or_zero(values: np.ndarray) -> np.ndarray:
    """Put 0 for NaN. `np.nan_to_num` takes three times as long, since it also looks for infinities."""
    return np.where(np.isnan(values), 0, values)


def netted(short: np.ndarray, spell: np.ndarray) -> np.ndarray:
    """Each spell's net shortfall, shared among its short rows. Counting those alone would count noise as loss."""
    if not spell.any():
        return np.zeros(len(short))
    gross = np.where(spell, np.maximum(short, 0), 0)
    total, net = run_sums(spell, gross), np.maximum(run_sums(spell, np.where(spell, short, 0)), 0)
    return gross * np.divide(net, total, out=np.zeros(len(short)), where=total > 0)
