"""`krux check`, against the scans that it foretells."""

import json

import numpy as np
import pytest
import small_study as small
from bed_reader import open_bed
from split_runs import DATA, cases, command, refusal

import krux_engine
from krux_engine.pipeline.commands import check as checking
from krux_io import ArrayGenotypes, Expression


@pytest.mark.parametrize("scan", cases(["cis", "trans"], ["all", "egenes"]))
def test_the_counts_are_those_of_the_scan(krux, tmp_path, scan):
    arguments = [*command(scan), "--maf", 0.2, "--out", tmp_path / "r.h5", "--threads", 1, "--resume"]
    report = json.loads(krux("check", *arguments, "--json").stdout)
    assert not list(tmp_path.iterdir())
    krux(*arguments)
    info = krux_engine.Result(tmp_path / "r.h5").info()
    for key in "scan", "parameters", "n_samples", "n_traits", "n_tests":
        assert report[key] == info[key]
    assert report["markers"] == {fate: count for fate, count in info["tally"]["markers"].items() if count}
    assert 0.5 < report["expected_bytes"] / (tmp_path / "r.h5").stat().st_size < 2


@pytest.mark.parametrize("sampled", [False, True])
def test_an_egene_result_is_foretold_with_the_pairs_of_its_egenes(monkeypatch, sampled):
    """Each gene has an eQTL in perfect LD with 50 markers, which chance alone would not keep."""
    random, samples = np.random.default_rng(1), [f"s{at}" for at in range(40)]
    calls, places = random.integers(0, 3, (100, 40)), np.arange(100) * 1000
    pos = (places[:, None] + np.arange(1, 51)).ravel()
    genotypes = ArrayGenotypes(calls.repeat(50, axis=0), samples, chrom=["1"] * len(pos), pos=pos)
    values, ids = 2 * calls + random.normal(size=calls.shape), [f"g{at}" for at in range(100)]
    traits = Expression(values, ids, samples, chrom=["1"] * 100, start=places, end=places + 1)
    if sampled:
        monkeypatch.setattr(checking, "MOST_CALLS", 1000)
    options = {"window": 100, "permutations": 100, "threads": 1}
    result = krux_engine.scan_egenes(genotypes, traits, **options)
    foretold = krux_engine.check(genotypes, traits, scan="egenes", **options)["expected_bytes"]
    assert foretold == pytest.approx(result.path.stat().st_size, rel=0.15)


def test_the_missing_rate_is_that_of_another_reader():
    report = krux_engine.check(DATA / "cohort.vcf.gz", DATA / "expression.h5")
    assert report["missing_genotypes"] == np.isnan(open_bed(DATA / "cohort.bed").read()).mean()
    assert not report["estimated"] and report["n_markers"] == 1500


def test_large_genotypes_are_sampled(krux, monkeypatch):
    arguments = ["check", *command("trans"), "--maf", 0.2]
    exact = json.loads(krux(*arguments, "--json").stdout)
    monkeypatch.setattr(checking, "MOST_CALLS", 10_000)
    monkeypatch.setattr("krux_engine.pipeline.scans.estimate._SAMPLED_PLACES", 128)
    report = json.loads(krux(*arguments, "--json").stdout)
    assert report["estimated"] and report["n_markers_read"] == 128 and report["n_markers"] == 1500
    assert report["n_tests"] == pytest.approx(exact["n_tests"], rel=0.2)


def test_the_report_shows_what_fails_to_match(krux, tmp_path):
    markers = [*small.MARKERS[:4], ("7", 450), ("7", 9000)]
    rows = small.bed([*small.SAMPLES[:-2], "other", "another"])
    rows[1][5] = "NA"
    files = small.saved(tmp_path / "g.vcf", small.vcf(markers=markers)), small.saved(tmp_path / "e.bed", rows)
    said = krux("check", "--genotypes", files[0], "--expression", files[1]).stdout
    for words in [
        "g.vcf (vcf, GT)",
        "e.bed (bed)",
        "14 shared, of 16 in g.vcf, 16 in e.bed",
        "1 matched: 1 = chr1",
        "markers but no traits on 7",
        "traits but no markers on chrX (1)",
        "4 to test of 6; dropped 2 in no window",
        "0.00% of genotypes, 2.38% of expression values",
        "8 for krux cis",
    ]:
        assert words in said


def test_without_positions_the_default_is_all_and_cis_is_refused(krux, tmp_path):
    inputs = ["--genotypes", small.saved(tmp_path / "g.txt", small.genotype_matrix())]
    inputs += ["--expression", small.saved(tmp_path / "e.txt", small.matrix())]
    assert "18 for krux all" in krux("check", *inputs).stdout
    assert refusal(krux, "check", "cis", *inputs) == refusal(krux, "cis", *inputs, "--out", tmp_path / "r.h5")
    assert "nothing to test" in refusal(krux, "check", *inputs, "--min-group-size", 9)
    assert "no option of krux all" in refusal(krux, "check", "all", *inputs, "--conditional")
