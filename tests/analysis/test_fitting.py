from dataclasses import replace

import numpy as np

from app.analysis.autoencoder.fitting import fit_autoencoder
from app.analysis.autoencoder.network import default_recipe

NOISE = 0.1


def correlated_rows(sensors):
    random = np.random.default_rng(0)
    rows = random.standard_normal((4000, 3)) @ random.standard_normal((3, sensors))
    return (rows / rows.std(axis=0) + NOISE * random.standard_normal(rows.shape)).astype(np.float32)


def test_a_network_as_wide_as_an_offshore_turbine_learns_down_to_the_noise():
    rows = correlated_rows(250)
    network = fit_autoencoder(rows[:3000], replace(default_recipe(250), steps=100), seed=0)
    assert np.std(network.residuals(rows[3000:])) < 1.5 * NOISE
    assert {weights.dtype for weights in network.weights} == {np.dtype(np.float32)}


def test_training_on_family_shifts_keeps_more_of_such_a_shift_in_the_residual():
    rows = correlated_rows(12)
    own = 0.3 * np.random.default_rng(1).standard_normal((len(rows), 1))
    rows[:, :3] = rows[:, :1] + own  # three phases that agree better with each other than with the rest
    family = (np.arange(12) < 3).astype(float)
    recipe = replace(default_recipe(12), steps=400)

    def kept(families):
        network = fit_autoencoder(rows, recipe, seed=0, families=families)
        return network.residuals(rows + 2 * family.astype(np.float32))[:, :3].mean()

    assert kept(family[None]) > 1.3 * kept(None)


def test_the_mean_residual_under_each_sensors_bias_is_that_of_the_biased_rows():
    rows = correlated_rows(12)[:200]
    network = fit_autoencoder(rows, replace(default_recipe(12), steps=20), seed=0)
    one_by_one = [network.residuals(rows + bias).mean(axis=0) for bias in -0.5 * np.eye(12)]
    np.testing.assert_allclose(network.mean_residuals(rows, -0.5), one_by_one, atol=1e-5)
