"""The figures that a sensor's residual gives."""

import numpy as np
import pytest

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.normal_behaviour.residuals import Residual


@pytest.mark.parametrize(("last", "trend"), [(2, "easing"), (11, "steady")])
def test_a_deviation_that_has_just_come_back_is_not_easing(last, trend):
    values, ones = np.append(np.linspace(10, 2, 69), [last] * 3), np.ones(72)
    assert Residual(0, values, 0 * ones, ones, ones, ones).size(0, None, 1).trend == trend


@pytest.mark.parametrize(
    ("standing", "after", "is_mended"), [(5, 7, True), (0, 7, False), (5, 10, False), (12, 11, False)]
)
def test_a_repair_need_not_remove_what_the_sensor_showed_before_its_fault(standing, after, is_mended):
    values, ones = np.repeat([standing, 13.0, after], 100), np.ones(300)
    residual = Residual(0, values, 0 * ones, ones, 9 * ones, ones)
    assert residual.is_mended(200 * BLOCK_STEPS, 100 * BLOCK_STEPS, 1) == is_mended
