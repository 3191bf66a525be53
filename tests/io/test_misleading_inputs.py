"""Inputs that can be read in a wrong way without any error, and the threads that read them."""

import numpy as np
import pytest
import small_study as small
from small_study import SAMPLES, VALUES, saved

from krux_engine import scan_all, scan_cis, scan_trans
from krux_engine.pipeline.inputs.dataset import load_dataset
from krux_engine.pipeline.options import ScanOptions
from krux_io import concurrency
from krux_io.errors import InputError

NUMBERED = [str(number) for number in range(1, len(SAMPLES) + 1)]


@pytest.fixture
def load(tmp_path):
    def run(genotypes, expression, **tables):
        files = {option: saved(tmp_path / option, rows) for option, rows in tables.items()}
        inputs = saved(tmp_path / "g.txt", genotypes), saved(tmp_path / "e.txt", expression)
        return load_dataset(*inputs, ScanOptions(**files))

    return run


@pytest.mark.parametrize(("x", "ends"), [("X", "XY"), ("23", "25")])
def test_the_ends_of_x_are_in_cis_of_its_genes(tmp_path, x, ends):
    markers = [*small.MARKERS[:4], (ends, 450), (x, 9000)]
    files = saved(tmp_path / "g.vcf", small.vcf(markers=markers)), saved(tmp_path / "e.bed", small.bed())
    pair = {"phenotype_id": "ENSG03.9", "variant_id": "rs4"}
    assert pair in scan_cis(*files, p_threshold=1).to_arrow(list(pair)).to_pylist()
    assert pair not in scan_trans(*files, p_threshold=1).to_arrow(list(pair)).to_pylist()


@pytest.mark.parametrize(
    "names",
    [
        ["seqnames", "start", "end"],
        ["chromosome_name", "start_position", "end_position"],
        ["Chromosome/scaffold name", "Gene start (bp)", "Gene end (bp)"],
        ["Chromosome.scaffold.name", "Gene.start..bp.", "Gene.end..bp."],
    ],
)
def test_annotations_count_from_one_in_any_column_order(load, names):
    rows = [[*names, "gene"], *([chrom, start + 1, end, gene] for chrom, start, end, gene in small.TRAITS)]
    study = load(small.vcf(), small.matrix(), trait_positions=rows)
    assert study.expression.start.tolist() == [trait[1] for trait in small.TRAITS]


@pytest.mark.parametrize("arranged", [list, small.turned])
def test_numbered_traits_and_covariates_do_not_pass_for_samples(load, arranged, caplog):
    rows = arranged([["id", *NUMBERED], *([at, *row] for at, row in enumerate(VALUES.tolist(), 1))])
    study = load(small.vcf(NUMBERED), rows, covariates=rows)
    values = VALUES[:, np.argsort(NUMBERED)].tolist()
    assert study.expression.values.tolist() == study.covariates.values.tolist() == values
    assert caplog.text.count("both its rows and its columns") == 2


def test_samples_lost_to_stripped_zeros_are_pointed_out(load, caplog):
    study = load(small.vcf([each.zfill(2) for each in NUMBERED]), small.bed(NUMBERED))
    assert study.sample_ids == NUMBERED[9:]
    assert "Left out 9 of the samples" in caplog.text and "'01' and '1'" in caplog.text


def test_minus_nine_is_missing_also_as_pandas_writes_it(load):
    rows = [["FID", "IID", "age"], *zip(SAMPLES, SAMPLES, ["-9.0", *small.AGES[1:].tolist()], strict=True)]
    assert load(small.vcf(), small.bed(), covariates=rows).sample_ids == sorted(SAMPLES[1:])


def test_a_sample_of_text_is_no_annotation(load):
    samples = [f"s{each}" for each in NUMBERED]
    header, *rows = small.matrix(samples)
    with pytest.raises(InputError, match=r"line 2, column 2 \('s1'\): found 'failed'"):
        load(small.vcf(samples), [header, *([row[0], "failed", *row[2:]] for row in rows)])


def test_a_code_of_nine_is_pointed_out(tmp_path, caplog):
    rows = small.genotype_matrix()
    rows[1][1] = 9
    scan_all(saved(tmp_path / "g.txt", rows), saved(tmp_path / "e.bed", small.bed()))
    assert "has the code 9" in caplog.text


@pytest.mark.parametrize("name", ["g.ped", "g.tped", "g.gen.gz"])
def test_other_text_layouts_are_sent_to_plink(tmp_path, name):
    genotypes = saved(tmp_path / name, "1 rs1 0 900 A A A C\n1 rs2 0 950 C C A C\n")
    with pytest.raises(InputError, match="Convert it with plink2"):
        scan_all(genotypes, saved(tmp_path / "e.bed", small.bed()))


def test_one_thread_means_one_thread(test_data, tmp_path, monkeypatch):
    pools, real = [], concurrency.ThreadPoolExecutor
    monkeypatch.setattr(concurrency, "ThreadPoolExecutor", lambda size: pools.append(size) or real(size))
    plink = test_data / "cohort.bed", test_data / "expression.bed.gz"
    turned = saved(tmp_path / "g.txt", small.turned(small.genotype_matrix()))
    scan_cis(*plink, threads=1, permutations=0)
    scan_all(turned, saved(tmp_path / "e.bed", small.bed()), threads=1)
    assert not pools
    load_dataset(*plink, ScanOptions(threads=3))
    assert pools == [3, 3]
