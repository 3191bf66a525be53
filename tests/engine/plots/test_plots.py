"""What each plot draws, against the input files, SciPy and PLINK."""

import subprocess

import h5py
import matplotlib
import numpy as np
import pytest
from bed_reader import open_bed
from brute_force import adjusted_pair, kruskal_pair, residuals
from pictures import axes, bed_file, cohort, lines, points, vcf_file, words

from krux_engine import plots, scan_all, scan_cis, scan_egenes, scan_trans
from krux_engine.plots.wording import p_text
from krux_io import ArrayGenotypes, Expression
from krux_io.errors import InputError

pytestmark = pytest.mark.slow

LD_CLASSES = ["0–0.2", "0.2–0.4", "0.4–0.6", "0.6–0.8", "0.8–1"]


@pytest.fixture(scope="module")
def cis(test_data):
    return scan_cis(**cohort(test_data))


@pytest.fixture(scope="module")
def whole(test_data):
    return scan_cis(**cohort(test_data), p_threshold=1)


@pytest.fixture(scope="module")
def genes(test_data):
    return scan_egenes(**cohort(test_data), permutations=200, region="1", conditional=True)


def from_the_files(test_data, trait, variant):
    """The adjusted expression, the calls, the genotypes' names and the test of a pair, read without krux."""
    table = np.loadtxt(test_data / "expression.bed.gz", str, comments=None)
    values = np.char.replace(table[table[:, 3] == trait][0, 6:], "NA", "nan").astype(float)
    batch, *factors = np.loadtxt(test_data / "covariates.tsv", str)[1:, 1:]
    covariates = np.vstack([batch == "west", batch == "south", np.array(factors, float)])
    with open_bed(test_data / "cohort.bed") as bed:
        row = bed.sid.tolist().index(variant)
        calls, other, effect = bed.read(row, dtype="int8")[:, 0], bed.allele_2[row], bed.allele_1[row]
    names = [f"{other}/{other}", f"{other}/{effect}", f"{effect}/{effect}"]
    return (
        residuals(values, covariates) + np.nanmean(values),
        calls,
        names,
        adjusted_pair(values, calls, covariates),
    )


@pytest.mark.parametrize(("trait", "variant"), [("gene01", "snp22"), ("gene02", "snp1400")])
def test_a_pair_shows_every_sample_whether_or_not_it_was_kept(cis, test_data, trait, variant):
    values, calls, names, test = from_the_files(test_data, trait, variant)
    groups = [values[(calls == code) & ~np.isnan(values)] for code in range(3)]
    ax = plots.plot_pair(cis, trait, variant, ax=axes())
    for place, (drawn, group) in enumerate(zip(lines(ax, "samples"), groups, strict=True)):
        assert drawn[:, 1] == pytest.approx(group)
        assert np.abs(drawn[:, 0] - place).max() < 0.4
    assert [bar[0, 1] for bar in lines(ax, "median")] == pytest.approx([np.median(g) for g in groups])
    labels = [f"{name}\nn = {len(group)}" for name, group in zip(names, groups, strict=True)]
    assert [label.get_text() for label in ax.get_xticklabels()] == labels
    assert f"p = {p_text(-np.log10(test[3]))}" in words(ax)


def test_a_pair_of_an_earlier_result_is_drawn_with_its_own_method(test_data):
    values, calls, _, test = from_the_files(test_data, "gene01", "snp22")
    inputs = {"genotypes": test_data / "cohort.vcf.gz", "expression": test_data / "expression.bed.gz"}
    ax = plots.plot_pair(
        test_data / "results/v1-cis.h5",
        "gene01",
        "snp22",
        ax=axes(),
        covariates=test_data / "covariates.tsv",
        **inputs,
    )
    earlier, now = (p_text(-np.log10(each[3])) for each in (kruskal_pair(values, calls), test))
    assert earlier != now and f"p = {earlier}" in words(ax)


def test_the_stored_medians_are_those_of_the_samples_of_the_best_pair(cis):
    drawn, stored = plots.plot_pair(cis, ax=axes()), plots.plot_pair(cis.path, stored_only=True, ax=axes())
    best = cis.to_arrow().sort_by("pval_nominal").to_pylist()[0]
    assert stored.get_title("left") == drawn.get_title("left") == best["phenotype_id"]
    assert f"of {best['variant_id']} " in stored.get_xlabel()
    assert points(stored, "median") == pytest.approx(points(drawn, "median"))
    assert not lines(stored, "samples")


def test_more_alleles_small_groups_and_a_repeated_id(tmp_path, caplog):
    samples = [f"s{at:02}" for at in range(20)]
    calls = ["0/0"] * 8 + ["1/2"] * 8 + ["2/2"] * 3 + ["./."]
    records = [("1", 5, "twin", "A", "C", ["0/0", "1/1"] * 10), ("1", 5, "twin", "A", "C,GT", calls)]
    genotypes = vcf_file(tmp_path / "g.vcf", samples, [*records, ("1", 9, "flat", "A", "C", ["0/0"] * 20)])
    expression = bed_file(tmp_path / "e.bed", samples, [("1", 0, 1, "gene", "+", range(20))])
    result = scan_cis(genotypes, expression, p_threshold=1)
    ax = plots.plot_pair(result, variant="twin", ax=axes())
    assert [each.get_text() for each in ax.get_xticklabels()] == ["A/A\nn = 8", "C/GT\nn = 8", "GT/GT\nn = 3"]
    assert [bar[0, 1] for bar in lines(ax, "median")] == [3.5, 11.5, 17]
    assert "1 incomplete sample not shown" in " ".join(words(ax).split())
    assert "2 markers are called twin" in caplog.text
    ax = plots.plot_pair(result, stored_only=True, ax=axes())
    assert [bar[0, 1] for bar in lines(ax, "median")] == [3.5, 11.5]
    assert "withheld" in words(ax)
    with pytest.raises(InputError, match="gene with flat is no test"):
        plots.plot_pair(result, "gene", "flat", ax=axes())


@pytest.mark.parametrize(
    "options",
    [
        {"maf": 0.2, "anchor": "tss"},
        {"test": "gkw"},
        {"test": "linear", "field": "DS"},
        {"test": "anova", "window": 300_000},
    ],
)
def test_a_locus_has_what_an_unthresholded_scan_would_keep(test_data, options):
    inputs = cohort(test_data, "cohort.vcf.gz") | options | {"permutations": 0, "traits": ["gene02"]}
    thresholded, every = scan_cis(**inputs, p_threshold=1e-3), scan_cis(**inputs, p_threshold=1).to_arrow()
    drawn = points(plots.plot_locus(thresholded, ax=axes()), *LD_CLASSES)
    assert len(every) > thresholded.info()["n_pairs"] > 0
    assert drawn[np.argsort(drawn[:, 0])] == pytest.approx(np.c_[every["pos"], every["neg_log10_p"]])
    kept = points(plots.plot_locus(thresholded, stored_only=True, ax=axes()), "variants")
    assert kept == pytest.approx(
        np.c_[every["pos"], every["neg_log10_p"]][np.array(every["pval_nominal"]) <= 1e-3]
    )


def test_ld_colours_are_plinks_across_many_slices(cis, test_data, tool, tmp_path, monkeypatch):
    monkeypatch.setattr("krux_engine.pipeline.results.retest._MOST_CALLS", 120 * 7)
    options = "--r2 --ld-snp snp53 --ld-window 9999 --ld-window-kb 9999 --ld-window-r2 0 --memory 64"
    command = [tool("plink1.9"), "--bfile", test_data / "cohort", *options.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    r2 = dict(np.loadtxt(tmp_path / "plink.ld", skiprows=1, usecols=(4, 6)))
    ax = plots.plot_locus(cis, "gene02", "snp53", region="chr1:1-3,000,000", ax=axes())
    for level, name in enumerate(LD_CLASSES):
        expected = [pos for pos in r2 if pos <= 3e6 and min(int(r2[pos] * 5), 4) == level]
        assert points(ax, name)[:, 0].tolist() == expected != []
    assert points(ax, "lead")[0, 0] == 1052837


def test_a_threshold_cuts_the_qq_curves_short_without_moving_them(cis, whole):
    tests = whole.info()["n_tests"]
    with h5py.File(whole.path) as file:
        every = {"observed": file["pairs/neg_log10_p"][:], "permuted": file["null/neg_log10_p"][:]}
    assert (len(every["observed"]), len(every["permuted"])) == (tests, 10 * tests)
    ax = plots.plot_qq(cis, ax=axes())
    for name, scores in every.items():
        expected = -np.log10(np.arange(1, len(scores) + 1) / (len(scores) + 1))
        curve = np.c_[expected, np.sort(scores)[::-1]]
        assert points(ax, name) == pytest.approx(curve[curve[:, 1] >= 2])


def test_the_fdr_curve_and_its_cutoff_are_the_results(cis):
    pairs = cis.to_arrow().to_pandas()
    ax = plots.plot_fdr(cis, fdr=0.01, ax=axes())
    for name in "fdr", "qval":
        drawn = points(ax, name)
        rows = np.abs(np.log(pairs.pval_nominal.to_numpy() / drawn[:, :1])).argmin(axis=1)
        assert np.nan_to_num(drawn) == pytest.approx(pairs[["pval_nominal", name]].to_numpy()[rows])
        assert len(drawn) > len(pairs) / 2
    passing = pairs[pairs.qval <= 0.01]
    assert points(ax, "cutoff")[0, 0] == pytest.approx(passing.pval_nominal.max())
    assert f"FDR 1%: {len(passing)} pairs" in words(ax)


def test_a_manhattan_plot_has_a_point_on_or_beside_every_pair(test_data):
    result = scan_cis(**cohort(test_data), p_threshold=1, region="2")
    pairs = result.to_arrow().to_pandas()
    ax = plots.plot_manhattan(result, ax=axes())
    drawn, every = points(ax, "pairs"), pairs[["pos", "neg_log10_p"]].to_numpy()
    assert set(map(tuple, drawn)) < set(map(tuple, every))
    gaps = np.abs(every[:, None] - drawn) / np.ptp(every, axis=0)
    assert gaps.max(axis=2).min(axis=1).max() < 0.003
    assert drawn[:, 1].max() == every[:, 1].max()
    assert pairs.phenotype_id[pairs.neg_log10_p.idxmax()] in words(ax)
    assert points(ax, "cutoff")[0, 1] == pairs.neg_log10_p[pairs.qval <= 0.05].min()
    trait = pairs.phenotype_id[0]
    drawn = points(plots.plot_manhattan(result, trait=trait, ax=axes()), "pairs")
    assert set(map(tuple, drawn)) == set(map(tuple, every[pairs.phenotype_id == trait]))


def test_the_map_puts_planted_trans_eqtls_under_their_chromosomes(test_data):
    result = scan_trans(**cohort(test_data), p_threshold=1e-4)
    ax = plots.plot_trans_map(result, fdr=0.05, ax=axes())
    table = np.loadtxt(test_data / "expression.bed.gz", str, skiprows=1, usecols=(3, 0))
    pairs = result.to_arrow(fdr=0.05).to_pylist()
    expected = {(pair["chrom"], dict(table)[pair["phenotype_id"]]) for pair in pairs}

    def chromosome(axis, place):
        return axis.get_ticklabels()[np.abs(axis.get_ticklocs() - place).argmin()].get_text()

    drawn = {(chromosome(ax.xaxis, x), chromosome(ax.yaxis, y)) for x, y in ax.collections[0].get_offsets()}
    assert drawn == expected != {(b, a) for a, b in expected}


def test_distances_run_along_each_strand_from_its_own_start():
    calls = np.random.default_rng(1).integers(0, 3, (4, 50))
    samples, ids = [f"s{at}" for at in range(50)], list("abcd")
    genotypes = ArrayGenotypes(
        calls, samples, variant_ids=ids, chrom=list("1234"), pos=[700, 700, 2100, 1301]
    )
    places = list("1234"), np.full(4, 1000), np.full(4, 2500), list("+--.")
    result = scan_cis(genotypes, Expression(calls * 1.0, ids, samples, *places))
    ax = plots.plot_tss(result, window=2050, ax=axes())
    drawn = {
        bars.get_label(): [round(1000 * bar.get_center()[0]) for bar in bars if bar.get_height()]
        for bars in ax.containers
    }
    assert list(drawn.values()) == [[-300], [400, 1800], [300]]
    assert list(drawn)[:2] == ["Plus strand (1)", "Minus strand (2)"]


def test_genes_are_drawn_once_each_by_their_own_p_values(genes, test_data):
    plain = scan_egenes(**cohort(test_data), permutations=200, region="1").to_arrow().to_pandas()
    scores = np.sort(-np.log10(plain.pval_beta))[::-1]
    assert points(plots.plot_qq(genes, ax=axes()), "observed")[:, 1] == pytest.approx(scores)
    assert np.sort(points(plots.plot_manhattan(genes, ax=axes()), "pairs")[:, 1])[::-1] == pytest.approx(
        scores
    )
    count = (plain.qval <= 0.05).sum()
    assert f"FDR 5%: {count} genes" in words(plots.plot_fdr(genes, ax=axes()))
    assert sum(bar.get_height() for bar in plots.plot_tss(genes, ax=axes()).patches) == count
    weakest = plain.loc[plain.pval_beta.idxmax()]
    lead = points(plots.plot_locus(genes, weakest.phenotype_id, ax=axes()), "lead")[0]
    assert lead == pytest.approx([weakest.pos, weakest.neg_log10_p])


def test_without_positions_the_axes_count_markers_and_traits():
    calls = np.random.default_rng(2).integers(0, 2, (3, 40))
    samples = [f"s{at}" for at in range(40)]
    genotypes = ArrayGenotypes(calls, samples, variant_ids=["m1", "m2", "m3"])
    expression = Expression(calls[[2, 0]] * 1.0, ["a", "b"], samples)
    result = scan_all(genotypes, expression, permutations=0)
    assert sorted(plots.plot_trans_map(result, ax=axes()).collections[0].get_offsets().tolist()) == [
        [1, 2],
        [2, 1],
    ]
    assert "no positions" in plots.plot_manhattan(result, ax=axes()).get_xlabel()
    ax = plots.plot_pair(result, "a", genotypes=genotypes, expression=expression, ax=axes())
    assert [label.get_text()[0] for label in ax.get_xticklabels()] == ["0", "1"]
    for plot, reason in (
        (plots.plot_locus, "no positions"),
        (plots.plot_tss, "no positions"),
        (plots.plot_fdr, "--perm"),
    ):
        with pytest.raises(InputError, match=reason):
            plot(result, ax=axes())


def test_with_no_hits_the_plots_say_so(test_data):
    result = scan_cis(**cohort(test_data), p_threshold=1e-99)
    for plot in plots.plot_manhattan, plots.plot_trans_map, plots.plot_qq, plots.plot_fdr:
        assert "No pair has p ≤ 10⁻⁹⁹" in words(plot(result, ax=axes()))
    assert "No lead variant" in words(plots.plot_tss(result, ax=axes()))
    with pytest.raises(InputError, match="Name a trait with --trait"):
        plots.plot_pair(result, ax=axes())
    assert len(points(plots.plot_locus(result, "gene02", ax=axes()), *LD_CLASSES)) > 50


def test_each_plot_makes_its_own_axes_and_leaves_the_settings_alone(cis):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(matplotlib.rcParams)
    for name in plots.__all__:
        assert getattr(plots, name)(cis).figure is pyplot.gcf()
        pyplot.close()
    assert dict(matplotlib.rcParams) == before
    assert not pyplot.get_fignums()
