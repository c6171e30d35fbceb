import warnings

import numpy as np
import pytest

from app.analysis.blocks import median_across, shared_part
from app.analysis.drifts import Cusum, find_drifts


@pytest.mark.parametrize("layers", [1, 2, 5, 8, 9, 20])
@pytest.mark.parametrize("cells", [3, 2000, 12_000])
def test_the_median_across_layers_skips_missing_values_as_numpy_does(layers, cells):
    random = np.random.default_rng(layers)
    values = random.normal(size=(layers, cells)).astype(np.float32)
    values[random.random(values.shape) < random.random(cells)] = np.nan
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(median_across(values), np.nanmedian(values, axis=0))


def test_what_the_farm_last_shared_stands_in_for_neighbours_that_have_stopped():
    neighbours = np.zeros((3, 2, 12), np.float32)
    neighbours[:, 0] = 8  # the first sensor has shifted on all of them
    neighbours[0, 1] = 20  # the second is a fault of one
    neighbours[1:, :, 10:] = neighbours[0, :, 11] = np.nan
    assert shared_part(neighbours).tolist() == [[8] * 12, [0] * 10 + [10, 0]]


def test_a_single_neighbour_counts_for_half():
    assert shared_part(np.float32([[6, 6, np.nan]])).tolist() == [3, 3, 0]


def test_noise_before_a_large_step_does_not_date_it_early():
    (drift,) = find_drifts(np.array([0] * 5 + [1.1] * 10 + [4] * 10), Cusum(1.0, 7.0, 2.0, 0.5, 10.0))
    assert drift.blocks[0] == 15
