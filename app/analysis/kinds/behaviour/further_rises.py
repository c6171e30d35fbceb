"""A temperature that ARCANA already finds too high, and that rises again. One episode would hide the second fault."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from app.analysis.blocks import Blocks, median_across
from app.analysis.detection.episodes import AUTOENCODER_SOURCE
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.drifts import find_end, first_drift
from app.analysis.kinds.behaviour.parameters import PARAMETERS
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.residuals import BIAS
from app.vocabulary import AlertKind

FURTHER = "further"  # a milestone


def further_rises(setup: Setup, own: Blocks) -> list[Finding]:
    sensors = setup.model.heat.sensors if setup.model.heat else []
    places = [setup.columns.index(name) for name in sensors]
    limits = setup.model.limits.high[places] / setup.sensitivity
    levels = own.columns([BIAS + name for name in sensors]) / limits
    return [
        replace(finding, causes=(Deviation(sensors[column], finding.level * float(limit)),))
        for column, limit in enumerate(limits * setup.model.scaling.spread[places])
        if np.count_nonzero(levels[:, column] > 1) > 1
        for finding in _rises(
            levels[:, column], own.first, places[column], setup.accepted_of(sensors[column], own)
        )
    ]


def _rises(levels: np.ndarray, first_block: int, sensor: int, accepted: Collection[int]) -> list[Finding]:
    """A rise begins against the level of the fortnight before, and ends when it is back at that level."""
    known, cusum, findings = np.flatnonzero(np.isfinite(levels)), PARAMETERS.further, []
    recent = pd.Series(levels[known]).rolling(PARAMETERS.earlier_blocks).median()
    before = np.full(len(levels), np.nan)
    before[known] = recent.shift(PARAMETERS.size_blocks // 2).fillna(0).clip(lower=0)
    for block in accepted:  # the level at which a user accepted it holds at once
        lately = slice(block, block + 2 * PARAMETERS.earlier_blocks)
        before[lately] = np.fmax(
            before[lately], median_across(levels[known[known < block][-PARAMETERS.least_blocks :]])
        )
    rises = levels - before
    first: int | None = 0
    while first is not None and (drift := first_drift(rises, cusum, first)):
        onset, alarm = drift.blocks[0], drift.alarm
        later = known[np.searchsorted(known, alarm, "right") :]
        ended = find_end(levels[later] - before[onset], cusum, np.ones(len(later)))
        ends_by = [block for block in accepted if block > alarm] + (
            [] if ended is None else [int(later[ended])]
        )
        drift = replace(drift, end=min(ends_by, default=None))
        starts, raised, ends = drift.times(first_block)
        level = float(np.nanmedian(levels[onset : alarm + 1]) - before[onset])
        key = f"further:{starts}:{sensor}"
        findings.append(
            Finding(
                AUTOENCODER_SOURCE,
                key,
                AlertKind.BEHAVIOUR,
                starts,
                raised,
                ends,
                level=level,
                milestones={FURTHER: starts},
            )
        )
        first = drift.end
    return findings
