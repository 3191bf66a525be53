"""Unusual files that follow their specifications are read, or refused for their real cause."""

import gzip
import os
import shutil
import struct

import numpy as np
import pytest
from genotype_files import plink, read_file, read_whole, run, vcf_record, write_vcf

from krux_io import GenotypeOptions, InputError, Region, open_genotypes


def write_bgen(path, positions, *, layout=2, name=b"rs"):
    """Three samples, with none, one and two copies of the second allele. Nothing is compressed."""

    def text(value, length="H"):
        return struct.pack(f"<{length}", len(value)) + value

    ids = b"".join(text(each) for each in (b"a", b"b", b"c"))
    header = (
        struct.pack("<III4sIII", 20, len(positions), 3, b"bgen", 1 << 31 | layout << 2, 8 + len(ids), 3) + ids
    )
    chances = struct.pack("<IH", 3, 2) + bytes([2, 2, 2, 2, 2, 0, 8, 255, 0, 0, 255, 0, 0])
    alleles = struct.pack("<H", 2) + text(b"A", "I") + text(b"C", "I") + text(chances, "I")
    variants = (text(b"") + text(name) + text(b"1") + struct.pack("<I", pos) + alleles for pos in positions)
    path.write_bytes(struct.pack("<I", len(header)) + header + b"".join(variants))
    return path


def refusal(path):
    with pytest.raises(InputError) as raised:
        read_file(path)
    assert "damaged" not in str(raised.value).replace(str(path.parent), "")
    return str(raised.value)


@pytest.fixture
def bgen(tmp_path):
    pytest.importorskip("bgen")
    return tmp_path / "small.bgen"


def test_bgen_positions_are_unsigned(bgen):
    positions = [1500, 2**31 - 1, 2**31, 2_200_000_500, 2**32 - 1]
    assert read_file(write_bgen(bgen, positions)).variants["pos"].to_pylist() == positions
    source = open_genotypes(bgen, GenotypeOptions(region=Region("1", 2_200_000_000, 2_300_000_000)))
    assert read_whole(source).variants["pos"].to_pylist() == [2_200_000_500]


@pytest.mark.parametrize("name", [b"g\xe9.bgen", "gé.bgen".encode()])
def test_a_bgen_is_read_under_a_name_in_any_encoding(name, bgen):
    assert read_file(write_bgen(bgen.with_name(os.fsdecode(name)), [1, 2])).calls.tolist() == [[0, 1, 2]] * 2


def test_a_bgen_is_read_whatever_its_index_holds(bgen):
    bgen.with_name("small.bgen.bgi").write_text("no database")
    assert read_file(write_bgen(bgen, [1])).calls.tolist() == [[0, 1, 2]]


def test_a_bgen_that_cannot_be_read_is_refused_for_its_cause(bgen):
    assert "has layout 0" in refusal(write_bgen(bgen, [1], layout=0))
    assert "which is not UTF-8" in refusal(write_bgen(bgen, [1], name=b"r\xe9"))


@pytest.fixture
def pgen(converted, tmp_path):
    pytest.importorskip("pgenlib")
    for suffix in ".pgen", ".pvar", ".psam":
        shutil.copy(converted / f"plink2{suffix}", tmp_path)
    return tmp_path / "plink2.pgen"


def with_external_index(pgen, markers):
    """Move the header to a .pgi. Its one offset is followed by each marker's type and length."""
    whole = pgen.read_bytes()
    (start,) = struct.unpack_from("<Q", whole, 12)
    assert whole[2] == 0x10 and start > 20 + markers
    pgen.with_name("plink2.pgen.pgi").write_bytes(
        b"\x6c\x1b\x30" + whole[3:12] + struct.pack("<Q", 3) + whole[20:start]
    )
    pgen.write_bytes(b"\x6c\x1b\x20" + whole[start:])


def test_a_pgen_may_keep_its_index_in_another_file(pgen, cohort):
    with_external_index(pgen, len(cohort.ids))
    source = open_genotypes(pgen)
    np.testing.assert_array_equal(np.maximum(read_whole(source).calls, -1), cohort.calls)
    assert open_genotypes(source.paths[-1]).paths == source.paths
    psam = pgen.with_suffix(".psam")
    psam.write_text("".join(psam.read_text().splitlines(keepends=True)[:-1]))
    assert "has 120 variants and 30 samples" in refusal(pgen)
    source.paths[-1].unlink()
    assert "plink2.pgen.pgi does not exist" in refusal(pgen)
    pgen.write_bytes(b"\x6c\x1b\x12" + pgen.read_bytes()[3:])
    assert "storage mode 0x12" in refusal(pgen)


@pytest.mark.parametrize("has_header", [True, False])
def test_psam_and_pvar_may_begin_with_comments(has_header, pgen, cohort, tool):
    comments = "# made by the core facility\n" + "##contig=<ID=1>\n" * 200 + "#note\n"
    if not has_header:
        plink(tool, "plink2", pgen.parent, "--pfile plink2 --make-just-bim --make-just-fam --out old")
    for suffix, old in (".psam", "old.fam"), (".pvar", "old.bim"):
        path = pgen.with_suffix(suffix)
        path.write_text(comments + (path if has_header else pgen.with_name(old)).read_text())
    source = open_genotypes(pgen)
    assert source.sample_ids == cohort.samples
    assert read_whole(source).variants["variant_id"].to_pylist() == cohort.ids


def test_a_bcf_may_hold_latin_1(tool, tmp_path):
    info = [("NOTE", 1, "String"), ("R2", 1, "Float")]
    path = write_vcf(tmp_path, vcf_record("0/1 1/1", info="NOTE=é;R2=0.25"), info=info)
    path.write_text(path.read_text().replace('"NOTE"', '"é"').replace("\ts0", "\tRené"), encoding="latin-1")
    run(tmp_path, tool("bcftools"), "view", "-Ob", "-o", "small.bcf", path)
    source = open_genotypes(tmp_path / "small.bcf", GenotypeOptions(needs_r2=True))
    markers = read_whole(source, site_columns=True)
    assert source.sample_ids == ["René", "s1"] and markers.calls.tolist() == [[1, 2]]
    assert markers.variants["r2"].to_pylist() == [0.25]


def test_a_bcf_that_htslib_cannot_read_is_refused_for_its_cause(converted, tmp_path):
    whole, path = (converted / "raw.bcf").read_bytes(), tmp_path / "other.bcf"
    path.write_bytes(b"BCF\2\1" + whole[5:])
    assert "version 2.1 of BCF" in refusal(path)
    path.write_bytes(gzip.compress(whole))
    assert "not compressed by bgzip" in refusal(path)


def test_bgzip_joined_to_gzip_is_refused_for_its_cause(converted, tmp_path):
    whole, path = (converted / "bgzip.vcf.gz").read_bytes(), tmp_path / "joined.vcf.gz"
    path.write_bytes(whole + gzip.compress(vcf_record(["0/1"] * 30, chrom="3").encode()) + whole[-28:])
    assert "from bgzip to plain gzip" in refusal(path)
