"""`krux report`, as a browser shows it and for every kind of result."""

import html
import re

import numpy as np
import pytest
from browser import opened_page
from pictures import HOSTILE_TRAITS, HOSTILE_VARIANTS, cohort, hostile_study

from krux_engine import report, scan_all, scan_cis, scan_egenes, scan_trans
from krux_engine.reporting import figures
from krux_io import ArrayGenotypes, Expression
from krux_io.errors import InputError

pytestmark = pytest.mark.slow

ROWS = """[...document.querySelectorAll("#hits tbody tr")].filter((row) => row.offsetHeight)
    .map((row) => [...row.cells].map((cell) => cell.textContent))"""


@pytest.fixture
def unpainted(monkeypatch):
    """The figures of a report, which are made but not painted, since painting is what takes the time."""
    made = []
    monkeypatch.setattr(figures, "figure_bytes", lambda figure, *_: made.append(figure) or b"")
    return made


def read_report(result, folder, **options):
    """The page's words, and the kinds of its plots."""
    page = report(result, folder / "r.html", force=True, **options).read_text(encoding="utf-8")
    return html.unescape(re.sub(r"<[^>]*>", "", page)), re.findall(r'id="plot-([a-z-]+)"', page)


def test_a_browser_sorts_and_searches_the_table_and_ids_stay_text(krux, tool, tmp_path):
    genotypes, expression = hostile_study(tmp_path)
    result = scan_cis(genotypes, expression, out=tmp_path / "<title>&.h5")
    genotypes.unlink(), expression.unlink()
    krux("report", result.path, "--out", tmp_path / "r.html")
    pairs = result.to_arrow().sort_by("pval_nominal").to_pylist()
    assert {(p["phenotype_id"], p["variant_id"]) for p in pairs} == set(
        zip(HOSTILE_TRAITS, HOSTILE_VARIANTS, strict=True)
    )

    with opened_page(tool("chromium"), tmp_path / "r.html", tmp_path / "profile") as page:
        headings = page.value("[...document.querySelectorAll('#hits th')].map((cell) => cell.textContent)")
        rows = page.value(ROWS)
        assert [row[:2] for row in rows] == [[pair["phenotype_id"], pair["variant_id"]] for pair in pairs]
        shown = [float(row[headings.index("p")]) for row in rows]
        assert shown == pytest.approx([pair["pval_nominal"] for pair in pairs], rel=0.05, abs=0)

        for heading, column in ("Slope", "slope"), ("Position", "pos"), ("p", "pval_nominal"):
            rising = [pair["phenotype_id"] for pair in sorted(pairs, key=lambda pair: pair[column])]
            for expected in rising, rising[::-1]:
                page.click(f"#hits th:nth-child({headings.index(heading) + 1}) button")
                assert [row[0] for row in page.value(ROWS)] == expected

        searches = {"<SCRIPT>": [0], "&amp;": [1], ".. /v": [3], "$X^": [2], ".*": [], " ": range(6)}
        for text, found in searches.items():
            page.type_over("#hits input", text)
            assert {row[0] for row in page.value(ROWS)} == {HOSTILE_TRAITS[at] for at in found}
            assert page.value("document.querySelector('output').value") == f"{len(found)} of 6 rows"

        assert page.value("document.title") == "<title>&.h5: krux report"
        assert "<i>&.vcf" in page.value("document.querySelector('#run').textContent")
        assert page.value("[document.scripts.length, document.querySelectorAll('b, i, del').length]") == [
            1,
            0,
        ]
        assert page.value("[...document.images].map((image) => image.naturalWidth > 500)") == [True] * 6
        assert page.value("getComputedStyle(document.querySelector('#hits th')).position") == "sticky"
        assert not page.seen("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")
        addresses = {event["request"]["url"] for event in page.seen("Network.requestWillBeSent")}
        assert {each for each in addresses if not each.startswith("data:")} == {
            (tmp_path / "r.html").as_uri()
        }


def test_samples_are_drawn_only_on_request(tmp_path, unpainted):
    genotypes, expression = hostile_study(tmp_path)
    result = scan_cis(genotypes, expression)
    for show_samples, count in (False, 0), (True, 60):
        text, _ = read_report(result, tmp_path, show_samples=show_samples, top=2)
        drawn = [line for each in unpainted for line in each.axes[0].lines if line.get_gid() == "samples"]
        assert sum(len(line.get_ydata()) for line in drawn) == count
        assert ("holds no per-sample" in text) != show_samples
        assert "donor" not in text and str(tmp_path) not in text
        assert "Only the 2 with the smallest" in text
        assert sum(trait in text for trait in HOSTILE_TRAITS) == 2


def test_the_methods_give_the_real_parameters_and_counts(test_data, tmp_path, unpainted):
    options = {"window": 250_000, "anchor": "tss", "maf": 0.125, "permutations": 4, "seed": 7}
    result = scan_cis(**cohort(test_data), **options, samples=[f"S{at:03}" for at in range(1, 101)])
    text, kinds = read_report(result, tmp_path, fdr=0.1)
    info = result.info()
    assert kinds == ["manhattan", "qq", "fdr", "tss", "pair", "locus"]
    for words in (
        "in 100 samples",
        "within 250 kb of its transcription start site",
        "frequency below 0.125",
        "To allow for 4 covariates, each trait was turned into normal scores",
        f"made {info['n_tests']:,} tests",
        "4 permutations of the samples (seed 7)",
        f"An FDR of 10% gave {len(result.to_arrow(fdr=0.1))} pairs",
        f"Variants{info['tally']['markers']['maf']}below --maf",
        "Samples20of cohort",
        "Covariate 'batch' holds text",
        "BMC Bioinformatics 15:11",
    ):
        assert words in text
    assert "Shabalin" not in text and "Storey" not in text


@pytest.mark.parametrize(
    ("scan", "options", "kinds", "phrases"),
    [
        (
            scan_trans,
            {"test": "linear", "field": "DS", "permutations": 0},
            "manhattan trans-map qq pair locus",
            ["more than 5 Mb", "Dosages were taken from the DS", "Shabalin AA", "No correction for multiple"],
        ),
        (
            scan_egenes,
            {"test": "gkw", "permutations": 100, "conditional": True, "region": "1:1-3000000"},
            "manhattan qq fdr tss pair locus",
            ["Acar EF", "Benjamini Y", "independent signals", "Only variants in 1:1-3000000", "Signals"],
        ),
        (
            scan_egenes,
            {"permutations": 0, "groups": {"gene01": "both", "gene02": "both"}},
            "manhattan tss pair locus",
            ["There were no permutations", "59 groups", "bothgene0"],
        ),
        (scan_egenes, {"permutations": 50, "shard": "2/3"}, "manhattan qq tss pair locus", ["only a shard"]),
        (
            scan_cis,
            {"test": "anova", "shard": "1/2"},
            "manhattan qq tss pair locus",
            ["only a shard", "F test"],
        ),
        (scan_all, {"p_threshold": 1e-99}, "qq", ["No pair has p ≤ 10⁻⁹⁹", "gave no pair"]),
    ],
)
def test_every_kind_of_result_has_a_report(test_data, tmp_path, unpainted, scan, options, kinds, phrases):
    text, found = read_report(scan(**cohort(test_data, "cohort.vcf.gz"), **options), tmp_path)
    assert found == kinds.split()
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\b(None|nan|inf)\b", text)


def test_arrays_with_no_positions_and_a_p_value_that_underflows(tmp_path, unpainted):
    calls, samples = np.arange(3000)[None] % 3, [f"s{at}" for at in range(3000)]
    result = scan_all(ArrayGenotypes(calls, samples), Expression(calls * 1.0, ["gene"], samples))
    text, kinds = read_report(result, tmp_path)
    assert kinds == ["manhattan", "trans-map", "qq", "fdr", "pair"]
    assert "6.0e-652" in text  # H = 2,999 with 2 df, so p = exp(−1499.5).
    assert "arrays in memory" in text


def test_bad_requests_leave_files_as_they_were(tmp_path_factory, tmp_path, unpainted):
    result = scan_cis(*hostile_study(tmp_path_factory.mktemp("inputs")), permutations=0)
    page = tmp_path / "r.html"
    page.write_text("mine")
    for out, options, message in (
        (page, {}, "already exists"),
        (result.path, {"force": True}, "End the name with .html"),
        (page, {"force": True, "top": 0}, "--top must be"),
        (page, {"force": True, "expression": "e.bed"}, "only with --show-samples"),
        (page, {"force": True, "expression": page, "show_samples": True}, "r.html"),
    ):
        with pytest.raises(InputError, match=message):
            report(result, out, **options)
    assert page.read_text() == "mine"
    assert list(tmp_path.iterdir()) == [page]
