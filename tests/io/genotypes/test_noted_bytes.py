"""An adapter tells which bytes it reads, and how far a chromosome's markers reach."""

import numpy as np
import pytest
from genotype_files import FILES, plink, read_slices, read_whole

from krux_io.genotypes.source import GenotypeOptions
from krux_io.registry import open_genotypes


def noted(source, **request):
    """Which bytes of the main file a read notes, and the calls that it gives."""
    mask = np.zeros(source.paths[0].stat().st_size, bool)

    def note(starts, stops):
        for start, stop in zip(np.atleast_1d(starts), np.atleast_1d(stops), strict=True):
            mask[start:stop] = True

    slices = read_slices(source, note_bytes=note, **request)
    return mask, np.concatenate([each.calls for each in slices])


@pytest.mark.parametrize("name", FILES)
def test_a_whole_read_notes_the_whole_file_and_extents_are_exact(cohort, open_converted, name):
    source = open_converted(name)
    assert source.notes_bytes and noted(source)[0][3:].all()  # A .bed begins with three fixed bytes.
    variants = read_whole(source).variants
    for chrom in source.chromosomes():
        pos = [row["pos"] for row in variants.to_pylist() if row["chrom"] == chrom]
        assert source.extent(chrom) == (min(pos), max(pos))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "making"),
    [
        ("g.bed", "--make-bed"),
        ("g.pgen", "--make-pgen"),
        ("g.bgen", "--export bgen-1.2"),
        ("g.vcf", "--export vcf"),
        ("g.vcf.gz", "--export vcf bgz"),
    ],
)
def test_a_part_notes_little_and_depends_on_no_other_byte(tool, tmp_path, name, making):
    plink(tool, "plink2", tmp_path, f"--dummy 24 140000 0.05 --seed 1 {making} --out g")
    source = open_genotypes(tmp_path / name, GenotypeOptions())
    offsets = source.outline().offsets
    cuts = offsets[len(offsets) * 6 // 10 :][:2].tolist()
    mask, calls = noted(source, cuts=cuts)
    assert 0 < mask.mean() < 0.7
    if name == "g.bgen":  # Its stream passes through the other markers' IDs.
        return
    data = np.fromfile(tmp_path / name, np.uint8)
    with (tmp_path / name).open("r+b") as file:
        file.write(np.where(mask, data, 0).astype(np.uint8).tobytes())
    np.testing.assert_array_equal(noted(source, cuts=cuts)[1], calls)
