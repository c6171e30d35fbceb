"""The figures that a sensor's residual gives."""

import numpy as np
import pytest

from app.analysis.normal_behaviour.residuals import Residual


@pytest.mark.parametrize(("last", "trend"), [(2, "easing"), (11, "steady")])
def test_a_deviation_that_has_just_come_back_is_not_easing(last, trend):
    values, ones = np.append(np.linspace(10, 2, 69), [last] * 3), np.ones(72)
    assert Residual(0, values, 0 * ones, ones, ones, ones).size(0, None, 1).trend == trend
