from types import SimpleNamespace

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.kinds.behaviour.corroboration import corroborate
from app.analysis.normal_behaviour.heat.excess import Excess


@pytest.mark.parametrize(("hot_blocks", "is_confirmed"), [(2, False), (3, True)])
def test_six_hot_hours_do_not_confirm_lasting_heat(hot_blocks, is_confirmed):
    values, errors = np.zeros((40, 1)), np.full((40, 1), 2.0)
    values[20 : 20 + hot_blocks] = 7
    model = SimpleNamespace(sensors=["bearing"])
    excess = Excess(model, 0, values, np.ones(40), np.ones(1), errors, errors, own=None)
    steps = (BLOCK_STEPS * block for block in (20, 23, 30))
    finding = Finding("autoencoder", "", "behaviour", *steps, (Deviation("bearing", 5),))
    assert (corroborate(finding, excess) is not None) == is_confirmed
