"""Expression, covariates, positions and samples as people have them, through the command."""

import csv
import gzip
import io
import json

import h5py
import numpy as np
import pandas as pd
import pytest
import small_study as small
from brute_force import adjusted_pair
from scipy import stats
from small_study import CALLS, MARKERS, SAMPLES, TRAITS, VALUES, saved, turned
from table_forms import FORMS, text

from krux_io.samples.ids import r_name

pytestmark = pytest.mark.slow

PLAIN = [f"p{at:02}" for at in range(len(SAMPLES))]
IDS = [trait[3] for trait in TRAITS]
CIS_PAIRS = [(0, 0), (0, 1), (0, 2), (1, 3), (2, 4)]


@pytest.fixture
def run(krux, tmp_path):
    """Scan the small study with some of its files replaced. Rows, text and bytes are saved as files."""

    def scan(*more, command="cis", check=True, **inputs):
        arguments = [command, "--out", tmp_path / "out.h5", "--p-threshold", 1, "--permutations", 0]
        arguments += [*(["--window", 100] if command == "cis" else []), *more]
        for option, content in ({"genotypes": small.vcf(), "expression": small.bed()} | inputs).items():
            paths = content if isinstance(content, tuple) else [saved(tmp_path / option, content)]
            arguments += ["--" + option.replace("_", "-"), *paths]
        return krux(*arguments, check=check)

    return scan


@pytest.fixture
def scan(run, krux, tmp_path):
    """The statistic of each pair, and what the scan said."""

    def statistics(*more, **inputs):
        done = run(*more, **inputs)
        rows = list(csv.DictReader(io.StringIO(krux("export", tmp_path / "out.h5").stdout), delimiter="\t"))
        found = {(row["phenotype_id"], row["variant_id"]): float(row["statistic"]) for row in rows}
        assert len(found) == len(rows)
        return found, done.stderr

    return statistics


def expected(pairs=CIS_PAIRS, kept=slice(None), covariates=False, values=VALUES):
    """What SciPy gives for pairs of a trait and a marker."""
    found = {}
    for trait, marker in pairs:
        y, calls = values[trait, kept], CALLS[marker, kept]
        if covariates:
            design = np.array([small.AGES, np.equal(small.SEXES, "male")])[:, kept]
            found[IDS[trait], f"rs{marker}"] = adjusted_pair(y, calls, design)[0]
            continue
        groups = [y[calls == code] for code in set(calls.tolist())]
        found[IDS[trait], f"rs{marker}"] = stats.kruskal(*groups, nan_policy="omit").statistic
    return pytest.approx(found, rel=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        "gzip",
        "crlf",
        "bom",
        "utf-16",
        "commas",
        "semicolons, decimal commas",
        "spaces",
        "all quoted",
        "blank lines",
        "title",
        "no final newline",
        "write.table",
        "empty first cell",
    ],
)
def test_every_table_saved_in_another_way(scan, form):
    tables = {
        "expression": small.matrix(),
        "covariates": small.covariates(),
        "trait_positions": small.locations(),
    }
    assert scan(**{option: FORMS[form](rows) for option, rows in tables.items()})[0] == expected(
        covariates=True
    )


def test_missing_values_and_exponents(scan):
    rows, values = small.bed(), VALUES.copy()
    rows[1][4:8], values[0, :4], rows[2][2] = ["NA", "NaN", ".", ""], np.nan, "1e+05"
    assert scan(expression=rows)[0] == expected(values=values)


def _hdf5(_):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["m"], file["genes"], file["people"] = VALUES.T, IDS, SAMPLES
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (turned, []),
        (lambda rows: [["#1.2"], [3, 16], *([row[0], "note", *row[1:]] for row in rows)], []),
        (lambda rows: pd.DataFrame(VALUES.T, SAMPLES, IDS).to_parquet(), []),
        (_hdf5, ["--hdf5-values", "m", "--hdf5-traits", "genes", "--hdf5-samples", "people"]),
    ],
    ids=["turned", "gct", "parquet", "hdf5"],
)
def test_formats_without_positions_take_a_gtf(scan, convert, options):
    gtf = [[c, "x", "gene", s + 1, e, ".", "+", ".", f'gene_id "{name[:6]}";'] for c, s, e, name in TRAITS]
    assert scan(*options, expression=convert(small.matrix()), trait_positions=gtf)[0] == expected()


def test_h5ad(scan, pytestconfig):
    genotypes = [["id", "c", "Zoë", "007"], ["m", 0, 1, 1]]
    found, _ = scan(
        command="all", genotypes=genotypes, expression=(pytestconfig.rootpath / "tests/io/data/anndata.h5ad",)
    )
    assert found == pytest.approx({("g2", "m"): stats.kruskal([-3], [0, 1.5]).statistic})


def test_six_columns_in_any_order_of_rows_and_samples(scan):
    header, *rows = ([*row[:4], "g", "+", *row[:3:-1]] for row in small.bed())
    header[:6] = ["Chr", "from", "to", "pid", "gid", "strand"]
    assert scan(expression=[header, *rows[::-1]])[0] == expected()


def test_both_matrices_with_samples_in_rows(scan):
    found, _ = scan(
        command="all", genotypes=turned(small.genotype_matrix()), expression=turned(small.matrix())
    )
    assert found == expected(np.ndindex(len(TRAITS), len(MARKERS)))


@pytest.mark.parametrize(
    ("trait_names", "marker_names", "pairs"),
    [
        (["1", "1", "X"], ["chr1"] * 4 + ["chrX"] * 2, CIS_PAIRS),
        (["chr1", "chr1", "chrX"], ["1"] * 4 + ["23"] * 2, CIS_PAIRS),
        (["chr1H", "chr1H", "chrM"], ["1H"] * 4 + ["MT"] * 2, CIS_PAIRS),
        (["scaffold_7.1", "scaffold_7.1", "0"], ["scaffold_7.1"] * 4 + ["0"] * 2, CIS_PAIRS[:4]),
        (["23", "23", "X"], ["23"] * 6, CIS_PAIRS[:4]),
        (["29", "29", "X"], ["29"] * 4 + ["23"] * 2, CIS_PAIRS[:4]),
    ],
)
def test_chromosome_names(scan, trait_names, marker_names, pairs):
    traits = [(name, *trait[1:]) for name, trait in zip(trait_names, TRAITS, strict=True)]
    markers = [(name, pos) for name, (_, pos) in zip(marker_names, MARKERS, strict=True)]
    assert scan(expression=small.bed(traits=traits), genotypes=small.vcf(markers=markers))[0] == expected(
        pairs
    )


@pytest.mark.parametrize(
    ("program", "inputs"),
    [
        ("PLINK", {"genotypes": small.vcf([f"{each}_{each}" for each in SAMPLES])}),
        ("R", {"expression": small.bed(list(map(r_name, SAMPLES)))}),
    ],
)
def test_rewritten_ids_are_matched_and_restored(scan, tmp_path, program, inputs):
    found, said = scan(**inputs)
    assert found == expected()
    assert f"rewritten by {program}" in said
    with h5py.File(tmp_path / "out.h5") as result:
        assert [each.decode() for each in result["samples"]] == sorted(SAMPLES)


def test_partial_overlap(scan, krux, tmp_path):
    assert scan(expression=small.bed(["7", "1000", *SAMPLES[2:]]))[0] == expected(kept=slice(2, None))
    assert json.loads(krux("info", tmp_path / "out.h5", "--json").stdout)["n_samples"] == 14


@pytest.mark.parametrize("covariate_ids", [PLAIN, SAMPLES])
def test_a_sample_map(scan, covariate_ids):
    sheet = [
        ["donor", "tissue", "sample"],
        *([donor, "liver", sample] for donor, sample in zip(SAMPLES, PLAIN, strict=True)),
    ]
    found, _ = scan(expression=small.bed(PLAIN), covariates=small.covariates(covariate_ids), sample_map=sheet)
    assert found == expected(covariates=True)


def test_a_list_chooses_between_two_samples_of_one_donor(scan):
    sample_map = turned([PLAIN, [SAMPLES[1], *SAMPLES[1:]]])
    found, _ = scan(expression=small.bed(PLAIN), sample_map=sample_map, samples=turned([PLAIN[1:]]))
    assert found == expected(kept=slice(1, None))


def test_subsets(scan):
    found, said = scan(
        "--region", "chr1:1,000-200,000", samples=turned([SAMPLES[:12]]), traits="ENSG01\nENSG03.9\nTP53\n"
    )
    assert found == expected(CIS_PAIRS[1:3], kept=slice(12))
    assert "'TP53'" in said


def test_covariates_from_several_files(scan, tmp_path):
    ages = [
        ["FID", "IID", "age"],
        *(["family", *pair] for pair in zip(SAMPLES, ["NA", *small.AGES[1:]], strict=True)),
    ]
    dummies = [[sex, *(int(each == sex) for each in small.SEXES)] for sex in ("female", "male")]
    others = [["id", *SAMPLES], *dummies, ["batch", *[1] * 16]]
    found, said = scan(covariates=(saved(tmp_path / "a.cov", ages), saved(tmp_path / "b.txt", others)))
    assert found == expected(kept=slice(1, None), covariates=True)
    assert "'batch', 'male'" in said
    assert "('007') for a missing covariate ('age')" in said


def test_a_glob_with_indexes_and_repeats(scan, tmp_path):
    first = saved(tmp_path / "chr1.vcf", small.vcf(rows=range(4)))
    second = saved(tmp_path / "chrX.vcf", [row[:9] + row[:8:-1] for row in small.vcf(rows=[4, 5])])
    checksum = saved(tmp_path / "chr1.vcf.md5", "0123  chr1.vcf\n")
    assert scan(genotypes=(second, first, checksum, first))[0] == expected()


def test_a_glob_over_a_plink_set(run, krux, tmp_path, test_data):
    counts = []
    for files in (
        ["cohort"],
        ["cohort.bed", "cohort.bim", "cohort.fam"],
        ["cohort.vcf.gz", "cohort.vcf.gz.tbi"],
    ):
        genotypes, expression = tuple(test_data / name for name in files), (test_data / "expression.bed.gz",)
        run("--force", "--window", 5000, genotypes=genotypes, expression=expression)
        counts.append(json.loads(krux("info", tmp_path / "out.h5", "--json").stdout)["n_tests"])
    assert counts[0] == counts[1] == counts[2] > 0
    twice = (test_data / "cohort.bed", test_data / "cohort.vcf.gz")
    assert "two formats" in run("--force", genotypes=twice, expression=expression, check=False).stderr


def test_traits_with_nothing_to_test_do_not_stop_the_scan(scan):
    more = [
        ["1", 999, 1000, "flat", *[2] * 16],
        ["1", 999, 1000, "empty", *["NA"] * 16],
        ["9", 1, 2, "far", *VALUES[0]],
    ]
    assert scan(expression=small.bed() + more)[0] == expected()


def _changed(rows, row, column, cell):
    rows[row][column] = cell
    return rows


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"expression": small.bed(PLAIN)}, ["No samples", "'007'", "'p00'", "--sample-map"]),
        ({"covariates": small.covariates(PLAIN)}, ["No samples", "covariates", "'p00'"]),
        ({"samples": "nobody\n"}, ["No samples", "'nobody'"]),
        (
            {"expression": small.bed(traits=[("II", *trait[1:]) for trait in TRAITS])},
            ["chromosome", "II", "X"],
        ),
        ({"expression": small.matrix()}, ["--trait-positions"]),
        ({"expression": small.bed(values=VALUES * 0)}, ["constant"]),
        ({"expression": _changed(small.bed(), 0, 5, "007")}, ["expression", "duplicate sample IDs: '007'"]),
        (
            {"covariates": turned(_changed(small.covariates(), 0, 2, "b"))},
            ["covariates", "duplicate sample IDs: 'b'"],
        ),
        ({"expression": _changed(small.bed(), 2, 3, IDS[0])}, ["duplicate trait IDs: 'ENSG01.4'"]),
        (
            {"expression": _changed(small.bed(), 2, 6, "#DIV/0!")},
            ["expression, line 3, column 7", "'#DIV/0!'"],
        ),
        ({"expression": _changed(small.bed(), 2, 9, "-Inf")}, ["'ENSG02.1' is -inf in sample 'b'"]),
        ({"covariates": _changed(small.covariates(), 1, 3, "old")}, ["covariates, line 2", "'old'"]),
        ({"expression": [*small.bed(), ["1", 1, 2, "g", 3]]}, ["expression, line 5", "5 cells", "20"]),
        ({"expression": [small.bed()[0][:-1], *small.bed()[1:]]}, ["line 1", "19 cells", "20"]),
        ({"expression": [[*small.bed()[0], "more"], *small.bed()[1:]]}, ["line 2", "20 cells", "21"]),
        ({"expression": [*small.matrix(), ["Total", *VALUES.sum(axis=0)]]}, ["'Total'", "sum"]),
        ({"expression": b"\x6c\x1b\x01\xff\x00"}, ["PLINK", "--genotypes"]),
        ({"expression": small.vcf()}, ["VCF", "--genotypes"]),
        ({"genotypes": small.bed()}, ["BED", "--expression"]),
        ({"expression": gzip.compress(text(small.bed()).encode())[:-9]}, ["expression", "cut off"]),
        ({"covariates": text(small.covariates())[:-30]}, ["covariates, line 3", "cut off"]),
        (
            {"covariates": [["id", *SAMPLES], *([f"c{at}", *row] for at, row in enumerate(np.eye(16)))]},
            ["degrees of freedom"],
        ),
        ({"expression": small.bed(PLAIN), "sample_map": "p00 b\np01 b\n"}, ["'p00' and 'p01'", "donor 'b'"]),
        ({"expression": small.bed(PLAIN), "sample_map": "p00 b\np00 s1\n"}, ["'p00' the donors 'b', 's1'"]),
        ({"sample_map": "q r\ns t\n"}, ["pairs no sample"]),
    ],
)
def test_refusals(run, tmp_path, inputs, words):
    done = run(check=False, **inputs)
    assert done.returncode != 0
    assert [word for word in words if word not in done.stderr] == [], done.stderr
    assert not list(tmp_path.glob("*out.h5*"))
