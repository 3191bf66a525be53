"""Independent signals, by `--conditional`."""

import numpy as np
import pytest
from brute_force import additive_fit, adjusted_pair, kruskal_pair, residuals
from gene_study import GeneStudy, columns, linked_calls
from scipy import stats

import krux_engine

pytestmark = pytest.mark.slow

ONE, TWO, NONE = "t000", "t001", "t002"


def planted(samples=300, first=1.5, second=0.7):
    """A trait with marker 10's effect, one that also has marker 45's, and one with neither."""
    rng = np.random.default_rng(1)
    calls, covariates = linked_calls(rng, 60, samples), rng.normal(size=(2, samples))
    values = rng.normal(size=(3, samples))
    values[:2] += first * calls[10]
    values[1] += second * (calls[45] > 0) * 1.5
    return GeneStudy(calls, np.arange(1, 61), values, np.array([30] * 3), 100), covariates


def signals(result):
    found = {}
    for trait, variant, rank, count in zip(
        *columns(result, "phenotype_id", "variant_id", "rank", "num_signals"), strict=True
    ):
        found.setdefault(trait, [])
        if count:
            found[trait].append(variant)
            assert rank == len(found[trait]) <= count
    return found


def with_outlier(study):
    values = study.values.copy()
    values[:, np.argmax(study.calls[10])] = 1e6
    return study.but(values=values)


def with_missing_calls(study):
    return study.but(
        calls=np.where(np.random.default_rng(2).random(study.calls.shape) < 0.1, -1, study.calls)
    )


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda study: study, {}),
        (lambda study: study.but(values=np.exp(2 * study.values)), {}),
        (lambda study: study.but(values=study.values.round()), {}),
        (with_outlier, {}),
        (with_missing_calls, {}),
        (with_missing_calls, {"test": "linear"}),
        (lambda study: study, {"test": "anova"}),
    ],
    ids=["plain", "skewed", "tied", "outlier", "missing", "linear", "anova"],
)
def test_two_planted_signals_are_found_as_two_and_one_as_one(change, options):
    result = change(planted()[0]).scan(conditional=True, permutations=1000, fdr=0.01, **options)
    assert signals(result) == {ONE: ["m010"], TWO: ["m010", "m045"], NONE: []}
    assert "Signals  3, with several in 1 of the eGenes" in result.summary()
    assert "lead_remains" not in result.info()["tally"]["remarks"]


def test_a_second_signal_is_found_where_the_only_gene_is_a_strong_one():
    result = planted()[0].scan(conditional=True, permutations=300, traits=[TWO])
    assert signals(result) == {TWO: ["m010", "m045"]}
    assert result.info()["egenes"]["cutoff"] == 0.05


def test_signals_are_found_in_uncertain_genotypes():
    study = planted()[0]
    chances = 0.8 * np.eye(3)[study.calls] + 0.2 * np.random.default_rng(0).dirichlet([1, 1, 1], (60, 300))
    result = study.scan(
        study.genotypes(probabilities=chances), test="gkw", conditional=True, permutations=500, fdr=0.01
    )
    assert signals(result) == {ONE: ["m010"], TWO: ["m010", "m045"], NONE: []}


@pytest.mark.parametrize("adjust", ["both", "trait"])
def test_a_signals_row_is_adjusted_for_the_other_leads_and_the_covariates(adjust):
    study, covariates = planted()
    study = with_missing_calls(study.but(values=study.values + covariates[0], covariates=covariates))
    rows = study.scan(conditional=True, permutations=300, adjust=adjust).to_arrow(traits=TWO).to_pylist()
    assert len(rows) == 2
    for row, (marker, other) in zip(rows, [(10, 45), (45, 10)], strict=True):
        design = np.vstack([covariates, study.calls[other] == 1, study.calls[other] == 2])
        values = np.where(study.calls[other] < 0, np.nan, residuals(study.values[1], covariates))
        for _ in range(2):
            values = residuals(stats.rankdata(values, nan_policy="omit"), design)
        expected = kruskal_pair(values, study.calls[marker])
        if adjust == "both":
            known = np.where(study.calls[other] < 0, np.nan, study.values[1])
            expected = adjusted_pair(known, study.calls[marker], design)
        assert [row[name] for name in ("statistic", "df", "n", "pval_nominal")] == pytest.approx(
            expected, rel=1e-8, abs=0
        )
        dosages = np.where(study.calls[marker] < 0, np.nan, study.calls[marker])
        expected = additive_fit(np.where(np.isnan(values), np.nan, study.values[1]), dosages, design)
        assert [row[name] for name in ("slope", "slope_se", "pval_slope")] == pytest.approx(
            expected, rel=1e-6, abs=0
        )


def test_the_backward_pass_drops_a_marker_that_only_tags_two_causes():
    study, _ = planted(samples=800)
    rng, both = np.random.default_rng(5), study.calls[10] + study.calls[45]
    study.values[1] = both + rng.normal(size=800) * 0.5
    study.calls[30] = np.digitize(both + rng.normal(size=800) * 0.2, [0.5, 1.5])
    assert columns(study.scan(permutations=100), "variant_id", traits=TWO) == ["m030"]
    assert sorted(signals(study.scan(conditional=True, permutations=500, fdr=0.01))[TWO]) == ["m010", "m045"]


def test_a_group_may_have_its_signals_in_different_traits():
    study, _ = planted()
    study.values[1] -= 1.5 * study.calls[10]
    result = study.scan(conditional=True, permutations=500, fdr=0.01, groups={ONE: "gene", TWO: "gene"})
    assert [list(each) for each in columns(result, "phenotype_id", "variant_id", "rank", fdr=0.01)] == [
        [ONE, TWO],
        ["m010", "m045"],
        [1, 2],
    ]


def test_a_lead_that_the_earlier_method_cannot_adjust_away_is_not_found_again():
    study, _ = planted(samples=3000, first=1.3)
    zeros = np.maximum(study.values[:1] - np.median(study.values[0]), 0)
    result = study.but(values=zeros, sites=study.sites[:1]).scan(
        conditional=True, permutations=100, adjust="trait"
    )
    assert signals(result) == {ONE: ["m010"]}
    assert "a lead could not be adjusted away" in result.summary()


def test_the_level_for_further_signals_comes_from_all_genes_even_across_shards():
    study, _ = planted(second=0.27)
    others = np.random.default_rng(8).normal(size=(60, 300))
    crowd = study.but(values=np.vstack([study.values, others]), sites=np.array([30] * 63))
    options = {"conditional": True, "permutations": 500}
    alone, among = study.scan(**options), crowd.scan(**options)
    second = columns(alone, "pval_beta", traits=TWO)[0][1]
    assert among.info()["egenes"]["signal_level"] < second < alone.info()["egenes"]["signal_level"]
    assert (signals(alone)[TWO], signals(among)[TWO]) == (["m010", "m045"], ["m010"])
    pooled = krux_engine.pool([crowd.scan(shard=(i, 2), **options) for i in (1, 2)])
    assert repr(pooled.to_arrow().to_pylist()) == repr(among.to_arrow().to_pylist())


@pytest.mark.parametrize("adjust", ["both", "trait"])
def test_a_gene_of_counts_is_never_left_with_one_signal_that_is_not_its_best(adjust):
    rng = np.random.default_rng(0)
    calls = linked_calls(rng, 60, 400)
    counts = rng.poisson(np.exp(-2.3 + 0.9 * calls[10] + 0.7 * calls[45] + rng.normal(0, 0.5, (60, 400))))
    study = GeneStudy(calls, np.arange(1, 61), counts.astype(float), np.full(60, 30), 100)
    best = dict(zip(*columns(study.scan(permutations=200), "phenotype_id", "variant_id"), strict=True))
    found = signals(study.scan(conditional=True, permutations=200, adjust=adjust))
    assert 0.55 < (counts == 0).mean() < 0.7
    assert all(variants == [best[trait]] or len(variants) > 1 for trait, variants in found.items())
    assert adjust == "trait" or np.mean([len(each) > 1 for each in found.values()]) > 0.9
    assert np.mean([best[trait] in variants for trait, variants in found.items()]) > 0.95


def test_a_strong_lead_in_a_trait_of_mostly_zeros_brings_no_second_signal():
    """The lead's groups differ in their fraction of zeros, so their samples are not exchangeable."""
    rng = np.random.default_rng(3)
    calls = np.vstack([linked_calls(rng, 20, 300), rng.binomial(2, 0.06, (40, 300))]).astype(np.int8)
    calls[20:] *= calls[10] > 0
    values = 1.5 * calls[10] + rng.normal(size=(200, 300))
    values = np.maximum(values - np.quantile(values, 0.85, axis=1, keepdims=True), 0)
    result = GeneStudy(calls, np.arange(1, 61), values, np.full(200, 30), 100).scan(
        conditional=True, permutations=200
    )
    assert stats.binom.sf(result.info()["egenes"]["with_several_signals"] - 1, 200, 0.05) > 0.01
