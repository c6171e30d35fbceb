import numpy as np
import pytest

from app.analysis.autoencoder.scores import false_discovery_threshold, robust_whitening


def test_a_small_step_across_a_correlation_scores_higher_than_a_large_one_along_it():
    residuals = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 20_000)
    along, across = robust_whitening(residuals, shrinkage=0, trimmed=0).distances(
        np.array([[2, 2], [0.5, -0.5]])
    )
    assert along == pytest.approx(np.sqrt(8 / 1.99 / 2), rel=0.03)
    assert across == pytest.approx(np.sqrt(0.5 / 0.01 / 2), rel=0.03)


def test_a_few_faulty_rows_in_the_reference_do_not_widen_what_is_normal():
    residuals = np.random.default_rng(0).normal(size=(5000, 4))
    residuals[:100, 0] += 50
    assert robust_whitening(residuals, shrinkage=0).distances(np.array([[10.0, 0, 0, 0]]))[0] > 4.5


def test_the_false_discovery_threshold_is_the_lowest_that_meets_the_rate():
    normal, faulty = np.arange(1.0, 11), np.array([5.5, 8.5, 9.5, 11, 12, 13, 14])
    assert false_discovery_threshold(normal, faulty, rate=0.2) == 9.5  # above it: one normal row, four faulty
    assert false_discovery_threshold(normal, normal - 0.5, rate=0.2) is None
