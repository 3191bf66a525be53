"""Which rows an export has, and what their cells say."""

import re
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from export_study import HOSTILE_IDS, made_up, ordinary, read_tsv
from scipy import stats

from krux_engine import Result, export, scan_all
from krux_engine.pipeline.results import rows as result_rows
from krux_io import ArrayGenotypes, Expression, InputError
from krux_io.export import sorting

pytestmark = pytest.mark.slow

PROMISED = [
    *("phenotype_id", "variant_id", "chrom", "pos", "other_allele", "effect_allele", "start_distance", "af"),
    *(
        "n",
        "statistic",
        "df",
        "pval_nominal",
        "neg_log10_p",
        "slope",
        "slope_se",
        "pval_slope",
        "fdr",
        "qval",
    ),
]


@pytest.fixture(scope="module")
def pairs():
    return Result(ordinary()).to_pandas()


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(result_rows, "BATCH_ROWS", 397)
    monkeypatch.setattr(sorting, "HELD_ROWS", 300)
    monkeypatch.setattr(sorting, "_BLOCKS_A_RUN", 4)


def by_merit(frame):
    return frame.sort_values(["neg_log10_p", "pos", "phenotype_id"], ascending=[False, True, True])


def assert_same(found, expected):
    assert len(expected)
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_exact=True)


def test_the_tsv_holds_the_stored_numbers_exactly(krux, small_batches):
    tsv = read_tsv(krux("export", ordinary()).stdout)
    assert list(tsv)[: len(PROMISED)] == PROMISED
    with h5py.File(ordinary()) as file:
        variant, trait = file["pairs/variant"][:], file["pairs/trait"][:]
        for name in "n", "statistic", "df", "pval_nominal", "neg_log10_p", "slope", "slope_se", "fdr", "qval":
            np.testing.assert_array_equal(tsv[name], file["pairs"][name])
        assert tsv.variant_id.tolist() == file["variants/variant_id"].asstr()[:][variant].tolist()
        assert tsv.phenotype_id.tolist() == file["traits/phenotype_id"].asstr()[:][trait].tolist()
        np.testing.assert_array_equal(tsv.start_distance, tsv.pos - file["traits/start"][:][trait] - 1)
        np.testing.assert_array_equal(
            np.array(",".join(tsv.group_sizes).split(","), int), file["pairs/group_sizes"]
        )
        t = (tsv.slope / tsv.slope_se).abs()
        np.testing.assert_allclose(
            tsv.pval_slope, 2 * stats.t.sf(t, file["traits/slope_df"][:][trait]), 1e-12
        )
    three = tsv[tsv.df == 2]
    np.testing.assert_allclose(three.pval_nonadditive, stats.chi2.sf(three.nonadditive_statistic, 1), 1e-12)
    assert tsv.pval_nonadditive[tsv.df == 1].isna().all()
    assert tsv.group_medians.isna().tolist() == (tsv.pval_nominal > 0.01).tolist()


def test_no_value_is_na(krux):
    done = krux("export", made_up(), "--traits", "weak")
    rows = read_tsv(done.stdout, dtype=str, na_filter=False).set_index("variant_id")
    assert (
        rows.loc["nowhere", "pos"] == rows.loc["rs2", "start_distance"] == rows.loc["rs1", "groups"] == "NA"
    )
    assert rows.loc["covariate", ["slope", "slope_se", "pval_slope"]].tolist() == ["NA"] * 3
    groups, sizes = (cell.split(",") for cell in rows.loc["multi", ["groups", "group_sizes"]])
    assert {g: size for g, size in zip(groups, sizes, strict=True) if size != "0"} == {
        "0/0": "14",
        "0/1": "13",
        "1/2": "13",
    }
    assert "fdr" not in rows and not re.search(r"\bnan\b", done.stdout, re.IGNORECASE)


def test_the_tsv_keeps_ids_as_they_are(krux):
    text = krux("export", made_up(ids=tuple(HOSTILE_IDS)), "--best", "--columns", "phenotype_id,n").stdout
    assert read_tsv(text).phenotype_id.tolist() == sorted(HOSTILE_IDS)
    quoted = {each for each in HOSTILE_IDS if f"{each}\t40" not in text.splitlines()}
    assert quoted == {'"quote', "tab\there"}


def test_filters_equal_those_of_pandas(pairs, small_batches, tmp_path):
    result, traits = Result(ordinary()), pairs.phenotype_id.unique()[[0, 7]].tolist()
    chrom = pairs.chrom.iloc[-1]
    first, last = pairs.pos[pairs.chrom == chrom].quantile([0.2, 0.6], interpolation="nearest")
    edge = pairs.pval_nominal.nsmallest(50).iloc[-1]
    (tmp_path / "traits.txt").write_text("\n".join(traits))
    in_region = (pairs.chrom == chrom) & pairs.pos.between(first, last)
    region = f"{chrom.removeprefix('chr')}:{first}-{last}"
    for filters, kept in [
        ({"traits": traits}, pairs.phenotype_id.isin(traits)),
        ({"traits": traits[0]}, pairs.phenotype_id == traits[0]),
        ({"traits": str(tmp_path / "traits.txt")}, pairs.phenotype_id.isin(traits)),
        ({"region": region}, in_region),
        ({"p_threshold": edge}, pairs.pval_nominal <= edge),
        ({"fdr": 0.05}, pairs.qval <= 0.05),
        ({"fdr": 0.9, "region": region}, in_region & (pairs.qval <= 0.9)),
    ]:
        assert_same(result.to_pandas(**filters), pairs[kept])


def test_best_and_top_equal_a_sort(pairs, small_batches):
    result, ranked = Result(ordinary()), by_merit(pairs)
    best = ranked.drop_duplicates("phenotype_id")
    assert ranked.neg_log10_p[:700].duplicated().any()
    assert_same(result.to_pandas(best=True), best.sort_values("phenotype_id"))
    assert_same(result.to_pandas(best=True, top=5), best[:5])
    for count in 1, 700, 10**9:
        assert_same(result.to_pandas(PROMISED, top=count), ranked[PROMISED][:count])
    chrom = pairs.chrom[0]
    region = f"{chrom}:1-{int(pairs.pos[pairs.chrom == chrom].median())}"
    inside = by_merit(result.to_pandas(region=region)).drop_duplicates("phenotype_id")
    assert_same(result.to_pandas(best=True, region=region), inside.sort_values("phenotype_id"))


def test_ties_go_to_the_lower_position_in_any_file_order():
    samples = list("abcdef")
    expression = Expression(np.arange(6.0)[None], ["g"], samples)
    for pos in [30, 10, 20], [20, 30, 10]:
        genotypes = ArrayGenotypes([[0, 0, 1, 1, 2, 2]] * 3, samples, chrom=["1"] * 3, pos=pos)
        result = scan_all(genotypes, expression, p_threshold=1)
        assert result.to_arrow(top=2)["pos"].to_pylist() == [10, 20]
        assert result.to_arrow(best=True)["pos"].to_pylist() == [10]


@pytest.mark.parametrize("options", [[], ["--best"], ["--top", 3]])
def test_with_no_row_there_is_still_a_header(krux, options):
    assert krux("export", ordinary(), "--p-threshold", 0, "--columns", "pos,n", *options).stdout == "pos\tn\n"


def test_an_egene_scan_gives_genes_or_significant_pairs(krux, pairs):
    genes = read_tsv(krux("export", ordinary("egenes")).stdout)
    assert genes.phenotype_id.is_unique and set(genes.phenotype_id) == set(pairs.phenotype_id)
    called = genes[genes.qval <= 0.05]
    assert 0 < len(called) < len(genes)
    assert set(read_tsv(krux("export", ordinary("egenes"), "--fdr", 0.05).stdout).phenotype_id) == set(
        called.phenotype_id
    )
    top = read_tsv(krux("export", ordinary("egenes"), "--top", 3, "--region", genes.chrom[0]).stdout)
    assert (
        top.phenotype_id.tolist() == by_merit(genes[genes.chrom == genes.chrom[0]]).phenotype_id[:3].tolist()
    )

    bars = pairs.phenotype_id.map(called.set_index("phenotype_id").pval_nominal_threshold)
    expected = pairs[pairs.pval_nominal <= bars]
    found = read_tsv(krux("export", ordinary("egenes"), "--significant").stdout)
    assert sorted(found.phenotype_id + found.variant_id) == sorted(
        expected.phenotype_id + expected.variant_id
    )


def test_a_group_is_chosen_by_its_id_or_any_of_its_traits(pairs, tmp_path):
    traits = pairs.phenotype_id.unique().tolist()
    groups = tmp_path / "groups.tsv"
    groups.write_text("".join(f"{each}\t{'both' if at < 2 else each}\n" for at, each in enumerate(traits)))
    result = Result(ordinary("egenes", groups=groups))
    for name in "both", *traits[:2]:
        assert result.to_arrow(traits=name)["group_id"].to_pylist() == ["both"]


def test_absent_traits_dropped_pairs_and_shares_get_a_notice(krux, pairs):
    done = krux("export", ordinary(), "--traits", pairs.phenotype_id[0], "typo", "--best")
    assert len(read_tsv(done.stdout)) == 1 and "lacks 1 of the traits asked for: 'typo'" in done.stderr
    assert (
        "only pairs with p ≤ 0.01" in krux("export", ordinary(p_threshold=0.01), "--p-threshold", 0.1).stderr
    )
    assert "only a shard" in krux("export", ordinary(shard="1/2"), "--top", 1).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--traits", "typo"], "no trait called 'typo'"),
        (["--region", "chr9"], "chromosome chr9, where"),
        (["--region", "chr2:9-1"], "cannot be read"),
        (["--fdr", "0.05"], "--fdr needs q-values"),
        (["--fdr", "5"], "from 0 to 1"),
        (["--p-threshold", "nan"], "from 0 to 1"),
        (["--top", "0"], "at least 1"),
        (["--significant"], "is a pair scan"),
        (["--columns", "pos,beta"], "no column 'beta'"),
        (["--columns", ","], "no column"),
        (["--columns", "pos", "--format", "plink"], "--columns is for"),
        (["--genome-assembly", "GRCh38"], "--genome-assembly is for"),
        (["--format", "parquet"], "Name a file with --out"),
        (["--index"], "ends in .gz"),
    ],
)
def test_bad_options_get_one_message_and_no_rows(krux, options, message):
    done = krux("export", made_up(), *options, check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


def test_python_refuses_what_the_parser_would():
    with pytest.raises(InputError, match="no format called 'xlsx'"):
        export(made_up(), format="xlsx")
    with pytest.raises(TypeError, match="qvalue"):
        Result(made_up()).to_arrow(qvalue=0.05)


def test_needs_no_pandas_and_stops_quietly_when_its_reader_does(tmp_path):
    (tmp_path / "pandas.py").write_text("raise ModuleNotFoundError('pandas')")
    program = "import sys; from krux_engine.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "export", ordinary()]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(20_000).startswith(b"phenotype_id\t")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
