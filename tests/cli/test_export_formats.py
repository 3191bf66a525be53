"""Each format's layout, and what it does with rows that it can't hold."""

import csv
import gzip
import hashlib
import io
from decimal import Decimal
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pysam
import pytest
import yaml
from bed_reader import open_bed
from export_study import AWKWARD_MARKERS, HOSTILE_IDS, made_up, ordinary, read_tsv
from pictures import vcf_file

from krux_engine import Result, export, scan_all, scan_cis, scan_egenes
from krux_io import ArrayGenotypes, Expression, InputError
from krux_io.export import sorting


@pytest.fixture(scope="module")
def pairs():
    return Result(ordinary()).to_pandas()


def assert_columns(found, expected):
    """`found` has exactly these columns, in this order."""
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name].to_numpy(), np.asarray(values), name)


def on(*chroms):
    return tuple((chrom, 100, f"on{chrom}", "A", "G") for chrom in chroms)


def test_parquet_has_the_columns_with_their_types(krux, tmp_path):
    krux("export", made_up(), "--out", tmp_path / "a.parquet")
    found, expected = pq.read_table(tmp_path / "a.parquet"), Result(made_up()).to_arrow()
    assert found.drop_columns("group_medians") == expected.drop_columns("group_medians")
    assert str(found["group_medians"].to_pylist()) == str(expected["group_medians"].to_pylist())
    assert found["slope"].null_count == 2
    krux("export", made_up(), "--out", tmp_path / "none.parquet", "--p-threshold", 0)
    assert pd.read_parquet(tmp_path / "none.parquet").shape == (0, found.num_columns)


def test_no_cell_of_the_csv_is_a_formula(tmp_path):
    export(made_up(ids=tuple(HOSTILE_IDS)), tmp_path / "a.csv")
    text = (tmp_path / "a.csv").read_bytes().decode()
    assert text.startswith("\ufeffphenotype_id,")
    rows = list(csv.DictReader(io.StringIO(text[1:])))
    changed = {row["phenotype_id"] for row in rows} - set(HOSTILE_IDS)
    assert changed == {"'=1+1", "'+SUM(A1)", "'@cmd", "'-rf", "a;'=2+2"}
    assert {"'=onX", "rs1"} <= {row["variant_id"] for row in rows}
    assert rows[0]["group_sizes"] == "14|13|13"
    assert min(float(row["slope"]) for row in rows if row["slope"] != "NA") < 0


def test_smr_coloc_and_gwas_ssf_hold_the_additive_fit(tmp_path, pairs, monkeypatch):
    monkeypatch.setattr(sorting, "HELD_ROWS", 200)
    monkeypatch.setattr("krux_engine.pipeline.results.rows.BATCH_ROWS", 600)
    checked = dict(list(pairs.groupby("phenotype_id"))[::7])
    assert sum(map(len, checked.values())) > sorting.HELD_ROWS
    for name, traits in ("smr", list(checked)), ("coloc", None), ("gwas-ssf", list(checked)):
        export(ordinary(), tmp_path / name, format=name, traits=traits)
    assert len(list((tmp_path / "coloc").iterdir())) == pairs.phenotype_id.nunique()
    for trait, p in checked.items():
        chrom = p.chrom.str.removeprefix("chr").astype(int)
        assert_columns(
            read_tsv(tmp_path / "smr" / f"{trait}.esd"),
            {"Chr": chrom, "SNP": p.variant_id, "Bp": p.pos, "A1": p.effect_allele, "A2": p.other_allele}
            | {"Freq": p.af, "Beta": p.slope, "se": p.slope_se, "p": p.pval_slope},
        )
        assert_columns(
            read_tsv(tmp_path / "coloc" / f"{trait}.coloc.tsv"),
            {"snp": p.variant_id, "position": p.pos, "beta": p.slope, "varbeta": p.slope_se**2}
            | {"MAF": np.minimum(p.af, 1 - p.af), "N": p.n},
        )
        assert_columns(
            read_tsv(tmp_path / "gwas-ssf" / f"{trait}.tsv.gz").drop(columns="rsid"),
            {"chromosome": chrom, "base_pair_location": p.pos, "effect_allele": p.effect_allele}
            | {"other_allele": p.other_allele, "beta": p.slope, "standard_error": p.slope_se}
            | {"effect_allele_frequency": p.af, "p_value": p.pval_slope, "n": p.n}
            | {"marker_id": p.variant_id, "pval_krux": p.pval_nominal},
        )


def test_smr_gets_only_what_it_reads_rightly(krux, tmp_path):
    done = krux("export", made_up(ids=("a b,c", "minus", "none")), "--format", "smr", "--out", tmp_path)
    probes = [line.split() for line in (tmp_path / "eqtl.flist").read_text().splitlines()]
    assert [probe[:6] for probe in probes] == [
        ["Chr", "ProbeID", "GeneticDistance", "ProbeBp", "Gene", "Orientation"],
        ["2", "a%20b%2Cc", "0", "1000", "a%20b%2Cc", "+"],
        ["2", "minus", "0", "1014", "minus", "-"],
        ["2", "none", "0", "1020", "none", "NA"],
    ]
    rows = [line.split() for line in Path(probes[1][6]).read_text().splitlines()[1:]]
    assert {len(row) for row in rows} == {9}
    assert [" ".join(row[:2]) for row in rows] == [
        *("2 chr2:100:A:C", "2 chr2:100:A:T", "2 two%20words", "2 rs1", "2 deletion"),
        *("10 rs2", "23 =onX", "24 onY", "26 onM"),
    ]
    for example in "nowhere", "scaffold", "multi", "covariate", "chr2:100:A:T":
        assert any(
            line.startswith("Left out") and f"'{example}'" in line for line in done.stderr.splitlines()
        )


def test_smr_lists_bare_names_in_a_folder_that_it_cannot_spell(krux, tmp_path):
    done = krux("export", made_up(), "--format", "smr", "--out", tmp_path / "my files")
    assert read_tsv(tmp_path / "my files" / "eqtl.flist").PathOfEsd.tolist() == ["strong.esd", "weak.esd"]
    assert "run it from inside" in done.stderr


def test_smr_never_takes_a_cows_x_for_its_autosome(krux, tmp_path):
    done = krux("export", made_up(on("2", "23", "29", "X")), "--format", "smr", "--out", tmp_path)
    assert read_tsv(tmp_path / "weak.esd").SNP.tolist() == ["on2", "on23", "on29"]
    assert "has no number, such as 'onX'" in done.stderr


def test_coloc_of_one_trait_goes_to_standard_output(krux):
    done = krux("export", made_up(), "--format", "coloc", "--trait", "weak", "--region", "2")
    assert read_tsv(done.stdout).snp.tolist() == [
        "chr2:100:A:C",
        "chr2:100:A:T",
        "two words",
        "rs1",
        "deletion",
    ]


def test_gwas_ssf_describes_its_file(krux, tmp_path):
    (tmp_path / "study.yaml").write_text("samples:\n- sample_ancestry_category: [European]\nis_sorted: no")
    out, options = (
        tmp_path / "t.tsv.gz",
        ["--metadata", tmp_path / "study.yaml", "--genome-assembly", "GRCh38"],
    )
    done = krux("export", made_up(), "--format", "gwas-ssf", "--trait", "weak", "--out", out, *options)
    fields = yaml.safe_load((tmp_path / "t.tsv.gz-meta.yaml").read_text())
    assert (
        fields.items() >= {"genome_assembly": "GRCh38", "data_file_name": out.name, "is_sorted": True}.items()
    )
    assert fields["data_file_md5sum"] == hashlib.md5(out.read_bytes()).hexdigest()
    assert fields["samples"] == [{"sample_size": 40, "sample_ancestry_category": ["European"]}]
    assert (fields["trait_description"], fields["adjusted_covariates"]) == (["weak"], ["twin"])
    table = read_tsv(out)
    assert table.chromosome.tolist() == [2, 2, 2, 2, 2, 10, 23, 24, 25]
    assert table.rsid.tolist() == ["#NA"] * 4 + ["rs1", "rs2"] + ["#NA"] * 3
    assert "such as 'deletion'" in done.stderr and "all 22 autosomes" in done.stderr


def test_gwas_ssf_turns_plinks_numbers_into_its_own(krux, tmp_path):
    done = krux("export", made_up(on("2", "23", "24", "25", "26")), "--format", "gwas-ssf", "--out", tmp_path)
    table = read_tsv(tmp_path / "weak.tsv.gz")
    numbers = dict(zip(table.marker_id, table.chromosome, strict=True))
    assert numbers == {"on2": 2, "on23": 23, "on24": 24, "on25": 23, "on26": 25}
    assert "Took chromosome 26 to be PLINK's MT" in done.stderr


@pytest.mark.parametrize("chroms", [("2", "23", "29"), ("2", "23", "X"), ("chrIV", "chrX"), ("2L", "4", "X")])
def test_gwas_ssf_refuses_other_species(tmp_path, chroms):
    with pytest.raises(InputError, match="only human chromosomes"):
        export(made_up(on(*chroms)), tmp_path, format="gwas-ssf")


def test_p_values_that_underflow_are_spelled_out(krux, tmp_path):
    result = made_up(tuple(AWKWARD_MARKERS[:1]), ("strong",), 2000)
    (pair,) = Result(result).to_arrow().to_pylist()
    assert pair["pval_nominal"] == pair["pval_slope"] == 0
    rank = mpmath.exp(-pair["statistic"] / 2)
    x = 1998 / (1998 + (pair["slope"] / pair["slope_se"]) ** 2)
    slope = mpmath.betainc(999, 0.5, 0, x, regularized=True)
    export(result, tmp_path, format="smr")
    export(result, tmp_path, format="gwas-ssf")
    ssf = gzip.decompress((tmp_path / "strong.tsv.gz").read_bytes()).decode().split()
    for text, expected in [
        (krux("export", result, "--format", "plink").stdout.split()[-1], rank),
        ((tmp_path / "strong.esd").read_text().split()[-1], slope),
        (ssf[-1], rank),
        (ssf[-5], slope),
    ]:
        assert abs(Decimal(text) / Decimal(str(expected)) - 1) < 1e-8


def test_plink_is_warned_of_ties_at_zero(krux):
    samples, calls = list(map(str, range(2100))), np.arange(2100) // 700
    result = scan_all(ArrayGenotypes([calls, calls], samples), Expression(calls[None] * 1.0, ["g"], samples))
    assert "can't rank the 2 p-values" in krux("export", result.path, "--format", "plink").stderr


def test_plink_has_six_words_on_every_line(krux):
    done = krux("export", made_up(), "--format", "plink")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert rows[0] == ["CHR", "SNP", "BP", "A1", "A2", "P"] and {len(row) for row in rows} == {6}
    assert [float(row[5]) for row in rows[1:]] == Result(made_up()).to_arrow()["pval_nominal"].to_pylist()
    assert rows[1][:5] == ["chr2", "rs1", "500", "G", "A"]
    assert {("nowhere", "0"), ("two%20words", "400")} <= {tuple(row[1:3]) for row in rows}
    assert "these 2 traits together" in done.stderr


def test_tensorqtl_nominal(krux, pairs, test_data, tmp_path):
    done = krux("export", ordinary(), "--format", "tensorqtl")
    ends = pd.read_csv(test_data / "expression.bed.gz", sep="\t", index_col=3).iloc[:, 2]
    with open_bed(test_data / "cohort.bed") as bed:
        calls = pd.DataFrame(bed.read(), columns=bed.sid)
    minor = calls.where(np.broadcast_to(calls.mean() <= 1, calls.shape), 2 - calls)
    complete = (pairs.n == calls.count()[pairs.variant_id].to_numpy()).to_numpy()
    found, p = read_tsv(done.stdout), pairs[complete]
    assert len(p) > 100
    assert_columns(
        found[complete],
        {"phenotype_id": p.phenotype_id, "variant_id": p.variant_id, "start_distance": p.start_distance}
        | {"end_distance": p.pos - p.phenotype_id.map(ends), "af": p.af}
        | {"ma_samples": (minor > 0).sum()[p.variant_id], "ma_count": minor.sum()[p.variant_id]}
        | {
            "pval_nominal": p.pval_slope,
            "slope": p.slope,
            "slope_se": p.slope_se,
            "pval_krux": p.pval_nominal,
        },
    )
    assert "pval_krux" in done.stderr
    export(ordinary(), tmp_path / "a.parquet", format="tensorqtl")
    assert_columns(pd.read_parquet(tmp_path / "a.parquet"), found)


def test_tensorqtl_trans_and_permutations(krux):
    p = Result(made_up()).to_pandas()
    assert_columns(
        read_tsv(krux("export", made_up(), "--format", "tensorqtl").stdout),
        {"variant_id": p.variant_id, "phenotype_id": p.phenotype_id, "pval": p.pval_slope, "b": p.slope}
        | {"b_se": p.slope_se, "af": p.af, "pval_krux": p.pval_nominal},
    )
    genes = Result(ordinary("egenes")).to_pandas()
    found = read_tsv(krux("export", ordinary("egenes"), "--format", "tensorqtl").stdout)
    assert " ".join(found) == (
        "phenotype_id num_var beta_shape1 beta_shape2 true_df pval_true_df variant_id start_distance "
        "end_distance ma_samples ma_count af pval_nominal slope slope_se pval_perm pval_beta qval "
        "pval_nominal_threshold pval_krux"
    )
    same = ["phenotype_id", "num_var", "pval_perm", "pval_beta", "qval", "pval_nominal_threshold"]
    assert_columns(found[same], genes[same])
    assert found.pval_krux.equals(genes.pval_nominal) and found.pval_nominal.equals(genes.pval_slope)


@pytest.mark.parametrize("gaps", [0, 4])
def test_values_that_linear_filled_in_are_not_counted_for_the_slope(krux, gaps):
    samples, values = list(map(str, range(30))), np.random.default_rng(0).normal(size=(1, 30))
    values[0, :gaps] = np.nan
    genotypes = ArrayGenotypes([np.arange(30) % 3], samples, chrom=["1"], pos=[5])
    result = scan_all(genotypes, Expression(values, ["g"], samples), test="linear", p_threshold=1)
    assert read_tsv(krux("export", result.path, "--format", "coloc").stdout).N.tolist() == [30 - gaps]
    for name in "tensorqtl", "matrix-eqtl":
        assert ("filled in" in krux("export", result.path, "--format", name).stderr) == bool(gaps)


def test_matrix_eqtl_is_sorted_by_the_slopes_p_value(krux, pairs):
    found = read_tsv(krux("export", ordinary(), "--format", "matrix-eqtl").stdout)
    assert found["p-value"].is_monotonic_increasing
    p = pairs.sort_values(["variant_id", "phenotype_id"])
    assert_columns(
        found.sort_values(["SNP", "gene"]),
        {"SNP": p.variant_id, "gene": p.phenotype_id, "beta": p.slope, "t-stat": p.slope / p.slope_se}
        | {"p-value": p.pval_slope, "FDR": p.qval, "pval_krux": p.pval_nominal},
    )
    last = read_tsv(krux("export", made_up(), "--format", "matrix-eqtl").stdout).iloc[-1]
    assert last.SNP == "covariate" and last[["beta", "t-stat", "p-value", "FDR"]].isna().all()


def test_smr_gets_one_marker_for_an_id_across_all_traits(tmp_path, caplog):
    samples, random = [f"s{at}" for at in range(30)], np.random.default_rng(0)
    markers = [(100, "rs1", "G"), (200, "rs2", "G"), (9100, "rs1", "T")]
    records = [
        ("1", pos, name, "A", alt, random.choice(["0/0", "0/1", "1/1"], 30)) for pos, name, alt in markers
    ]
    starts = np.array([100, 150, 9000])
    traits = Expression(random.normal(size=(3, 30)), ["a", "b", "c"], samples, ["1"] * 3, starts, starts + 1)
    result = scan_cis(vcf_file(tmp_path / "g.vcf", samples, records), traits, window=500, p_threshold=1)

    def names(folder, **filters):
        export(result, tmp_path / folder, format="smr", **filters)
        return [read_tsv(path).SNP.tolist() for path in sorted((tmp_path / folder).glob("*.esd"))]

    assert names("all") == [["1:100:A:G", "rs2"], ["1:100:A:G", "rs2"], ["1:9100:A:T"]]
    assert "3 of the rows share their variant ID with another" in caplog.text
    assert names("some", traits=["a", "b"]) == [["rs1", "rs2"]] * 2


def test_tensorqtl_has_end_distance_for_genes_even_of_one_base(tmp_path):
    samples, random = [f"s{at}" for at in range(30)], np.random.default_rng(0)
    markers = ArrayGenotypes(random.integers(0, 3, (1, 30)), samples, chrom=["1"], pos=[130])
    traits = Expression(random.normal(size=(1, 30)), ["a"], samples, ["1"], np.array([99]), np.array([100]))
    export(scan_egenes(markers, traits, permutations=20), tmp_path / "genes", format="tensorqtl")
    assert read_tsv(tmp_path / "genes").iloc[0, 7:9].to_dict() == {"start_distance": 30, "end_distance": 30}
    export(scan_cis(markers, traits, p_threshold=1), tmp_path / "pairs", format="tensorqtl")
    assert list(read_tsv(tmp_path / "pairs"))[2:4] == ["start_distance", "af"]


def test_an_id_with_a_tab_or_a_line_break_is_indexed(tmp_path, caplog):
    export(made_up(ids=("a\tb", "c\nd", "e f")), out := tmp_path / "x.tsv.gz", index=True)
    with pysam.TabixFile(str(out)) as file:
        assert [line.split("\t")[:2] for line in file.fetch("chr10", 699, 700)] == [
            [trait, "rs2"] for trait in ("a%09b", "c%0Ad", "e f")
        ]
    assert "%09 for a tab" in caplog.text
