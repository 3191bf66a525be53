"""Pooling separate runs, from Python and from arrays."""

from dataclasses import replace

import numpy as np
import pytest
from split_runs import cases

from krux_engine import check, pool, scan_all, scan_cis, scan_egenes, scan_trans
from krux_engine.pipeline.commands import pool_members
from krux_io import ArrayGenotypes, Expression, chromosomes
from krux_io.errors import ResultError

pytestmark = pytest.mark.slow

CHROMOSOMES = ["2", "10", "X"]
SAMPLES = [f"s{at}" for at in range(40)]
_random = np.random.default_rng(3)
CALLS = _random.integers(0, 3, (30, 40))
# The traits' IDs interleave across the chromosomes, so that pooling must renumber them.
TRAITS = Expression(
    _random.normal(size=(9, 40)) + CALLS[[0, 10, 20] * 3],
    [f"g{at}" for at in range(9)],
    SAMPLES,
    chrom=CHROMOSOMES * 3,
    start=np.arange(9) * 50,
    end=np.arange(9) * 50 + 1,
)
PAIRS = {"p_threshold": 0.5, "permutations": 4}


def genotypes(rows=slice(None), *, placed=True, calls=CALLS):
    places = {"chrom": np.repeat(CHROMOSOMES, 10)[rows], "pos": np.tile(np.arange(1, 11) * 100, 3)[rows]}
    ids = [f"rs{at}" for at in range(30)][rows]
    return ArrayGenotypes(calls[rows], SAMPLES, variant_ids=ids, **(places if placed else {}))


def rows(result):
    table = result.to_arrow()
    assert len(table) > 5
    return repr(table.to_pydict()), result.info()["n_tests"]


@pytest.mark.parametrize(
    ("scan", "options"),
    cases(
        [(scan_trans, PAIRS)],
        [
            (scan_cis, PAIRS),
            (scan_all, PAIRS),
            (scan_egenes, {"permutations": 200}),
            (scan_egenes, {"permutations": 200, "groups": {f"g{at}": f"G{at % 6}" for at in range(9)}}),
        ],
    ),
)
def test_runs_by_chromosome_pool_to_the_single_run_in_any_order_and_steps(scan, options):
    expected = rows(scan(genotypes(), TRAITS, **options))
    a, b, c = (scan(genotypes(), TRAITS, region=chrom, **options) for chrom in CHROMOSOMES)
    pooled = pool([c, b, a])
    assert rows(pooled) == rows(pool([c, pool([b, a])])) == expected
    assert pooled.info() == pool([b, a, c]).info()


@pytest.mark.parametrize(("scan", "options"), [(scan_cis, PAIRS), (scan_egenes, {"permutations": 200})])
def test_runs_with_their_own_genotypes_and_traits_are_united(scan, options):
    def run(at, **more):
        own = genotypes(slice(10 * at, 10 * at + 10)), TRAITS.take(np.arange(at, 9, 3))
        return scan(*own, **options, **more)

    results = [run(2), run(0, shard="2/2"), run(1), run(0, shard="1/2")]
    assert rows(pool(results)) == rows(scan(genotypes(), TRAITS, **options))


def test_runs_on_different_traits_get_the_fdr_of_the_whole():
    halves = [scan_all(genotypes(), TRAITS, traits=TRAITS.trait_ids[at::2], **PAIRS) for at in (0, 1)]
    pooled, single = (
        each.to_arrow(["variant_id", "phenotype_id", "statistic", "fdr", "qval"]).to_pylist()
        for each in (pool(halves), scan_all(genotypes(), TRAITS, **PAIRS))
    )
    assert sorted(map(repr, pooled)) == sorted(map(repr, single))


def test_regions_pool_unless_they_share_a_marker():
    left, right, wider, whole = (
        scan_cis(genotypes(), TRAITS, region=region, **PAIRS)
        for region in ("2:1-400", "2:401-", "2:400-", "2")
    )
    assert rows(pool([right, left])) == rows(whole)
    with pytest.raises(ResultError, match=r"overlap: both tested .* in 2:400-400"):
        pool([left, wider])
    with pytest.raises(ResultError, match="overlap"):
        pool([pool([left, right]), right])


def test_a_chromosome_under_another_name_still_overlaps():
    renamed = ArrayGenotypes(CALLS[20:], SAMPLES, chrom=["chr23"] * 10, pos=np.arange(1, 11) * 100)
    with pytest.raises(ResultError, match="overlap"):
        pool([scan_all(each, TRAITS, **PAIRS) for each in (renamed, genotypes(slice(20, 30)))])


def test_a_gene_must_lie_in_one_run():
    with pytest.raises(ResultError, match="overlap: both tested"):
        pool(
            [scan_egenes(genotypes(), TRAITS, region=each, permutations=50) for each in ("2:1-400", "2:401-")]
        )


def test_markers_with_no_position_are_told_apart_by_id():
    def run(first, stop):
        return scan_all(genotypes(slice(first, stop), placed=False), TRAITS, **PAIRS)

    assert pool([run(0, 12), run(12, 30)]).info()["n_tests"] == 270
    with pytest.raises(ResultError, match="the same markers"):
        pool([run(0, 12), run(10, 30)])


def test_other_values_under_the_same_names_are_refused():
    other = replace(TRAITS, values=TRAITS.values[::-1])
    with pytest.raises(ResultError, match=r"both have the traits .* --expression differs"):
        pool([scan_cis(genotypes(), TRAITS, region="2"), scan_cis(genotypes(), other, region="X")])
    changed = CALLS.copy()
    changed[29, 39] = -1
    with pytest.raises(ResultError, match="--genotypes differs"):
        pool(
            [
                scan_all(genotypes(calls=each), TRAITS, shard=(at, 2))
                for at, each in [(1, CALLS), (2, changed)]
            ]
        )


def lacking(*results):
    return pool(results).info().get("unscanned")


@pytest.mark.parametrize(("scan", "options"), [(scan_trans, PAIRS), (scan_egenes, {"permutations": 50})])
def test_a_pool_says_which_chromosome_it_lacks(krux, tmp_path, scan, options):
    a, b, c = (scan(genotypes(), TRAITS, region=chrom, **options) for chrom in ("2", "chr10", "23"))
    warning = "The pooled runs lack chromosome 10 of the genotypes"
    assert krux("fdr", a.path, c.path, "--out", tmp_path / "all.h5").stderr.count(warning) == 1
    assert krux("export", tmp_path / "all.h5").stderr.count(warning) == 1
    krux("report", tmp_path / "all.h5", "--out", tmp_path / "all.html")
    for text in krux("info", tmp_path / "all.h5").stdout, (tmp_path / "all.html").read_text(encoding="utf-8"):
        assert warning in text and "2, 23" in text
    assert lacking(a) == {"10": [], "X": []}
    assert "lack" not in krux("fdr", tmp_path / "all.h5", b.path, "--out", tmp_path / "whole.h5").stderr
    assert "lack" not in krux("info", tmp_path / "whole.h5").stdout


def test_a_pool_says_which_regions_it_lacks():
    regions = "2:1-250", "2:251-500", "2:501-800", "2:801-5000", "10", "X"
    a, b, c, d, *rest = (scan_all(genotypes(), TRAITS, region=region) for region in regions)
    assert lacking(a, b, c, d, *rest) == {}
    assert lacking(b, d, *rest) == {"2": [[100, 250], [501, 800]]}
    assert lacking(pool([a, b]), c, *rest) == {"2": [[801, 1000]]}


def test_every_set_of_traits_needs_every_chromosome_in_trans():
    halves = TRAITS.trait_ids[::2], TRAITS.trait_ids[1::2]
    *others, last = (
        scan_all(genotypes(), TRAITS, traits=ids, region=c) for ids in halves for c in CHROMOSOMES
    )
    assert lacking(*others) == {"X": []} and lacking(*others, last) == {}


def test_the_traits_show_that_a_chromosomes_own_file_is_missing(caplog):
    a, b, c = (scan_cis(genotypes(slice(at, at + 10)), TRAITS) for at in (0, 10, 20))
    pool([a, b, c])
    assert "no pooled run" not in caplog.text
    lacks_10 = pool([a, c])
    assert "For 3 of the traits ('g1', 'g4', 'g7'), no pooled run" in caplog.text
    assert lacks_10.info()["unscanned_traits"] == {"10": ["g1", "g4", "g7"]}
    assert pool([lacks_10]).info()["warnings"] == lacks_10.info()["warnings"]
    assert "unscanned_traits" not in pool([lacks_10, b]).info()


@pytest.mark.parametrize("own_files", [False, True])
@pytest.mark.parametrize(("scan", "options"), [(scan_cis, PAIRS), (scan_egenes, {"permutations": 50})])
def test_a_chromosome_is_missing_for_only_some_traits(scan, options, own_files):
    def run(ids, at):
        if own_files:
            return scan(genotypes(slice(10 * at, 10 * at + 10)), TRAITS, traits=ids, **options)
        return scan(genotypes(), TRAITS, traits=ids, region=CHROMOSOMES[at], **options)

    *others, last = (run(TRAITS.trait_ids[half::2], at) for half in (0, 1) for at in (0, 2, 1))
    pooled = pool(others)
    (warning,) = pooled.info()["warnings"]
    assert "For 2 of the traits ('g1', 'g7')" in warning and "on chromosome 10." in warning
    assert pool([pool(others[:1] + others[2:]), others[1]]).info()["warnings"] == [warning]
    assert pool([pooled, last]).info()["warnings"] == pool([*others, last]).info()["warnings"] == []


def test_a_stretch_is_missing_for_only_some_traits():
    def run(ids, region):
        return scan_cis(genotypes(), TRAITS, traits=ids, region=region)

    # The traits g0, g3 and g6 lie at 1, 151 and 301.
    runs = [run(["g0"], "2:1-200"), run(["g0"], "2:201-"), run(["g3", "g6"], "2:1-200")]
    assert pool(runs).info()["unscanned_traits"] == {"2": ["g6"]}


def test_traits_need_only_their_own_chromosome_in_cis():
    runs = [
        scan_cis(genotypes(), TRAITS.take(np.arange(at, 9, 3)), region=CHROMOSOMES[at]) for at in range(3)
    ]
    assert pool(runs).info()["warnings"] == []


def test_a_run_added_between_those_of_a_pool_changes_only_the_order_of_rows():
    a, b, c = (scan_cis(genotypes(), TRAITS, region=chrom, **PAIRS) for chrom in CHROMOSOMES)
    added, at_once = pool([pool([a, c]), b]), pool([a, b, c])
    assert added.info()["regions"] == CHROMOSOMES
    found, expected = (list(map(repr, each.to_arrow().to_pylist())) for each in (added, at_once))
    assert found != expected and sorted(found) == sorted(expected)


def test_the_warning_of_a_missing_file_stays_with_the_pool(krux, tmp_path):
    a, c = (scan_cis(genotypes(slice(at, at + 10)), TRAITS) for at in (0, 20))
    said = krux("fdr", a.path, c.path, "--out", out := tmp_path / "all.h5").stderr
    krux("report", out, "--out", tmp_path / "all.html")
    page = (tmp_path / "all.html").read_text(encoding="utf-8")
    for text in said, krux("info", out).stdout, krux("export", out).stderr, page:
        assert text.count("no pooled run scanned the place where they lie, on chromosome 10.") == 1


def test_whole_files_are_listed_in_genome_order(krux):
    a, b, c = (scan_cis(genotypes(slice(at, at + 10)), TRAITS) for at in (0, 10, 20))
    pooled = pool([pool([a, c]), b])
    assert "Regions  2, 10, X\n" in krux("info", pooled.path).stdout


def on_scaffolds(numbers):
    names, random = [f"scaffold_{at}" for at in numbers], np.random.default_rng(1)
    calls = random.integers(0, 3, (len(names), 40))
    return ArrayGenotypes(calls, SAMPLES, variant_ids=names, chrom=names, pos=np.full(len(names), 100))


def test_names_are_looked_up_a_few_times_for_each_scaffold(monkeypatch):
    places = {
        "chrom": [f"scaffold_{at}" for at in range(200, 600)],
        "start": np.zeros(400, int),
        "end": np.ones(400, int),
    }
    traits = Expression(_random.normal(size=(400, 40)), places["chrom"], SAMPLES, **places)
    key, calls = chromosomes.chromosome_key, []
    monkeypatch.setattr(chromosomes, "chromosome_key", lambda name: calls.append(name) or key(name))
    pooled = pool([scan_trans(on_scaffolds(range(first, 400, 2)), traits) for first in (0, 1)])
    assert len(check(on_scaffolds(range(400)), traits)["chromosomes"]["matched"]) == 200
    assert pooled.info()["n_markers_tested"] == 400 and 400 < len(calls) < 30 * 400


def test_runs_on_different_scaffolds_are_not_compared_in_pairs(monkeypatch):
    results = [scan_all(on_scaffolds([at]), TRAITS, permutations=0) for at in range(12)]
    overlap, compared = pool_members._overlap, []
    for name in "_overlap", "_require_same_traits":
        monkeypatch.setattr(pool_members, name, lambda *pair: compared.append(pair) or overlap(*pair))
    assert pool(results).info()["n_markers_tested"] == 12 and not compared
    with pytest.raises(ResultError, match="overlap"):
        pool([*results, scan_all(on_scaffolds([7, 99]), TRAITS, permutations=0)])
