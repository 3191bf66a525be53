"""What a release offered keeps working: its names, arguments, defaults, flags, entry points and columns."""

import ast
import gzip
import json
from importlib.metadata import version
from pathlib import Path

import pytest
from public_surface import surface

import krux_engine
from krux_engine import export

LISTS = sorted((Path(__file__).parent / "released").glob("*.txt"))

PAIR = (
    "phenotype_id variant_id chrom pos other_allele effect_allele start_distance af n statistic df "
    "pval_nominal neg_log10_p slope slope_se pval_slope"
)
RANKS = "rank_r2 trend_statistic nonadditive_statistic pval_nonadditive"
SHAPE = "pair_class groups group_sizes group_medians"
SCANS = {
    "cis": ("cis", {"p_threshold": 1, "permutations": 1}),
    "anova": ("cis", {"test": "anova"}),
    "trans": ("trans", {"p_threshold": 0.1}),
    "groups": (
        "egenes",
        {"permutations": 100, "conditional": True, "groups": {"gene01": "g", "gene02": "g"}},
    ),
}
COLUMNS = [
    ("cis", "tsv", f"{PAIR} fdr qval {RANKS} {SHAPE}"),
    ("anova", "tsv", f"{PAIR} fdr qval {SHAPE}"),
    (
        "groups",
        "tsv",
        f"{PAIR} {RANKS} {SHAPE} group_id group_size num_var pval_perm pval_beta beta_fit qval "
        "pval_nominal_threshold rank num_signals",
    ),
    ("cis", "plink", "CHR SNP BP A1 A2 P"),
    ("cis", "matrix-eqtl", "SNP gene beta t-stat p-value FDR pval_krux"),
    ("anova", "matrix-eqtl", "SNP gene F-test p-value FDR"),
    (
        "cis",
        "tensorqtl",
        "phenotype_id variant_id start_distance end_distance af ma_samples ma_count pval_nominal slope "
        "slope_se pval_krux",
    ),
    ("trans", "tensorqtl", "variant_id phenotype_id pval b b_se af pval_krux"),
    (
        "groups",
        "tensorqtl",
        "phenotype_id num_var beta_shape1 beta_shape2 true_df pval_true_df variant_id start_distance "
        "end_distance ma_samples ma_count af pval_nominal slope slope_se pval_perm pval_beta group_id "
        "group_size qval pval_nominal_threshold rank pval_krux",
    ),
    ("cis", "smr", "Chr SNP Bp A1 A2 Freq Beta se p"),
    ("cis", "coloc", "snp position beta varbeta MAF N"),
    (
        "cis",
        "gwas-ssf",
        "chromosome base_pair_location effect_allele other_allele beta standard_error "
        "effect_allele_frequency p_value rsid n marker_id pval_krux",
    ),
]


def scan(test_data, name, **options):
    inputs = test_data / "cohort.bed", test_data / "expression.bed.gz"
    return getattr(krux_engine, f"scan_{name}")(*inputs, **{"traits": ["gene01", "gene02"]} | options)


@pytest.mark.parametrize("released", LISTS, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone(released):
    lines = {line for line in released.read_text().splitlines() if not line.startswith("unused")}
    assert len(lines) > 1000 and lines - set(surface()) == set()


@pytest.mark.parametrize("name", ["cis", "trans", "all", "egenes"])
def test_a_scan_still_takes_the_keywords_that_it_had_no_use_for(test_data, name):
    lines = [line.split() for path in LISTS for line in path.read_text().splitlines()]
    unused = {w[2]: ast.literal_eval(w[4]) for w in lines if w[:2] == ["unused", f"krux_engine.scan_{name}"]}
    with_them, without = (scan(test_data, name, permutations=0, **each) for each in (unused, {}))
    assert len(unused) >= 4 and with_them.info() == without.info()


@pytest.mark.parametrize(("name", "format", "columns"), COLUMNS, ids=[f"{a}-{b}" for a, b, _ in COLUMNS])
def test_exports_keep_their_columns_in_their_order(test_data, tmp_path, name, format, columns):
    kind, options = SCANS[name]
    by_trait = format in ("smr", "coloc", "gwas-ssf")
    export(scan(test_data, kind, **options), tmp_path if by_trait else tmp_path / "gene01.txt", format=format)
    path = min(tmp_path.glob("gene01*"))
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        assert [each for each in file.readline().split() if each in columns.split()] == columns.split()


def test_the_installed_version_is_the_one_that_results_record():
    assert version("krux-eqtl") == krux_engine.__version__


def test_a_word_may_still_follow_the_expression(krux, test_data, tmp_path):
    inputs = "--genotypes", test_data / "cohort.bed", "--expression", test_data / "expression.bed.gz"
    assert json.loads(krux("check", "--json", *inputs, "trans").stdout)["scan"] == "trans"
    result = scan(test_data, "cis", permutations=0)
    krux("plot", "pair", "--trait", "gene01", "--out", tmp_path / "p.png", *inputs[2:], result.path)
    assert (tmp_path / "p.png").exists()
