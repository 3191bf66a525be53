"""Shards and ranges of markers, pooled by `krux fdr`, against the single run."""

import json
import shutil
from itertools import product

import numpy as np
import pytest
from split_runs import DATA, SCANS, cases, command, outcome, refusal, single_run

import krux_engine
from krux_engine.pipeline.execution.shards import cut
from krux_io import KruxError
from krux_io.genotypes.plink import PlinkSource
from krux_io.genotypes.seekable import BgzfText

pytestmark = pytest.mark.slow


def shards(krux, arguments, folder, count, only=None):
    paths = {index: folder / f"{index}of{count}.h5" for index in only or range(1, count + 1)}
    for index, path in paths.items():
        krux(*arguments, "--shard", f"{index}/{count}", "--out", path)
    return list(paths.values())


def marker_range(krux, arguments, folder, first, count):
    path = folder / f"from{first}.h5"
    krux(*arguments, "--first-marker", first, "--marker-count", count, "--out", path)
    return path


def assert_pool_is_single_run(krux, arguments, paths, folder):
    krux("fdr", *reversed(paths), "--out", folder / "pool.h5", "--force")
    assert outcome(krux, folder / "pool.h5") == single_run(krux, arguments, folder)


@pytest.mark.parametrize(
    ("scan", "count"),
    list(
        dict.fromkeys(
            cases([("cis", 17), ("trans", 3), ("all", 1), ("egenes", 3)], product(SCANS, [1, 3, 17]))
        )
    ),
)
def test_any_number_of_shards_gives_the_single_run(krux, tmp_path, scan, count):
    assert_pool_is_single_run(krux, command(scan), shards(krux, command(scan), tmp_path, count), tmp_path)


@pytest.mark.parametrize(
    ("scan", "more"),
    cases(
        [("cis", ["--test", "gkw"])],
        [
            ("cis", ["--test", "linear", "--field", "DS"]),
            ("trans", ["--test", "anova", "--maf", "0.1"]),
            ("egenes", ["--conditional"]),
        ],
    ),
)
def test_shards_of_a_vcf_with_other_tests(krux, tmp_path, scan, more):
    arguments = [*command(scan, "cohort.vcf.gz"), *more]
    paths = shards(krux, [*arguments, "--threads", 1, "--slice-size", 77], tmp_path, 3)
    assert_pool_is_single_run(krux, arguments, paths, tmp_path)


@pytest.mark.parametrize("scan", cases(["egenes"], ["all"]))
def test_more_shards_than_markers_or_genes(krux, tmp_path, scan):
    arguments = ["--genotypes", tmp_path / "cohort.bed", "--expression", tmp_path / "expression.bed.gz"]
    arguments = [scan, *arguments, "--permutations", 20, *(["--p-threshold", 1] if scan == "all" else [])]
    krux_engine.simulate(tmp_path, samples=60, markers=4, traits=3, chromosomes=1)
    paths = shards(krux, arguments, tmp_path, 6)
    assert sum(krux_engine.Result(path).info()["n_tests"] == 0 for path in paths) >= 2
    krux(*arguments, "--out", tmp_path / "single.h5")
    krux("fdr", *paths, "--out", tmp_path / "pool.h5")
    assert krux("export", tmp_path / "pool.h5").stdout == krux("export", tmp_path / "single.h5").stdout


@pytest.mark.parametrize("genotypes", cases(["cohort.vcf.gz"], ["cohort.bed"]))
def test_ranges_of_markers_give_the_single_run(krux, tmp_path, genotypes):
    arguments = command("all", genotypes)
    paths = [marker_range(krux, arguments, tmp_path, *each) for each in [(1, 1), (2, 998), (1000, 9999)]]
    assert_pool_is_single_run(krux, arguments, paths, tmp_path)


def test_a_range_counts_markers_from_one_through_all_files(tmp_path):
    # More markers than chunks, so that a range begins and ends inside one.
    files = [
        krux_engine.simulate(tmp_path / name, samples=30, markers=markers, traits=2, maf=0.4)
        for name, markers in [("a", 9001), ("b", 10)]
    ]
    ids = [line.split()[1] for each in files for line in each["plink"].with_suffix(".bim").open()]
    result = krux_engine.scan_all(
        [each["plink"] for each in files], files[0]["bed"], p_threshold=1, first_marker=8998, marker_count=7
    )
    assert result.to_arrow()["variant_id"].to_pylist()[::2] == ids[8997:9004]


def test_a_share_says_what_it_is(krux, tmp_path):
    done = krux(*command(), "--shard", "2/3", "--out", tmp_path / "s.h5")
    assert "only shard 2/3" in done.stderr and "krux fdr" in done.stderr
    assert "only shard 2/3" in krux("info", tmp_path / "s.h5").stdout
    assert json.loads(krux("info", tmp_path / "s.h5", "--json").stdout)["share"]
    exported = krux("export", tmp_path / "s.h5")
    assert exported.stderr.count("only a shard") == 1
    assert {"fdr", "qval"}.isdisjoint(exported.stdout.split("\n")[0].split("\t"))


def test_resuming_a_shard_without_its_index_names_the_index(tmp_path):
    files = krux_engine.simulate(tmp_path, samples=40, markers=3000, traits=10, genotype_formats="vcf")
    options = {"region": "2", "shard": "1/2", "out": tmp_path / "r.h5", "resume": True}
    krux_engine.scan_cis(files["vcf"], files["bed"], **options)
    (tmp_path / "cohort.vcf.gz.tbi").unlink()
    with pytest.raises(KruxError, match=r"differ: the genotypes were divided differently.* their index"):
        krux_engine.scan_cis(files["vcf"], files["bed"], **options)


def test_shards_are_balanced_by_work_and_not_by_markers(krux, tmp_path):
    work = np.r_[np.ones(900), np.full(100, 21.0)]
    assert [cut(work, each / 3) for each in range(4)] == [0, 905, 952, 1000]
    # All traits lie on the first third of the markers.
    files = krux_engine.simulate(tmp_path, samples=30, markers=900, traits=600, chromosome_length=100_000)
    traits = krux_engine.scan_cis(files["plink"], files["bed"], region="1", p_threshold=1, permutations=0)
    options = {"traits": set(traits.to_arrow()["phenotype_id"].to_pylist()), "p_threshold": 0.05}
    tests = [
        krux_engine.scan_cis(files["plink"], files["bed"], shard=(index, 3), **options).info()["n_tests"]
        for index in (1, 2, 3)
    ]
    assert min(tests) > 0.4 * max(tests)


def test_a_shard_reads_only_its_share(krux, tmp_path, monkeypatch):
    rows, text = [], []
    read_rows, read = PlinkSource.read_rows, BgzfText.read
    monkeypatch.setattr(PlinkSource, "read_rows", lambda s, r, q: rows.extend(r) or read_rows(s, r, q))
    krux(*command("all"), "--shard", "3/10", "--out", tmp_path / "plink.h5")
    assert sorted(rows) == list(range(300, 450))

    monkeypatch.setattr("krux_io.genotypes.seekable.RANGE_BYTES", 1 << 14)
    monkeypatch.setattr(BgzfText, "read", lambda *given: text.append(read(*given)) or text[-1])
    krux(*command("all", "cohort.vcf.gz"), "--shard", "3/10", "--out", tmp_path / "vcf.h5")
    assert 100 < b"".join(text).count(b"\n") < 300


def test_all_missing_shards_are_listed_at_once(krux, tmp_path):
    paths = shards(krux, command(), tmp_path, 40, only=[2, 5])
    message = refusal(krux, "fdr", *paths, "--out", tmp_path / "pool.h5")
    assert "Missing: shards 1,3,4,6-40 of 40" in message
    assert sorted(tmp_path.iterdir()) == paths


def test_repeated_and_overlapping_shares_are_refused(krux, tmp_path):
    def message(*paths):
        return refusal(krux, "fdr", *paths, "--out", tmp_path / "pool.h5")

    halves = shards(krux, command(), tmp_path, 2)
    assert "repeated" in message(*halves, halves[0])
    assert "repeated" in message(*halves, shutil.copy(halves[1], tmp_path / "copy.h5"))
    assert "different ways to split" in message(*halves, *shards(krux, command(), tmp_path, 3, only=[2]))
    krux(*command(), "--out", tmp_path / "whole.h5")
    assert "overlap" in message(*halves, tmp_path / "whole.h5")
    assert "overlap" in message(halves[0], tmp_path / "whole.h5")
    assert "repeated" in message(tmp_path / "whole.h5", tmp_path / "whole.h5")
    ranges = [marker_range(krux, command(), tmp_path, *each) for each in [(1, 700), (700, 801), (702, 98)]]
    assert "overlap" in message(*ranges[:2])
    assert "Missing: markers 701 to 701, 800 to 1500 of 1500" in message(*ranges[::2])
    assert not (tmp_path / "pool.h5").exists()


def test_a_shard_of_another_run_is_refused_by_what_differs(krux, tmp_path):
    (first,) = shards(krux, command(), tmp_path, 2, only=[1])
    (tmp_path / "samples.txt").write_text("\n".join(krux_engine.Result(first).samples[1:]))
    (tmp_path / "traits.txt").write_text(krux_engine.Result(first).to_arrow()["phenotype_id"][0].as_py())
    others = {
        "--seed differs (20140114 against 7)": [*command(), "--seed", 7],
        "--maf differs (not given against 0.1)": [*command(), "--maf", 0.1],
        "--region differs": [*command(), "--region", 2],
        "the scan differs": command("trans"),
        "--genotypes differs": command(genotypes="cohort.vcf.gz"),
        "--expression differs (expression.h5 against expression.bed.gz)": command(
            expression="expression.bed.gz"
        ),
        "--covariates differs": command()[:5] + command()[7:],
        "the samples differ (120 against 119": [*command(), "--samples", tmp_path / "samples.txt"],
        "--traits differs": [*command(), "--traits", tmp_path / "traits.txt"],
    }
    for words, arguments in others.items():
        (second,) = shards(krux, [*arguments, "--force"], tmp_path, 2, only=[2])
        assert words in refusal(krux, "fdr", first, second, "--out", tmp_path / "pool.h5")


def test_shards_may_read_copies_of_the_inputs(krux, tmp_path):
    copy = shutil.copytree(DATA, tmp_path / "copy")
    paths = shards(krux, command(), tmp_path, 2, [1]) + shards(krux, command(folder=copy), tmp_path, 2, [2])
    assert_pool_is_single_run(krux, command(), paths, tmp_path)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        *((["--shard", text], "--shard must be I/N") for text in ("0/3", "4/3", "3", "1/0", "a/b", "1/2/3")),
        (["--shard", "1/2", "--first-marker", 3], "Give only one"),
        (["--first-marker", 1501], "only 1,500 markers"),
    ],
)
def test_a_share_that_cannot_be_is_refused(krux, tmp_path, more, words):
    assert words in refusal(krux, *command(), *more, "--out", tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())


def test_only_the_whole_must_have_a_test(krux, tmp_path):
    paths = shards(krux, [*command(), "--min-group-size", 100], tmp_path, 2)
    assert "nothing to test" in refusal(krux, "fdr", *paths, "--out", tmp_path / "pool.h5")
    assert sorted(tmp_path.iterdir()) == paths
