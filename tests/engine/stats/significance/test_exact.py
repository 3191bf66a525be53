"""The exact null of H, against enumeration with SciPy, closed forms, and the course notes' example."""

import doctest
import itertools
import math

import numpy as np
import pytest
from scipy import stats

from krux_engine.stats.significance import exact
from krux_engine.stats.significance.exact import critical_value, exact_pvalue
from krux_io.errors import InputError

SEATBELTS = [
    [15.791, 12.595, 10.405, 9.836, 8.729, 9.608],
    [16.193, 11.937, 11.968, 9.376, 9.227, 8.539],
    [11.870, 9.400, 9.322, 8.200, 8.020, 8.671],
    [9.681, 9.764, 9.154, 8.330, 8.388, 7.888],
]
SMALL_SIZES = [(1, 1), (1, 6), (5, 4), (3, 1, 2), (3, 3, 3), (2, 1, 9), (2, 2, 1, 3), (1, 2, 1, 1, 1, 1)]


def labels(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def deals(samples, sizes):
    """Every way to split the samples into groups of these sizes, as one flat tuple each."""
    if not sizes:
        yield ()
        return
    for first in itertools.combinations(samples, sizes[0]):
        for rest in deals([sample for sample in samples if sample not in first], sizes[1:]):
            yield first + rest


def kruskal(rows, sizes):
    return stats.kruskal(*np.split(rows, np.cumsum(sizes)[:-1], axis=-1), axis=-1).statistic


def enumerated(values, sizes):
    return kruskal(values[np.array(list(deals(range(len(values)), sizes)))], sizes)


def small_trait(sizes, levels):
    order = np.random.default_rng([*sizes, levels]).permutation(sum(sizes))
    return (order % levels).astype(float)


@pytest.mark.parametrize("levels", [2, 3, 5, 100])
@pytest.mark.parametrize("sizes", SMALL_SIZES)
def test_pvalues_and_critical_values_equal_full_enumeration(sizes, levels):
    values = small_trait(sizes, levels)
    null = enumerated(values, sizes)

    def tail(statistic):
        return np.mean(null >= statistic - 1e-9)

    for trait in (values, np.sort(values)):
        statistic = kruskal(trait, sizes)
        expected = (pytest.approx(statistic, abs=1e-9), pytest.approx(tail(statistic), rel=1e-12), 0, "exact")
        assert exact_pvalue(trait, labels(sizes)) == expected
    for alpha in (0.01, 0.05, 0.3):
        least = min((h for h in np.unique(null) if tail(h) <= alpha), default=math.inf)
        found = critical_value(sizes, alpha, values=values)
        assert found == (pytest.approx(least), pytest.approx(tail(least)), 0, "exact")


def test_course_notes_example():
    values, groups = np.ravel(SEATBELTS), labels([6] * 4)
    found = exact_pvalue(values, groups)
    assert (found.statistic, found.method) == (pytest.approx(6.926667, abs=1e-6), "exact")
    shuffled = np.random.default_rng(0).permuted(np.tile(values, (100_000, 1)), axis=1)
    sampled = np.mean(kruskal(shuffled, [6] * 4) >= found.statistic - 1e-9)
    assert found.pvalue == pytest.approx(sampled, abs=4 * math.sqrt(sampled / 100_000))
    assert found.pvalue > 0.05


def test_two_groups_equal_the_exact_mann_whitney_test():
    values = np.random.default_rng(1).normal(size=400)
    values[:6] += 1
    expected = stats.mannwhitneyu(values[:6], values[6:], method="exact").pvalue
    assert exact_pvalue(values, labels([6, 394]))[1:] == (pytest.approx(expected, rel=1e-10), 0, "exact")


@pytest.mark.parametrize("sizes", [(3, 4997), (40, 60)])
def test_the_farthest_tail_keeps_its_digits(sizes):
    found = exact_pvalue(np.arange(sum(sizes)), labels(sizes))
    assert found.pvalue == pytest.approx(2 / math.comb(sum(sizes), sizes[0]), rel=1e-10, abs=0)


def test_a_two_valued_trait_follows_the_hypergeometric_law():
    values = np.r_[np.ones(20), np.zeros(10), np.ones(80), np.zeros(190)]
    law = stats.hypergeom(300, 100, 30)
    assert exact_pvalue(values, labels([30, 270])).pvalue == pytest.approx(law.sf(19) + law.pmf(0), rel=1e-9)


@pytest.mark.parametrize("sizes", [(2, 1, 9), (3, 3, 3), (4, 4, 2, 1), (1, 4, 60)])
def test_simulation_lies_within_its_stated_error(sizes):
    values = small_trait(sizes, 5)
    truth = exact_pvalue(values, labels(sizes)).pvalue
    runs = [
        exact_pvalue(values, labels(sizes), method="simulation", simulations=999, seed=s) for s in range(60)
    ]
    errors = np.array([(run.pvalue - truth) / run.error for run in runs])
    assert {run.method for run in runs} == {"simulation"}
    assert abs(errors.mean()) < 0.5
    assert 0.7 < errors.std() < 1.3


@pytest.mark.parametrize("sizes", [(100, 150, 200), (211, 2003, 2999), (3, 1009, 1013, 30011)])
def test_large_groups_are_simulated_and_near_chi_squared(sizes):
    values = np.random.default_rng(2).normal(size=sum(sizes)).round(1)
    found = exact_pvalue(values, labels(sizes), simulations=1500)
    assert (found.statistic, found.method) == (pytest.approx(kruskal(values, sizes), abs=1e-9), "simulation")
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, len(sizes) - 1), abs=4 * found.error)


def test_a_simulated_pvalue_is_never_zero_and_depends_only_on_the_seed():
    groups = labels([100, 100, 100])
    assert exact_pvalue(np.arange(300), groups, simulations=99).pvalue == 0.01
    random = np.random.default_rng(3)
    values, order = random.normal(size=300), random.permutation(300)
    first = exact_pvalue(values, groups, simulations=2000)
    assert first == exact_pvalue(values[order], 2 - groups[order], simulations=2000)
    assert first != exact_pvalue(values, groups, simulations=2000, seed=2)


def test_a_simulated_critical_value_holds_its_level():
    found = critical_value([60, 70, 80], 0.05, simulations=20_000)
    assert found.method == "simulation"
    assert found.pvalue <= 0.05
    assert stats.chi2.sf(found.statistic, 2) == pytest.approx(0.05, abs=4 * found.error)


def test_missing_samples_are_left_out_before_ranking():
    complete = exact_pvalue([3, 1, 4, 1, 5], [0, 0, 7, 2, 2])
    assert exact_pvalue([3, 2, 1, np.nan, 4, 1, 9, 5], [0, -1, 0, 1, 7, 2, np.nan, 2]) == complete
    assert exact_pvalue(np.ma.masked_equal([3, 1, 4, 1, 5, 2], 2), [0, 0, 7, 2, 2, 2]) == complete
    assert critical_value([4, 0, 5], 0.05) == critical_value([5, 4], 0.05)


@pytest.mark.parametrize(
    ("values", "groups"), [([1, 2, 3], [1, 1, -1]), ([2, 2, 2], [0, 1, 1]), ([np.nan, 1], [0, -1]), ([], [])]
)
def test_one_group_or_a_constant_trait_is_no_test(values, groups):
    found = exact_pvalue(values, groups)
    assert np.isnan(found[:3]).all()
    assert found.method == "none"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact_pvalue([1, 2], [0, 1, 1]), "2 values but 3 groups"),
        (lambda: exact_pvalue([[1, 2]], [0, 1]), "shape"),
        (lambda: exact_pvalue([1, 2], ["AA", "AB"]), "groups must be numbers"),
        (lambda: exact_pvalue([1, 2], [0, 0.9]), "0.9.*whole numbers"),
        (lambda: exact_pvalue([1, 2], [0, 1], method="fast"), "auto, exact, simulation"),
        (lambda: exact_pvalue([1, 2], [0, 1], simulations=0), "simulations is 0"),
        (lambda: exact_pvalue([1, 2], [0, 1], seed=-1), "seed is -1"),
        (lambda: exact_pvalue(range(300), labels([100] * 3), method="exact"), "too many outcomes"),
        (lambda: critical_value([3, 3], 5), "alpha is 5"),
        (lambda: critical_value([3, 0], 0.05), "at least two"),
        (lambda: critical_value([3, 2.5], 0.05), "whole numbers"),
        (lambda: critical_value([3, 3], 0.05, values=[1, 2]), "6 samples, but there are 2"),
        (lambda: critical_value([1, 1], 0.05, values=[1, 1]), "equal"),
        (lambda: critical_value([100] * 3, 1e-8), "cannot show a level of 1e-08"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_docstrings_run():
    assert doctest.testmod(exact) == (0, 2)
