"""What is particular to PLINK, PGEN, BGEN and text matrices."""

import shutil
import sys

import numpy as np
import pytest
from bgen import BgenWriter
from genotype_files import names_of, plink, read_file, read_whole, vcf_record, write_vcf

from krux_io.errors import InputError
from krux_io.genotypes.source import GenotypeOptions
from krux_io.registry import open_genotypes


@pytest.fixture
def copied(converted, tmp_path):
    """Copies a set of files, changes the text of one, and returns their prefix."""

    def copy(name, change=lambda text: text):
        prefix = name.split(".")[0]
        for path in converted.glob(f"{prefix}.*"):
            shutil.copy(path, tmp_path)
        (tmp_path / name).write_text(change((converted / name).read_text()))
        return tmp_path / prefix

    return copy


def test_a_prefix_may_have_dots_and_any_file_names_its_set(converted, tmp_path):
    for suffix in "bed", "bim", "fam":
        shutil.copy(converted / f"plink2.{suffix}", tmp_path / f"cohort.chr1.{suffix}")
    for name in "cohort.chr1", "cohort.chr1.bim", "cohort.chr1.fam":
        assert open_genotypes(tmp_path / name).paths[0] == tmp_path / "cohort.chr1.bed"
    names = ["plink2", "dosage", "plink2.pvar", "plink2.psam", "zstd.pvar.zst"]
    assert [open_genotypes(converted / name).format for name in names] == ["plink"] + ["pgen"] * 4
    (tmp_path / "cohort.chr1.fam").unlink()
    with pytest.raises(InputError, match=r"cohort\.chr1\.fam does not exist"):
        open_genotypes(tmp_path / "cohort.chr1")


def test_a_bim_with_spaces_odd_ids_and_a_long_allele(copied):
    def change(text):
        text = text.replace("rs0\t", ".\t").replace("rs1\t", "a#1\t").replace("rs2\t", "rs3\t")
        return text.replace("\t27001\tC", "\t27001\t" + "C" * 1000).replace("\t", "  ").replace("\n", "\r\n")

    variants = read_file(copied("plink2.bim", change)).variants
    assert variants["variant_id"].to_pylist()[:4] == ["1:1:A:C", "a#1", "rs3", "rs3"]
    assert variants["effect_allele"].to_pylist()[2:5] == ["C", "C" * 1000, "C"]


def test_a_fam_is_read_by_iid_as_text(copied):
    ids = ["007", "1e3", "NA", "Zoé", *(f"#{number}" for number in range(26))]
    prefix = copied("plink2.fam", lambda _: "\n".join(f"family {name} 0 0 NA -9" for name in ids))
    assert open_genotypes(prefix).sample_ids == ids


def test_a_fam_that_lost_a_line_is_refused_though_the_size_fits(copied):
    prefix = copied("plink2.fam", lambda text: "".join(text.splitlines(True)[:-1]))
    with pytest.raises(InputError, match="more samples than the 29"):
        read_file(prefix)


@pytest.mark.parametrize("header", ["#FID\tIID\tSEX\n", ""])
def test_a_psam_with_families(header, cohort, copied):
    prefix = copied("dosage.psam", lambda _: header + "".join(f"F\t{name}\t1\n" for name in cohort.samples))
    assert open_genotypes(prefix).sample_ids == cohort.samples


def test_pgen_says_that_it_has_dosages(open_converted, caplog):
    open_converted("plink2.pgen")
    open_converted("dosage.pgen", field="DS")
    assert not caplog.text
    open_converted("dosage.pgen")
    assert "--field DS" in caplog.text


def test_multiallelic_pgen_equals_its_vcf(tool, tmp_path):
    vcf = write_vcf(
        tmp_path,
        vcf_record("0/0 0/1 1/1 ./. 0/1", pos=1),
        vcf_record("2|1 0/2 2/2 ./. 1/1", pos=2, alt="C,G"),
        vcf_record("0/0 3/3 0/1 0/3 2/3", pos=3, alt="C,G,T"),
    )
    plink(tool, "plink2", tmp_path, "--vcf small.vcf --make-pgen --out many")
    expected = read_file(vcf, samples=[3, 0, 1, 2])
    for field in "GT", "DS":
        found = read_file(tmp_path / "many", field, samples=[3, 0, 1, 2], dosages=True)
        assert names_of(found) == names_of(expected)
        assert (found.variants, found.group_names) == (expected.variants, expected.group_names)
        np.testing.assert_array_equal(found.group_dosages, expected.group_dosages)
    np.testing.assert_array_equal(found.dosages[1], [np.nan, 2, 1, 2])


def test_bgen_with_phase_ploidy_and_many_alleles(tmp_path):
    path, nan = tmp_path / "odd.bgen", np.nan
    variants = [
        (2, 2, True, [[0.8, 0.2, 0.4, 0.6], [nan] * 4]),
        (2, np.array([1, 2], np.uint8), False, [[0.2, 0.8, nan], [0.2, 0.8, 0]]),
        (3, 2, False, [[0, 0, 0, 0.2, 0.8, 0], [1, 0, 0, 0, 0, 0]]),
        (3, 2, True, [[0, 0, 1, 1, 0, 0], [0, 1, 0, 0, 1, 0]]),
        (2, 3, False, [[0, 1, 0, 0], [0, 0, 0, 1]]),
    ]
    with BgenWriter(path, 2, samples=["a", "b"]) as file:
        for pos, (alleles, ploidy, phased, chances) in enumerate(variants, 1):
            file.add_variant(
                "", ".", "1", pos, list("ACG"[:alleles]), np.array(chances, float), ploidy, phased
            )
    markers = read_file(path, dosages=True, probabilities=True)
    assert names_of(markers) == [
        ["0/1", "."],
        ["1/1", "0/1"],
        ["1/2", "0/0"],
        ["0/2", "1/1"],
        ["0/0/1", "1/1/1"],
    ]
    np.testing.assert_allclose(markers.probabilities[0, 0], [0.32, 0.56, 0.12, 0, 0], atol=1e-6)
    np.testing.assert_allclose(
        markers.dosages, [[0.8, nan], [1.6, 0.8], [1.8, 0], [1, 2], [2 / 3, 2]], atol=1e-6
    )
    assert markers.variants["variant_id"][2].as_py() == "1:3:A:C,G"


def test_bgen_needs_sample_ids_from_somewhere(copied):
    prefix = copied("v11.sample")
    prefix.with_suffix(".sample").unlink()
    with pytest.raises(InputError, match=r"holds no sample IDs, and .*v11\.sample does not exist"):
        open_genotypes(prefix.with_suffix(".bgen"))


def test_a_sample_file_in_another_order_than_its_bgen_is_refused(tmp_path):
    with BgenWriter(tmp_path / "own.bgen", 2, samples=["a", "b"]) as file:
        file.add_variant("v", "v", "1", 1, ["A", "C"], np.eye(3)[:2])
    (tmp_path / "own.sample").write_text("ID missing\n0 0\nb 0\na 0\n")
    with pytest.raises(InputError, match="another order"):
        open_genotypes(tmp_path / "own.bgen")


@pytest.mark.parametrize(("name", "module"), [("plink2.pgen", "pgenlib"), ("v12.bgen", "bgen")])
def test_a_missing_extra_says_how_to_install_it(name, module, open_converted, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'krux-eqtl\[{name[-4:]}\]'"):
        open_converted(name)


def test_a_field_that_the_format_lacks(open_converted):
    with pytest.raises(InputError, match="has no field DS, only GT"):
        open_converted("plink2.bed", field="DS")


def matrix(folder, rows, positions=None, **options):
    (folder / "snps.txt").write_text("id\ta\tb\tc\n" + rows.replace(" ", "\t"))
    if positions is not None:
        (folder / "places.txt").write_text(positions)
        options["marker_positions"] = folder / "places.txt"
    return read_whole(open_genotypes(folder / "snps.txt", GenotypeOptions(**options)), dosages=True)


def test_a_matrix_takes_any_whole_codes(tmp_path, caplog):
    markers = matrix(tmp_path, "m1 0 NA 2.0\nm2 11 -1 4\n")
    assert markers.calls.tolist() == [[0, -1, 2], [1, -1, 0]]
    assert markers.group_names == ["", "4,11"]
    assert "negative codes, which were read as missing" in caplog.text


def test_a_matrix_in_an_unknown_code_page_is_refused_for_that(tmp_path):
    (tmp_path / "snps.txt").write_bytes("id\ta\tb\nмаркер\t0\t1\n".encode("cp1251"))
    with pytest.raises(InputError, match="not UTF-8"):
        open_genotypes(tmp_path / "snps.txt")


def test_sex_and_phenotype_in_plinks_additive_recoding_are_not_markers(cohort, converted, tool, tmp_path):
    plink(tool, "plink2", tmp_path, f"--pfile {converted / 'plink2'} --export A --out counts")
    markers = read_whole(open_genotypes(tmp_path / "counts.raw", GenotypeOptions(sample_hint=cohort.samples)))
    assert markers.variants["variant_id"].to_pylist() == list(cohort.ids)
    assert set(markers.variants["effect_allele"].to_pylist()) == {"A"}
    np.testing.assert_array_equal(markers.calls, np.where(cohort.calls < 0, -1, 2 - cohort.calls))


def test_a_matrix_of_dosages_needs_the_field(tmp_path):
    with pytest.raises(InputError, match=r"line 3, column 3 \('b'\): found 0.5.*--field DS"):
        matrix(tmp_path, "m1 0 1 2\nm2 1 0.5 1.8\n")
    markers = matrix(tmp_path, "m1 0 -1 2\nm2 1 0.5 1.8\n", field="DS")
    assert markers.calls.tolist() == [[0, -1, 2], [1, -1, 2]]
    np.testing.assert_array_equal(markers.dosages, [[0, np.nan, 2], [1, 0.5, 1.8]])


@pytest.mark.parametrize(
    "positions",
    [
        "snpid\tchr\tpos\nm3\tX\t7\nm1\tchr1\t1e+05\n",
        "m1 chr1 100000\nm3 X 7\nm3 X 7\nm2 NA NA\nother 2 5\n",
        "CHR,BP,SNP\nchr1,100000,m1\nX,7,m3\n",
        '"","snpid","chr","pos"\n"1","m1","chr1",1e+05\n"2","m3","X",7\n',
        "chr pos\nm1 chr1 100000\nm3 X 7\n",
    ],
)
def test_marker_positions(positions, tmp_path):
    variants = matrix(tmp_path, "m1 0 1 2\nm2 0 1 2\nm3 0 1 2\n", positions).variants
    assert variants.select([0, 1, 2]).to_pydict() == {
        "variant_id": ["m1", "m2", "m3"],
        "chrom": ["chr1", "", "X"],
        "pos": [100000, 0, 7],
    }


@pytest.mark.parametrize(
    ("positions", "problem"),
    [
        ("m1 1 5\nm1 1 6\n", "'m1' two different places"),
        ("x 1 5\n", "names none of the markers"),
        ("m1 5\n", "has 2 columns"),
        ("m1 1 5.5\n", "must be a whole number"),
        ("m1 1 -5\n", "not negative"),
    ],
)
def test_bad_marker_positions(positions, problem, tmp_path):
    with pytest.raises(InputError, match=problem):
        matrix(tmp_path, "m1 0 1 2\n", positions)
