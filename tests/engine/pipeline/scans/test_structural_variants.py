"""A structural variant is in each window that its span overlaps, however the scan is cut."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from genotype_files import plink, read_file, run, vcf_header, vcf_record, write_vcf
from scipy.stats import kruskal

from krux_engine import check, plots, pool, report, scan_cis, scan_egenes, scan_trans
from krux_engine.pipeline.scans.egenes import scan as gene_scan
from krux_io import VARIANT_SCHEMA, ArrayGenotypes, Covariates, Expression, InputError
from krux_io.results.reader import ResultFile

SAMPLES = [f"s{index:02}" for index in range(60)]
WINDOW = 30_000
INFO = [("END", 1, "Integer"), ("SVLEN", ".", "Integer")]


@pytest.mark.parametrize(
    ("ref", "alt", "info", "end"),
    [
        ("N", "<DEL>", "SVTYPE=DEL;END=900", 900),
        ("N", "<DEL:ME:ALU>", "SVLEN=-300", 400),
        ("N", "<DEL>", "SVLEN=300", 400),
        ("N", "<DUP:TANDEM>", "END=200;SVLEN=300", 200),
        ("N", "<INV>", "CIEND=-5,5;END=900;SVLEN=0", 900),
        ("N", "<CN0>,<CN2>", "END=900", 900),
        ("N", "<INS>,<CNV>,<DEL>", "SVLEN=5000,70,.", 170),
        ("N", "<DEL>", "END=.;AVGSVLEN=9", 100),
        ("N", "<DEL>", "END=7", 100),
        ("N", "<INS:ME:ALU>", "END=400;SVLEN=300", 100),
        ("N", "<LOH>", "END=900", 900),
        ("N", "A", "SVTYPE=DEL;END=900", 900),
        ("N", ".", "END=900;SVTYPE=CNV", 900),
        ("ACG", "A", "SVTYPE=DEL;END=102", 100),
        ("N", "A", "OLD_SVTYPE=DEL;END=900", 100),
        ("N", "ACGT", "SVTYPE=INS;END=900", 100),
        ("N", "N[2:900[", "SVTYPE=DEL;END=900", 100),
        ("N", "<TRA>", "CHR2=2;END=900", 100),
        ("N", "N[2:900[", "END=900", 100),
        ("A", "C,<NON_REF>", "END=900", 100),
        ("A", "<*>", "END=900", 100),
        ("A" * 50, "A", "END=149", 100),
        ("A" * 51, "A", ".", 150),
        ("A", "A" * 300, "SVLEN=299", 100),
    ],
)
def test_where_a_variant_ends(ref, alt, info, end, tmp_path):
    records = (
        vcf_record("0/1", pos=7, alt="<DEL>", info="END=9"),
        vcf_record("0/0", ref=ref, alt=alt, info=info),
    )
    path = write_vcf(tmp_path, *records, vcf_record("0/1", pos=101))
    assert read_file(path, site_columns=True).variants["end"].to_pylist() == [9, end, 101]
    assert read_file(path).variants.schema == VARIANT_SCHEMA


@dataclass(frozen=True)
class Study:
    folder: Path
    expression: Expression
    calls: np.ndarray
    ids: np.ndarray

    in_cis: np.ndarray
    """Traits × markers."""


@pytest.fixture(scope="module")
def study(tool, tmp_path_factory):
    """Two chromosomes, where a tenth of the markers are deletions. Some share their POS with a SNP."""
    random, folder, count = np.random.default_rng(5), tmp_path_factory.mktemp("structural"), 300
    chrom = np.repeat(["1", "2"], count // 2)
    pos = np.sort(random.integers(1, 400, (2, count // 2)) * 5000).ravel()
    ends = pos + (random.random(count) < 0.1) * random.integers(1, 200, count) * 5000
    calls = random.binomial(2, 0.4, (count, len(SAMPLES)))
    trait_chrom, start = np.repeat(["1", "2"], 6), random.integers(20, 400, 12) * 5000 - 1
    end = start + 1 + random.integers(0, 5, 12) * 5000
    in_cis = (
        (trait_chrom[:, None] == chrom) & (pos <= end[:, None] + WINDOW) & (ends > start[:, None] - WINDOW)
    )
    from_afar = in_cis & (pos <= start[:, None] - WINDOW)
    assert from_afar.any(axis=1).sum() >= 8
    values = random.normal(size=(12, len(SAMPLES)))
    for row, markers in enumerate(map(np.flatnonzero, in_cis)):
        values[row] += 2 * calls[markers[[0, -1]]].sum(axis=0)
    ids = np.array([f"v{row}" for row in range(count)])

    def write(name, info, declared):
        records = (
            vcf_record(
                [("0/0", "0/1", "1/1")[call] for call in calls[row]],
                chrom=chrom[row],
                pos=pos[row],
                id=ids[row],
                **({"alt": "<DEL>", "info": info(row)} if ends[row] > pos[row] else {}),
            )
            for row in range(count)
        )
        (folder / f"{name}.vcf").write_text(vcf_header(SAMPLES, info=declared) + "".join(records))
        run(folder, tool("bgzip"), "--keep", f"{name}.vcf")
        run(folder, tool("bcftools"), "view", "-Ob", "-o", f"{name}.bcf", f"{name}.vcf")
        run(folder, tool("tabix"), f"{name}.vcf.gz")
        run(folder, tool("bcftools"), "index", f"{name}.bcf")

    write("end", lambda row: f"END={ends[row]}", INFO[:1])
    write("length", lambda row: f"SVLEN={pos[row] - ends[row]}", INFO[1:])
    plink(tool, "plink2", folder, "--vcf end.vcf --make-pgen --out end")
    names = [f"g{row:02}" for row in range(12)]
    expression = Expression(values, names, SAMPLES, trait_chrom.tolist(), start, end)
    return Study(folder, expression, calls, ids, in_cis)


def pairs_of(result):
    rows = result.to_arrow(["phenotype_id", "variant_id", "statistic"]).to_pylist()
    found = {(row["phenotype_id"], row["variant_id"]): row["statistic"] for row in rows}
    assert len(found) == len(rows) == result.info()["n_tests"]
    return found


def pairs_at(study, chosen):
    return {(study.expression.trait_ids[trait], study.ids[marker]) for trait, marker in np.argwhere(chosen)}


@pytest.mark.parametrize(
    ("name", "slice_size"),
    [
        ("end.vcf", None),
        pytest.param("length.bcf", 23, marks=pytest.mark.slow),
        pytest.param("end.pgen", 64, marks=pytest.mark.slow),
    ],
)
def test_cis_and_trans_divide_the_pairs_by_span(study, name, slice_size):
    if name.endswith("pgen"):
        pytest.importorskip("pgenlib")
    inputs, options = (study.folder / name, study.expression), {"p_threshold": 1, "slice_size": slice_size}
    cis, trans = (
        scan_cis(*inputs, window=WINDOW, **options),
        scan_trans(*inputs, exclude_cis=WINDOW, **options),
    )
    assert pairs_of(cis).keys() == pairs_at(study, study.in_cis)
    assert pairs_of(trans).keys() == pairs_at(study, ~study.in_cis)
    assert cis.info()["tally"]["markers"]["outside_windows"] == (~study.in_cis.any(axis=0)).sum()
    assert check(*inputs, window=WINDOW)["n_tests"] == study.in_cis.sum()


@pytest.mark.slow
def test_the_statistics_equal_scipys_and_shards_change_nothing(study):
    inputs, options = (study.folder / "end.vcf.gz", study.expression), {"p_threshold": 1, "window": WINDOW}
    whole = scan_cis(*inputs, **options)
    for (trait, variant), statistic in pairs_of(whole).items():
        values, calls = study.expression.values[int(trait[1:])], study.calls[int(variant[1:])]
        assert statistic == pytest.approx(kruskal(*(values[calls == code] for code in set(calls))).statistic)
    pooled = pool(scan_cis(*inputs, **options, shard=(shard, 3), slice_size=5) for shard in (1, 2, 3))
    np.testing.assert_equal(pooled.to_arrow().to_pydict(), whole.to_arrow().to_pydict())
    assert pooled.summary() == whole.summary()


def gene_rows(result):
    """What is known of each gene and its signals before the genome-wide threshold."""
    columns = ["variant", "statistic", "slope", "pval_perm", "pval_beta"]
    with ResultFile(result.path) as file:
        ids = file.read("variants", ["variant_id"])["variant_id"].to_pylist()
        genes = file.read("genes", [*columns, "group_id", "group_size", "num_var", "signal_rows"]).to_pylist()
        signals = (
            row | {"variant": ids[row["variant"]]} for row in file.read("signals", columns).to_pylist()
        )
    return {
        row["group_id"]: row
        | {"variant": ids[row["variant"]], "signals": [next(signals) for _ in range(row["signal_rows"])]}
        for row in genes
    }


GENES = {"window": WINDOW, "permutations": 100, "conditional": True, "qvalue_lambda": 0, "threads": 1}
COVARIATES = Covariates(np.random.default_rng(0).normal(size=(1, len(SAMPLES))), ["age"], SAMPLES)


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (1, {"traits": ["g02-0", "g07-0"]}),
        pytest.param(1, {}, marks=pytest.mark.slow),
        pytest.param(2, {}, marks=pytest.mark.slow),
        pytest.param(2, {"covariates": COVARIATES}, marks=pytest.mark.slow),
        pytest.param(1, {"covariates": COVARIATES, "adjust": "trait"}, marks=pytest.mark.slow),
        pytest.param(1, {"test": "linear"}, marks=pytest.mark.slow),
    ],
)
def test_a_gene_gets_what_it_would_if_its_variants_all_lay_on_it(study, size, options):
    traits = study.expression.take(np.repeat(np.arange(12), size))
    groups = {f"{gene}-{row % size}": gene for row, gene in enumerate(traits.trait_ids)}
    noise = np.random.default_rng(1).normal(size=traits.values.shape)
    traits, options = replace(traits, values=traits.values + noise, trait_ids=list(groups)), GENES | options
    found = gene_rows(scan_egenes(study.folder / "end.vcf", traits, groups=groups, **options))
    assert sum(len(gene["signals"]) > 1 for gene in found.values()) >= len(found) / 2 > 0
    for gene, expected in found.items():
        row = int(gene[1:])
        markers = np.flatnonzero(study.in_cis[row])
        place = {
            "chrom": [traits.chrom[row * size]] * len(markers),
            "pos": [traits.end[row * size]] * len(markers),
        }
        moved = ArrayGenotypes(study.calls[markers], SAMPLES, variant_ids=study.ids[markers], **place)
        assert gene_rows(scan_egenes(moved, traits, groups=groups, **options))[gene] == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("end.vcf.gz", 1),
        ("end.vcf.gz", 2),
        ("end.bcf", 1),
        ("length.vcf.gz", 1),
        ("length.bcf", 1),
        ("end.vcf", 2),
    ],
)
def test_genes_and_groups_are_the_same_in_shards_and_blocks(study, name, size, monkeypatch):
    groups = {trait: f"group{row // size}" for row, trait in enumerate(study.expression.trait_ids)}
    whole = scan_egenes(study.folder / "end.vcf", study.expression, groups=groups, **GENES)
    rows = gene_rows(whole)
    counts = study.in_cis.reshape(-1, size, len(study.ids)).any(axis=1).sum(axis=1)
    assert [rows[f"group{row}"]["num_var"] for row in range(len(counts))] == counts.tolist()
    assert {row["group_size"] for row in rows.values()} == {size}
    assert (whole.info()["n_tests"], whole.info()["n_markers_tested"]) == (
        study.in_cis.sum(),
        study.in_cis.any(axis=0).sum(),
    )
    monkeypatch.setattr(gene_scan, "_MOST_GENES", 1)
    options = GENES | {"groups": groups, "slice_size": 4}
    pooled = pool(scan_egenes(study.folder / name, study.expression, shard=(n, 2), **options) for n in (1, 2))
    assert gene_rows(pooled) == rows and pooled.summary() == whole.summary()
    np.testing.assert_equal(*(each.to_arrow(significant=True).to_pydict() for each in (pooled, whole)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "info", "row", "indexing", "is_refused"),
    [
        ({"info": INFO}, "SVLEN=-900000;END=900300", 299, "tabix", False),
        ({"info": INFO}, "CIEND=0,5;SVLEN=-900000", 299, "tabix", True),
        ({"info": INFO}, "END=300;SVLEN=900000", 299, "tabix", True),
        ({"info": INFO}, "END=100;SVLEN=900200", 99, "tabix", False),
        ({"info": INFO}, "END=300;SVLEN=900000", 299, "bcf", False),
        ({"info": INFO}, "END=900300", 299, "tabix -s1 -b2 -e2", False),
        ({"info": INFO}, "END=900300", 299, "tabix --csi -s1 -b2 -e2", False),
        ({"info": INFO, "version": "4.4"}, "SVLEN=900000", 299, "tabix", False),
        ({}, "SVLEN=-900000", 299, "tabix", True),
    ],
)
def test_a_span_that_an_index_lacks_is_found_or_stops_the_scan(
    header, info, row, indexing, is_refused, tool, tmp_path
):
    cells, header = (
        ["0/0", "0/1", "1/1"] * 4,
        header | {"info": [*header.get("info", []), ("NOTE", 1, "String")]},
    )
    records = [vcf_record(cells, pos=pos, info="NOTE=" + "x" * 1000) for pos in range(1, 400)]
    records[row] = vcf_record(cells, pos=row + 1, alt="<DEL>", info=info)
    path = write_vcf(tmp_path, *records, **header)
    if indexing == "bcf":
        run(tmp_path, tool("bcftools"), "view", "-Ob", "-o", name := "small.bcf", path)
        run(tmp_path, tool("bcftools"), "index", name)
    else:
        run(tmp_path, tool("bgzip"), path)
        run(tmp_path, tool("tabix"), *indexing.split()[1:], name := "small.vcf.gz")
    start, samples = np.array([0, 900_000]), [f"s{index}" for index in range(12)]
    traits = Expression(np.arange(24.0).reshape(2, 12), ["a", "b"], samples, ["1", "1"], start, start + 1)
    inputs, options = (tmp_path / name, traits), {"window": 9, "permutations": 0}
    with pytest.raises(InputError, match="1:300 to 900300, but its index") if is_refused else nullcontext():
        pooled = pool([scan_egenes(*inputs, **options, shard=(shard, 2)) for shard in (1, 2)])
        assert pooled.to_arrow()["num_var"].to_pylist() == [10, 1]


@pytest.mark.slow
def test_the_report_and_the_tss_plot_allow_for_spans(study, tmp_path):
    result = scan_cis(study.folder / "end.vcf", study.expression, window=WINDOW, p_threshold=1)
    variants = read_file(study.folder / "end.vcf", site_columns=True).variants
    count = (study.in_cis.any(axis=0) & (variants["end"].to_numpy() > variants["pos"].to_numpy())).sum()
    assert f"Distances to structural variants ({count})" in report(result, tmp_path / "r.html").read_text()
    assert any("not starting within 30 kb" in text.get_text() for text in plots.plot_tss(result).texts)


@pytest.mark.slow
def test_a_locus_plot_reaches_back_to_its_lead(study):
    result = scan_cis(study.folder / "end.vcf", study.expression, window=WINDOW, p_threshold=1)
    pair = min(result.to_arrow().to_pylist(), key=lambda row: row["start_distance"])
    assert pair["start_distance"] < -10 * WINDOW
    ax = plots.plot_locus(
        result, trait=pair["phenotype_id"], variant=pair["variant_id"], expression=study.expression
    )
    assert pair["variant_id"] in [text.get_text() for text in ax.texts]
