"""Exports, fed to the programs that they are for."""

import gzip
import subprocess

import numpy as np
import pandas as pd
import pytest
from export_study import AWKWARD_MARKERS, HOSTILE_IDS, made_up, ordinary, read_tsv

from krux_engine import Result, export, scan_all, scan_cis
from krux_io.export import sorting

pytestmark = pytest.mark.slow

GENES = ["ENSG00000183172.8", "ENSG00000172404.4"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def two_windows(geuvadis):
    expression, covariates = (
        geuvadis / "genes.50percent.chr22.bed.gz",
        geuvadis / "genes.covariates.pc50.txt.gz",
    )
    options = {"covariates": covariates, "traits": GENES, "window": 200_000, "permutations": 0}
    return scan_cis(geuvadis / "plink.bed", expression, p_threshold=1, **options)


def test_slopes_equal_those_of_plink2(two_windows, geuvadis, tool, tmp_path):
    traits = (
        pd.read_csv(geuvadis / "genes.50percent.chr22.bed.gz", sep="\t", index_col=3).loc[GENES].iloc[:, 5:]
    )
    covariates = pd.read_csv(geuvadis / "genes.covariates.pc50.txt.gz", sep=r"\s+", index_col=0)
    for name, table in (
        ("traits", traits),
        ("covariates", covariates.reset_index(drop=True).rename("c{}".format)),
    ):
        table.T.to_csv(tmp_path / name, sep="\t", index_label="#IID")
    export(two_windows, tmp_path / "smr", format="smr")
    ours = pd.concat({gene: read_tsv(tmp_path / "smr" / f"{gene}.esd").set_index("SNP") for gene in GENES})
    (tmp_path / "markers").write_text("\n".join(ours.index.unique("SNP")))
    run(
        *(
            tool("plink2"),
            "--bfile",
            geuvadis / "plink",
            "--extract",
            "markers",
            "--threads",
            1,
            "--memory",
            640,
        ),
        *("--pheno", "traits", "--covar", "covariates", "--covar-variance-standardize"),
        *("--glm", "hide-covar", "omit-ref", "--vif", 1e9, "--out", "glm"),
        cwd=tmp_path,
    )
    theirs = pd.concat(
        {gene: read_tsv(tmp_path / f"glm.{gene}.glm.linear").set_index("ID") for gene in GENES}
    )
    theirs = theirs.loc[ours.index]
    assert len(ours) > 1000 and (ours.Beta < 0).any() and (ours.Freq > 0.5).any()
    assert ours.A1.tolist() == theirs.A1.tolist()
    for our, their in ("Beta", "BETA"), ("se", "SE"), ("p", "P"):
        np.testing.assert_allclose(ours[our], theirs[their], rtol=1e-5)  # PLINK prints six digits.


def clumps(tool, prefix, report):
    command = [tool("plink1.9"), "--bfile", prefix, "--clump", report, "--memory", 640, "--out", report]
    assert "missing from the main dataset" not in run(*command)
    return pd.read_csv(f"{report}.clumped", sep=r"\s+")


def test_plink_clumps_around_the_best_pair(two_windows, geuvadis, tool, tmp_path):
    export(two_windows, tmp_path / "gene.assoc.gz", format="plink", traits=GENES[0])
    lead = clumps(tool, geuvadis / "plink", tmp_path / "gene.assoc.gz").iloc[0]
    (best,) = two_windows.to_arrow(traits=GENES[0], best=True).to_pylist()
    assert (best["variant_id"], best["pos"]) == (lead.SNP, lead.BP) and lead.TOTAL > 10
    assert best["pval_nominal"] == pytest.approx(lead.P, rel=1e-2, abs=0)


def test_plink_reads_a_p_value_that_underflows(tool, tmp_path):
    export(made_up(tuple(AWKWARD_MARKERS[:1]), ("strong",), 2000), tmp_path / "report", format="plink")
    (tmp_path / "p.bim").write_text("2 rs1 0 500 G A\n")
    (tmp_path / "p.fam").write_text("".join(f"{name} {name} 0 0 0 -9\n" for name in "abcd"))
    (tmp_path / "p.bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b11100010]))
    assert clumps(tool, tmp_path / "p", tmp_path / "report").SNP.tolist() == ["rs1"]


def test_tabix_finds_every_row_of_unsorted_input(krux, tool, tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "HELD_ROWS", 50)
    monkeypatch.setattr("krux_engine.pipeline.results.rows.BATCH_ROWS", 60)
    result, out = made_up(ids=tuple(each for each in HOSTILE_IDS if "\t" not in each)), tmp_path / "a.tsv.gz"
    done = krux("export", result, "--index", "--out", out)
    assert "have no position, such as 'nowhere'" in done.stderr
    run(tool("bgzip"), "--test", out)
    chroms = run(tool("tabix"), "--list-chroms", out).split()
    assert chroms == ["chr2", "chr10", "chrX", "chrY", "chrM", "chrUn_KI270302v1"]
    header, *lines = krux("export", result).stdout.splitlines()
    placed = [line for line in lines if "nowhere" not in line]
    placed.sort(key=lambda line: (chroms.index(line.split("\t")[2]), int(line.split("\t")[3])))
    assert gzip.decompress(out.read_bytes()).decode().splitlines() == [header, *placed]
    assert run(tool("tabix"), out, *chroms).splitlines() == placed
    middle = [line for line in placed if "\tmulti\t" in line or "\ttwo words\t" in line]
    assert run(tool("tabix"), out, "chr2:300-400").splitlines() == middle


def test_tabix_reads_many_blocks_and_long_chromosomes(tool, tmp_path):
    export(ordinary(), tmp_path / "many.gz", index=True)
    pairs = read_tsv(tmp_path / "many.gz")
    last = pairs[pairs.chrom == pairs.chrom.iloc[-1]]
    region = f"{last.chrom.iloc[0]}:{last.pos.iloc[100]}"
    assert (
        run(tool("tabix"), tmp_path / "many.gz", region).count("\n") == (last.pos >= last.pos.iloc[100]).sum()
    )
    wheat = made_up((("3B", 800_000_000, "far", "A", "G"), ("3B", 5, "near", "A", "G")))
    export(wheat, tmp_path / "wheat.gz", index=True, columns=["pos", "chrom"])
    assert run(tool("tabix"), tmp_path / "wheat.gz", "3B:700000000-900000000") == "800000000\t3B\n" * 2


def test_the_gwas_catalog_validates_a_genome_wide_trait(tool, tmp_path):
    """With a p-value that underflows, and with markers of every kind that the standard excludes."""
    autosomes = [(f"chr{chrom}", 1000, f"rs{chrom}0", "A", "G") for chrom in range(1, 23)]
    result, out = made_up((*AWKWARD_MARKERS, *autosomes), samples=400), tmp_path / "strong.tsv.gz"
    export(result, tmp_path, format="gwas-ssf", genome_assembly="GRCh38")
    assert Result(result).to_arrow(top=1)["pval_slope"].to_pylist() == [0]
    # Of the tool's commands, this one reaches no web service.
    assert "Validation status: True" in run(tool("gwas-ssf"), "validate", "--min-rows", 31, out, cwd=tmp_path)


def test_matrix_eqtls_own_output_is_reproduced(krux, validation_data):
    folder = validation_data / "matrix-eqtl"
    for test in "linear", "anova":
        options = {"covariates": folder / "Covariates.txt", "test": test, "p_threshold": 1}
        result = scan_all(folder / "SNP.txt", folder / "GE.txt", **options)
        ours = read_tsv(krux("export", result.path, "--format", "matrix-eqtl").stdout)
        # This is the data frame that R gets, whose names differ from those in the file.
        names = {"snps": "SNP", "statistic": "t-stat" if test == "linear" else "F-test", "pvalue": "p-value"}
        theirs = read_tsv(folder / f"expected_{test}.tsv").rename(columns=names)
        same = list(theirs.columns.drop("FDR"))  # Theirs is Benjamini-Hochberg, and ours is empirical.
        pd.testing.assert_frame_equal(ours[same], theirs[same], rtol=1e-9, atol=0)


@pytest.mark.parametrize("scan", ["cis", "egenes"])
def test_h5dump_reads_a_whole_result(tool, scan):
    dump = run(tool("h5dump"), "--enable-error-stack", "--width", 0, ordinary(scan))
    result = Result(ordinary(scan))
    (best,) = result.to_arrow(top=1).to_pylist()
    for text in "krux-result", result.samples[-1], best["variant_id"], f"{best['statistic']:g}":
        assert text in dump


def test_rhdf5_joins_pairs_to_their_traits_and_variants(rscript):
    script = """
        read <- function(name) rhdf5::h5read(commandArgs(TRUE), name)
        pairs <- read("pairs"); traits <- read("traits"); variants <- read("variants")
        best <- which.max(pairs$neg_log10_p); variant <- pairs$variant[best] + 1
        cat(traits$phenotype_id[pairs$trait[best] + 1], sprintf("%.0f", variants$pos[variant]),
            sprintf("%.17g", pairs$statistic[best]), length(read("samples")), dim(read("permutations")))
    """
    (best,), samples = Result(ordinary()).to_arrow(top=1).to_pylist(), len(Result(ordinary()).samples)
    expected = f"{best['phenotype_id']} {best['pos']} {best['statistic']:.17g} {samples} {samples} 2"
    assert run(rscript("rhdf5"), "-e", script, ordinary()) == expected
