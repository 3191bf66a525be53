"""The gene-level scan against brute force, and the sameness of its results however it is run."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import awkward_expression, awkward_genotypes, kruskal_matrix, kruskal_pair
from gene_study import GeneStudy, columns, linked_calls, smallest_p
from scipy import stats

import krux_engine
from krux_engine.kernel import choose_kernel, make_kernel
from krux_engine.pipeline.inputs.context import prepare_scan
from krux_engine.pipeline.inputs.dataset import load_dataset
from krux_engine.pipeline.inputs.traits import adjust_traits
from krux_engine.pipeline.inputs.windows import CisWindows
from krux_engine.pipeline.options import ScanOptions, scan_options
from krux_engine.pipeline.scans.egenes import scan as gene_scan
from krux_engine.pipeline.scans.egenes.nulls import NullRequest, Permuter
from krux_engine.pipeline.scans.egenes.slices import WindowSlices
from krux_engine.stats.adjustment.base import Adjustment
from krux_engine.stats.significance.permutations import PermutationScheme
from krux_io import MarkerSlice
from krux_io.errors import InputError, ResultError


def awkward_study(seed, missing=0.1):
    """Markers in no order, some at one position, and traits with and without ties and gaps."""
    rng = np.random.default_rng(seed)
    calls = awkward_genotypes(rng, 90, 40, missing)
    values = awkward_expression(rng, 12, calls, missing)
    values[:3] = rng.normal(size=(3, 40))
    values[3] = rng.integers(0, 5, 40)
    return GeneStudy(calls, rng.integers(1, 300, 90) * 10, values, rng.integers(1, 2500, 12), 300)


def planted_study(traits=30, effect=0.9, share=0.6):
    rng = np.random.default_rng(3)
    calls, causal = linked_calls(rng, 300, 80), rng.integers(0, 300, traits)
    effects = effect * rng.uniform(0.5, 1.5, (traits, 1)) * (np.arange(traits)[:, None] < share * traits)
    values = rng.normal(size=(traits, 80)) + effects * calls[causal]
    values[::4] = values[::4].round(1)
    return GeneStudy(calls, np.arange(1, 301) * 10, values, causal * 10 + 10, 150)


def everything(result):
    info = result.info()
    counts = {name: info[name] for name in ("n_tests", "n_pairs", "n_genes", "egenes", "tally")}
    return repr((result.to_arrow().to_pylist(), result.to_arrow(significant=True).to_pylist())), counts


def counted_p(minima, p):
    return (np.count_nonzero(minima <= p * (1 + 1e-9)) + 1) / (len(minima) + 1)


@pytest.mark.parametrize("route", ["shared", "own"])
def test_window_minima_are_scipys_on_the_same_permutations(route):
    study = awkward_study(0).but(pos=np.arange(1, 91))
    options = scan_options("egenes", {"permutations": 6, "seed": 4})
    dataset = load_dataset(study.genotypes(), study.expression(), options)
    context = prepare_scan(dataset, adjust_traits(dataset), CisWindows, options)
    trait = context.traits.expression.trait_ids.index("t003")
    permuter, windows, rows = Permuter(context), np.array([[trait, 0, 14], [trait, 9, 22]]), np.arange(2)
    request = (
        permuter.shared(windows, rows)
        if route == "shared"
        else NullRequest(context.test, windows, rows, range(6))
    )
    nulls, markers = np.zeros((2, 6)), MarkerSlice(np.arange(90), study.calls)
    assert sum(permuter.fill(nulls, WindowSlices(markers, 5), [request], threads=2)) == pytest.approx(1)
    values = np.arange(40.0) if route == "shared" else study.values[3]
    for (_, first, stop), null in zip(windows, nulls, strict=True):
        for order, score in zip(PermutationScheme(40, 6, 4).rounds(), null, strict=True):
            tests = filter(None, (kruskal_pair(values[order], calls) for calls in study.calls[first:stop]))
            assert 10**-score == pytest.approx(min(test[3] for test in tests), rel=1e-9)


@pytest.mark.parametrize(("seed", "kernel", "count"), [(1, None, 60), (2, "numpy", 5)])
def test_each_genes_row_is_that_of_brute_force(seed, kernel, count):
    study, rounds = awkward_study(seed), PermutationScheme(40, count, ScanOptions.seed).rounds()
    rows = {
        row["phenotype_id"]: row
        for row in study.scan(permutations=count, kernel=kernel).to_arrow().to_pylist()
    }
    pvalues = kruskal_matrix(study.values, study.calls)[2]
    for trait, name in enumerate(study.traits):
        tests = np.flatnonzero(study.inside(trait) & ~np.isnan(pvalues[trait]))
        if not len(tests):
            assert name not in rows
            continue
        row, least = rows.pop(name), pvalues[trait, tests].min()
        tied = tests[pvalues[trait, tests] <= least * (1 + 1e-9)]
        assert row["variant_id"] == f"m{min(tied, key=lambda marker: (study.pos[marker], marker)):03}"
        assert (row["num_var"], row["pval_nominal"]) == (len(tests), pytest.approx(least, rel=1e-9))
        assert row["pval_perm"] == counted_p(study.null_minima(trait, rounds), least)
    assert not rows


def test_a_group_is_permuted_together_on_its_own_ranks():
    study, rounds = awkward_study(5), PermutationScheme(40, 60, ScanOptions.seed).rounds()
    study.values[1] = study.values[0] + 0.3 * study.values[1]
    study.sites[:4] = 1000, 1000, 1200, 2200
    result = study.scan(permutations=60, groups=dict.fromkeys(study.traits[:4], "gene"))
    (row,) = (row for row in result.to_arrow().to_pylist() if row["group_id"] == "gene")
    windows = [study.calls[study.inside(trait)] for trait in range(4)]
    observed = [smallest_p(study.values[[trait]], calls)[0] for trait, calls in enumerate(windows)]
    minima = np.min(
        [smallest_p(study.values[trait][rounds], calls) for trait, calls in enumerate(windows)], axis=0
    )
    varies = np.array([len(set(calls[calls >= 0])) > 1 for calls in study.calls])
    assert (row["phenotype_id"], row["group_size"]) == (study.traits[np.argmin(observed)], 4)
    assert row["num_var"] == (np.any([study.inside(trait) for trait in range(4)], axis=0) & varies).sum()
    assert row["pval_perm"] == counted_p(minima, min(observed))
    assert "so each is tested alone" in result.info()["notices"][-1]


def test_copies_of_a_trait_cost_its_group_nothing():
    study = planted_study(1, share=0)
    copies = study.but(values=study.values[[0] * 5], sites=study.sites[[0] * 5])
    grouped = copies.scan(permutations=500, groups=dict.fromkeys(copies.traits, "gene"))
    names = "phenotype_id", "pval_perm", "pval_beta"
    assert columns(grouped, *names) == columns(study.scan(permutations=500), *names)


def test_the_linear_test_permutes_each_traits_own_values():
    study, rounds = planted_study(4, effect=0.3), PermutationScheme(80, 99, ScanOptions.seed).rounds()
    study = study.but(values=np.exp(study.values))
    for name, counted in zip(
        *columns(study.scan(permutations=99, test="linear"), "phenotype_id", "pval_perm"), strict=True
    ):
        trait = study.traits.index(name)
        values = study.values[trait][np.vstack([np.arange(80), rounds])]
        calls = study.calls[study.inside(trait)] * 1.0
        best = calls[np.abs(np.corrcoef(values, calls)[: len(values), len(values) :]).argmax(axis=1)]
        minima = np.array([stats.pearsonr(*pair).pvalue for pair in zip(values, best, strict=True)])
        assert counted == counted_p(minima[1:], minima[0])


def test_anova_permutes_each_traits_own_values():
    study, rounds = planted_study(2, effect=0.3), PermutationScheme(80, 99, ScanOptions.seed).rounds()
    for name, counted in zip(
        *columns(study.scan(permutations=99, test="anova"), "phenotype_id", "pval_perm"), strict=True
    ):
        trait = study.traits.index(name)
        values = study.values[trait][np.vstack([np.arange(80), rounds])]
        tests = (
            stats.f_oneway(*(values[:, calls == code] for code in set(calls)), axis=1)
            for calls in study.calls[study.inside(trait)]
        )
        minima = np.min([test.pvalue for test in tests], axis=0)
        assert counted == counted_p(minima[1:], minima[0])


def test_gkw_shares_a_null_even_where_only_one_file_has_probabilities():
    study, rounds = planted_study(4, effect=0.3), PermutationScheme(80, 99, ScanOptions.seed).rounds()
    chances = np.eye(3)[study.calls]
    chances[::2] = 0.7 * chances[::2] + 0.3 * np.random.default_rng(0).dirichlet([1, 1, 1], (150, 80))
    files = [
        study.genotypes(slice(0, None, 2), probabilities=chances[::2]),
        study.genotypes(slice(1, None, 2)),
    ]
    result = study.scan(files, permutations=99, test="gkw")
    for name, counted in zip(*columns(result, "phenotype_id", "pval_perm"), strict=True):
        ranks = stats.rankdata(study.values[trait := study.traits.index(name)])
        null = ranks if len(set(ranks)) < 80 else np.arange(1.0, 81)
        lanes, minima = np.vstack([ranks, null[rounds]]).T - 40.5, np.ones(100)
        for design in chances[study.inside(trait)]:
            fitted, _, rank, _ = np.linalg.lstsq(design, lanes)
            statistic = 79 * ((design @ fitted) ** 2).sum(axis=0) / (lanes**2).sum(axis=0)
            minima = np.minimum(minima, stats.chi2.sf(statistic, rank - 1))
        assert counted == counted_p(minima[1:], minima[0])


@pytest.mark.parametrize(
    "options",
    [{}, {"fdr": 0.95}, {"permutations": 15, "fdr": 0.3}, {"groups": {"t001": "a", "t002": "a"}}],
    ids=str,
)
def test_the_significant_pairs_are_all_those_of_a_full_scan_under_each_egenes_threshold(options):
    study = planted_study()
    result, fdr = study.scan(**{"permutations": 400} | options), options.get("fdr", 0.05)
    genes = {row.get("group_id", row["phenotype_id"]): row for row in result.to_arrow().to_pylist()}
    expected = []
    for pair in study.scan(scan="cis", p_threshold=1, permutations=0).to_arrow().to_pylist():
        gene = genes[options.get("groups", {}).get(pair["phenotype_id"], pair["phenotype_id"])]
        if gene["qval"] <= fdr and pair["pval_nominal"] <= gene["pval_nominal_threshold"]:
            expected.append(repr(pair))
    assert len(expected) == result.info()["egenes"]["significant_pairs"] > 20
    assert sorted(map(repr, result.to_arrow(significant=True).to_pylist())) == sorted(expected)
    for gene in genes.values():
        assert (gene["pval_nominal"] <= gene["pval_nominal_threshold"]) == (gene["qval"] <= fdr)
    assert any("stand for a gene-level p-value of 0.5" in text for text in result.info()["notices"]) == (
        fdr > 0.9
    )


def test_a_threshold_is_the_nulls_quantile_at_the_cutoff():
    study = planted_study()
    result, rounds = (
        study.scan(permutations=1000, fdr=0.2),
        PermutationScheme(80, 1000, ScanOptions.seed).rounds(),
    )
    names, thresholds = columns(result, "phenotype_id", "pval_nominal_threshold")
    for name, threshold in zip(names[:2], thresholds[:2], strict=True):
        passing = (study.null_minima(study.traits.index(name), rounds) <= threshold).mean()
        assert passing == pytest.approx(result.info()["egenes"]["cutoff"], abs=0.015)


def test_with_no_egene_no_pair_is_significant():
    result = planted_study(share=0).scan(permutations=300, fdr=0.001)
    pvalues, thresholds = columns(result, "pval_nominal", "pval_nominal_threshold")
    assert result.info()["n_egenes"] == len(result.to_arrow(significant=True)) == 0
    assert (pvalues > thresholds).all() and (thresholds > 0).all()


def test_a_window_of_one_marker_keeps_its_nominal_p_value():
    fits, nominal, fitted = columns(
        planted_study().but(window=0).scan(permutations=2000), "beta_fit", "pval_nominal", "pval_beta"
    )
    assert set(fits) == {"one_marker"}
    np.testing.assert_allclose(fitted, nominal, rtol=1e-12)


def test_a_null_of_few_values_falls_back_on_counting():
    # The one sample that expresses the trait has a rare allele. Nominal p is tiny, yet chance often does it.
    calls, values = np.eye(10, 100, dtype=np.int8), np.eye(1, 100)
    result = GeneStudy(calls, np.arange(1, 11), values, np.array([5]), 10).scan(permutations=2000)
    (row,) = result.to_arrow().to_pylist()
    assert row["pval_nominal"] < 1e-20 and row["beta_fit"] == "failed"
    assert row["pval_beta"] == row["pval_perm"] == pytest.approx(0.1, abs=0.02)
    assert "1 with no tail fit" in result.summary()


def test_without_permutations_there_are_best_pairs_but_no_gene_level_values():
    study = planted_study(5)
    result = study.scan(permutations=0)
    table = result.to_arrow()
    assert table["variant_id"] == study.scan(permutations=50).to_arrow()["variant_id"]
    assert table["pval_perm"].null_count == table["pval_beta"].null_count == 5
    assert "qval" not in table.column_names and "no permutations" in result.summary()
    with pytest.raises(InputError, match="no q-values"):
        result.to_arrow(significant=True)


def test_no_way_of_dividing_the_work_changes_a_result(monkeypatch):
    study = planted_study()
    order = np.random.default_rng(0).permutation(300)
    study = study.but(calls=study.calls[order], pos=study.pos[order] // 20 * 20 + 10, window=60)
    options = {"permutations": 200, "maf": 0.3, "groups": {"t001": "a", "t007": "a", "t002": "a"}}
    whole = study.scan(**options)
    expected = everything(whole)
    cis = study.scan(scan="cis", maf=0.3, permutations=0).info()
    assert (
        expected[1]["tally"]["markers"] == cis["tally"]["markers"]
        and expected[1]["n_tests"] == cis["n_tests"]
    )
    assert everything(study.scan(slice_size=7, threads=3, **options)) == expected
    assert everything(krux_engine.pool([study.scan(shard=(i, 3), **options) for i in (3, 1, 2)])) == expected
    monkeypatch.setattr(gene_scan, "_MOST_NULLS", 2000)
    monkeypatch.setattr("krux_engine.pipeline.scans.egenes.nulls._MOST_PERMUTED_SAMPLES", 1)
    monkeypatch.setattr("krux_engine.pipeline.scans.egenes.window_reader._MARKERS_MAPPED_TOGETHER", 16)
    assert everything(study.scan(**options)) == expected


def test_a_traits_p_values_do_not_depend_on_the_other_traits():
    study, names = planted_study(), ("pval_perm", "pval_beta")
    among_all = columns(study.scan(permutations=200), *names, traits="t021")
    assert columns(study.scan(permutations=200, traits=["t021"]), *names) == among_all


def test_a_group_split_between_pooled_runs_is_refused():
    study = planted_study()
    groups = dict.fromkeys(study.traits[:2], "gene")
    runs = [study.scan(permutations=50, groups=groups, traits=[trait]) for trait in groups]
    with pytest.raises(ResultError, match=r"more than one of the results: .*gene"):
        krux_engine.pool(runs)


def test_no_marker_in_any_window_is_refused():
    with pytest.raises(InputError, match=r"nothing to test.* 300 in no window"):
        planted_study(3).but(sites=np.array([10**6] * 3)).scan(permutations=50, conditional=True)


def test_with_covariates_a_null_of_a_genes_own_stops_once_its_p_value_is_known():
    rng, total = np.random.default_rng(6), 2500
    calls, design = linked_calls(rng, 6, 40), rng.normal(size=(2, 40))
    values = np.maximum(rng.normal(size=(25, 40)) + np.linspace(0, 0.9, 25)[:, None] * calls[2], 0.5)
    values[0] = rng.normal(size=40)  # It shares a null, which always has every round.
    study = GeneStudy(calls, np.arange(1, 7), values, np.full(25, 3), 10, design)
    result = study.scan(permutations=total)
    traits, rounds = (
        Adjustment(design, "both").apply(values),
        PermutationScheme(40, total, ScanOptions.seed).rounds(),
    )
    scores = traits.scores.copy()
    scores[0] = np.arange(40) - 19.5
    kernel = make_kernel(
        replace(traits, scores=scores, score_squares=(scores**2).sum(axis=1)), choose_kernel()
    )
    nulls = kernel.best(MarkerSlice(None, calls), np.c_[np.arange(25), np.tile([0, 6], (25, 1))], rounds)
    used = []
    for trait, (best, pvalue) in enumerate(zip(*columns(result, "neg_log10_p", "pval_perm"), strict=True)):
        reached = np.cumsum(nulls[trait] >= best * (1 - 1e-11))
        used.append(next((end for end in (1000, 2000) if trait and reached[end - 1] >= 100), total))
        assert pvalue == (reached[used[-1] - 1] + 1) / (used[-1] + 1)
    assert set(used) == {1000, 2000, total}
    assert f"{25 - used.count(total)} stopped sooner" in result.summary()
    again = study.scan(permutations=total, threads=2, slice_size=2)
    assert repr(again.to_arrow().to_pylist()) == repr(result.to_arrow().to_pylist())
    assert "stopped" not in study.but(covariates=None).scan(permutations=total).summary()
