"""PLINK 1 genotypes: a .bed with its .bim and .fam."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.genotypes.plink_tables import beside, find_beside, prefix_of, read_sample_ids, read_variants
from krux_io.genotypes.rows import Indices, TabledSource
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.genotypes.variants import unnamed_variants
from krux_io.model import MarkerSlice

_SUFFIXES = (".bed", ".bim", ".fam")
_MAGIC = b"\x6c\x1b\x01"
_SAMPLE_MAJOR_MAGIC = b"\x6c\x1b\x00"
_MARKERS_TO_JUDGE = 256

SHORT_ROW_BYTES = 256
"""bed-reader seeks once for each marker. For rows up to this long, that costs several times the decoding."""

# The four calls in each possible byte, lowest bits first, packed into one word.
_CALLS_IN_BYTE = np.array([2, -1, 1, 0], np.int8)[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3].view(np.uint32)


class PlinkSource(TabledSource):
    """The effect allele is the one in column 5 of the .bim."""

    format = "plink"
    thread_safe = notes_bytes = True

    def __init__(self, path: Path, options: GenotypeOptions) -> None:
        prefix = prefix_of(path, _SUFFIXES)
        bed = path if path == prefix and path.is_file() else find_beside(prefix, [".bed"])
        _check_magic(bed)
        bim, fam = (find_beside(prefix, [suffix, f"{suffix}.gz"]) for suffix in _SUFFIXES[1:])
        super().__init__([bed, bim, fam], read_sample_ids(fam), read_variants(bim), options)
        self._row_bytes = (len(self.sample_ids) + 3) // 4
        self._check_size()
        self._check_padding()

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        if head.startswith((_MAGIC, _SAMPLE_MAJOR_MAGIC)):
            return 3
        is_prefix = not path.is_file() and beside(path, ".bed").is_file()
        return 2 if is_prefix or (path.suffix in _SUFFIXES and path.is_file()) else 0

    def read_rows(self, rows: Indices, request: ReadRequest) -> MarkerSlice:
        self._check_size()
        starts = len(_MAGIC) + rows * self._row_bytes
        request.note_bytes(starts, starts + self._row_bytes)
        if self._row_bytes <= SHORT_ROW_BYTES:
            calls = _CALLS_IN_BYTE.take(self._packed(rows)).view(np.int8).take(request.samples, axis=1)
        else:
            calls = self._reader.read((request.samples, rows), dtype="int8", order="F").T
        return MarkerSlice(unnamed_variants(len(rows)), calls)

    def _packed(self, rows: Indices) -> NDArray[np.uint8]:
        shape = len(self.variants), self._row_bytes
        return np.asarray(np.memmap(self.paths[0], np.uint8, "r", len(_MAGIC), shape)).take(rows, axis=0)

    @cached_property
    def _reader(self) -> Any:
        from bed_reader import open_bed

        counts = {"iid_count": len(self.sample_ids), "sid_count": len(self.variants)}
        return open_bed(self.paths[0].absolute(), **counts, count_A1=True, num_threads=1)

    def _check_size(self) -> None:
        size, needed = self.paths[0].stat().st_size, len(_MAGIC) + self._row_bytes * len(self.variants)
        if size != needed:
            raise InputError(
                f"{self.paths[0]} has {size:,} bytes, but {len(self.sample_ids):,} samples and "
                f"{len(self.variants):,} variants need {needed:,}. Check that the .bed, .bim and .fam belong "
                "together, and that none is cut off."
            )

    def _check_padding(self) -> None:
        """Four samples share a byte, so the size may not show that a .fam lost a line."""
        used_bits = 2 * (len(self.sample_ids) % 4)
        if not used_bits:
            return
        rows = np.unique(np.linspace(0, len(self.variants) - 1, _MARKERS_TO_JUDGE).astype(np.int64))
        # Programs pad in several ways, but only a real sample is heterozygous at just some markers.
        is_heterozygous = self._packed(rows)[:, -1] >> used_bits & 0b11 == 0b10
        if is_heterozygous.any() and not is_heterozygous.all():
            raise InputError(
                f"{self.paths[0]} holds calls for more samples than the {len(self.sample_ids):,} in "
                f"{self.paths[2].name}. Check that the two belong together, and that the .fam is whole."
            )


def _check_magic(bed: Path) -> None:
    with bed.open("rb") as file:
        start = file.read(len(_MAGIC))
    if start == _MAGIC:
        return
    if start == _SAMPLE_MAJOR_MAGIC:
        raise InputError(f"{bed} is in PLINK's old sample-major order. Rewrite it with plink --make-bed.")
    if _MAGIC.startswith(start):
        raise InputError(f"{bed} is cut off: it has only {len(start)} bytes. Copy or make it again.")
    raise InputError(
        f"{bed} does not begin as a PLINK .bed file does. If it is a BED table of expression, give it to "
        "--expression. If it is compressed, unpack it."
    )
