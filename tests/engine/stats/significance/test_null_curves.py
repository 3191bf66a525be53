"""Null curves against nulls whose tail is known."""

import numpy as np
import pytest

from krux_engine.stats.significance.null_curves import (
    FAILED,
    ONE_MARKER,
    TAIL,
    fit_curves,
    permutation_pvalues,
)


def best_of_independent(tests, windows, rounds, seed=0):
    return np.sort(-np.log10(np.random.default_rng(seed).beta(1, tests, (windows, rounds))), axis=1)


def fitted(curves, score):
    return curves.pvalues(np.broadcast_to(score, len(curves.fit)), np.full(len(curves.fit), np.nan))


@pytest.mark.parametrize("tests", [2, 30, 5000])
def test_the_best_of_independent_tests_gets_sidaks_p_value(tests):
    curves = fit_curves(best_of_independent(tests, 60, 10_000))
    assert (curves.fit == TAIL).all()
    for chance, error in (0.9, 0.01), (0.45, 0.01), (0.04, 0.03), (1e-3, 0.07), (1e-5, 0.15):
        score = -np.log10(-np.expm1(np.log1p(-chance) / tests))
        assert np.median(fitted(curves, score)) == pytest.approx(chance, rel=error)


@pytest.mark.parametrize("rounds", [20, 100, 1000])
def test_a_smooth_null_seldom_fails(rounds):
    assert (fit_curves(best_of_independent(100, 1000, rounds)).fit == FAILED).mean() <= 0.002


def test_a_higher_score_never_has_a_higher_p_value_and_far_out_falls_no_faster_than_the_nominal():
    curves = fit_curves(best_of_independent(100, 20, 200))
    pvalues = np.array([fitted(curves, score) for score in np.r_[np.linspace(0, 12, 200), 50, 60, 1000]])
    assert (np.diff(pvalues, axis=0) <= 0).all() and (pvalues[0] == 1).all() and (pvalues[-1] > 0).all()
    assert (pvalues[-2] / pvalues[-3] >= 0.999e-10).all()


@pytest.mark.parametrize("level", [0.5, 0.33, 0.1, 0.012, 1e-5, 1e-9])
def test_scores_at_a_level_have_that_p_value(level):
    nulls = np.vstack([best_of_independent(100, 3, 1000), best_of_independent(1, 1, 1000)])
    curves = fit_curves(nulls, one_test=np.arange(4) == 3)
    assert curves.fit.tolist() == [TAIL, TAIL, TAIL, ONE_MARKER]
    np.testing.assert_allclose(fitted(curves, curves.thresholds_at(level)), level, rtol=1e-8)


def test_lumpy_and_heavy_nulls_fail_and_their_thresholds_hold_by_counting():
    smooth = best_of_independent(100, 1, 5000)[0]
    heavy = np.where(np.arange(5000) >= 4960, smooth + 20, smooth)
    nulls = np.array([smooth.round(), np.ones(5000), heavy, smooth])
    curves = fit_curves(nulls, one_test=np.arange(4) == 3)
    assert (curves.fit == FAILED).all()
    for level in 0.5, 0.06, 0.004:
        assert (permutation_pvalues(nulls, curves.thresholds_at(level) * (1 + 1e-9)) <= level).all()
    assert np.isinf(curves.thresholds_at(1e-4)).all()


def test_a_null_score_that_only_rounding_parts_from_the_observed_one_counts():
    assert permutation_pvalues(np.array([[3 - 1e-14, 3 - 1e-6, 1]]), np.array([3.0])) == 0.5
