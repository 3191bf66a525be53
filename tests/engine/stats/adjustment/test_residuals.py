import numpy as np
import pytest
from brute_force import residuals
from scipy.stats import rankdata

from krux_engine.stats.adjustment.residuals import adjust


@pytest.mark.parametrize("missing", [0, 0.1, 0.6])
def test_residuals_equal_least_squares_over_the_present_samples(missing):
    rng = np.random.default_rng(1)
    covariates = np.vstack([rng.normal(1e4, 1, (3, 50)), np.arange(50) < 2, rng.random(50) < 0.5])
    values = np.where(rng.random((30, 50)) < missing, np.nan, rng.normal(20, 3, (30, 50)))
    traits = adjust(values, covariates)
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(traits.values, [residuals(row, centred) for row in values], atol=1e-9)
    ranks = [np.linalg.matrix_rank(np.c_[np.ones(50), centred.T][~np.isnan(row)]) for row in values]
    np.testing.assert_array_equal(traits.slope_df, (~np.isnan(values)).sum(axis=1) - ranks - 1)


def test_without_covariates_values_are_ranked_as_they_are():
    values = np.array([[1e-30, 2e-30, 1e9]])  # Subtracting the mean would tie the first two.
    np.testing.assert_array_equal(adjust(values).values, values)


def test_equal_values_and_covariates_stay_tied():
    rng = np.random.default_rng(2)
    covariates = np.tile(rng.normal(size=(6, 20)), 5)
    values = rng.poisson(1, (40, 100)).astype(float)
    adjusted = adjust(values, covariates).values
    same = (values[:, :, None] == values[:, None, :]) & (np.arange(100)[:, None] % 20 == np.arange(100) % 20)
    np.testing.assert_array_equal(adjusted[:, :, None] == adjusted[:, None, :], same)


def test_residuals_equal_in_exact_arithmetic_tie_across_batches():
    rng = np.random.default_rng(3)
    batch = np.arange(60) // 20
    values = rng.poisson(2, (200, 60))
    twenty_times = 20 * values - values.reshape(200, 3, 20).sum(axis=2)[:, batch]
    adjusted = adjust(values, np.array([batch == 1, batch == 2], float)).values
    np.testing.assert_array_equal(rankdata(adjusted, axis=1), rankdata(twenty_times, axis=1))


def test_constant_explained_and_empty_traits_have_nothing_left():
    rng = np.random.default_rng(4)
    covariates = rng.normal(size=(2, 30))
    few = np.where(np.arange(30) < 3, rng.normal(size=30), np.nan)
    slight = covariates[0] + 1e-7 * rng.normal(size=30)
    values = np.array(
        [np.full(30, 0.1), 1e6 + 3 * covariates[0] - covariates[1], np.full(30, np.nan), few, slight]
    )
    assert (adjust(values, covariates).sum_squares > 0).tolist() == [False, False, False, False, True]
