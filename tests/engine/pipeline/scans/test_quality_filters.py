"""Filters on what a file records, the share of missing calls, and `--maf` at sites with several alleles."""

import subprocess
from html import unescape

import numpy as np
import pytest
from genotype_files import plink, read_file, run, vcf_header, vcf_record, write_vcf
from scipy.stats import kruskal
from split_runs import command, interrupt, local_cluster, refusal

from krux_engine import (
    Result,
    check,
    exact_pairs,
    plots,
    pool,
    report,
    scan_all,
    scan_cis,
    scan_egenes,
    scan_trans,
)
from krux_io import ArrayGenotypes, Expression, GenotypeOptions, InputError, ResultError, open_genotypes

SAMPLES = [f"s{index}" for index in range(30)]
FILTERS = {"min_r2": 0.3, "pass_only": True, "min_depth": 4, "min_quality": 10}
INFO = [("R2", "A", "Float"), ("ER2", 1, "Float")]
EXPRESSION = Expression(
    np.random.default_rng(2).normal(size=(4, len(SAMPLES))),
    ["g0", "g1", "g2", "g3"],
    SAMPLES,
    ["1"] * 4,
    np.array([200, 300, 500, 600]),
    np.array([201, 301, 501, 601]),
)


@pytest.fixture(scope="module")
def folder(tool, tmp_path_factory):
    """A VCF, and what plink2 leaves of it under the same filters."""
    random, folder = np.random.default_rng(3), tmp_path_factory.mktemp("quality")
    records = (
        vcf_record(
            [
                f"{random.choice(['0/0', '0/1', '1/1'])}:{random.integers(30)}:{random.integers(99)}"
                for _ in SAMPLES
            ],
            pos=10 * row + 1,
            id=f"v{row}",
            filter=random.choice(["PASS", "PASS", ".", "low"]),
            info=random.choice(["R2=0.299", "R2=0.3", "ER2=0.1;R2=0.9", "R2=1e-2;ER2=1", "ER2=0.1"]),
            format="GT:DP:GQ",
        )
        for row in range(80)
    )
    header = vcf_header(SAMPLES, info=INFO).replace("#CHROM", '##FILTER=<ID=low,Description="low">\n#CHROM')
    (folder / "raw.vcf").write_text(header + "".join(records))
    run(folder, tool("bcftools"), "view", "-Ob", "-o", "raw.bcf", "raw.vcf")
    plink(tool, "plink2", folder, "--vcf raw.vcf --vcf-min-dp 4 --vcf-min-gq 10 --make-pgen --out masked")
    plink(
        tool, "plink2", folder, "--pfile masked --var-filter --exclude-if-info R2<0.3 --make-bed --out clean"
    )
    return folder


def fates(folder, first=0, last=1000):
    """By the first reason that applies, and then the markers that were kept with no R2."""
    lines = (line.split("\t") for line in (folder / "raw.vcf").read_text().splitlines() if line[0] != "#")
    sites = [(cells[6], cells[7]) for cells in lines if first <= int(cells[1]) <= last]
    passed = [info for filter, info in sites if filter != "low"]
    low = sum(info.startswith(("R2=0.299", "R2=1e-2")) for info in passed)
    return {"pass_only": len(sites) - len(passed), "min_r2": low, "tested": len(passed) - low}, passed.count(
        "ER2=0.1"
    )


@pytest.mark.parametrize("name", ["raw.vcf", pytest.param("raw.bcf", marks=pytest.mark.slow), "masked.pgen"])
def test_the_filters_leave_what_plink2_leaves(folder, name):
    if name.endswith("pgen"):
        pytest.importorskip("pgenlib")
    filters = dict(list(FILTERS.items())[: 2 if name.endswith("pgen") else 4])
    found = scan_all(folder / name, EXPRESSION, p_threshold=1, **filters)
    assert found.to_arrow().equals(scan_all(folder / "clean.bed", EXPRESSION, p_threshold=1).to_arrow())
    info, (counts, unrated) = found.info(), fates(folder)
    missing = (read_file(folder / "clean.bed").calls < 0).mean()
    assert (
        info["parameters"].items() >= filters.items() and info["tally"]["markers"].items() >= counts.items()
    )
    checked = check(folder / name, EXPRESSION, scan="all", **filters)
    assert info["missing_calls"] == checked["missing_calls"] == missing > 0.1 and checked["markers"] == counts
    assert f"{counts['pass_only']} failing --pass-only, {counts['min_r2']} below --min-r2" in found.summary()
    assert f"Missing  {missing:.2%} of the calls at the tested markers; {unrated} of those" in found.summary()


@pytest.mark.parametrize(
    ("scan", "options", "span"),
    [
        (scan_cis, {"window": 100, "p_threshold": 1}, (101, 701)),
        pytest.param(scan_trans, {"exclude_cis": 100, "p_threshold": 1}, (0, 1000), marks=pytest.mark.slow),
        pytest.param(scan_egenes, {"window": 100, "permutations": 20}, (101, 701), marks=pytest.mark.slow),
    ],
)
def test_the_counts_add_up_over_slices_and_shards(folder, scan, options, span):
    inputs = folder / "raw.vcf", EXPRESSION
    whole, clean = scan(*inputs, **options, **FILTERS), scan(folder / "clean.bed", EXPRESSION, **options)
    pooled = pool(scan(*inputs, **options, **FILTERS, shard=(n, 3), slice_size=7) for n in (1, 2, 3))
    assert pooled.summary() == whole.summary()
    assert pooled.info()["tally"]["markers"].items() >= fates(folder, *span)[0].items()
    assert pooled.info()["missing_calls"] == clean.info()["missing_calls"]
    assert pooled.to_arrow(["variant_id", "statistic"]).equals(clean.to_arrow(["variant_id", "statistic"]))


@pytest.mark.parametrize("option", FILTERS)
def test_runs_under_other_filters_are_not_pooled(folder, option):
    inputs = folder / "raw.vcf", EXPRESSION
    shards = scan_all(*inputs, shard=(1, 2)), scan_all(*inputs, shard=(2, 2), **{option: FILTERS[option]})
    with pytest.raises(ResultError, match=f"--{option.replace('_', '-')} differs"):
        pool(shards)


@pytest.mark.slow
def test_a_run_is_not_resumed_under_other_filters(krux, monkeypatch, tmp_path):
    scan, out = command(genotypes="cohort.vcf.gz"), tmp_path / "r.h5"
    interrupt(krux, monkeypatch, scan, out, after=1)
    assert "--pass-only differs" in refusal(krux, *scan, "--pass-only", "--out", out, "--resume")


def test_exact_applies_the_filters(folder):
    kept = read_file(folder / "clean.bed").variants["variant_id"].to_pylist()
    options = {"pairs": [("g0", kept[0])], "method": "simulation", "simulations": 100}
    found = exact_pairs(folder / "raw.vcf", EXPRESSION, **options, **FILTERS)
    assert (
        found.equals(exact_pairs(folder / "clean.bed", EXPRESSION, **options)) and found["n"][0].as_py() < 30
    )
    dropped = min({f"v{row}" for row in range(80)} - set(kept))
    with pytest.raises(InputError, match=f"{dropped}.* among those that pass"):
        exact_pairs(folder / "raw.vcf", EXPRESSION, [("g0", dropped)], **FILTERS)


@pytest.mark.slow
def test_plots_and_the_report_apply_and_state_the_filters(folder, tmp_path):
    result = scan_cis(folder / "raw.vcf", EXPRESSION, p_threshold=1, **FILTERS)
    clean = scan_cis(folder / "clean.bed", EXPRESSION, p_threshold=1)
    for plot in plots.plot_pair, plots.plot_locus:
        axes = (plot(each, trait="g1", expression=EXPRESSION) for each in (result, clean))
        points, expected = ([line.get_xydata().tolist() for line in ax.lines] for ax in axes)
        assert points == expected and any(points)
    page = unescape(report(result, tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "had an imputation quality (R²) below 0.3 or failed a filter of the variant caller" in page
    assert "a read depth below 4 or a genotype quality below 10 were set to missing" in page
    assert f"{result.info()['missing_calls']:.2%} of the calls are missing" in page


@pytest.mark.slow
def test_the_filters_reach_dask_workers(folder):
    pytest.importorskip("distributed")
    inputs, options = (folder / "raw.vcf", EXPRESSION), FILTERS | {"p_threshold": 1}
    with local_cluster(1) as cluster:
        found = scan_cis(*inputs, scheduler=cluster.scheduler_address, **options)
    local = scan_cis(*inputs, **options)
    assert found.to_arrow().equals(local.to_arrow()) and found.summary() == local.summary()


def site_columns(path):
    source = open_genotypes(path, GenotypeOptions(needs_r2=True, needs_filter=True))
    return read_file(source, site_columns=True).variants


def test_the_imputation_quality_and_the_filter_of_each_tool(tmp_path):
    sites = [
        ("PASS;GENOTYPED", "AF=0.1;R2=0.5;ER2=0.1", True, 0.5),
        ("GENOTYPED_ONLY", "TYPED_ONLY", True, np.nan),
        (".", "DR2=0.00,0.85;IMP", True, 0.85),
        ("PASS", "DR2=.,0.2", True, 0.2),
        ("q10;PASS", "INFO=0.7", False, 0.7),
        ("LowQual", "INFO=0.7;R2=0.4", False, 0.4),
        ("PASS", "R2=-nan;AR2=0.9", True, np.nan),
        ("PASS", ".", True, np.nan),
    ]
    records = (vcf_record("0/1", filter=filter, info=info) for filter, info, *_ in sites)
    variants = site_columns(write_vcf(tmp_path, *records))
    assert variants["passed"].to_pylist() == [site[2] for site in sites]
    np.testing.assert_array_equal(variants["r2"], [site[3] for site in sites])
    with pytest.raises(InputError, match=r"at 1:7\): R2 is 'high', but --min-r2 needs a number"):
        site_columns(
            write_vcf(tmp_path, vcf_record("0/1", info="R2=1"), vcf_record("0/1", pos=7, info="R2=high"))
        )


@pytest.mark.parametrize("option", FILTERS)
def test_a_filter_is_refused_where_the_genotypes_cannot_supply_it(folder, option, tool, tmp_path):
    pytest.importorskip("pgenlib")
    bare = write_vcf(tmp_path, vcf_record(["0/1", "0/0"] * 15), declared=False)
    plink(tool, "plink2", tmp_path, "--vcf small.vcf --make-pgen --out bare")
    in_memory = ArrayGenotypes(np.eye(30), SAMPLES)
    for genotypes in (
        folder / "clean.bed",
        tmp_path / "bare.pgen",
        in_memory,
        *[bare] * (option != "pass_only"),
    ):
        with pytest.raises(InputError, match=f"leave out --{option.replace('_', '-')}"):
            scan_all(genotypes, EXPRESSION, **{option: FILTERS[option]})


def test_an_older_result_has_no_share_of_missing_calls(test_data):
    results = [Result(path) for path in (test_data / "results").glob("v[12]-*.h5")]
    assert results and all(each.info()["missing_calls"] is None for each in results)
    assert not any("Missing" in each.summary() for each in results)


def ids_tested(path, **options):
    return set(
        scan_all(path, EXPRESSION, p_threshold=1, permutations=0, **options)
        .to_arrow()["variant_id"]
        .to_pylist()
    )


@pytest.mark.parametrize("options", [{}, {"field": "DS", "test": "linear"}, {"field": "GP", "test": "gkw"}])
def test_maf_counts_all_alleles_but_the_commonest(options, tool, tmp_path):
    random, records = np.random.default_rng(4), []
    for row in range(60):
        pairs = np.sort(random.choice(3, (30, 2), p=random.dirichlet([0.7] * 3))).tolist()
        certain = [",".join(map(str, np.eye(6, dtype=int)[b * (b + 1) // 2 + a])) for a, b in pairs]
        cells = [
            f"{a}/{b}:{[a, b].count(1)},{[a, b].count(2)}:{gp}"
            for (a, b), gp in zip(pairs, certain, strict=True)
        ]
        if len({np.count_nonzero(pair) for pair in pairs}) > 1 or not options:
            records.append(vcf_record(cells, pos=row + 1, id=f"v{row}", alt="C,G", format="GT:DS:GP"))
    path = write_vcf(tmp_path, *records)
    view = [tool("bcftools"), "view", "-H", "--min-af", "0.21:nonmajor", path]
    kept = {line.split()[2] for line in subprocess.check_output(view, text=True).splitlines()}
    assert ids_tested(path, maf=0.21, **options) == kept and 10 < len(kept) < len(records) - 10


def test_copy_numbers_are_groups_with_no_allele_frequency(tmp_path):
    copies = np.array([np.arange(30) % 5, np.arange(30) % 2 * 2])
    records = (vcf_record([f"./.:{n}" for n in row], alt="<CNV>", format="GT:CN") for row in copies)
    result = scan_all(
        write_vcf(tmp_path, *records), EXPRESSION, traits=["g0"], p_threshold=1, maf=0.05, hwe=0.01
    )
    rows, values = result.to_arrow().to_pylist(), EXPRESSION.values[0]
    assert [(row["groups"], row["af"]) for row in rows] == [
        ("CN0,CN1,CN2,CN3,CN4", None),
        ("CN0,CN1,CN2", None),
    ]
    for row, each in zip(rows, copies, strict=True):
        assert row["statistic"] == pytest.approx(kruskal(*(values[each == n] for n in set(each))).statistic)
        assert row["slope"] == pytest.approx(np.polyfit(each, values, 1)[0])


def test_markers_without_a_depth_are_counted(krux, tmp_path):
    calls = ["0/0", "0/1", "1/1"] * 10
    records = vcf_record(calls), vcf_record([f"{call}:9" for call in calls], pos=200, format="GT:DP")
    result = scan_all(write_vcf(tmp_path, *records), EXPRESSION, min_depth=5, pass_only=True, permutations=0)
    said = krux("info", result.path).stdout
    assert "1 of those markers lacked the DP or GQ" in said and "--pass-only --min-depth 5" in said
