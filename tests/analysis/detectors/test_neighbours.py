"""What three neighbours show of a change of 8 °C that begins in block 40."""

from types import SimpleNamespace

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.detection.findings import SHARED, Deviation, Finding
from app.analysis.detection.neighbours import as_notice, farms_rise
from app.analysis.normal_behaviour.heat.excess import column_of
from app.analysis.normal_behaviour.residuals import Residual

RISE = np.where(np.arange(100) < 40, 0.0, 8.0)


def rise_at(block, residuals):
    """In a calm, the farm's last level is taken to hold."""
    excess = SimpleNamespace(
        model=SimpleNamespace(sensors=["oil"]),
        place=lambda step: step // BLOCK_STEPS,
        common=np.nan_to_num(residuals)[:, None],
        kelvin=[1],
    )
    neighbours = [Blocks(0, [column_of("oil")], residuals[:, None])] * 3
    return farms_rise("oil", block * BLOCK_STEPS, SimpleNamespace(excess=excess, neighbours=neighbours))


def test_one_low_block_does_not_hide_the_farms_rise():
    assert rise_at(60, np.where(np.arange(100) == 59, 1, RISE)) == 8


def test_a_rise_that_came_in_a_calm_counts_once_the_farm_has_run_for_a_day():
    calm = RISE.copy()
    calm[30:60] = np.nan
    assert (rise_at(60, calm[:64]), rise_at(60, calm)) == (0, 8)


def test_a_rise_that_begins_with_the_spike_does_not_excuse_it():
    assert rise_at(40, RISE) == 0


@pytest.mark.parametrize(("shared", "began"), [(RISE, 40), (np.full(100, 8.0), 80), (0 * RISE, 80)])
def test_a_notice_that_is_found_late_begins_when_the_farms_change_did(shared, began):
    ones = np.ones(100)
    context = SimpleNamespace(residual=lambda _: Residual(0, 0 * ones, shared, ones, ones, ones))
    late = Finding("", "", "behaviour", 80 * BLOCK_STEPS, 84 * BLOCK_STEPS, causes=(Deviation("oil", 8),))
    assert as_notice(late, context, SHARED).starts == began * BLOCK_STEPS
