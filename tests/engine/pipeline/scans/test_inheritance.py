"""`pval_nonadditive` and `inheritance`, on effects whose mode is known."""

import numpy as np
import pytest
from brute_force import kruskal_pair
from gene_study import GeneStudy, columns
from scipy import stats

NOISES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape),
    "outliers": lambda rng, shape: rng.normal(size=shape) + 100 * (rng.random(shape) < 0.003),
}


def simulated(means, noise="normal", covariates=False, traits=400, frequency=0.3):
    """One marker, and traits with these means for its genotypes. The first covariate is ancestry."""
    rng, ancestry = np.random.default_rng(0), np.arange(400) % 2
    calls = rng.binomial(2, frequency + 0.15 * ancestry * covariates, (1, 400)).astype(np.int8)
    values, design = np.array(means)[calls] + NOISES[noise](rng, (traits, 400)), None
    if covariates:
        design = np.vstack([ancestry, rng.normal(size=(9, 400))])
        values += rng.normal(0, 0.5, (traits, 10)) @ design
    return GeneStudy(calls, np.array([1]), values, np.ones(traits, int), 10, design)


def shapes(study, *names, **options):
    result = study.scan(scan="cis", p_threshold=1, permutations=0, **options)
    return columns(result, *(names or ("pval_nonadditive", "inheritance")))


@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("slope", [0.2, 0.9, -2.5])
def test_additive_effects_are_not_rejected(slope, noise, covariates):
    pvalues, modes = shapes(simulated(slope * np.arange(3), noise, covariates))
    assert stats.binomtest(int((pvalues < 0.05).sum()), len(pvalues), 0.05).pvalue > 0.002
    assert np.isin(modes, ["additive", "unclear"]).mean() > 0.92
    assert abs(slope) < 0.5 or (modes == "additive").mean() > 0.9


@pytest.mark.parametrize("covariates", [False, True])
@pytest.mark.parametrize(
    ("means", "mode"),
    [
        ((0, 1.2, 1.2), "dominant"),
        ((0, -1.2, -1.2), "dominant"),
        ((0, 0, 1.2), "recessive"),
        ((0, 0, -1.2), "recessive"),
        ((0, 1, 0), "overdominant"),
        ((0, -1, 0.3), "underdominant"),
    ],
)
def test_each_mode_is_named_for_the_effect_allele(means, mode, covariates):
    pvalues, modes = shapes(simulated(means, "skewed", covariates, traits=100))
    assert (pvalues < 0.05).mean() > 0.95 and (modes == mode).mean() > 0.88


@pytest.mark.parametrize("test", ["gkw", "linear", "anova"])
def test_every_test_has_the_column(test):
    (modes,) = shapes(simulated((0, 0, 1.5), traits=30), "inheritance", test=test)
    assert (modes == "recessive").mean() > 0.85


@pytest.mark.parametrize("options", [{"test": "linear"}, {"test": "anova"}, {"adjust": "trait"}])
def test_ancestry_bends_no_additive_effect_whatever_the_test(options):
    rng, ancestry = np.random.default_rng(1), np.arange(400) % 2
    calls = rng.binomial(2, 0.15 + 0.55 * ancestry, (1, 400)).astype(np.int8)
    values = calls + ancestry + rng.normal(size=(200, 400))
    study = GeneStudy(calls, np.array([1]), values, np.ones(200, int), 10, ancestry[None] * 1.0)
    assert (shapes(study, "inheritance", **options)[0] == "additive").mean() > 0.9


def test_the_statistic_is_of_ranks_with_a_line_through_the_medians_taken_out():
    study = simulated((0, 0.8, 1.1), "skewed", traits=5)
    calls, (found,) = study.calls[0], shapes(study, "nonadditive_statistic")
    for values, statistic in zip(study.values, found, strict=True):
        medians = np.array([np.median(values[calls == code]) for code in range(3)])
        aligned = values - stats.linregress(calls, medians[calls]).slope * calls
        trend = 399 * np.corrcoef(stats.rankdata(aligned), calls)[0, 1] ** 2
        assert statistic == pytest.approx(kruskal_pair(aligned, calls)[0] - trend, rel=1e-9)


def test_what_cannot_be_told_is_unclear():
    rare = simulated((0, 1, 2), traits=20, frequency=0.06)
    assert 0 < (rare.calls == 2).sum() < 5 and set(shapes(rare)[1]) == {"unclear"}
    assert set(shapes(rare.but(calls=np.minimum(rare.calls, 1)))[1]) == {"unclear"}
    common = simulated((0, 1, 2), traits=20)
    pvalues, modes = shapes(common.but(values=np.maximum(common.values, 0.5)))
    assert set(pvalues) == {None} and set(modes) == {"unclear"}
