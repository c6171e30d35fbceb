"""The heat model's word on what the autoencoder finds in a temperature.

The autoencoder predicts each sensor from the others, so a cool sensor makes its twin look hot. Load and weather
cannot be fooled that way.
"""

from dataclasses import replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, median_across
from app.analysis.detection.findings import Finding, Span
from app.analysis.drifts import Cusum
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.analysis.normal_behaviour.heat.excess import Excess

CONFIRMED, CONTRADICTED = "confirmed", "contradicted"  # milestones


def corroborate(finding: Finding, excess: Excess, *, raised_already: bool = False) -> Finding | None:
    """The finding, for as long as the heat model sees it too or cannot say. None if it never does."""
    first = finding.causes[0]
    if first.sensor not in excess.model.sensors:
        return finding
    sensor, start = excess.model.sensors.index(first.sensor), excess.place(finding.starts)
    seen = np.sign(first.size) * excess.values[:, sensor]
    errors, levels = excess.errors[:, sensor], seen / excess.limits[:, sensor]
    # In each block, since the mean of a few would let one hot morning pass for lasting heat.
    is_beyond = np.where(np.isnan(seen), np.nan, seen >= np.fmin(errors, abs(first.size)) / 2)
    is_beyond_model = _trailing_means(is_beyond, PARAMETERS.least_blocks) == 1
    if first.size > 0:  # heat may mean a failure, so less confirms it, and where the part stood before counts
        seen = seen - np.fmin(median_across(seen[max(start - PARAMETERS.before, 0) : start]), 0)
        levels = seen / np.clip(first.size, PARAMETERS.least_errors * errors, errors)
    lately = _trailing_means(seen, PARAMETERS.size_blocks)
    levels[:start] = np.nan
    plain = _trailing_means(seen / errors, PARAMETERS.least_blocks) >= PARAMETERS.plain
    lasting = np.flatnonzero(
        is_beyond_model & (plain | (lately >= PARAMETERS.least_mean * excess.kelvin[sensor]))
    )
    spans = _spans(finding, excess, levels, lasting, PARAMETERS.confirming)
    if spans and spans[0][1] > finding.raised + PARAMETERS.promptly:  # in time, chance confirms anything
        spans = _spans(finding, excess, levels, lasting, PARAMETERS.confirming_late)

    deadline = finding.raised + PARAMETERS.patience
    cannot_say = np.isfinite(levels[: excess.place(deadline)]).sum() < PARAMETERS.least_blocks
    if cannot_say and deadline <= min((excess.first + len(seen)) * BLOCK_STEPS, finding.ends or deadline):
        return finding if raised_already else replace(finding, raised=deadline)
    if not spans:
        return _with(finding, CONTRADICTED, finding.raised) if raised_already else None
    finding = _with(finding, CONFIRMED, spans[0][1])
    if raised_already:
        return finding
    raised = max(finding.raised, spans[0][1])
    ends = min((step for step in (finding.ends, spans[-1][2]) if step is not None), default=None)
    later = [(began, known, until) for began, known, until in spans[1:] if known < finding.until]
    # If the heat model saw nothing at first, the autoencoder's start was another matter.
    starts = spans[0][0] if spans[0][0] > finding.starts + 4 * BLOCK_STEPS else finding.starts
    episodes = ((starts, raised, spans[0][2]), *later) if later else ()
    return replace(finding, starts=starts, raised=raised, episodes=episodes).ended(ends)


def _with(finding: Finding, milestone: str, step: int) -> Finding:
    return replace(finding, milestones=finding.milestones | {milestone: step})


def _spans(
    finding: Finding, excess: Excess, levels: np.ndarray, lasting: np.ndarray, cusum: Cusum
) -> list[Span]:
    """Each time that the heat model sees the same while the finding lasts."""
    spans = []
    for drift in excess.drifts(levels, cusum):
        if len(sure := np.intersect1d(drift.blocks[drift.blocks >= drift.alarm], lasting)):
            starts, raised, ends = replace(drift, alarm=int(sure[0])).times(excess.first)
            if raised <= (finding.ends or raised) + BLOCK_STEPS and (ends is None or ends > finding.raised):
                spans.append((starts, raised, ends))
    return spans


def _trailing_means(seen: np.ndarray, blocks: int) -> np.ndarray:
    """Over that many blocks with a value, so that what has only just begun counts for less."""
    known, means = np.flatnonzero(np.isfinite(seen)), np.full(len(seen), np.nan)
    if len(known):
        means[known] = np.convolve(seen[known], np.ones(blocks))[: len(known)] / blocks
    return means
