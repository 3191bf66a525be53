import numpy as np
import pytest

from krux_engine.stats.significance.fdr import empirical_fdr


@pytest.mark.parametrize("held", [24, 100, 1 << 20])
@pytest.mark.parametrize(
    ("real_count", "null_count", "digits"),
    [(300, 700, 1), (300, 700, 9), (200, 0, 1), (0, 5, 1), (99, 99, -2)],
)
def test_fdr_equals_the_definition_however_little_is_held(real_count, null_count, digits, held):
    rng = np.random.default_rng(1)
    real, null = rng.exponential(2, real_count).round(digits), rng.exponential(1, null_count).round(digits)
    fdr, qval = np.empty((2, real_count))
    empirical_fdr(real, null, 2, fdr, qval, held=held)
    expected = np.array([(null >= score).sum() / 2 / (real >= score).sum() for score in real])
    np.testing.assert_allclose(fdr, expected)
    np.testing.assert_allclose(qval, [min(1, expected[real <= score].min()) for score in real])


def test_scores_that_differ_by_rounding_alone_are_tied():
    fdr, qval = np.empty((2, 2))
    empirical_fdr(np.array([3.0, 3.0 + 4e-16]), np.array([3.0 - 4e-16]), 1, fdr, qval)
    assert fdr.tolist() == [0.5, 0.5]
