"""`--adjust`: which method made a result, what is said of the earlier one, and what is done by each."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from brute_force import adjusted_pair, indicators, kruskal_pair, residuals, score_test, shuffled_scores
from gene_study import GeneStudy, linked_calls

from krux_engine import compare, exact_pairs, kruskal, pool, report
from krux_engine.stats.significance.permutations import PermutationScheme
from krux_io import Covariates, InputError

FAULT = "false positives where a covariate tracks genotype"


@pytest.fixture
def inputs(test_data):
    files = {"genotypes": "cohort.vcf.gz", "expression": "expression.bed.gz", "covariates": "covariates.tsv"}
    return [word for option, name in files.items() for word in (f"--{option}", test_data / name)]


def table(text):
    return pd.read_csv(io.StringIO(text), sep="\t")


@pytest.fixture
def sex_on_x():
    """Null traits that are mostly zeros, against markers at which only females are heterozygous."""
    rng, male = np.random.default_rng(0), np.arange(200) % 2
    alleles = rng.random((2, 30, 200)) < 0.4
    calls = (alleles[0] * 1 + np.where(male, alleles[0], alleles[1])).astype(np.int8)
    values = rng.lognormal(size=(40, 200)) * (rng.random((40, 200)) < 0.2)
    return GeneStudy(calls, np.arange(1, 31), values, np.full(40, 15), 100, male[None] * 1.0)


@pytest.mark.parametrize("scan", ["cis", "egenes"])
def test_null_traits_on_x_are_found_only_by_the_earlier_method(sex_on_x, scan):
    found = {
        adjust: len(sex_on_x.scan(scan=scan, adjust=adjust, permutations=50).to_arrow(fdr=0.05))
        for adjust in ("both", "trait")
    }
    assert found["both"] == 0 and found["trait"] >= 30


def test_one_outlier_costs_no_power():
    rng = np.random.default_rng(1)
    calls, covariates = rng.binomial(2, 0.3, (1, 300)), rng.normal(size=(20, 300))
    values = rng.normal(size=(200, 300)) + 0.4 * calls
    spoilt = values + 100 * (np.arange(300) == rng.integers(300, size=(200, 1)))
    clean, now, earlier = (
        (kruskal(each, calls, covariates=covariates, adjust=adjust).pvalue < 1e-3).mean()
        for each, adjust in [(values, "both"), (spoilt, "both"), (spoilt, "trait")]
    )
    assert clean > 0.5 and now > clean - 0.05 and earlier < clean / 2


@pytest.mark.parametrize("scan", ["cis", "egenes"])
def test_adjust_trait_repeats_the_released_numbers(krux, inputs, test_data, tmp_path, scan):
    own = ["--p-threshold", 0.001] if scan == "cis" else ["--permutations", 1000, "--conditional"]
    done = krux(scan, *inputs, *own, "--region", 1, "--adjust", "trait", "--out", tmp_path / "r.h5")
    assert FAULT in done.stderr
    expected = pd.read_csv(test_data / f"results/v1-{scan}.tsv", sep="\t")
    expected = expected.drop(columns=["nonadditive_statistic", "pval_nonadditive"])
    found = table(krux("export", tmp_path / "r.h5").stdout)
    # The medians are a list in text, and the last digits of a residual depend on the BLAS library.
    medians = [
        each.pop("group_medians").str.split(",", expand=True).replace("NA", "nan").astype(float)
        for each in (found, expected)
    ]
    pd.testing.assert_frame_equal(*medians, rtol=1e-9, atol=1e-12)
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-9)


def test_without_covariates_the_methods_test_alike_and_nothing_is_said(krux, inputs, tmp_path):
    exports = []
    for adjust in "both", "trait":
        done = krux("cis", *inputs[:4], "--adjust", adjust, "--out", tmp_path / f"{adjust}.h5")
        assert FAULT not in done.stderr
        exports.append(krux("export", tmp_path / f"{adjust}.h5").stdout)
    assert exports[0] == exports[1]


@pytest.mark.slow
def test_a_result_says_which_method_made_it(krux, inputs, test_data, tmp_path):
    krux("cis", *inputs, "--region", 1, "--out", tmp_path / "new.h5")
    krux(
        "cis",
        *inputs,
        "--region",
        1,
        "--test",
        "linear",
        "--adjust",
        "trait",
        "--out",
        tmp_path / "linear.h5",
    )
    old = test_data / "results/v1-cis.h5"
    for path, method in (old, "trait"), (tmp_path / "new.h5", "both"), (tmp_path / "linear.h5", None):
        info, text = json.loads(krux("info", path, "--json").stdout), krux("info", path).stdout
        assert info["parameters"].get("adjust") == method and bool(info["warnings"]) == (method == "trait")
        assert (FAULT in text, f"--adjust {method}" in text) == (method == "trait", method is not None)
    for path, is_old in (old, True), (tmp_path / "new.h5", False):
        page = report(path, tmp_path / "page.html", force=True).read_text(encoding="utf-8")
        assert (FAULT in page) == ("replaced by its least-squares residuals" in page) == is_old
        assert ("normal scores" in page) == (">Inheritance<" in page) == (not is_old)


def test_results_of_the_two_methods_compare_but_do_not_pool(krux, inputs, test_data, tmp_path):
    for name, region, adjust in ("a", 1, "both"), ("b", 2, "trait"), ("c", 1, "trait"):
        krux("cis", *inputs, "--region", region, "--adjust", adjust, "--out", tmp_path / f"{name}.h5")
    for other in tmp_path / "b.h5", test_data / "results/v1-cis.h5":
        done = krux("fdr", tmp_path / "a.h5", other, "--out", tmp_path / "all.h5", check=False)
        assert done.returncode and "--adjust differs (both against trait)" in done.stderr
    assert (
        "kw_both+kw_trait" in compare([tmp_path / "a.h5", tmp_path / "c.h5"]).overlap["found_by"].to_pylist()
    )


def test_an_earlier_result_keeps_its_warning_when_pooled(test_data):
    pooled = pool([test_data / "results/v1-cis.h5"])
    assert FAULT in pooled.summary() and pooled.info()["software_version"] == "0.1.0"


def test_another_method_is_refused(sex_on_x):
    pairs = [("t000", "m000")]
    for call in (
        lambda: sex_on_x.scan(adjust="genotypes"),
        lambda: kruskal(sex_on_x.values, sex_on_x.calls, adjust="genotypes"),
        lambda: exact_pairs(sex_on_x.genotypes(), sex_on_x.expression(), pairs, adjust="genotypes"),
    ):
        with pytest.raises(InputError, match="--adjust must be both or trait"):
            call()


@pytest.mark.parametrize("tied", [False, True])
def test_exact_shuffles_the_scores_and_fits_the_covariates_again(caplog, tied):
    rng = np.random.default_rng(2)
    calls, design = linked_calls(rng, 1, 30), rng.normal(size=(2, 30))
    values = rng.normal(size=30) + 0.6 * calls[0] + design[0]
    values = np.maximum(values, 0.5) if tied else values
    values[3], calls[0, 5:7] = np.nan, -1
    study = GeneStudy(calls, np.array([1]), values[None], np.array([1]), 10)
    arguments = study.genotypes(), study.expression(), [("t000", "m000")]
    options = {"covariates": Covariates(design, ["a", "b"], study.samples), "simulations": 400, "seed": 5}

    (row,) = exact_pairs(*arguments, method="exact", **options).to_pylist()
    expected = adjusted_pair(values, calls[0], design)
    assert [row[name] for name in ("statistic", "df", "n", "pval_nominal")] == pytest.approx(
        expected, rel=1e-9
    )
    shuffled = (shuffled_scores(values, design, order) for order in PermutationScheme(30, 400, 5).rounds())
    reached = sum(score_test(scores, indicators(calls[0]), design)[0] >= expected[0] for scores in shuffled)
    assert reached > 0 and (row["pval_exact"], row["method"]) == ((reached + 1) / 401, "simulation")
    assert "can't be counted" in caplog.text

    (row,) = exact_pairs(*arguments, adjust="trait", **options).to_pylist()
    assert row["statistic"] == pytest.approx(kruskal_pair(residuals(values, design), calls[0])[0])
