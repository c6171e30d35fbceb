import warnings

import numpy as np
import pytest

from app.analysis.blocks import median_across


@pytest.mark.parametrize("layers", [1, 2, 5, 8, 9, 20])
@pytest.mark.parametrize("cells", [3, 2000, 12_000])
def test_the_median_across_layers_skips_missing_values_as_numpy_does(layers, cells):
    random = np.random.default_rng(layers)
    values = random.normal(size=(layers, cells)).astype(np.float32)
    values[random.random(values.shape) < random.random(cells)] = np.nan
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(median_across(values), np.nanmedian(values, axis=0))
