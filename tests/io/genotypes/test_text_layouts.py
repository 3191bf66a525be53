"""Genotypes in text: PLINK's tables, crosses in letters, and the codes −1, 0 and 1."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import small_study as small
from small_study import CALLS, MARKERS, SAMPLES, saved, turned
from studies_in_files import save

from krux_engine import scan_all, scan_cis
from krux_io import ArrayGenotypes, GenotypeOptions, ReadRequest, open_genotypes
from krux_io.errors import InputError
from krux_io.genotypes.minus_one import likely_meaning
from krux_io.genotypes.slices import join_slices


def read(path, samples=SAMPLES, **options):
    source = open_genotypes(path, GenotypeOptions(sample_hint=samples, **options))
    request = ReadRequest(np.array([list(source.sample_ids).index(each) for each in samples]), 4)
    return join_slices(list(source.read(0, int(source.outline().offsets[-1]), request)))


def coded(codes, calls=CALLS):
    return [["id", *SAMPLES], *([f"rs{at}", *(codes[call] for call in row)] for at, row in enumerate(calls))]


@pytest.mark.parametrize(
    ("program", "export", "ending"),
    [
        ("plink2", "--export Av", "traw"),
        ("plink2", "--export A include-alt", "raw"),
        ("plink1.9", "--recode A-transpose", "traw"),
        ("plink1.9", "--recode AD", "raw"),
    ],
)
def test_what_plink_exports_equals_its_bed(tmp_path, tool, test_data, program, export, ending):
    samples = [line.split()[1] for line in (test_data / "cohort.fam").read_text().splitlines()]
    fam = saved(
        tmp_path / "fam", [[f"family_{at // 2}", each, 0, 0, 1, -9] for at, each in enumerate(samples)]
    )
    files = ["--bed", test_data / "cohort.bed", "--bim", test_data / "cohort.bim", "--fam", fam]
    command = [
        tool(program),
        *files,
        *export.split(),
        "--chr",
        "1",
        "--memory",
        "1000",
        "--out",
        tmp_path / "g",
    ]
    subprocess.run(command, check=True, capture_output=True)
    positions = {"marker_positions": test_data / "cohort.bim"} if ending == "raw" else {}
    found = read(tmp_path / f"g.{ending}", samples, **positions)
    expected = read(test_data / "cohort.bed", samples).take(np.arange(len(found)))
    assert len(found) > 100 and found.variants.select([0, 1, 2]).equals(expected.variants.select([0, 1, 2]))
    is_same = np.equal(*(each.variants["effect_allele"].to_pylist() for each in (found, expected)))[:, None]
    np.testing.assert_array_equal(
        found.calls, np.where(is_same | (expected.calls < 0), expected.calls, 2 - expected.calls)
    )


def test_a_raw_file_keeps_the_names_that_its_positions_use(tmp_path):
    header = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE", "a_1_G", "b_T"]
    path = saved(tmp_path / "g.raw", [header, *([0, each, 0, 0, 0, -9, 1, 2] for each in SAMPLES)])
    for ids in ["a_1", "b"], header[6:]:
        variants = read(
            path, marker_positions=saved(tmp_path / "p", [[each, 1, 500] for each in ids])
        ).variants
        assert variants.select(["variant_id", "pos"]).to_pydict() == {"variant_id": ids, "pos": [500, 500]}


@pytest.mark.parametrize("orient", [list, turned])
@pytest.mark.parametrize("letters", ["AHB", "ahb", "BHD", ["AA", "AB", "BB"], ["BB", "SB", "SS"]])
def test_a_cross_in_letters(tmp_path, orient, letters):
    calls = CALLS.copy()
    calls[1, 2] = -1
    np.testing.assert_array_equal(
        read(saved(tmp_path / "g", orient(coded([*letters, "-"], calls)))).calls, calls
    )


@pytest.mark.parametrize(
    ("letters", "codes"),
    [
        ("AH", [0, 1]),
        ("BH", [2, 1]),
        ("AB", [0, 2]),
        ("AHN", [0, 1, -1]),
        ("BHN", [0, 1, 2]),
        ("AHBCD", [0, 1, 2, -1, -1]),
    ],
)
def test_backcrosses_inbred_lines_and_dominant_markers(tmp_path, letters, codes):
    calls = np.arange(CALLS.size).reshape(CALLS.shape) % len(letters)
    np.testing.assert_array_equal(
        read(saved(tmp_path / "g", coded(letters, calls))).calls, np.take(codes, calls)
    )


def test_a_cross_for_r_qtl(tmp_path):
    header, *rows = turned(coded("AHB"))
    rows = [
        ["weight", "sex", *header],
        ["", "", "", *"1111XX"],
        ["", "", "", *range(6)],
        *([20.5, "F", *row] for row in rows),
    ]
    markers = read(saved(tmp_path / "g.csv", "".join(",".join(map(str, row)) + "\n" for row in rows)))
    assert (markers.calls.tolist(), markers.variants["pos"].to_pylist()) == (CALLS.tolist(), [0] * 6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [*coded(["AA", "AC", "CC"]), coded(["GG", "GT", "TT"])[1]],
            "not those of a cross.*Recode them as 0, 1",
        ),
        (
            [*coded("AHB"), ["rs9", 1, *"A" * 15]],
            r"line 8, column 2 \('007'\): found '1' among genotypes in letters",
        ),
        ([["rs1", "G", "A", *CALLS[0]], ["rs2", "C", "T", *CALLS[1]]], "BIMBAM.*Add a first line"),
        (
            [
                ["rs#", "alleles", "chrom", "pos", "strand", "assembly#", *SAMPLES],
                ["rs1", "A/C", 1, 5, "+", "NA", *["AC"] * 16],
            ],
            "HapMap.*Convert it to VCF",
        ),
        (coded([0, 1, 2])[1:], "where the header was expected"),
    ],
)
def test_refusals_name_the_layout(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path / "g", rows))


def test_a_table_with_positions_and_minus_one_gives_what_the_vcf_does(tmp_path):
    rows = coded([-1, 0, 1])[1:]
    table = [["rs#", "chrom", "pos", "genotype for code 1", *SAMPLES]]
    table += [[row[0], *place, "G", *row[1:]] for row, place in zip(rows, MARKERS, strict=True)]
    vcf, expression = save(tmp_path).values()
    columns = ["phenotype_id", "variant_id", "pos", "n", "df", "statistic", "slope", "af"]
    frame = pd.DataFrame(CALLS - 1, [row[0] for row in rows], SAMPLES).assign(
        chrom=[*"1111XX"], pos=[each[1] for each in MARKERS]
    )
    expected, *found = (
        scan_cis(each, expression, p_threshold=1).to_arrow(columns)
        for each in (vcf, saved(tmp_path / "g.csv", table), frame)
    )
    assert len(expected) == 10 and all(map(expected.equals, found))


def population(random, low, high, inbreeding=0.0):
    """Codes −1, 0 and 1, where the allele of −1 has a frequency from `low` to `high`."""
    alleles = random.random((2, 200, 100)) < random.uniform(low, high, (200, 1))
    alleles[1] = np.where(random.random((200, 100)) < inbreeding, alleles[0], alleles[1])
    return 1.0 - alleles.sum(axis=0)


@pytest.mark.parametrize("seed", range(5))
def test_a_homozygote_is_never_taken_for_missing(seed):
    random = np.random.default_rng(seed)
    for arguments in (0.5, 0.5), (0.05, 0.5), (0.3, 0.5), (0.5, 0.95), (0.05, 0.3, 0.98):
        assert likely_meaning([population(random, *arguments)]) == "homozygote"
    assert likely_meaning([population(random, 0.02, 0.1)]) != "missing"
    testcross = random.integers(0, 2, (200, 100)).astype(float)
    for share in 0.01, 0.03, 0.05, 0.07, 0.1, 0.15:
        assert likely_meaning([np.where(random.random(testcross.shape) < share, -1, testcross)]) == "missing"
    testcross[:20] = population(random, 0.5, 0.5)[:20]
    assert likely_meaning([testcross]) is None


def test_the_user_settles_what_minus_one_means(tmp_path):
    calls = np.tile([0, 1], (40, 8))
    calls[0, :8] = -1
    path = saved(tmp_path / "g", coded([0, 1, -1], calls))
    with pytest.raises(InputError, match="--minus-one homozygote or --minus-one missing"):
        scan_all(path, saved(tmp_path / "e", small.bed()))
    np.testing.assert_array_equal(read(path, minus_one="missing").calls, calls)
    np.testing.assert_array_equal(read(path, minus_one="homozygote").calls, calls + 1)


def test_an_array_keeps_minus_one_as_missing_but_warns(caplog):
    ArrayGenotypes(CALLS % 2, SAMPLES)
    assert not caplog.text
    ArrayGenotypes(CALLS - 1, SAMPLES)
    assert "If it is a homozygote, add 1" in caplog.text


def test_a_nine_does_not_hide_the_homozygote(tmp_path):
    rows = coded([-1, 0, 1])
    rows[0][0], rows[-1][1] = "snp", 9
    np.testing.assert_array_equal(read(saved(tmp_path / "g", rows)).calls[:-1], CALLS[:-1])


@pytest.mark.parametrize("count", [3, 20])
def test_numbered_markers_in_a_raw_file_keep_their_numbers(tmp_path, count):
    names = [f"snp_{at}" for at in range(count)]
    rows = [
        ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE", *names],
        *([0, each, 0, 0, 0, -9, *[2] * count] for each in SAMPLES),
    ]
    assert read(saved(tmp_path / "g.raw", rows)).variants["variant_id"].to_pylist() == names
