"""The verb `krux exact`."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

pytestmark = pytest.mark.slow

VALUES = {"tied": [3, 1, 4, 1, 5, 9, 2, "NA", 5], "flat": [2] * 9}
MARKERS = [
    ("rare", "0/0 0/0 0/0 0/0 0/1 0/1 0/0 0/1 ./."),
    ("twice", "0/1 0/0 1/1 0/0 1/1 0/1 0/0 0/0 0/1"),
    ("twice", "0/2 0/0 1/2 0/0 1/2 0/1 0/0 0/0 0/1"),
    ("fixed", "0/0 0/0 0/0 0/0 0/0 0/0 0/0 0/1 0/0"),
]


def table_of(done):
    return pd.read_csv(io.StringIO(done.stdout), sep="\t")


@pytest.fixture
def tiny(tmp_path):
    """The input options of nine samples, few enough to enumerate."""
    samples = list("ABCDEFGHI")
    vcf = [
        ["##fileformat=VCFv4.2"],
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"],
    ]
    vcf[1] += samples
    for pos, (name, calls) in enumerate(MARKERS, 1):
        vcf.append([1, pos, name, "A", "C,G" if "2" in calls else "C", ".", ".", ".", "GT", *calls.split()])
    bed = [["#chr", "start", "end", "id", *samples], *([1, 0, 1, name, *row] for name, row in VALUES.items())]
    for name, rows in {"tiny.vcf": vcf, "tiny.bed": bed}.items():
        (tmp_path / name).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return ["--genotypes", tmp_path / "tiny.vcf", "--expression", tmp_path / "tiny.bed"]


@pytest.fixture
def cohort(test_data):
    files = {"--genotypes": "cohort.bed", "--expression": "expression.h5", "--covariates": "covariates.tsv"}
    return [word for option, name in files.items() for word in (option, test_data / name)]


def test_rows_equal_scipy_over_every_order_of_the_samples(krux, tiny):
    table = table_of(krux("exact", *tiny, "--pair", "tied", "twice", "--pair", "tied", "rare"))
    assert table.pos.tolist() == [2, 3, 1]
    assert table.group_sizes.tolist()[::2] == ["3,3,2", "5,2"]
    for row in table.itertuples():
        both = zip(VALUES["tied"], MARKERS[row.pos - 1][1].split(), strict=True)
        values, calls = map(
            np.array, zip(*(pair for pair in both if not {"NA", "./."} & set(pair)), strict=True)
        )
        orders = np.array(list(itertools.permutations(values)))
        null = stats.kruskal(*(orders[:, calls == call] for call in set(calls)), axis=1)
        expected = [null.statistic[0], null.pvalue[0], np.mean(null.statistic >= null.statistic[0] - 1e-9)]
        assert [row.statistic, row.pval_nominal, row.pval_exact] == pytest.approx(expected, rel=1e-8)
        assert (row.n, row.df, row.pval_exact_se, row.method) == (
            len(values),
            len(set(calls)) - 1,
            0,
            "exact",
        )


def test_a_pair_that_is_no_test_has_a_row_of_na(krux, tiny):
    done = krux("exact", *tiny, "--pair", "flat", "rare", "--pair", "tied", "fixed")
    assert [line.split("\t")[-6:] for line in done.stdout.splitlines()[1:]] == [["NA"] * 5 + ["none"]] * 2


def test_the_pairs_of_an_export_keep_the_statistics_of_the_scan(krux, cohort, tmp_path):
    krux("cis", *cohort, "--p-threshold", 1e-6, "--permutations", 0, "--out", tmp_path / "cis.h5")
    (tmp_path / "cis.tsv").write_text(krux("export", tmp_path / "cis.h5").stdout)
    done = krux(
        "exact", *cohort, "--pairs", tmp_path / "cis.tsv", "--method", "simulation", "--simulations", 99
    )
    table, scan = table_of(done), pd.read_csv(tmp_path / "cis.tsv", sep="\t")
    shared = ["phenotype_id", "variant_id", "pos", "effect_allele", "n", "statistic", "df", "pval_nominal"]
    assert len(table) > 10
    pd.testing.assert_frame_equal(table[shared], scan[shared], rtol=1e-6, atol=0)
    assert (table.pval_exact == 0.01).all()
    assert "none of 99 simulations reached" in done.stderr


def test_a_list_without_a_header_keeps_its_first_pair(krux, tiny, tmp_path):
    (tmp_path / "pairs.txt").write_text("tied rare\ntied fixed\ntied rare\n")
    table = table_of(krux("exact", *tiny, "--pairs", tmp_path / "pairs.txt"))
    assert table.variant_id.tolist() == ["rare", "fixed"]


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        ("rare\ttied\n", "no trait 'rare'"),
        ("tied\trs1\n", "rs1"),
        ("what\twhere\tp\ntied\trare\t0.1\n", "phenotype_id and variant_id"),
        ("phenotype_id\tvariant_id\n", "no pairs"),
    ],
)
def test_bad_pairs_get_one_message_and_no_output(krux, tiny, tmp_path, listing, message):
    (tmp_path / "pairs.tsv").write_text(listing)
    done = krux("exact", *tiny, "--pairs", tmp_path / "pairs.tsv", check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr
