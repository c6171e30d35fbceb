"""`Tracker`, as a program written against an earlier release drives it."""

import numpy as np
import pytest
from app.analysis.tracking.tracker import Tracker

from tests.analysis.detectors.turbine import BEARING, FIRST, day_of, days, later


def test_a_tracker_that_is_saved_and_restored_finds_an_offset_and_a_gap(trained):
    signals = later().loc[days(0, 12), trained.columns]
    signals.loc[days(2), BEARING] += 6
    signals.loc[days(8, 9)] = np.nan
    half = np.zeros(6 * 144, np.uint8)
    first, second = Tracker(trained.model, FIRST), Tracker(trained.model, FIRST)
    assert first.advance(signals.loc[days(0, 6)], half).ended == []
    second.restore(first.to_arrays())
    (gap,) = second.advance(signals.loc[days(6, 12)], half).ended
    (offset,) = second.open_episodes(second.position)

    assert (gap.kind, day_of(gap.starts), day_of(gap.ends)) == ("data_gap", 8, 9)
    assert day_of(offset.starts) == pytest.approx(2, abs=0.3)
    (shift,) = offset.evidence.shifts
    assert trained.columns[shift.sensor] == BEARING
    assert shift.bias * trained.model.scaling.spread[shift.sensor] == pytest.approx(6, abs=0.8)
