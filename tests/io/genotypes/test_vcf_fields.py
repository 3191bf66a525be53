"""Samples without the chosen field, local alleles, haploid dosages, copy numbers, and DP and GQ."""

import numpy as np
import pytest
from genotype_files import names_of, plink, read_file, read_whole, run, vcf_record, write_vcf

from krux_io import GenotypeOptions, InputError, open_genotypes

IMPUTED = "0|0:0.05:0,0.05 0|1:1:0,1 1|1:2:1,1 0|0:0:0,0 1|0:0.95:0.9,0.05 1|1:1.95:1,0.95 ./.:.:."


@pytest.fixture(scope="module")
def exported(tool, tmp_path_factory):
    """An imputation as plink2 stores and exports it, with no dosage for the calls that are certain."""
    folder = tmp_path_factory.mktemp("exported")
    path = write_vcf(folder, vcf_record(IMPUTED, format="GT:DS:HDS"))
    declaration = '##FORMAT=<ID=HDS,Number=.,Type=Float,Description="HDS">\n'
    path.write_text(path.read_text().replace("#CHROM", declaration + "#CHROM"))
    plink(tool, "plink2", folder, "--vcf small.vcf dosage=HDS --make-pgen --out DS")
    for field in "DS", "GP", "HDS":
        plink(tool, "plink2", folder, f"--pfile DS --export vcf vcf-dosage={field} --out {field}")
        assert (folder / f"{field}.vcf").read_text().splitlines()[-1].split("\t")[11] in ("1|1", "1/1")
        run(folder, tool("bcftools"), "view", "-Ob", "-o", f"{field}.bcf", f"{field}.vcf")
    return folder


@pytest.mark.parametrize("name", ["DS.vcf", "DS.bcf", "DS.pgen", "GP.vcf", "GP.bcf", "HDS.vcf", "HDS.bcf"])
def test_plink2s_hard_calls_are_read_from_gt(exported, name, caplog):
    field = name.split(".")[0]
    if name.endswith("pgen"):
        pytest.importorskip("pgenlib")
    markers = read_file(exported / name, field, dosages=True, probabilities=True)
    assert (
        markers.calls.tolist() == read_file(exported / name, field).calls.tolist() == [[0, 1, 2, 0, 1, 2, -1]]
    )
    np.testing.assert_allclose(markers.dosages[0], [0.05, 1, 2, 0, 0.95, 1.95, np.nan], atol=1e-4)
    if field == "GP":
        np.testing.assert_array_equal(
            markers.probabilities[0, [1, 2, 3, 6]], [*np.eye(3)[[1, 2, 0]], [np.nan] * 3]
        )
    assert (f"a call but no {field}. They were read from GT" in caplog.text) != name.endswith("pgen")


def test_plink2s_uncertain_males_keep_their_dosages(tool, tmp_path, caplog):
    """In the second record every male is uncertain and every female certain, so only the header can tell."""
    records = ("1:0.8 0:0 0/1:0.7 1/1:2", "1:0.8 0:0.3 0/1:1 1/1:2")
    write_vcf(tmp_path, *(vcf_record(each, chrom="X", format="GT:DS") for each in records), contigs="X")
    (tmp_path / "sex.psam").write_text("#IID\tSEX\ns0\t1\ns1\t1\ns2\t2\ns3\t2\n")
    for field, kind in ("DS", "vcf"), ("DS-force", "vcf"), ("HDS", "bcf"):
        export = f"--export {kind} vcf-dosage={field} --out x"
        plink(tool, "plink2", tmp_path, f"--vcf small.vcf dosage=DS --psam sex.psam {export}")
        markers = read_file(tmp_path / f"x.{kind}", field.removesuffix("-force"), dosages=True)
        np.testing.assert_allclose(markers.dosages, [[1.6, 0, 0.7, 2], [1.6, 0.6, 1, 2]], atol=1e-3)
        assert markers.calls.tolist() == [[2, 0, 1, 2]] * 2
    assert "\t.:0.8\t.:0.3\t0/1" in (tmp_path / "x.vcf").read_text() and "lone" not in caplog.text


@pytest.mark.parametrize(("cells", "ploidy"), [(".:0.9 0", "haploid"), (".:0.9 0/0", "diploid")])
def test_a_ploidy_that_was_inferred_is_announced(cells, ploidy, tmp_path, caplog):
    read_file(write_vcf(tmp_path, vcf_record(cells, format="GT:DS")), "DS")
    assert f"They were read as {ploidy}" in caplog.text


@pytest.mark.parametrize(
    ("field", "format", "alt", "cells", "calls", "dosages"),
    [
        (
            "DS",
            "GT:DS",
            "C,G",
            "1/2 0/2:.,. 2 ./1 0/0:-1,-1 0/1:0.5,0",
            "1/2 0/2 2/2 . . .",
            "2 1 2 nan nan .5",
        ),
        ("GP", "GT:GP", "C", "0/1:. 1/1:.,.,. 0/0:0,0,0 0/0:0.5,0.5,0", "0/1 1/1 . .", "1 2 nan .5"),
        ("GP", "GT:DP:GP", "C", "0/1:0", "0/1", "1"),
        ("PL", "GT:DP:PL", "C", "0/0:30:. 0/0:30 0/0:0:. 0/0:0:0,0,0 0/1", "0/0 0/0 . . .", "0 0 nan 1 nan"),
        (
            "PL",
            "GT:AD:DP:GQ:PL",
            "C",
            "0/0:0,0:.:.:. 0/0:.,.:.:.:. 0/0:10,0:.:.:. 0/0:.:.:40:. 0/0:.:.:0:. 0/0:0,0:.:40",
            ". . 0/0 0/0 . .",
            "nan nan 0 0 nan nan",
        ),
        ("PL", "GT:PL", "C", "0/0:. 0/1", "0/0 0/1", "0 1"),
        ("DS", "GT:DS", "C", ".:0.9 0 0/1:0.9", "1/1 0/0 0/1", "1.8 0 .9"),
        ("DS", "GT:DS", "C", ".:0.9 .|.:0.9", "1/1 0/1", "1.8 .9"),
        ("DS", "GT:DS", "C", ".:0.9 0/1:0.9", "0/1 0/1", ".9 .9"),
        ("DS", "GT:DS", "C", ".:0.9 .:1.2 1:0.9 ./.:1", "0/1 0/1 1/1 0/1", ".9 1.2 1.8 1"),
        ("DS", "GT:DS", "C", ".:0.9 1:1.9", "0/1 1/1", ".9 1.9"),
        ("CN", "GT:CN", "<DEL>", "0/1:. 1/1 ./.:.", "0/1 1/1 .", "1 2 nan"),
        ("GP", "GT:CN:GP", "<CN0>,<CN2>", ".:3:. .:1:. .:.:.", "CN3 CN1 .", "3 1 nan"),
        ("DS", "GT:CN:DS", "<CNV>", ".:3:. .:1:.", "CN3 CN1", "3 1"),
        ("DS", "GT:CN:DS", "<DEL>", "./.:3:0.5 ./.:1:.", ". .", ".5 nan"),
        ("GL", "GT:DP:GL", "C", "1/1:9:. 0/0:0", "1/1 .", "2 nan"),
        (
            "HDS",
            "HDS",
            "C",
            "0.1,0.2 0.9,0.3 0.9 0.2 . 1,1,0",
            "0/0 0/1 1/1 0/0 . 0/1/1",
            ".3 1.2 1.8 .4 nan 1.333333",
        ),
        ("HDS", "HDS", "C", "0.15,0.35 0.81,0.69 0.005,0.495", ". . .", ".5 1.5 .5"),
        ("HDS", "GT:DS:HDS", "C", "0/1:0.8 1/1:.:. 0|0:.:0.1,0", "0/1 1/1 0/0", ".8 2 .1"),
        ("PL", "LAA:LPL", "C,G,T", "3:999,0,999 .:0 3,1:999,999,999,999,0,999", "0/3 0/0 1/3", "1 0 2"),
        (
            "LPL",
            "GT:LAA:PL:LPL",
            "C,G",
            "2/2:2:.:999,999,0 0/0:.:999,0,999,999,999,999 0/2:2",
            "2/2 0/1 0/2",
            "2 1 1",
        ),
        ("GP", "LGT:LA:LGP", "C,G", "0/0:0,2:0.25,0.75,0 1:0,2:0,1 0/1:0,2", "0/2 2/2 0/2", ".75 2 1"),
        (
            "CN",
            "GT:CN",
            "<CNV>",
            "0/0:2 0/1:7 .:0 .:. 0/1 .:2.5 .:2.6",
            "CN2 CN7 CN0 . . . CN3",
            "2 7 0 nan nan 2.5 2.6",
        ),
    ],
)
def test_calls_and_dosages(field, format, alt, cells, calls, dosages, tmp_path):
    markers = read_file(write_vcf(tmp_path, vcf_record(cells, alt=alt, format=format)), field, dosages=True)
    assert names_of(markers) == [calls.split()]
    np.testing.assert_allclose(markers.dosages[0], np.array(dosages.split(), float), atol=1e-6)


@pytest.mark.parametrize(
    ("format", "cells"),
    [
        ("LGT:LAA", "0/1:2 0/0:. 0/0 1|1:3 1/2:3,1 1:2 ./.:. 0/0:"),
        ("LAA:LGT", "2:0/1 .:0/0 1:0/0 3:1|1 1,3:2/1 2:1 . :0/0"),
        ("LGT:LA", "0/1:0,2 0/0:0 0/0:. 1|1:0,3 1/2:0,1,3 1:0,2 ./. 0/0:0,1"),
    ],
)
def test_local_calls_are_read_through_their_alleles(format, cells, tmp_path):
    path = write_vcf(tmp_path, vcf_record(cells, alt="C,G,T", format=format), declared=False)
    assert names_of(read_file(path)) == [["0/2", "0/0", "0/0", "3/3", "1/3", "2/2", ".", "0/0"]]


def test_local_likelihoods_equal_the_global_ones_that_bcftools_made_them_from(tool, tmp_path):
    cells = {"a": ("C", "0/1:30,0,20"), "b": ("G", "1/1:50,10,0"), "c": ("T", "0/0:0,10,40")}
    for name, (alt, cell) in cells.items():
        path = write_vcf(tmp_path, vcf_record(cell, alt=alt, format="GT:PL"))
        (tmp_path / f"{name}.vcf").write_text(path.read_text().replace("\ts0", f"\t{name}"))
    names = [f"{name}.vcf" for name in cells]
    run(tmp_path, tool("bcftools"), "merge", "--no-index", "-L", 1, "-o", "local.vcf", *names)
    assert "LPL" in (tmp_path / "local.vcf").read_text().splitlines()[-1]
    markers = read_file(tmp_path / "local.vcf", "LPL", dosages=True)
    weights = 10 ** (np.array([[30, 0, 20], [50, 10, 0], [0, 10, 40]]) / -10)
    assert names_of(markers) == [["0/1", "2/2", "0/0"]]
    np.testing.assert_allclose(markers.dosages[0], weights @ [0, 1, 2] / weights.sum(axis=1))


@pytest.mark.parametrize(
    ("cells", "problem"),
    [
        ("0/0:0:. 0/1:60,0,60:1 0/0:60,0,60:2", "LAA is '2'"),
        ("0/0:0:. 0/0:60,0,60:1 0/0:60,0,60:1", "LPL contradicts GT"),
        ("0/0:0:. 0/1:0:. 0/0:0:.", "local alleles can't make that call"),
    ],
)
def test_local_likelihoods_left_stale_by_splitting(cells, problem, tmp_path, caplog):
    path = write_vcf(tmp_path, vcf_record(cells, format="GT:LPL:LAA"))  # Its header declares GP and PL.
    for options in GenotypeOptions(needs_probabilities=True), GenotypeOptions("PL"):
        markers = read_whole(open_genotypes(path, options), dosages=True)
        assert markers.dosages.tolist() == [[int(cell[2]) for cell in cells.split()]]
    assert "--field LPL reads it" in caplog.text
    with pytest.raises(InputError, match=f"{problem}.*--field GT"):
        read_file(path, "LPL")


@pytest.mark.parametrize(("call", "field"), [("GT", "GT"), ("LGT", "LPL")])
def test_local_likelihoods_are_preferred_only_without_gt(call, field, tmp_path, caplog):
    record = vcf_record("0/1:60,0,60:1 0/0:40,0,60:1 0/0:9,0,60:1", format=f"{call}:LPL:LAA")
    path = write_vcf(tmp_path, record, declared=False)
    assert open_genotypes(path, GenotypeOptions(needs_probabilities=True)).field == field
    assert ("from LPL." in caplog.text) == (field == "LPL")
    assert read_file(path, "LPL").calls.tolist() == [[1, 1, 1]]  # A few calls may overrule the likelihoods.


@pytest.mark.parametrize(
    ("format", "cells", "lacking"),
    [("GT", "0/1 0/0", "DP GQ"), ("GT:DP:GQ", "0/1:.:9 0/0", "DP"), ("GT:DP:GQ", "0/1:9 0/0:.:9", "")],
)
def test_a_limit_with_nothing_to_judge_is_announced(format, cells, lacking, tmp_path, caplog):
    path = write_vcf(tmp_path, vcf_record(cells, format=format))
    read_whole(open_genotypes(path, GenotypeOptions(min_depth=5, min_quality=5)))
    assert [key for key in ("DP", "GQ") if f"no sample has a {key}" in caplog.text] == lacking.split()


def test_copy_numbers_stand_in_only_where_no_sample_has_a_call(tmp_path, caplog):
    records = ("./.:2 ./.:0 .:5", "0/0:2 0/1:1 ./.:3", "./.:. ./.:. .:.")
    markers = read_file(
        write_vcf(tmp_path, *(vcf_record(each, alt="<CNV>", format="GT:CN") for each in records))
    )
    assert names_of(markers) == [["CN2", "CN0", "CN5"], ["0/0", "0/1", "."], ["."] * 3]
    assert markers.called_dosages()[0].tolist() == [2, 0, 5]
    assert "so those are their groups" in caplog.text and "--field CN reads the copy numbers" in caplog.text


@pytest.mark.parametrize(("format", "cells"), [("HDS", "0,1 1,1"), ("CN", "1 2")])
def test_a_file_with_only_one_field_is_read_from_it(format, cells, tmp_path):
    source = open_genotypes(write_vcf(tmp_path, vcf_record(cells, format=format), declared=False))
    assert (source.field, read_whole(source).calls.tolist()) == (format, [[1, 2]])


@pytest.mark.parametrize(
    ("format", "alt", "cell", "problem"),
    [
        ("LGT", "C", "0/1", "but no LAA"),
        ("LGT:LAA", "C,G", "0/2:1", "LGT is '0/2', but LAA lists 1 of"),
        ("LGT:LAA", "C,G", "0/1:3", "LAA is '3', but distinct allele indices from 1 to 2"),
        ("LGT:LAA", "C,G", "0/1:1,1", "LAA is '1,1'"),
        ("LGT:LA", "C,G", "0/1:1,2", "LA is '1,2', but 0 and"),
        ("LAA:LPL", "C,G", "1,2:0,1,2,3", "4 values, but 3 alleles need 6"),
        ("LAA:LPL", "C", ".:0,1,2", "3 values, but a sample with no ALT allele needs 1"),
        ("HDS", "C", "0.2,1.4", "HDS is '0.2,1.4', but dosages from 0 to 1"),
        ("HDS", "C,G", "0,1", "defined only for one"),
        ("CN", "<CNV>", "-2", "CN is '-2'"),
        ("CN", "<CNV>", "4096", "from 0 to 4095"),
    ],
)
def test_bad_values_are_refused(format, alt, cell, problem, tmp_path):
    with pytest.raises(InputError, match=f"line 3 .*sample 's0': .*{problem}"):
        read_file(write_vcf(tmp_path, vcf_record(cell, alt=alt, format=format), declared=False))


@pytest.mark.parametrize(("depth", "quality"), [(5, None), (None, 20), (3, 10)])
def test_poor_calls_are_those_that_plink2_masks(depth, quality, tool, tmp_path):
    random = np.random.default_rng(1)

    def cell():
        call, likelihoods = random.choice([("0/0", "0,99,99"), ("0/1", "99,0,99"), ("1/1", "99,99,0")])
        values = [str(random.integers(top)) if random.random() < 0.9 else "." for top in (10, 40)]
        return ":".join([call, likelihoods, *values][: 4 if random.random() < 0.9 else 2])

    records = (vcf_record([cell() for _ in range(30)], pos=pos, format="GT:PL:DP:GQ") for pos in range(1, 9))
    path = write_vcf(tmp_path, *records)
    limits = f"--vcf-min-dp {depth or 0} --vcf-min-gq {quality or 0}"
    plink(tool, "plink2", tmp_path, f"--vcf small.vcf {limits} --export vcf --out masked")
    expected = read_file(tmp_path / "masked.vcf").calls
    assert 0.2 < (expected < 0).mean() < 0.8
    for field in "GT", "PL":
        source = open_genotypes(path, GenotypeOptions(field, min_depth=depth, min_quality=quality))
        markers = read_whole(source, dosages=True, probabilities=True)
        np.testing.assert_array_equal(markers.calls, expected)
    np.testing.assert_array_equal(np.isnan(markers.dosages), expected < 0)
    np.testing.assert_array_equal(np.isnan(markers.probabilities).all(axis=2), expected < 0)


@pytest.mark.parametrize(
    ("cells", "options", "is_announced"),
    [
        ("0/0:0 0/0:0 0/1:0", {}, True),
        ("0/0:0 0/0:0 0/1:9", {"min_depth": 1}, False),
        ("./.:0 0/0:. 0/0:9", {}, False),
    ],
)
def test_calls_without_reads_are_announced(cells, options, is_announced, tmp_path, caplog):
    open_genotypes(write_vcf(tmp_path, vcf_record(cells, format="GT:DP")), GenotypeOptions(**options))
    assert ("DP=0" in caplog.text) == ("2 of them in its first records" in caplog.text) == is_announced
