"""A gene's name and type go from a GTF into all that is made of a result, and the name finds its traits."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from export_study import read_tsv
from pictures import axes, points, vcf_file, words
from small_study import saved

from krux_engine import Result, compare, exact_pairs, export, pool, report, scan_cis, scan_egenes
from krux_engine.plots import plot_locus, plot_manhattan, plot_pair
from krux_io import Expression, InputError

SAMPLES = [f"s{at}" for at in range(60)]
# The first two are transcripts of one gene, and the last is named as another trait is.
GENES = {"t1": ("TWIN", "lncRNA"), "t2": ("TWIN", "lncRNA"), "t3": ("<b>$A$ 1", "protein_coding")}
GENES |= {"t4": (None, None), "t5": ("t4", None)}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    calls = random.integers(0, 3, (5, 60))
    values = (random.normal(size=(5, 60)) + calls * np.c_[[2, 1, 4, 1.5, 0]]).round(4).tolist()
    texts = np.array(["0/0", "0/1", "1/1"])[calls].tolist()
    records = [(1 + at // 3, 1000 * (5 - at), f"rs{at + 1}", "A", "G", texts[at]) for at in range(5)]
    gtf = [
        [1 + at // 3, ".", "transcript", 100 * (at + 1), 900, ".", "+", ".", attributes]
        for at, (trait, (name, kind)) in enumerate(GENES.items())
        for attributes in [f'transcript_id "{trait}"; gene_name "{name or ""}"; gene_type "{kind or ""}";']
    ]
    matrix = [["id", *SAMPLES], *([trait, *row] for trait, row in zip(GENES, values, strict=True))]
    return {
        "genotypes": vcf_file(folder / "g.vcf", SAMPLES, records),
        "expression": saved(folder / "e.tsv", matrix),
        "trait_positions": saved(folder / "genes.gtf", gtf),
    }


@pytest.fixture(scope="module")
def pairs(study):
    return scan_cis(**study, p_threshold=1)


@pytest.fixture(scope="module")
def genes(study):
    return scan_egenes(**study, permutations=100, conditional=True)


def labels_in(table):
    assert table.column_names[-2:] == ["gene_name", "gene_type"]
    return {row["phenotype_id"]: (row["gene_name"], row["gene_type"]) for row in table.to_pylist()}


def traits_in(result, **filters):
    return sorted(labels_in(result.to_arrow(**filters)))


def test_the_columns_follow_those_of_earlier_releases(pairs, genes, test_data):
    assert labels_in(pairs.to_arrow()) == labels_in(genes.to_arrow()) == GENES
    assert labels_in(genes.to_arrow(significant=True))["t1"] == GENES["t1"]
    old = Result(test_data / "results/v2-cis.h5")
    assert pairs.to_arrow().column_names[:-2] == old.to_arrow().column_names
    assert genes.to_arrow().column_names[-3] == "inheritance"
    for asked in {"columns": ["gene_name"]}, {"traits": "TWIN"}:
        with pytest.raises(InputError, match="only if the scan's positions gave them"):
            old.to_arrow(**asked)


def test_a_name_chooses_all_its_traits_unless_it_is_an_id(pairs, genes, study, tmp_path, krux):
    assert traits_in(pairs, traits="TWIN") == traits_in(genes, traits=["TWIN"]) == ["t1", "t2"]
    assert traits_in(pairs, traits="t4") == ["t4"]
    listed = saved(tmp_path / "list", [["TWIN"], ["t5"]])
    assert set(read_tsv(krux("export", pairs.path, "--traits", listed).stdout).phenotype_id) == {
        "t1",
        "t2",
        "t5",
    }
    grouped = scan_egenes(**study, permutations=20, groups={"t1": "a", "t2": "b", "t3": "b"})
    assert grouped.to_arrow(["group_id"], traits="TWIN")["group_id"].to_pylist() == ["a", "b"]


def test_smr_and_the_gwas_catalog_get_the_name(pairs, tmp_path):
    export(pairs, tmp_path, format="smr")
    assert read_tsv(tmp_path / "eqtl.flist").Gene.tolist() == ["TWIN", "TWIN", "<b>$A$%201", "t4", "t4"]
    export(pairs, tmp_path / "x.tsv", format="gwas-ssf", traits="t1")
    fields = yaml.safe_load((tmp_path / "x.tsv-meta.yaml").read_text())
    assert fields["trait_description"] == ["t1"] and fields["author_notes"].endswith("is TWIN (lncRNA).")


def arrays(**labels):
    values, starts = np.random.default_rng(1).normal(size=(2, 60)), np.array([5, 5])
    return replace(Expression(values, ["a", "b"], SAMPLES, ["1", "2"], starts, starts + 1), **labels)


def test_runs_with_and_without_names_are_pooled(study, caplog):
    def pooled(*labels):
        runs = zip("12", labels, strict=True)
        scans = [scan_cis(study["genotypes"], arrays(**each), region=at, p_threshold=1) for at, each in runs]
        return labels_in(pool(scans[::-1]).to_arrow())

    assert pooled({"gene_names": ["A", None]}, {"gene_types": [np.nan, "x"]}) == {
        "a": ("A", None),
        "b": (None, "x"),
    }
    assert "differ" not in caplog.text
    assert pooled({"gene_names": ["A", "NA"], "gene_types": ["x", "y"]}, {"gene_names": ["Z", "nan"]}) == {
        "a": ("A", "x"),
        "b": ("nan", "y"),  # A gene of the fruit fly.
    }
    assert "differ in the gene_name of 'a'" in caplog.text
    with pytest.raises(InputError, match="not as many in `gene_names`"):
        scan_cis(study["genotypes"], arrays(gene_names=["A"]))


def test_compare_has_the_columns(pairs, study):
    other = scan_cis(**study, p_threshold=1, test="linear")
    assert labels_in(compare([pairs, other], p_threshold=1).pairs) == GENES


def test_exact_tests_each_trait_of_a_name(study):
    def run(*pairs):
        return exact_pairs(**study, pairs=pairs, simulations=50, method="simulation")

    by_name = run(("TWIN", "rs1"), ("t4", "rs2"), ("t1", "rs1"))
    assert by_name == run(("t1", "rs1"), ("t2", "rs1"), ("t4", "rs2"))
    assert labels_in(by_name) == {trait: GENES[trait] for trait in ("t1", "t2", "t4")}


def test_plots_take_and_show_a_name(pairs):
    name = GENES["t3"][0]
    for plot in plot_pair, plot_locus:
        assert plot(pairs, name, ax=axes()).get_title("left") == f"{name} (t3)"
        with pytest.raises(InputError, match=r"several traits called TWIN.*'t1', 't2'"):
            plot(pairs, "TWIN", ax=axes())
    twins = plot_manhattan(pairs, trait="TWIN", ax=axes())
    assert twins.get_title("left") == "TWIN (2 traits)" and len(points(twins, "pairs")) == 6
    assert {name, "TWIN", "t4"} <= set(words(plot_manhattan(pairs, ax=axes())).split("\n"))


@pytest.mark.slow
def test_the_report_lists_names_and_types(pairs, genes, tmp_path):
    for at, result in enumerate([pairs, genes]):
        page = report(result, tmp_path / f"{at}.html").read_text(encoding="utf-8")
        assert "<td>t3</td><td>&lt;b&gt;$A$ 1</td>" in page and "<td>protein_coding</td></tr>" in page
